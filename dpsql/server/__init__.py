"""`dpsql serve`: releases over the Postgres protocol."""
