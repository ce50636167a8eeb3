"""Nodes whose rows were counted but not placed.

All the rows of such a node may lie on any one of its cells. A variance cannot say so: it would have to be so large that
bars on many cells meant nothing. So these nodes are found in the error tree, and a bar reaches up to them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import ErrorTree, Floats, Indexes

_BLIND = 0.1  # the variance of a share, from which on it is a mere guess
_CLEAR = 2  # deviations


@dataclass(frozen=True)
class Hidden:
    counts: Floats  # of the cells, flat
    home: Indexes  # for each cell, the largest such node that holds it; 0 for none
    most: Floats  # the rows that each may have

    @staticmethod
    def of(counts: Floats, error: ErrorTree) -> "Hidden":
        """Going down, each array has one place more in front, for the parent of the roots."""
        totals, guessed = _guessed(counts, error)
        home, variance, most = np.zeros(1, np.intp), np.zeros(1), np.zeros(1)
        for level in reversed(range(len(totals))):
            family, spread = error.parents[level] + 1, error.spreads[level]
            home = np.append(0, home[family])
            if level:
                part = spread / error.family_spreads[level][family]
                variance = np.append(0, part**2 * variance[family] + spread * (1 - part))
                margin = _CLEAR * np.sqrt(variance[1:])
                found = np.flatnonzero(guessed[level] & (totals[level] > margin) & (home[1:] == 0))
                home[found + 1] = len(most) + np.arange(len(found))
                most = np.append(most, (totals[level] + margin)[found])
        return Hidden(counts, home[1:], most)

    def gain(self, cells: Indexes, weights: Floats) -> float:
        """How much a sum with no weight below zero would grow, if one node's rows all lay where they add most."""
        inside = self.home[cells] > 0
        cells, weights = cells[inside], weights[inside]
        home, largest = self.home[cells], np.zeros(len(self.most))
        np.maximum.at(largest, home, weights)
        return float((largest * self.most - np.bincount(home, weights * self.counts[cells], len(largest))).max())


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
