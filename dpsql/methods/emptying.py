"""Floats lie often on no edge of their bins, or on edges only. All of this is post-processing."""

import math

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import CLEARLY, reach
from dpsql.methods.boxes import UNSPLIT
from dpsql.methods.estimate import Estimate

_FAINT = 2.7  # deviations
_SMALL = 0.2  # of all rows


def emptied(block: Estimate, of_all: float) -> Estimate:
    """Zeros, if noise could account for the block's rows and they are few among all. Its bars still allow for them."""
    counts, total = block.counts, float(block.counts.sum())
    if total > _SMALL * of_all:
        return block
    error = block.error
    noise = error.variance(np.arange(counts.size), np.ones(counts.size))
    of_keys = counts.sum(tuple(range(UNSPLIT, counts.ndim)))
    clear_in_one = reach(1 - (1 - CLEARLY) / of_keys.size, 1) * math.sqrt(noise / of_keys.size)
    if total > _FAINT * math.sqrt(noise) or of_keys.max() > clear_in_one:
        return block
    wider = 1 + max(total, 0) ** 2 / noise
    return Estimate(
        np.zeros(counts.shape), lambda: ErrorTree(error.parents, [wider * own for own in error.spreads], counts.ravel())
    )
