"""Expressions of one column, as DuckDB has worked them out on its slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import Indexes
from dpsql.histograms.slices import Slices
from dpsql.rewrite.relation import axis_arrays
from dpsql.rewrite.turn import Turn
from dpsql.rewrite.uses import Use

SLICE = "_dp_slice"


@dataclass(frozen=True)
class Worked:
    """One expression's value on each slice."""

    values: NDArray[np.object_]
    failed: NDArray[np.bool_]  # or gave what Python would not order as DuckDB does

    @staticmethod
    def of(tried: Sequence[list[Any] | None]) -> "Worked":
        """Each is a list of the one value, or None where it failed."""
        values = [None if one is None else one[0] for one in tried]
        kinds = {type(value) for value in values if value is not None}
        failed = [one is None or len(kinds) > 1 or _is_unclear(one[0]) for one in tried]
        sound = (None if fails else value for value, fails in zip(values, failed, strict=True))
        return Worked(np.fromiter(sound, object, len(values)), np.array(failed, bool))

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        return np.array([value is not None for value in self.values], bool)

    @cached_property
    def true(self) -> NDArray[np.bool_]:
        return np.array([value is True for value in self.values], bool)

    @cached_property
    def ranks(self) -> Indexes:
        """Equal values have equal ranks, and NULL has the highest."""
        values = list(map(sortable, self.values))
        ranks = {value: rank for rank, value in enumerate([*sorted(set(values) - {None}), None])}
        return np.array([ranks[value] for value in values], np.intp)


def sortable(value: Any) -> Any:
    """Within one zone Python compares clock times, and an hour comes twice when the clocks go back."""
    return value.astimezone(UTC) if type(value) is datetime and value.tzinfo else value


def _is_unclear(value: object) -> bool:
    """NaN and lists have no order here, and an infinite time arrives as the last or the first that Python has."""
    if isinstance(value, list | dict | tuple):
        return True
    return value.year in (MINYEAR, MAXYEAR) if isinstance(value, date) else value != value


@dataclass(frozen=True)
class Sheet:
    """All the expressions of one axis."""

    slices: Slices
    columns: Sequence[Worked]

    @cached_property
    def failed(self) -> NDArray[np.bool_] | None:
        failed = np.logical_or.reduce([column.failed for column in self.columns])
        return failed if failed.any() else None


@dataclass(frozen=True)
class AxisQuery:
    """The query that works them out."""

    place: int
    use: Use
    path: list[str]
    sql: str
    width: int

    def sheet(self, turn: Turn, slices: Slices) -> Sheet:
        arrays = {SLICE: np.arange(len(slices.starts)), **axis_arrays(slices, self.place, self.use)}
        turn.scratch.table(arrays, self.path)
        rows = sorted(turn.evaluate(self.sql), key=lambda row: row[0])
        return Sheet(slices, [Worked.of([row[1 + column] for row in rows]) for column in range(self.width)])

    def on(self, turn: Turn, whole: Sheet, slices: Slices) -> tuple[Sheet, Indexes]:
        """A sheet, and the row of each slice in it. That of the whole axis serves, unless a bound cuts a wide bin."""
        every, axis = whole.slices, slices.axis
        rows = every.low[:-1].searchsorted(slices.low, side="right") - 1
        if len(rows) and slices.cell[-1] == axis.null:
            rows[-1] = len(every.starts) - 1
        is_wide = self.use.every_bin and not axis.single_valued
        if is_wide and ((every.low[rows] != slices.low) | (every.high[rows] != slices.high)).any():
            return self.sheet(turn, slices), np.arange(len(rows))
        return whole, rows
