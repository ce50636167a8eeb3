"""A method for one run of bins, applied along one axis of an array.

Proof sketch. A row lies in one cell, which is in one line of bins or in a tail. So each line, and the tails, may have
all of ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods.estimate import Estimate
from dpsql.methods.groups import Plan, noisy_level
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts


def line_axis(layouts: Sequence[Layout]) -> int:
    """The last ordered axis; with only keys, the last axis."""
    return max(range(len(layouts)), key=lambda axis: (layouts[axis].ordered, axis))


@dataclass(frozen=True)
class Along:
    plan: Plan

    def __call__(self, counts: Counts, layouts: Sequence[Layout], budget: Budget) -> Estimate:
        axis = line_axis(layouts)
        layout = layouts[axis]
        places = np.moveaxis(np.arange(counts.size).reshape(counts.shape), axis, -1).reshape(-1, layout.cells)
        bins, tails = places[:, layout.inside], np.delete(places, layout.inside, axis=1).ravel()
        exact = counts.ravel()
        for_tails, *for_lines = budget.for_disjoint(1 + len(bins))
        lines = [self.plan(exact[line], own) for line, own in zip(bins, for_lines, strict=True)]
        noisy_tails = noisy_level(exact[tails], for_tails)
        of_lines = Estimate(
            np.array([line.counts for line in lines]),
            lambda: ErrorTree.of_details(np.array([line.details() for line in lines])),
        )
        of_tails = Estimate(noisy_tails.noisy, lambda: ErrorTree.independent(noisy_tails.variance))
        return Estimate.joined(counts.shape, [(bins, of_lines), (tails, of_tails)])
