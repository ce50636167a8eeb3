"""What a statement leaves behind."""

from dataclasses import dataclass, field
from typing import Any

from dpsql.releases.release import Box, Release


@dataclass
class Answer:
    """A result that was made in memory. Otherwise the result waits in the DuckDB connection."""

    columns: dict[str, str]  # name: type
    rows: list[tuple[Any, ...]]


@dataclass
class Answered:
    """Where the last answer came from."""

    releases: list[Release] = field(default_factory=list)
    box: Box | None = None  # of a plain count
