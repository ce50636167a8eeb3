"""The pieces of columns that were measured together in coarse cells.

A coarse cell's rows are spread as each column's own histogram is. They could lie anywhere in it, and the bars say so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.histogram import Histogram, reach
from dpsql.histograms.joint import Groups, Joint
from dpsql.histograms.listed import ListedPieces
from dpsql.histograms.pieces import Group
from dpsql.histograms.slices import Slices, Wanted, slice_axis

_MOST_PIECES = 100_000  # beyond the coarse cells, before slices with few rows are pooled
_MOST_MEASURED = 128  # slices of a column that is only summed or ranked
_TRACE = 1e-6  # of a row, so that a coarse cell with none on its own is spread evenly


@dataclass(frozen=True)
class Side:
    """One column's slices, each within one coarse cell."""

    slices: Slices
    coarse: Indexes
    rows: Floats  # of each slice, by the column's own histogram
    shares: Floats  # of its coarse cell
    share_of_rows: float  # that the query takes
    doubt: float  # how much of an answer rests on the spreading: from 0 to about 1

    @staticmethod
    def of(single: Histogram, groups: Groups, wanted: Wanted) -> "Side":
        plain = slice_axis(single.frame.axes[0], wanted)
        atoms, rows = plain.atoms, np.maximum(single.counts, 0) + _TRACE
        begins = np.diff(groups[atoms.cell], prepend=-1) != 0
        begins[plain.starts] = True
        slices = replace(plain, starts=np.flatnonzero(begins))
        coarse, totals = groups[slices.cell].astype(np.intp), np.bincount(groups, rows).astype(float)
        own = np.bincount(slices.piece, rows[atoms.cell] * atoms.share, len(coarse)).astype(float)
        doubt = _doubt(wanted, slices, coarse, own, totals) if len(coarse) else 0
        return Side(slices, coarse, own, own / totals[coarse], float(own.sum() / rows.sum()), doubt)

    def pooled(self, wanted: Wanted, most: int) -> tuple[Indexes, Floats]:
        """The slices that stand for all, and their shares. Each pools its neighbours up to 1 / `most` of the rows."""
        every = np.arange(len(self.rows))
        if not wanted.every_bin or not len(every):
            return every, self.shares
        slices, step = self.slices, self.rows.sum() / most if len(every) > most else 0.01
        inside = (slices.cell >= slices.axis.lead) & (slices.cell < slices.axis.lead + slices.axis.bins)
        alone = (self.rows >= step) | ~inside | (not slices.axis.ordered)
        kinds = (self.coarse, np.floor(np.where(alone, 0, self.rows).cumsum() / step), _stretches(wanted, slices))
        begins = np.append(True, alone[1:] | alone[:-1] | np.any([np.diff(kind) != 0 for kind in kinds], axis=0))
        pool = begins.cumsum() - 1
        weights = self.rows + 1e-300
        centres = np.rint(np.bincount(pool, weights * every) / np.bincount(pool, weights)).astype(np.intp)
        shares = np.bincount(pool, self.shares).astype(float)
        kept = (shares > 1e-4) | (np.bincount(pool, self.rows) > 0.01)
        return centres[kept], shares[kept]


def _stretches(wanted: Wanted, slices: Slices) -> Indexes:
    """For each slice, how many of the query's constants lie at or before it."""
    axis = slices.axis
    cuts = axis.as_ticks(sorted(cut for cut in wanted.cuts if axis.first < cut <= axis.last))
    return cuts.searchsorted(slices.low, side="right")


def _doubt(wanted: Wanted, slices: Slices, coarse: Indexes, rows: Floats, totals: Floats) -> float:
    """The share of the rows that a coarse cell could misplace; for a value, its spread in the cells against all."""
    left = totals - np.bincount(coarse, rows, len(totals))
    kinds = np.arange(len(rows)) if wanted.every_bin and not wanted.only_measured else _stretches(wanted, slices)
    parts, part = np.unique(coarse * (len(rows) + len(wanted.cuts) + 1) + kinds, return_inverse=True)
    largest = left.copy()
    np.maximum.at(largest, parts // (len(rows) + len(wanted.cuts) + 1), np.bincount(part, rows))
    stretches = np.bincount(kinds, rows)
    whole = rows.sum() if len(stretches) == len(rows) else stretches[stretches >= 0.01 * rows.sum()].min()
    misplaced = float((totals - largest).sum() / max(whole, 1))
    return max(misplaced, _within(slices, coarse, rows)) if wanted.only_measured else misplaced


def _within(slices: Slices, coarse: Indexes, rows: Floats) -> float:
    """The mean distance of a value from its coarse cell's mean, against that from the mean of all."""
    rows = np.where(slices.cell == slices.axis.null, 0, rows) + 1e-300
    values = slices.axis.type.distance(slices.low[:1], slices.low)
    means = np.bincount(coarse, rows * values) / np.maximum(np.bincount(coarse, rows), 1e-300)
    overall = float(np.dot(rows, np.abs(values - np.average(values, weights=rows))))
    return float(np.dot(rows, np.abs(values - means[coarse]))) / overall if overall > 0 else 0


class SpreadPieces(ListedPieces):
    def __init__(
        self,
        singles: Sequence[Histogram],
        joint: Joint,
        axes: Sequence[int],
        sides: Sequence[Side],
        wanted: Sequence[Wanted],
    ):
        """`axes` are the joint's for these columns. Its others are summed over."""
        self.joint = joint
        fine = max(sum(one.every_bin for one in wanted), 1)
        most = math.ceil(_MOST_PIECES ** (1 / fine))
        pooled = [
            side.pooled(one, min(most, _MOST_MEASURED) if one.only_measured else most)
            for side, one in zip(sides, wanted, strict=True)
        ]
        index = np.indices([len(kept) for kept, _ in pooled]).reshape(len(sides), -1)
        places = [kept[own] for (kept, _), own in zip(pooled, index, strict=True)]
        self.shares = reduce(np.multiply, (shares[own] for (_, shares), own in zip(pooled, index, strict=True)))
        # The joint's cells, with a row for each coarse cell of these columns.
        in_order = np.moveaxis(np.arange(joint.counts.size).reshape(joint.counts.shape), axes, range(len(axes)))
        shape = in_order.shape[: len(axes)]
        self.cells = in_order.reshape(math.prod(shape), -1)
        self.rows = joint.counts.ravel()[self.cells].sum(axis=1)
        self.coarse = np.ravel_multi_index([side.coarse[own] for side, own in zip(sides, places, strict=True)], shape)
        super().__init__(singles, [side.slices for side in sides], places, self.rows[self.coarse] * self.shares)

    @cached_property
    def noiseless(self) -> bool:
        return self.joint.error.noiseless

    def possible(self) -> Indexes:
        return np.flatnonzero(self.weights > 1e-6) if self.noiseless else np.arange(len(self.weights))

    def group(self, entries: Indexes) -> Group:
        return _SpreadGroup(self, entries)


class _SpreadGroup(Group):
    pieces: SpreadPieces

    @cached_property
    def _coarse(self) -> tuple[Indexes, Indexes]:
        """The coarse cells that it meets, and which of them each known entry is in."""
        return np.unique(self.pieces.coarse[self.entries[self._known]], return_inverse=True)

    def reach(self, confidence: float) -> float:
        return reach(confidence, len(self._coarse[0]))

    def _on_cells(self, gradient: Floats) -> Floats:
        return np.bincount(
            self._coarse[1], gradient[self._known] * self.pieces.shares[self.entries[self._known]]
        ).astype(float)

    def _most(self, gradient: Floats) -> Floats:
        met, entry = np.unique(self.entries[self._known], return_inverse=True)
        place = self._coarse[0].searchsorted(self.pieces.coarse[met])
        most = np.where(np.bincount(place, self.pieces.shares[met]) > 0.999, -np.inf, 0)
        np.maximum.at(most, place, np.bincount(entry, gradient[self._known]))
        return most

    def _heaps(self, gradient: Floats) -> tuple[float, float]:
        return 0, 0

    @property
    def _splits_cells(self) -> bool:
        return True

    @property
    def _rows(self) -> Floats:
        return np.asarray(self.pieces.rows[self._coarse[0]], float)

    def _cell_covariance(self, weights: Floats) -> Floats:
        cells = self.pieces.cells[self._coarse[0]]
        return self.pieces.joint.error.covariance(cells.ravel(), np.repeat(weights, cells.shape[1], axis=1))
