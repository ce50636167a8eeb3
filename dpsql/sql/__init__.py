"""Reading and writing SQL, with DuckDB's own lexer and parser."""
