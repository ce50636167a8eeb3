"""Pieces that are listed one by one, because all the combinations of their slices would be too many."""

from collections.abc import Sequence

import numpy as np

from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.histogram import Histogram
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Slices


class ListedPieces(Pieces):
    """Over columns that each have a histogram of their own."""

    def __init__(
        self, singles: Sequence[Histogram], slices: list[Slices], places: Sequence[Indexes], weights: Floats
    ) -> None:
        self.singles, self.slices, self._places, self.weights = singles, slices, places, weights

    @property
    def noiseless(self) -> bool:
        return False

    def possible(self) -> Indexes:
        return np.arange(len(self.weights))

    def coordinates(self, pieces: Indexes) -> Sequence[Indexes]:
        return [places[pieces] for places in self._places]

    def _clearly_holds_rows(self, place: int, cell: int) -> bool:
        return self.singles[place].clearly_holds_rows(0, cell)
