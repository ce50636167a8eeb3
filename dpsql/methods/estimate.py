"""What a method gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree, Indexes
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
            counts.ravel()[places.ravel()] = part.counts.ravel()
        present = [(places, part) for places, part in parts if places.size]
        return Estimate(counts, lambda: ErrorTree.joined(counts.size, [(own, part.error) for own, part in present]))

    @cached_property
    def error(self) -> ErrorTree:
        return self.find_error()


Estimator = Callable[[Counts, Sequence[Layout], Budget], Estimate]
