"""What binding a query can tell of its types, while its parameters have no values."""
