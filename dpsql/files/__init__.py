"""Loading CSV, Parquet, JSON Lines and workbooks, as people save them."""
