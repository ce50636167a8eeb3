"""Brute force over all partitions."""

from collections import Counter
from itertools import product

import numpy as np
from scipy import stats


def partitions(bins):
    for cuts in product([False, True], repeat=bins - 1):
        yield tuple(np.diff([0, *np.flatnonzero(cuts) + 1, bins]).tolist())


def error(counts, sizes, power):
    return sum((np.abs(g - g.mean()) ** power).sum() for g in np.split(np.array(counts), np.cumsum(sizes)[:-1]))


def fit(draws, counts, allowed, eps, prior):
    """The p-value of `draws` under the exponential mechanism over the `allowed` partitions."""
    weights = np.array([np.exp(-eps / 4 * error(counts, sizes, 1) - prior * len(sizes)) for sizes in allowed])
    seen, expected = np.array([Counter(draws)[sizes] for sizes in allowed]), weights / weights.sum() * len(draws)
    assert seen.sum() == len(draws)
    return min(
        stats.binomtest(int(k), len(draws), e / len(draws)).pvalue for k, e in zip(seen, expected, strict=True)
    ) * len(seen)
