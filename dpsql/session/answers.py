"""What a statement leaves behind."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpsql.histograms.lookups import as_count
from dpsql.releases.release import Box, Release
from dpsql.session.estimates import with_bars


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
    bars: list[int] = field(default_factory=list)  # the outputs whose low and high ends were added as further ones

    def count_bar(self) -> tuple[int, int] | None:
        if self.box is None:
            return None
        _, low, high = self.releases[0].bar(self.box)
        return as_count(low), as_count(high)

    def with_bars(self, rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
        """The answer's rows, with each estimate and the ends of its bar as one value."""
        if (ends := self.count_bar()) is not None:
            return (with_bars((*row, *ends), [0]) for row in rows)
        return (with_bars(row, self.bars) for row in rows) if self.bars else iter(rows)
