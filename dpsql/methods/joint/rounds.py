"""Rounds that each choose a grid and measure it, until the purse is empty.

Measuring c cells with ε leaves an error of c / ε rows, and forgoes what that ε would gain in other rounds. The sum of
the two is least where ε follows the root of c. A grid is worth measuring by how far its gain exceeds that sum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.methods.joint.choosing import Candidate, choose
from dpsql.methods.joint.fit import Fit
from dpsql.methods.joint.groups import Grid
from dpsql.privacy.budget import Budget, Purse
from dpsql.privacy.noise import Counts, Floats, measure

_ROUNDS_A_COLUMN, _AT_SIGNAL = 2.2, 50_000  # so many where rows times ε are so many, and twice that at 16 times
_MOST_ROUNDS, _LEAST_COINS = 120, 16
_MOST_WEIGHED = 220  # sets in one round; more take turns
_ROWS_A_CELL = 20  # in scales of its noise, that the first grids are expected to have
_LEARNING = 0.15  # how far each grid moves the size that is expected of the next
_CHOICE = 1.1  # a choice gets the coins of a grid with this root
_KEPT = 0.6  # of a grid's price: denoising removes the rest
_FINE, _FOR_FINENESS = 100, 0.3  # beyond so many cells the price rises by this power, as few queries are so fine


@dataclass(frozen=True)
class _Offer:
    """What one round would give to a grid of each size."""

    coin: float
    a_root: float  # coins for each root of its cells
    least: int
    most: int

    def coins(self, cells: Floats) -> Floats:
        return np.clip(self.a_root * np.sqrt(cells), self.least, self.most)

    def price(self, cells: Floats) -> Floats:
        coins = self.coins(cells)
        noise, forgone = cells / coins / self.coin, coins / self.a_root**2 / self.coin
        return _KEPT * (noise + forgone) * np.maximum(cells / _FINE, 1) ** _FOR_FINENESS


class Rounds:
    def __init__(self, fit: Fit, purse: Purse, rows: float, columns: int) -> None:
        self._fit = fit
        self._purse = purse
        signal = rows * float(purse.coin) * purse.left
        sets = math.comb(columns, 2) + math.comb(columns, 3)
        wished = max(_ROUNDS_A_COLUMN * columns * (signal / _AT_SIGNAL) ** 0.25, 1)
        self._left = round(min(wished, sets, _MOST_ROUNDS))
        self._root = math.sqrt(np.clip(signal / self._left / _ROWS_A_CELL, 4, 1024))  # of a usual grid's cells

    def play(self, counted: Sequence[tuple[Candidate, Counts]]) -> None:
        purse, turns = self._purse, math.ceil(len(counted) / _MOST_WEIGHED)
        counted = counted[self._left % turns :: turns]
        self._left = max(min(self._left, purse.left // _LEAST_COINS), 1)
        usual = purse.left // self._left
        a_root = usual / (self._root + _CHOICE)
        for_choice = purse.take(math.ceil(a_root * _CHOICE))
        limits = (usual // 4, min(3 * usual, purse.left - usual // 2)) if self._left > 1 else (purse.left, purse.left)
        offer = _Offer(float(purse.coin), a_root, *limits)
        expected = [self._fit.expected(candidate.finest) for candidate, _ in counted]
        grid, exact = choose(counted, expected, offer.price, for_choice)
        measure_grid(self._fit, grid, exact, purse.take(int(offer.coins(np.array(exact.size)))))
        self._left -= 1
        self._root += _LEARNING * (math.sqrt(exact.size) - self._root)


def measure_grid(fit: Fit, grid: Grid, exact: Counts, budget: Budget) -> None:
    fit.add(grid, measure(exact.ravel(), budget).reshape(exact.shape), budget.eps)
