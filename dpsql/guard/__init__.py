"""May this statement run? The guard knows tables and files, and nothing of releases."""
