"""Event logs in Parquet files, of which each process loads only its own subjects."""
