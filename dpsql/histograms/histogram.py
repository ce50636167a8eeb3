"""A histogram: axes, an estimate for each cell, and the tree of their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dpsql.axes.axis import Axis
from dpsql.histograms.error_tree import ErrorTree, Floats, Indexes
from dpsql.histograms.hidden import Hidden
from dpsql.sql.quoting import fold

CLEARLY = 0.999  # the confidence at which a count is told from zero


@dataclass(frozen=True)
class Frame:
    """The columns of a histogram, and their axes."""

    columns: tuple[str, ...]
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def bins(self) -> int:
        return math.prod(axis.shown_count for axis in self.axes)

    @cached_property
    def places(self) -> dict[str, int]:
        """Of each axis, by its column's folded name."""
        return {fold(column): place for place, column in enumerate(self.columns)}


@dataclass(frozen=True, eq=False)
class Histogram:
    frame: Frame
    counts: Floats
    error: ErrorTree
    _filled: dict[tuple[int, int], bool] = field(default_factory=dict)

    @cached_property
    def summed(self) -> Floats:
        """The summed-area table: at each index, the total of the cells before it on every axis."""
        table = np.pad(self.counts, (1, 0))
        for place in range(table.ndim):
            np.cumsum(table, axis=place, out=table)
        return table

    @property
    def noiseless(self) -> bool:
        return self.error.noiseless

    @cached_property
    def hidden(self) -> Hidden:
        return Hidden.of(self.counts.ravel(), self.error)

    def flat(self, cells: Sequence[Indexes]) -> Indexes:
        """The flat index of each combination of some cells on each axis, the last axis fastest."""
        flat = np.zeros((), np.intp)
        for chosen, size in zip(cells, self.counts.shape, strict=True):
            flat = flat[..., None] * size + chosen
        return flat.ravel()

    def clearly_holds_rows(self, place: int, cell: int) -> bool:
        """Whether a slab has more rows than noise could account for."""
        if (place, cell) not in self._filled:
            total, deviation = self.slab(place, cell)
            cells = self.counts.size // self.counts.shape[place]
            self._filled[place, cell] = total >= max(reach(CLEARLY, cells) * deviation, 0.5)
        return self._filled[place, cell]

    def slab(self, place: int, cell: int) -> tuple[float, float]:
        """The rows in one cell of an axis, summed over the other axes, and the deviation of that sum."""
        every = [np.arange(size) for size in self.counts.shape]
        cells = self.flat([*every[:place], np.array([cell]), *every[place + 1 :]])
        return float(self.counts.ravel()[cells].sum()), math.sqrt(self.error.variance(cells, np.ones(len(cells))))


def reach(confidence: float, cells: int) -> float:
    """How many standard deviations a bar takes each way: Laplace's for one cell, nearing the normal's for many."""
    alpha = 1 - confidence
    normal, laplace = -NormalDist().inv_cdf(alpha / 2), -math.log(alpha) / math.sqrt(2)
    return normal + max(laplace - normal, 0) / math.sqrt(max(cells, 1))
