"""One axis as a query sees it: the values that it takes, in pieces that it treats alike.

An *atom* is the part of one cell that lies in one piece. A tail is never shared out, as nothing is known of where its
rows lie: it is taken whole, or else its atom has a share of zero, so that error bars still know of it.
"""

from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis
from dpsql.axes.ranges import Ranges
from dpsql.axes.types import Ticks
from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.lookups import tails_taken


@dataclass(frozen=True)
class Wanted:
    values: Ranges | None = None  # None takes all
    apart: bool = False  # the query needs the column's values, so tails and cuts make pieces
    cuts: Set[int] = frozenset()  # ticks that begin a piece
    every_bin: bool = False  # each bin begins one too
    only_measured: bool = False  # and that is for its value under an aggregate, not to choose or group rows
    unplaced: Set[int] = frozenset()  # tails whose values the query would tell apart


class Atoms(NamedTuple):
    cell: Indexes
    share: Floats
    low: Ticks  # a tail stands at its value nearest to the bins
    high: Ticks
    missing: Ticks  # of the cell's ticks, how many the atom lacks; counted modulo 2^64
    size: Ticks


@dataclass(frozen=True)
class Slices:
    axis: Axis
    atoms: Atoms
    starts: Indexes  # the first atom of each piece
    left_out: list[int]

    @cached_property
    def piece(self) -> Indexes:
        """Of each atom."""
        if len(self.starts) == len(self.atoms.cell):
            return self.starts
        return self.starts.searchsorted(np.arange(len(self.atoms.cell)), side="right") - 1

    @cached_property
    def partial(self) -> NDArray[np.bool_]:
        return np.asarray(self.atoms.missing != 0)

    @cached_property
    def any_partial(self) -> bool:
        return bool(np.count_nonzero(self.partial))

    @cached_property
    def outermost(self) -> set[int]:
        """The cells among which any tails are: one may come first, and two last."""
        return {*self.atoms.cell[:1].tolist(), *self.atoms.cell[-2:].tolist()}

    @cached_property
    def cell(self) -> Indexes:
        """The first of each piece."""
        return self.atoms.cell[self.starts]

    @cached_property
    def low(self) -> Ticks:
        return self.atoms.low[self.starts]

    @cached_property
    def high(self) -> Ticks:
        lasts: Indexes = np.append(self.starts, len(self.atoms.cell))[1:] - 1
        return self.atoms.high[lasts]


def slice_axis(axis: Axis, wanted: Wanted) -> Slices:
    values = Ranges.everything(axis.type) if wanted.values is None else wanted.values
    cuts = sorted(cut for cut in wanted.cuts if axis.first < cut <= axis.last)
    whole, partly = tails_taken(axis, values)
    left_out = sorted([*partly, *(cell for cell in whole if cell in wanted.unplaced)])
    atoms = _with_tails(axis, _bin_atoms(axis, values, cuts), sorted([*whole, *partly]), left_out)
    if wanted.every_bin:
        return Slices(axis, atoms, np.arange(len(atoms.cell)), left_out)
    if not wanted.apart:
        return Slices(axis, atoms, np.arange(min(len(atoms.cell), 1)), left_out)
    is_tail = (atoms.cell < axis.lead) | (atoms.cell >= axis.lead + axis.bins)
    stretch, begins = axis.as_ticks(cuts).searchsorted(atoms.low, side="right"), np.ones(len(is_tail), bool)
    begins[1:] = is_tail[1:] | is_tail[:-1] | (stretch[1:] > stretch[:-1])
    return Slices(axis, atoms, begins.nonzero()[0], left_out)


def _with_tails(axis: Axis, bins: Atoms, tails: list[int], left_out: list[int]) -> Atoms:
    if not tails:
        return bins
    taken = [int(cell not in left_out) for cell in tails]
    ticks = [
        axis.first if cell == axis.null else axis.first - 1 if cell < axis.lead else axis.last + 1 for cell in tails
    ]
    missing, below = [1 - one for one in taken], int(tails[0] < axis.lead)

    def around(own: NDArray[Any], of_tails: list[int]) -> NDArray[Any]:
        outer = np.array(of_tails, own.dtype)
        return np.concatenate((outer[:below], own, outer[below:]))

    return Atoms(*map(around, bins, (tails, taken, ticks, ticks, missing, taken)))


def _bin_atoms(axis: Axis, values: Ranges, cuts: list[int]) -> Atoms:
    ends = [end for first, last in values.within(axis.first, axis.last) for end in (first, last + 1)]
    placed = axis.place_few(ends + cuts)
    if len(ends) != 2 or any(share for _, share in placed):
        return _any_bin_atoms(axis, axis.as_ticks(ends), axis.as_ticks(cuts))
    (first, _), (past, _), *_ = placed  # one run of whole bins
    low, next_ = axis.edges[first:past], axis.edges[first + 1 : past + 1]
    cells = np.arange(first + axis.lead, past + axis.lead)
    return Atoms(cells, np.ones(len(cells)), low, next_ - 1, low - low, next_ - low)


def _any_bin_atoms(axis: Axis, ends: Ticks, cuts: Ticks) -> Atoms:
    marks = _marks(axis, ends, cuts) if len(ends) else ends
    taken = ends.searchsorted(marks[:-1], side="right") % 2 == 1
    low, past = marks[:-1][taken], marks[1:][taken]
    index, _ = axis.place(low)
    start, end = axis.edges[index], axis.edges[index + 1]
    missing, share = (end - start) - (past - low), np.ones(len(low))
    split = missing != 0
    share[split] = axis.type.distance(low[split], past[split]) / axis.type.distance(start[split], end[split])
    return Atoms(index + axis.lead, np.maximum(share, 1e-300), low, past - 1, missing, past - low)


def _marks(axis: Axis, ends: Ticks, cuts: Ticks) -> Ticks:
    """The ends of the spans, and the cuts and edges between them, in order."""
    edges = axis.edges[axis.edges.searchsorted(ends[0]) : axis.edges.searchsorted(ends[-1], side="right")]
    others = np.unique(np.concatenate([ends, cuts[(cuts > ends[0]) & (cuts < ends[-1])]]))
    others = others[axis.edges[axis.edges.searchsorted(others)] != others]
    return np.insert(edges, edges.searchsorted(others), others)
