"""What is kept in the database file: the ledger and the releases. Nothing here is exact."""
