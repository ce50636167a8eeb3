"""The Python door: dpsql.connect, with DuckDB's habits, PEP 249 and SQLAlchemy."""
