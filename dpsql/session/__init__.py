"""A statement's way to DuckDB: the dp_ calls, the caches, and the order of the steps."""
