"""Nodes whose rows were counted but not placed.

All the rows of such a node may lie on any one of its cells. A variance cannot say so: it would have to be so large that
bars on many cells meant nothing. So these nodes are found in the error tree, and a bar allows for all of
their rows, or none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import ErrorTree, Floats, Indexes

_BLIND = 0.1  # the variance of a share, from which on it is a mere guess
_CLEAR = 2  # deviations
_TALL = 3  # levels: so many cells are hardly ever all above zero by chance, and their rows need not be clear


@dataclass(frozen=True)
class Hidden:
    counts: Floats  # of the cells, flat
    home: Indexes  # for each cell, the largest such node that holds it; 0 for none
    rows: Floats  # of each such node
    margins: Floats  # and how many more it may have

    @staticmethod
    def of(counts: Floats, error: ErrorTree) -> "Hidden":
        """Going down, each array has one place more in front, for the parent of the roots."""
        totals, guessed = _guessed(error.before_cleaning(counts), error)
        home = np.zeros(1, np.intp)
        variance = rows = margins = np.zeros(1)
        for level in reversed(range(len(totals))):
            family, spread = error.parents[level] + 1, error.spreads[level]
            home = np.append(0, home[family])
            if level:
                part = spread / error.family_spreads[level][family]
                variance = np.append(0, part**2 * variance[family] + spread * (1 - part))
                margin = _CLEAR * np.sqrt(variance[1:])
                holds_rows = totals[level] > (margin if level < _TALL else 0)
                found = np.flatnonzero(guessed[level] & holds_rows & (home[1:] == 0))
                home[found + 1] = len(rows) + np.arange(len(found))
                rows, margins = np.append(rows, totals[level][found]), np.append(margins, margin[found])
        return Hidden(counts, home[1:], rows, margins)

    @cached_property
    def sizes(self) -> Indexes:
        """The number of cells in each such node."""
        return np.bincount(self.home, minlength=len(self.rows))

    def swings(self, cells: Indexes, weights: Floats) -> tuple[float, float]:
        """How far a sum with no negative weight could fall and grow by two nodes' rows, as a range has two ends."""
        inside = self.home[cells] > 0
        if not inside.any():
            return 0, 0
        cells, weights = cells[inside], weights[inside]
        nodes, home, met = np.unique(self.home[cells], return_inverse=True, return_counts=True)
        largest, least = np.zeros(len(nodes)), np.where(met == self.sizes[nodes], np.inf, 0)
        np.maximum.at(largest, home, weights)
        np.minimum.at(least, home, weights)
        rows, margins = self.rows[nodes], largest * self.margins[nodes]
        taken = np.bincount(home, weights * self.counts[cells])
        return _of_two(taken - least * rows, rows, margins), _of_two(largest * rows - taken, rows, margins)


def _of_two(moved: Floats, rows: Floats, margins: Floats) -> float:
    two = np.argsort(moved + margins)[-2:]
    # A range that holds all the rows of both nodes that it cuts is a peak, and shrinking has lowered both alike.
    cut = two[moved[two] > _BLIND * rows[two]]
    return float(moved[two].sum() + max(np.linalg.norm(margins[two]), margins[cut].sum()))


def _guessed(counts: Floats, error: ErrorTree) -> tuple[list[Floats], list[NDArray[np.bool_]]]:
    """Each node's rows, and whether all splits below it are guesses. Those make no count below zero, as noise does."""
    totals, guessed = [counts], [counts >= 0]
    for level, above in enumerate(error.spreads[1:]):
        family, spread, size = error.parents[level] + 1, error.spreads[level], len(above) + 1
        own = spread * (1 - spread / error.family_spreads[level][family])
        total, doubt, children, known = (
            np.bincount(family, values, size)[1:] for values in (totals[-1], own, None, ~guessed[-1])
        )
        totals.append(total.astype(float))
        guessed.append((known == 0) & ((doubt >= 2 * _BLIND * total**2) | (children == 1)))
    return totals, guessed
