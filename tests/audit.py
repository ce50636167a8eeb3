"""A lower bound on a stage's privacy loss, from its outputs on two neighbouring inputs."""

from collections import Counter

import numpy as np
from scipy.stats import beta

FALSE_ALARM = 1e-7


def loss_shown(stage, counts, changed, runs=4000):
    """`stage` maps counts to one of a few events. For a private one this exceeds its ε once in 10^7 audits."""
    without = np.array(counts, dtype=np.int64)
    with_row = without + (np.arange(len(counts)) == changed)
    return loss_between(lambda side: stage(side.copy()), without, with_row, runs)


def loss_between(stage, one, other, runs):
    a, b = (Counter(stage(side) for _ in range(runs)) for side in (one, other))
    alpha = FALSE_ALARM / (4 * len(a | b))
    return max(
        [0.0]
        + [
            np.log(beta.ppf(alpha, more[e], runs - more[e] + 1) / beta.isf(alpha, fewer[e] + 1, runs - fewer[e]))
            for more, fewer in ((a, b), (b, a))
            for e in more
            if more[e] > fewer[e]
        ]
    )
