"""The pieces of a query that no histogram holds, from a model's made-up rows. Nothing is known of their error."""

from collections.abc import Sequence

import numpy as np

from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.histogram import Histogram
from dpsql.histograms.joint import Model
from dpsql.histograms.listed import ListedPieces
from dpsql.histograms.pieces import Group
from dpsql.histograms.slices import Wanted, slice_axis


class ModelledPieces(ListedPieces):
    has_bars = False

    def __init__(self, singles: Sequence[Histogram], model: Model, columns: Sequence[int], wanted: Sequence[Wanted]):
        slices = [slice_axis(single.frame.axes[0], one) for single, one in zip(singles, wanted, strict=True)]
        rows, weights = np.arange(len(model.cells)), np.full(len(model.cells), model.rows / len(model.cells))
        places: list[Indexes] = []
        for column, own in zip(columns, slices, strict=True):
            # A row goes to each atom of its cell, by that atom's share: none, if the query does not take the cell.
            taken = np.flatnonzero(own.atoms.share > 1e-9)
            firsts = own.atoms.cell[taken].searchsorted(np.arange(own.axis.cells + 1))
            cells = model.cells[rows, column]
            copies = np.diff(firsts)[cells]
            source = np.repeat(np.arange(len(rows)), copies)
            atoms = taken[firsts[cells][source] + np.arange(len(source)) - (copies.cumsum() - copies)[source]]
            rows, weights = rows[source], weights[source] * own.atoms.share[atoms]
            places = [*(earlier[source] for earlier in places), own.piece[atoms]]
        firsts, piece = _distinct(places)
        totals = np.bincount(piece, weights, len(firsts)).astype(float)
        super().__init__(singles, slices, [own[firsts] for own in places], totals)

    def group(self, entries: Indexes) -> Group:
        return _Unmeasured(self, entries)


def _distinct(places: Sequence[Indexes]) -> tuple[Indexes, Indexes]:
    """Where each combination first stands, and the combination of each row."""
    number = np.zeros(len(places[0]), np.intp)
    for own in places:
        if number.max(initial=0) > 2**40:
            number = np.unique(number, return_inverse=True)[1]
        number = number * (own.max(initial=0) + 1) + own
    _, firsts, piece = np.unique(number, return_index=True, return_inverse=True)
    return firsts, piece


class _Unmeasured(Group):
    def reach(self, confidence: float) -> float:
        return 0

    def covariance(self, gradients: Floats) -> Floats:
        return np.zeros((len(gradients), len(gradients)))

    def margins(self, gradient: Floats, confidence: float) -> tuple[float, float]:
        return np.nan, np.nan
