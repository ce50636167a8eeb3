"""A method for one run of bins, applied along one axis of an array.

Proof sketch. A row lies in one cell, which is in one line of bins or in a tail. So each line, and the tails, may have
all of ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods.blocks import tail_cells
from dpsql.methods.estimate import Estimate
from dpsql.methods.groups import Plan, noisy_cells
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
        bins = (slice(None),) * axis + (layouts[axis].inside,)
        tails = (slice(None),) * axis + (tail_cells(layouts[axis]),)
        exact, found = np.moveaxis(counts[bins], axis, -1), np.empty(counts.shape)
        keys = list(np.ndindex(exact.shape[:-1]))
        for_tails, *for_lines = budget.for_disjoint(1 + len(keys))
        lines = [self.plan(exact[key], own) for key, own in zip(keys, for_lines, strict=True)]
        of_lines = np.moveaxis(found[bins], axis, -1)
        for key, line in zip(keys, lines, strict=True):
            of_lines[key] = line.counts
        of_tails = noisy_cells(counts[tails], for_tails)
        found[tails] = of_tails.counts

        def find_error() -> ErrorTree:
            places = np.arange(counts.size).reshape(counts.shape)
            details = np.array([line.details() for line in lines])
            parts = [(np.moveaxis(places[bins], axis, -1), ErrorTree.of_details(details))]
            if of_tails.counts.size:
                parts.append((places[tails], of_tails.error))
            return ErrorTree.joined(counts.size, parts)

        return Estimate(found, find_error)
