"""SQL becomes lookups on releases, or is refused. Nothing here can reach a row."""
