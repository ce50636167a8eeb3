"""Discrete Laplace noise, P(Z = z) ∝ exp(−ε·|z|), and the two ways in which counts may receive it."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.errors import DPSQLError
from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.geometric import digits, two_sided

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]
Widths = int | tuple[int, ...]
Choice = Callable[[Floats], NDArray[np.bool_]]  # of boxes, by their looks: infinite for one with no share left
_LEAST_EPS = Fraction(1, 2**55)  # at this ε a draw reaches 2^62 with chance e^-128
_AT_A_TIME = 2**16  # draws, so that their arrays stay in the processor's cache
_LEAST_VARIANCE = 1e-24  # keeps weights finite where a huge ε leaves no noise


def measure(counts: Counts, budget: Budget) -> Counts:
    """Spend a whole budget on counts of disjoint sets of rows.

    Proof sketch. One row moves one count by 1, which changes the chance of any output by at most a factor e^ε.
    """
    return _add_noise(counts, budget.spend())


def variance(eps: Fraction) -> float:
    rate = float(eps)
    return max(2 * math.exp(-rate) / math.expm1(-rate) ** 2, _LEAST_VARIANCE)


class TreeMeter:
    """Measures boxes of neighbouring cells, and charges every cell for each box that holds it.

    The boxes of some `widths` tile the array from its first corner. One width stands for all axes.

    Proof sketch. A row lies in one cell, and moves by 1 only the counts of the boxes that hold it. Their ε add up to
    what that cell was charged, which is never more than the budget. Shares may follow from earlier noisy values.
    """

    def __init__(self, counts: Counts, budget: Budget, shares: int) -> None:
        self._counts, self._shares = counts, shares
        self._left = np.full(counts.shape, shares, dtype=np.int16)
        self.eps = budget.spend(lambda: not self._left.any())
        self.share = self.eps / shares

    def left(self, widths: Widths) -> NDArray[np.int16]:
        """The shares that each box has left, in its first cell."""
        return self._left[tuple(slice(None, None, width) for _, width in self._by_axis(widths))].copy()

    def measure(self, widths: Widths, shares: int | NDArray[np.integer]) -> tuple[Floats, Floats]:
        """Noisy counts of the boxes, and their variances: infinite for a box given no share."""
        exact = self._sums(widths)
        if isinstance(shares, int) and shares:
            self._charge(widths, shares)
            whole = _add_noise(exact.ravel(), self.share * shares).reshape(exact.shape)
            return whole.astype(float), np.full(exact.shape, variance(self.share * shares))
        each = np.broadcast_to(shares, exact.shape)
        self._charge(widths, each)
        noisy, variances = np.zeros(exact.shape), np.full(exact.shape, np.inf)
        for share in _above_zero(each):
            chosen, eps = each == share, self.share * share
            noisy[chosen], variances[chosen] = _add_noise(exact[chosen], eps), variance(eps)
        return noisy, variances

    def measure_or_finish(self, widths: Widths, shares: int, finishes: Choice) -> tuple[Floats, Floats, Floats]:
        """A look, with j `shares`, at each box that has any. One that `finishes` gets all its k shares instead.

        Gives the counts, their variances, and the looks. A look is not wasted on a box that is finished, because it is
        the k-share count with more noise on top: none with probability w = V(kε) / V(jε), V being the variance and ε
        one share, and otherwise discrete Laplace at jε.

        Proof sketch. Discrete Laplace has the characteristic function 1 / (1 + V·u), with u = 1 − cos t. The extra
        noise has w + (1 − w) / (1 + V(jε)·u) = (1 + V(kε)·u) / (1 + V(jε)·u), so the look alone is exactly discrete
        Laplace at jε, and costs j shares. Where both counts are shown, the look is post-processing of the other, so
        together they cost k. Which of the two happens follows from the looks, and a row moves only its own box's.
        """
        exact, left, look_eps = self._sums(widths), self.left(widths), self.share * shares
        fine, looks, variances = np.zeros(exact.shape), np.full(exact.shape, np.inf), np.full(exact.shape, np.inf)
        for k in _above_zero(left):
            if k < shares:
                raise BudgetError("A look needs more shares than its box has left.")
            boxes, eps = left == k, self.share * k
            drawn = _add_noise(exact[boxes], eps)
            # With a = e^-ε and S(n) = 1 + a + … + a^(n−1), w = a^(k−j) · S(j)² / S(k)²: the chance of these digits.
            low, high = digits(self.share, k, 2 * len(drawn)).reshape(2, -1)
            looks[boxes] = np.where((low < shares) & (high >= k - shares), drawn, _add_noise(drawn, look_eps))
            fine[boxes], variances[boxes] = drawn, variance(eps)
        done = finishes(looks) | (left == 0)
        self._charge(widths, np.where(done, left, shares))
        return np.where(done, fine, looks), np.where(done, variances, variance(look_eps)), looks

    def _by_axis(self, widths: Widths) -> list[tuple[int, int]]:
        return list(enumerate((widths,) * self._counts.ndim if isinstance(widths, int) else widths))

    def _sums(self, widths: Widths) -> Counts:
        sums = self._counts
        for axis, width in reversed(self._by_axis(widths)):
            if width > 1:
                sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], width), axis)
        return sums

    def _charge(self, widths: Widths, shares: int | NDArray[np.integer]) -> None:
        given = np.asarray(shares)
        charges = given.astype(np.int16)
        for axis, width in self._by_axis(widths):
            if width > 1 and charges.ndim:
                cells = self._counts.shape[axis]
                charges = charges.repeat(min(width, cells), axis)[(slice(None),) * axis + (slice(cells),)]
        left = self._left - charges
        if given.min() < 0 or given.max() > self._shares or left.min() < 0:
            raise BudgetError("A cell was charged more than its budget.")
        self._left = left


def _above_zero(shares: NDArray[np.integer]) -> list[int]:
    """The distinct shares."""
    return [share for share in np.bincount(shares.ravel()).nonzero()[0].tolist() if share]


def _add_noise(counts: Counts, eps: Fraction) -> Counts:
    if eps < _LEAST_EPS:
        raise DPSQLError("A share of eps is so small that its noise would not fit in 64 bits. Raise eps.")
    noisy = np.empty(len(counts), np.int64)
    for start in range(0, len(counts), _AT_A_TIME):
        part = counts[start : start + _AT_A_TIME]
        noisy[start : start + _AT_A_TIME] = part + two_sided(eps, len(part))
    return noisy
