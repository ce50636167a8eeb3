"""Which columns to measure together next, and how coarsely.

Proof sketch. A grid's gain is the sum of |exact count − whole number that the model expects| over its cells. The model,
the grids and their prices follow from noisy values alone. A row lies in one cell of a grid, so it moves each gain by
at most 1, and the exponential mechanism is told so. The sums are of whole numbers below 2^53, so floats hold them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.groups import Grid, along, holders, size, summing
from dpsql.privacy.budget import Budget
from dpsql.privacy.exponential import cheapest
from dpsql.privacy.noise import Counts, Floats


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some columns, counted on the finest of their rungs. Any rung of each makes a grid."""

    columns: tuple[int, ...]
    rungs: tuple[Sequence[Groups], ...]

    @cached_property
    def finest(self) -> Grid:
        return Grid(self.columns, tuple(rungs[-1] for rungs in self.rungs))

    @cached_property
    def cells(self) -> Floats:
        """Of each grid, flat."""
        return self._by_grid(np.ones([len(matrix) for matrix in self._stacked]))

    def grid(self, place: int) -> Grid:
        steps = np.unravel_index(place, [len(rungs) for rungs in self.rungs])
        return Grid(self.columns, tuple(rungs[int(step)] for rungs, step in zip(self.rungs, steps, strict=True)))

    def summed(self, counts: Floats, grid: Grid) -> Floats:
        """From the finest grid to another."""
        return along([summing(holders(*pair)) for pair in zip(self.finest.groups, grid.groups, strict=True)], counts)

    def gains(self, exact: Counts, expected: Floats) -> Floats:
        return self._by_grid(np.abs(along(self._stacked, np.subtract(exact, np.rint(expected), dtype=float))))

    def _by_grid(self, stacked: Floats) -> Floats:
        return along(self._rungs_of_stacked, stacked).ravel()

    @cached_property
    def _stacked(self) -> list[Floats]:
        """For each column, the matrix that gives the groups of all its rungs, one rung after another."""
        return [np.vstack([summing(holders(rungs[-1], rung)) for rung in rungs]) for rungs in self.rungs]

    @cached_property
    def _rungs_of_stacked(self) -> list[Floats]:
        return [np.repeat(np.eye(len(rungs)), [size(rung) for rung in rungs], axis=1) for rungs in self.rungs]


def choose(
    counted: Sequence[tuple[Candidate, Counts]],
    expected: Sequence[Floats],
    price: Callable[[Floats], Floats],
    budget: Budget,
) -> tuple[Grid, Counts]:
    """A grid whose gain is well above the price of its cells, and its exact counts."""
    costs = []
    for (candidate, exact), model in zip(counted, expected, strict=True):
        crowding = 2 * math.log(len(candidate.cells)) / float(budget.eps)  # many grids make a set no likelier
        prices = np.rint(price(candidate.cells) + crowding)
        costs.append(prices.astype(np.int64) - candidate.gains(exact, model).astype(np.int64))
    place = cheapest(np.concatenate(costs), budget)
    starts = np.cumsum([0, *map(len, costs)])
    chosen = int(np.searchsorted(starts, place, side="right")) - 1
    candidate, exact = counted[chosen]
    grid = candidate.grid(place - starts[chosen])
    return grid, candidate.summed(exact.astype(float), grid).astype(np.int64)
