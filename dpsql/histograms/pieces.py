"""A histogram as a query sees it, and the error of any weighted sum of what it sees.

A *piece* is one slice of each axis. It stands for its rows, with their estimated number as its weight.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.histogram import Histogram, reach
from dpsql.histograms.slices import Slices, Wanted, slice_axis


class Pieces:
    has_bars = True

    def __init__(self, histogram: Histogram, wanted: Sequence[Wanted]) -> None:
        self.histogram = histogram
        self.slices = [slice_axis(axis, one) for axis, one in zip(histogram.frame.axes, wanted, strict=True)]
        self.shape = tuple(len(slices.starts) for slices in self.slices)

    @cached_property
    def weights(self) -> Floats:
        """Flat, with the last axis fastest."""
        return self._totals(self.histogram.counts, lambda slices: slices.atoms.share)

    def _totals(self, array: Floats, shares: Callable[[Slices], Floats]) -> Floats:
        if not all(self.shape):
            return np.zeros(0)
        for place, slices in enumerate(self.slices):
            array = array.take(slices.atoms.cell, axis=place) * _along(shares(slices), place, array.ndim)
            if len(slices.starts) < len(slices.piece):
                array = np.add.reduceat(array, slices.starts, axis=place)
        return array.ravel()

    @property
    def noiseless(self) -> bool:
        return self.histogram.noiseless

    def coordinates(self, pieces: Indexes) -> Sequence[Indexes]:
        """The slice of each on each axis."""
        return np.unravel_index(pieces, self.shape) if len(pieces) else [pieces] * len(self.slices)

    def possible(self) -> Indexes:
        """The pieces that may hold rows. Where there is noise, that is all."""
        if not self.histogram.noiseless:
            return np.arange(len(self.weights))
        return np.flatnonzero(self._totals(self.histogram.counts, lambda slices: np.ones(len(slices.piece))) > 1e-6)

    def in_empty_tails(self, pieces: Indexes) -> NDArray[np.bool_]:
        """For each, whether it lies wholly in tails that noise could account for."""
        doubtful = np.zeros(len(pieces), bool)
        for place, chosen in enumerate(self.coordinates(pieces) if len(pieces) else ()):
            slices = self.slices[place]
            tails = slices.outermost & {*slices.axis.tails, slices.axis.null}
            if empty := [cell for cell in tails if not self._clearly_holds_rows(place, cell)]:
                atoms = np.logical_or.reduce([slices.atoms.cell == cell for cell in empty])
                doubtful |= np.logical_and.reduceat(atoms, slices.starts)[chosen]
        return doubtful

    def _clearly_holds_rows(self, place: int, cell: int) -> bool:
        return self.histogram.clearly_holds_rows(place, cell)

    def group(self, entries: Indexes) -> "Group":
        return Group(self, entries)

    def everything(self) -> "Group":
        return self.group(np.arange(len(self.weights)))


@dataclass(frozen=True)
class _Reach:
    """The atoms of one axis that lie from a group's first piece to its last."""

    piece: Indexes  # counted from that first one
    share: Floats
    starts: Indexes  # the first atom in each cell
    cells: Indexes
    unfilled: NDArray[np.bool_] | None  # for each cell, whether some of it is in none of these atoms; None if all whole

    @staticmethod
    def of(slices: Slices, first: int, last: int) -> "_Reach":
        atoms, end = slices.atoms, slices.starts[last + 1] if last + 1 < len(slices.starts) else None
        span = slice(slices.starts[first], end)
        cells, starts, unfilled = atoms.cell[span], np.arange(len(atoms.cell[span])), None
        if slices.any_partial and slices.partial[span].any():
            cells, starts = np.unique(cells, return_index=True)
            sizes = atoms.size[span]
            unfilled = np.add.reduceat(sizes, starts) != (sizes + atoms.missing[span])[starts]
        return _Reach(slices.piece[span] - first, atoms.share[span], starts, cells, unfilled)


class Group:
    """The rows under one aggregate, as entries. An entry is a piece, or with −1 one certain row of an outer join.

    A `gradient` has a number for each entry, and stands for the sum of those numbers over the rows.
    """

    def __init__(self, pieces: Pieces, entries: Indexes) -> None:
        self.pieces, self.entries = pieces, entries
        self._known: slice | NDArray[np.bool_] = slice(None)
        self._idle = not len(entries)
        if self._idle or entries.min() >= 0:
            self.weights = pieces.weights[entries]
        else:
            self._known, self.weights = entries >= 0, np.ones(len(entries))
            self.weights[self._known] = pieces.weights[entries[self._known]]
            self._idle = not self._known.any()

    def part(self, chosen: slice | Indexes | NDArray[np.bool_]) -> "Group":
        return self.pieces.group(self.entries[chosen])

    def reach(self, confidence: float) -> float:
        return reach(confidence, 1 if self._idle else self._cells_met)

    def covariance(self, gradients: Floats) -> Floats:
        if self._idle or self.pieces.noiseless:
            return np.zeros((len(gradients), len(gradients)))
        return self._cell_covariance(np.array([self._on_cells(gradient) for gradient in gradients]))

    def deviation(self, gradient: Floats | None = None) -> float:
        """Of the count, unless a gradient is given."""
        gradient = np.ones(len(self.entries)) if gradient is None else gradient
        return math.sqrt(max(self.covariance(gradient[None])[0, 0], 0))

    def margins(self, gradient: Floats, confidence: float) -> tuple[float, float]:
        """How far below and above its estimate a sum may lie."""
        deviations = self.reach(confidence)
        noise, (below, above) = deviations * self.deviation(gradient), self.slack(gradient, deviations)
        if self._idle or gradient.min() < 0:
            return noise + below, noise + above
        fewer, more = self._heaps(gradient)
        up_to_zero = max(-float(self.weights @ gradient), 0)  # the bar starts there, if noise took the sum lower
        return max(noise, fewer) + below, max(noise, more) + above + up_to_zero

    def slack(self, gradient: Floats, deviations: float) -> tuple[float, float]:
        """What split cells add to the margins: all the rows of one may lie in any of its parts."""
        if self._idle or not self._splits_cells:
            return 0.0, 0.0
        even, most, least = self._on_cells(gradient), self._most(gradient), -self._most(-gradient)
        rows = np.maximum(self._rows, 0)
        noise = deviations * np.sqrt(np.maximum(self._cell_covariance(np.array([even, least, most])).diagonal(), 0))
        below, above = rows @ (even - least) + noise[1] - noise[0], rows @ (most - even) + noise[2] - noise[0]
        return max(float(below), 0), max(float(above), 0)

    def _heaps(self, gradient: Floats) -> tuple[float, float]:
        return self.pieces.histogram.hidden.swings(self._cells, self._on_cells(gradient))

    @property
    def _splits_cells(self) -> bool:
        return any(one.unfilled is not None for one in self._reaches)

    @property
    def _rows(self) -> Floats:
        """Of each cell that it meets."""
        return self.pieces.histogram.counts.ravel()[self._cells]

    @cached_property
    def _coordinates(self) -> tuple[Indexes, ...]:
        return np.unravel_index(self.entries[self._known], self.pieces.shape)

    @cached_property
    def _reaches(self) -> list[_Reach]:
        pairs = zip(self.pieces.slices, self._coordinates, strict=True)
        return [_Reach.of(slices, int(places.min()), int(places.max())) for slices, places in pairs]

    @cached_property
    def _cells(self) -> Indexes:
        return self.pieces.histogram.flat([one.cells for one in self._reaches])

    @cached_property
    def _cells_met(self) -> int:
        return int(np.count_nonzero(self._on_cells(np.ones(len(self.entries)))))

    @cached_property
    def _box(self) -> tuple[Indexes, tuple[int, ...]]:
        """The place of each known entry in the smallest box of pieces that holds them all, and its shape."""
        shape = tuple(int(one.piece[-1]) + 1 for one in self._reaches)
        return np.ravel_multi_index([places - places.min() for places in self._coordinates], shape), shape

    def _on_pieces(self, gradient: Floats) -> Floats:
        places, shape = self._box
        return np.bincount(places, gradient[self._known], math.prod(shape)).reshape(shape).astype(float, copy=False)

    def _on_cells(self, gradient: Floats) -> Floats:
        array = self._on_pieces(gradient)
        for place, one in enumerate(self._reaches):
            array = array.take(one.piece, axis=place)
            if one.unfilled is not None:
                array = np.add.reduceat(array * _along(one.share, place, array.ndim), one.starts, axis=place)
        return array.ravel()

    def _most(self, gradient: Floats) -> Floats:
        """For each cell, the most that one of its rows could add."""
        array = self._on_pieces(gradient)
        for place, one in enumerate(self._reaches):
            array = array.take(one.piece, axis=place)
            if one.unfilled is not None:
                array = np.maximum.reduceat(array, one.starts, axis=place)
                array = np.where(_along(one.unfilled, place, array.ndim), np.maximum(array, 0), array)
        return array.ravel()

    def _cell_covariance(self, weights: Floats) -> Floats:
        used = weights.any(axis=0)
        return self.pieces.histogram.error.covariance(self._cells[used], weights[:, used])


def _along(values: NDArray[np.generic], place: int, axes: int) -> NDArray[np.float64]:
    return values.reshape([-1 if axis == place else 1 for axis in range(axes)])  # type: ignore[return-value]
