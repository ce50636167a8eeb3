"""The SQLAlchemy dialect, dpsql:///file."""
