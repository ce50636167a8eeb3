"""Counting many sets of columns in one scan. sources/rows.py says why one row moves one count of each set by one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Cells
from dpsql.privacy.unit import Cap
from dpsql.sources.counting import Source
from dpsql.sources.dialect import Dialect
from dpsql.sources.rows import cell_order, numbered_rows, over

_MOST_COLUMNS, _MOST_SETS = 60, 256  # of one query: Spark groups by 64 columns at most, and each set takes memory


@dataclass(frozen=True, eq=False)
class Grouped:
    """A column in cells, and those in groups."""

    column: str
    cells: Cells
    groups: NDArray[np.integer]

    @staticmethod
    def whole(column: str, cells: Cells) -> "Grouped":
        return Grouped(column, cells, np.arange(cells.cells))


def count_sets(
    source: Source, columns: Sequence[Grouped], sets: Sequence[tuple[int, ...]], cap: Cap | None
) -> list[NDArray[np.int64]]:
    """For each set of places among `columns`, the exact count of each combination of their groups."""
    batches: list[list[tuple[int, ...]]] = []
    for one in dict.fromkeys(tuple(sorted(one)) for one in sets):
        if not batches or len(batches[-1]) == _MOST_SETS or len(set(one).union(*batches[-1])) > _MOST_COLUMNS:
            batches.append([])
        batches[-1].append(one)
    counts = {
        one: found
        for batch in batches
        for one, found in zip(batch, source.count(SetCounting(columns, batch, cap)), strict=True)
    }
    return [counts[tuple(sorted(one))].transpose([sorted(one).index(place) for place in one]) for one in sets]


@dataclass(frozen=True)
class SetCounting:
    grouped: Sequence[Grouped]
    sets: Sequence[tuple[int, ...]]
    cap: Cap | None

    @property
    def _used(self) -> list[int]:
        return sorted(set().union(*self.sets))

    @property
    def columns(self) -> list[tuple[str, Cells]]:
        return [(self.grouped[place].column, self.grouped[place].cells) for place in self._used]

    def sql(self, dialect: Dialect, table: Sequence[str]) -> str:
        """No cell is NULL, so NULL in the result marks a column that is not in the row's set."""
        names = {place: f"cell{number}" for number, place in enumerate(self._used)}
        numbers = [f"coalesce({name}, {self.grouped[place].cells.bins + 2}) AS {name}" for place, name in names.items()]
        rows = over(numbered_rows(dialect, table, self.columns, self.cap), "placed", *numbers)
        sets = ", ".join(f"({', '.join(names[place] for place in one)})" for one in self.sets)
        counted = over(rows, "numbered", *(f"coalesce({name}, -1)" for name in names.values()), "count(*)")
        return f"{counted} GROUP BY GROUPING SETS ({sets})"

    def read(self, columns: Sequence[Any]) -> list[NDArray[np.int64]]:
        empty = not len(columns[-1])
        numbers = {
            place: np.asarray(() if empty else columns[at], dtype=np.int32) for at, place in enumerate(self._used)
        }
        counts, marks = np.asarray(columns[-1], dtype=np.int64), np.zeros(len(columns[-1]), np.int64)
        for bit, own in enumerate(numbers.values()):
            marks |= (own >= 0).astype(np.int64) << bit
        order = np.argsort(marks)
        marks, found = marks[order], []
        for one in self.sets:
            mark = sum(1 << self._used.index(place) for place in one)
            rows = order[marks.searchsorted(mark) : marks.searchsorted(mark, side="right")]
            groups = [
                self.grouped[place].groups[cell_order(self.grouped[place].cells)[numbers[place][rows]]] for place in one
            ]
            shape = [int(self.grouped[place].groups.max()) + 1 for place in one]
            table = np.zeros(math.prod(shape), np.int64)
            np.add.at(table, np.ravel_multi_index(groups, shape), counts[rows])
            found.append(table.reshape(shape))
        return found
