"""Bins whose edges are cells of their own, because values heap on round numbers and on zero above all.

The edge and the open bin after it are disjoint, so the second cell costs no ε, and `x = 0` or `x <= 15` splits none.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis, Stored, restore_axis
from dpsql.axes.even import EvenFloats, EvenTicks
from dpsql.axes.layout import Layout
from dpsql.axes.types import Ticks
from dpsql.axes.uneven import Uneven


@dataclass(frozen=True)
class Heaped(Axis):
    """Each of the `shown` bins is cut after its first value, and the last of them also before its last value."""

    shown: Axis  # uneven, or even: of floats, or a whole number of ticks wide
    start: int  # the lowest tick. It may cut the first bin short, so that the others start on round values

    @cached_property
    def bins(self) -> int:
        return len(self.edges) - 1

    @property
    def first(self) -> int:
        return self.start

    @property
    def last(self) -> int:
        return self.shown.last

    @cached_property
    def _shown_starts(self) -> Ticks:
        return self.as_ticks(np.maximum(self.shown.starts(), self.start))

    def starts(self) -> Ticks:
        cuts = np.unique(np.concatenate([self._shown_starts, self._shown_starts + 1, self.as_ticks([self.last])]))
        return cuts[cuts <= self.last]

    @cached_property
    def layout(self) -> Layout:
        """A bin that holds one value has one cell, which may break the alternation."""
        alternates = self.bins % 2 == 1 and bool((np.diff(self.edges)[::2] == 1).all())
        return replace(super().layout, heaped=alternates)

    def index_sql(self, value: str, ticks: str) -> str:
        shown = self.shown
        if isinstance(shown, EvenFloats):
            number, edge = shown.nearest_edge_sql(value)
            between = f"2 * {number} + CAST(sign({value} - {edge}) AS INTEGER)"
        elif isinstance(shown, EvenTicks):
            rounded_up = replace(shown, lo=shown.lo - shown.width + 1)
            between = f"{shown.index_sql(value, ticks)} + {rounded_up.index_sql(value, ticks)}"
        else:
            return Uneven(self.type, tuple(self.edges.tolist())).index_sql(value, ticks)
        if self.start + 1 in self._shown_starts[1:2]:  # the first bin has no second cell
            between += " - 1"
        first, last = self.type.literal(self.first), self.type.literal(self.last)
        return f"CASE WHEN {value} = {first} THEN 0 WHEN {value} = {last} THEN {self.bins - 1} ELSE {between} END"

    @property
    def shown_end(self) -> int:
        return self.shown.shown_end

    @property
    def shown_count(self) -> int:
        return self.shown.bins

    def shown_bins(self) -> tuple[NDArray[np.intp], Ticks, Ticks]:
        return self.edges.searchsorted(self._shown_starts), self._shown_starts, self.shown.shown_bins()[2]

    def terms(self) -> Stored:
        return {"shown": self.shown.stored, "start": self.start}


def restore(stored: Stored) -> Heaped:
    shown = restore_axis(stored["shown"])
    return Heaped(shown.type, shown, stored["start"])
