"""What the curator has set for a server."""

from dataclasses import dataclass

MOST_MESSAGE, MOST_BEFORE_LOGIN = 4 * 2**20, 10_000  # bytes
MOST_PREPARED = 1000  # statements, and portals, of one client
LOGIN_SECONDS = 10
PAUSE_SECONDS = 0.5  # before a wrong password is refused

# For a database that is open with `Limits.config`, which still lets SQL read and write that database's own path.
LOCKS = """
SET disabled_filesystems = 'LocalFileSystem';
SET allowed_configs = ['TimeZone', 'search_path'];
SET lock_configuration = true
"""


@dataclass(frozen=True)
class Limits:
    connections: int = 100
    seconds: float = 30  # for a statement
    megabytes: int = 512  # for DuckDB, in each client's process. Python there may take as much again

    @property
    def config(self) -> dict[str, str]:
        """For each DuckDB that runs an analyst's SQL."""
        return {
            "memory_limit": f"{self.megabytes}MiB",
            "threads": "1",
            "enable_external_access": "false",
            "temp_directory": "",  # DuckDB refuses these two in the other order
            "autoinstall_known_extensions": "false",
            "autoload_known_extensions": "false",
            "allow_community_extensions": "false",
            "allow_persistent_secrets": "false",
            "python_enable_replacements": "false",
        }
