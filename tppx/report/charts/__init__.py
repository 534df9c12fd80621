"""A function for each figure: `Results` in, and a `Chart` out if its tables are there."""
