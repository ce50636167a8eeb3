"""Finding which values a column has, with (ε, δ).

Proof sketch. The candidates are the values of at least two rows. Each gets discrete Laplace noise for ε per row, and
is shown with its noisy count if that reaches the threshold. Take two tables that differ by one person's rows, k at
most. The candidates of both have counts that move by k in all, which the noise covers. Those of the larger table alone
number k at most, and have at most k + 1 rows each, so with this threshold any of them is shown with chance δ at most.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, measure

FEWEST_ROWS = 2  # so that a column of ids brings nothing out of the database


def threshold(eps: Fraction, delta: Fraction, max_rows: int) -> int:
    """`eps` is per row. Noise reaches t with chance a^t / (1 + a), where a = e^-ε."""
    noise = (math.log(max_rows / delta) - math.log1p(math.exp(-eps))) / float(eps)
    return FEWEST_ROWS - 1 + max_rows + max(math.ceil(noise * (1 + 1e-9)), 1)


def common(counts: Counts, budget: Budget, delta: Fraction, max_rows: int) -> tuple[NDArray[np.intp], Counts]:
    """Of the values with these counts, those that may be shown, and their noisy counts."""
    candidates = np.flatnonzero(counts >= FEWEST_ROWS)
    least, noisy = threshold(budget.eps, delta, max_rows), measure(counts[candidates], budget)
    return candidates[noisy >= least], noisy[noisy >= least]
