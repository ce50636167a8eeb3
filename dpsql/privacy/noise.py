"""Discrete Laplace noise, P(Z = z) ∝ exp(−ε·|z|), and the two ways in which counts may receive it."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.errors import DPSQLError
from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.geometric import geometric

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]
_LEAST_EPS = Fraction(1, 2**55)  # at this ε a draw reaches 2^62 with chance e^-128
_LEAST_VARIANCE = 1e-24  # keeps weights finite where a huge ε leaves no noise


def measure(counts: Counts, budget: Budget) -> Counts:
    """Spend a whole budget on counts of disjoint sets of rows.

    Proof sketch. One row moves one count by 1, which changes the chance of any output by at most a factor e^ε.
    """
    return _add_noise(counts, budget.spend())


def variance(eps: Fraction) -> float:
    return max(2 * math.exp(-eps) / math.expm1(-eps) ** 2, _LEAST_VARIANCE)


class TreeMeter:
    """Measures runs of neighbouring bins, and charges every bin for each run that holds it.

    Proof sketch. A row lies in one bin, and moves by 1 only the counts of the runs that hold it. Their ε add up to
    what that bin was charged, which is never more than the budget. Shares may follow from earlier noisy values.
    """

    def __init__(self, counts: Counts, budget: Budget, shares: int) -> None:
        self.bins, self._counts = len(counts), counts
        self._left = np.full(len(counts), shares, dtype=np.int16)
        self._share = budget.spend(lambda: not self._left.any()) / shares

    def left(self, width: int) -> NDArray[np.int16]:
        """The shares that each run of `width` bins has left, in its first bin."""
        return self._left[::width].copy()

    def measure(self, width: int, shares: int | NDArray[np.integer]) -> tuple[Floats, Floats]:
        """Noisy counts of the runs of `width` bins, and their variances: infinite for a run given no share."""
        exact = self._counts if width == 1 else np.add.reduceat(self._counts, np.arange(0, self.bins, width))
        each = np.broadcast_to(shares, exact.shape)
        left = self._left - np.repeat(each, min(width, self.bins))[: self.bins]
        if each.min() < 0 or left.min() < 0:
            raise BudgetError("A bin was charged more than its budget.")
        self._left = left.astype(np.int16)
        noisy, variances = np.zeros(len(exact)), np.full(len(exact), np.inf)
        for share in [shares] if isinstance(shares, int) else np.flatnonzero(np.bincount(each)).tolist():
            if share:
                chosen = slice(None) if isinstance(shares, int) else np.flatnonzero(each == share)
                noisy[chosen] = _add_noise(exact[chosen], self._share * share)
                variances[chosen] = variance(self._share * share)
        return noisy, variances


def _add_noise(counts: Counts, eps: Fraction) -> Counts:
    """The difference of two geometric variables is discrete Laplace."""
    if eps < _LEAST_EPS:
        raise DPSQLError("A share of eps is so small that its noise would not fit in 64 bits. Raise eps.")
    draws = geometric(eps, 2 * len(counts))
    return counts + draws[: len(counts)] - draws[len(counts) :]
