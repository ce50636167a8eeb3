"""What a method gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree, Indexes
from dpsql.methods.line import Line, details_of
from dpsql.methods.tree import Level
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats


@dataclass(frozen=True)
class Estimate:
    counts: Floats
    find_error: Callable[[], ErrorTree]

    @staticmethod
    def joined(shape: tuple[int, ...], parts: Sequence[tuple[Indexes, "Estimate"]]) -> "Estimate":
        """Independent estimates side by side. Each comes with the flat places of its cells among them all."""
        counts = np.empty(shape)
        for places, part in parts:
            counts.put(places, part.counts)
        present = [(places, part) for places, part in parts if places.size]
        return Estimate(counts, lambda: ErrorTree.joined(counts.size, [(own, part.error) for own, part in present]))

    @cached_property
    def error(self) -> ErrorTree:
        return self.find_error()

    def details(self) -> Floats:
        """As `Line.details`, for one plain axis."""
        cells, *above = self.error.spreads
        return details_of([cells, *above]) if above else Line(self.counts, [Level(1, self.counts, cells)]).details()


Estimator = Callable[[Counts, Sequence[Layout], Budget], Estimate]
