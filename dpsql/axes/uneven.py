"""Bins between listed edges."""

import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dpsql.axes.axis import Axis, Stored
from dpsql.axes.types import Ticks, known_type

MOST_RUNS = 10_000  # each is a branch of the counting query


class Run(NamedTuple):
    """Bins of one width in a row."""

    bin: int
    start: int
    width: int
    length: int


@dataclass(frozen=True)
class Uneven(Axis):
    """A bin goes from one of `ticks` up to the next, which it excludes."""

    ticks: tuple[int, ...]

    @property
    def bins(self) -> int:
        return len(self.ticks) - 1

    @property
    def first(self) -> int:
        return self.ticks[0]

    @property
    def last(self) -> int:
        return self.ticks[-1] - 1

    @property
    def shown_end(self) -> int:
        return self.last + self.type.half_open

    def starts(self) -> Ticks:
        return self.as_ticks(self.ticks[:-1])

    def terms(self) -> Stored:
        return {"ticks": list(self.ticks)}

    def place_few(self, ticks: list[int]) -> list[tuple[int, float]]:
        found = [bisect.bisect_left(self.ticks, tick) for tick in ticks]
        on_edges = all(self.ticks[index] == tick for index, tick in zip(found, ticks, strict=True))
        return [(index, 0.0) for index in found] if on_edges else super().place_few(ticks)

    @cached_property
    def runs(self) -> list[Run]:
        runs: list[Run] = []
        can_divide = self.type.kind != "float" and max(abs(self.first), abs(self.last)) < 2**62
        for index, start in enumerate(self.ticks[:-1]):
            width = self.ticks[index + 1] - start
            if can_divide and runs and runs[-1].width == width:
                runs[-1] = runs[-1]._replace(length=runs[-1].length + 1)
            else:
                runs.append(Run(index, start, width, 1))
        return runs

    def index_sql(self, value: str, ticks: str) -> str:
        """A binary search for the run, then a division. NULL stays NULL."""

        def search(runs: list[Run]) -> str:
            if len(runs) > 1:
                half = len(runs) // 2
                middle = self.type.literal(runs[half].start)
                return f"CASE WHEN {value} < {middle} THEN {search(runs[:half])} ELSE {search(runs[half:])} END"
            run = runs[0]
            steps = f" + (CAST({ticks} AS BIGINT) - {run.start}) // {run.width}" if run.length > 1 else ""
            return f"{run.bin}{steps}"

        return f"CASE WHEN {value} IS NOT NULL THEN {search(self.runs)} END"


def restore(stored: Stored) -> Uneven:
    return Uneven(known_type(stored["type"]), tuple(stored["ticks"]))
