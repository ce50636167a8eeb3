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
        exact = self._sums(width)
        each = np.broadcast_to(shares, exact.shape)
        self._charge(width, each)
        noisy, variances = np.zeros(len(exact)), np.full(len(exact), np.inf)
        for share in [shares] if isinstance(shares, int) else np.flatnonzero(np.bincount(each)).tolist():
            if share:
                chosen = slice(None) if isinstance(shares, int) else np.flatnonzero(each == share)
                noisy[chosen] = _add_noise(exact[chosen], self._share * share)
                variances[chosen] = variance(self._share * share)
        return noisy, variances

    def measure_or_finish(self, width: int, below: float) -> tuple[Floats, Floats]:
        """One share on each run that has any. A run whose noisy count is `below` gets all its k shares instead.

        The first look is not wasted on such a run, because it is the k-share count with more noise on top: none with
        probability w = V(kε) / V(ε), V being the variance, and otherwise discrete Laplace at ε.

        Proof sketch. Discrete Laplace has the characteristic function 1 / (1 + V·u), with u = 1 − cos t. The extra
        noise has w + (1 − w) / (1 + V(ε)·u) = (1 + V(kε)·u) / (1 + V(ε)·u), so the first look alone is exactly
        discrete Laplace at ε, and costs one share. Where both counts are shown, the first is post-processing of the
        second, so together they cost k. Which of the two happens follows from the first look.
        """
        exact, left = self._sums(width), self.left(width)
        noisy, variances, charges = np.zeros(len(exact)), np.full(len(exact), np.inf), np.zeros_like(left)
        for k in np.unique(left[left > 0]).tolist():
            runs = np.flatnonzero(left == k)
            fine = _add_noise(exact[runs], self._share * k)
            # With a = e^-ε, w = a^(k−1) / (1 + a + … + a^(k−1))²: the chance of these two remainders.
            remainders = geometric(self._share, 2 * len(runs)).reshape(2, -1) % k
            look = np.where((remainders[0] == 0) & (remainders[1] == k - 1), fine, _add_noise(fine, self._share))
            done = look < below
            noisy[runs], charges[runs] = np.where(done, fine, look), np.where(done, k, 1)
            variances[runs] = np.where(done, variance(self._share * k), variance(self._share))
        self._charge(width, charges)
        return noisy, variances

    def _sums(self, width: int) -> Counts:
        return self._counts if width == 1 else np.add.reduceat(self._counts, np.arange(0, self.bins, width))

    def _charge(self, width: int, shares: NDArray[np.integer]) -> None:
        left = self._left - np.repeat(shares, min(width, self.bins))[: self.bins]
        if shares.min() < 0 or left.min() < 0:
            raise BudgetError("A bin was charged more than its budget.")
        self._left = left.astype(np.int16)


def _add_noise(counts: Counts, eps: Fraction) -> Counts:
    """The difference of two geometric variables is discrete Laplace."""
    if eps < _LEAST_EPS:
        raise DPSQLError("A share of eps is so small that its noise would not fit in 64 bits. Raise eps.")
    draws = geometric(eps, 2 * len(counts))
    return counts + draws[: len(counts)] - draws[len(counts) :]
