"""Tails that do not clearly hold rows, and the two kinds of query to which their few rows matter all the same."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.axes.axis import Axis
from dpsql.histograms.error_tree import Floats
from dpsql.histograms.histogram import Histogram

_LONG = 6  # mean distances from the mean, at which the bound of a long tail lies
_MUCH_OF_A_FRACTION = 0.2  # of the rows beyond a quantile
_MUCH_OF_A_MOMENT = 0.02  # at the bound; a long tail's rows lie some times as far


@dataclass(frozen=True)
class FaintTails:
    """Of one axis."""

    name: str  # of the release
    histogram: Histogram
    place: int
    axis: Axis
    column: str
    rows: Floats  # in each cell of the axis
    found_bounds: Sequence[str]  # of lo and hi

    def asked_for(self, tails: Iterable[int]) -> list[str]:
        """The notices for a query that picks rows by values in them."""
        where = "beyond the bounds" if self.axis.ordered else "outside the keys"
        return [
            f"This query asks for values of {self.column} {where} of {self.name!r}. Up to about "
            f"{self._most[tail]:,.0f} rows may have one. They are left out, and no error bar covers that."
            for tail in tails
            if tail in self._most
        ]

    def under_a_statistic(self, tails: Iterable[int], fraction: float, power: int) -> list[str]:
        """A search leaves out a few rows, which could move a quantile near the end, or a sum of that `power`."""
        if not any(self._would_weigh(tail, fraction, power) for tail in tails):
            return []
        return [
            f"A search found the bounds of {self.column} in {self.name!r}. The few rows that may lie beyond them are "
            "left out, and could move this answer past its bar."
        ]

    def _would_weigh(self, tail: int, fraction: float, power: int) -> bool:
        is_low = tail < self.axis.lead
        if ("lo" if is_low else "hi") not in self.found_bounds or tail not in self._most:
            return False
        rows = self.rows[self.axis.layout.inside]
        if not power:
            return bool(self._most[tail] >= _MUCH_OF_A_FRACTION * fraction * rows.sum() > 0)
        far = self._distances[0 if is_low else -1]
        if power == 1 and far * rows.sum() < _LONG * (rows @ self._distances):
            return False  # outliers beside a compact body move a spread, but seldom a mean
        return bool(self._most[tail] * far**power >= _MUCH_OF_A_MOMENT * (rows @ self._distances**power))

    @cached_property
    def _distances(self) -> Floats:
        """How far each bin's start lies from the mean, as a share of the whole span."""
        axis, rows = self.axis, self.rows[self.axis.layout.inside]
        starts = axis.type.distance(axis.edges[:1], axis.edges[:-1])
        starts = starts / (starts[-1] or 1)
        return np.asarray(np.abs(starts - rows @ starts / (rows.sum() or 1)))

    @cached_property
    def _most(self) -> dict[int, float]:
        """About the most rows that each could hold, if that is one or more."""
        histogram, most = self.histogram, {}
        for tail in self.axis.tails:
            rows, deviation = histogram.slab(self.place, tail)
            if not histogram.clearly_holds_rows(self.place, tail) and (limit := max(rows, 0) + 2 * deviation) >= 1:
                most[tail] = limit
        return most
