"""From any source to a `Table` of raw cells."""
