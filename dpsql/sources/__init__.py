"""The only code that reads protected rows. Counts come out, never rows."""
