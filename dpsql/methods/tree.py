"""Trees over bins: their shape, and least squares on their noisy nodes. All of it is post-processing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.privacy.noise import Floats

VAGUE = 1e60  # the variance of a leaf that was not measured: its parent's count is shared out by size


@dataclass(frozen=True)
class Level:
    """Noisy counts of the runs of `width` bins. An infinite variance marks one that was not measured."""

    width: int
    noisy: Floats
    variance: Floats


def level_widths(bins: int, fewest: int = 1) -> list[int]:
    """The width of each measured level, leaves first: powers of two, with a fan-out near 16. The root is left out.

    With L levels a range adds up about L · (fan-out − 1) nodes, each with a variance that grows as L².
    """
    levels = min(range(fewest, 9), key=lambda count: count**3 * (bins ** (1 / count) - 1))
    bits = max(math.log2(bins), levels)
    return [2 ** round(bits * level / levels) for level in range(levels)]


def run_sums(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The last run may be short. On short runs, this is several times as quick as `reduceat`."""
    whole = len(values) // width
    runs = values[: whole * width].reshape(whole, width)
    sums = np.empty(-(-len(values) // width), values.dtype)
    if width == 2:
        np.add(runs[:, 0], runs[:, 1], out=sums[:whole])
    else:
        np.einsum("ij->i", runs, out=sums[:whole])
    if whole < len(sums):
        sums[-1] = values[whole * width :].sum()
    return sums


def run_sizes(bins: int, width: int) -> NDArray[np.int64]:
    sizes = np.full(-(-bins // width), width)
    sizes[-1] = (bins - 1) % width + 1
    return sizes


def spread(values: NDArray[Any], width: int, length: int) -> NDArray[Any]:
    """Each run's value, once for each of its members."""
    return values.repeat(width)[:length]


def infer(levels: Sequence[Level]) -> Floats:
    """The leaves that fit all the levels best, weighted by variance: Hay's two passes."""
    fan_outs = [upper.width // lower.width for lower, upper in pairwise(levels)]
    estimate, variance = levels[0].noisy, np.minimum(levels[0].variance, VAGUE)
    below = []
    for level, fan_out in zip(levels[1:], fan_outs, strict=True):
        total, total_variance = run_sums(estimate, fan_out), run_sums(variance, fan_out)
        below.append((fan_out, estimate, variance, total, total_variance))
        variance = 1 / (1 / total_variance + 1 / level.variance)
        estimate = total + (level.noisy - total) * (variance / level.variance)
    for fan_out, children, variance, total, total_variance in reversed(below):
        estimate = spread((estimate - total) / total_variance, fan_out, len(children))
        estimate *= variance
        estimate += children
    return estimate


def binary_spreads(levels: Sequence[Level]) -> list[Floats]:
    """For every power of two as a width, up to one root, each node's variance as its own subtree estimates it."""
    measured = {level.width: level.variance for level in levels}
    spreads, width = [np.minimum(levels[0].variance, VAGUE)], 1
    while len(spreads[-1]) > 1 or width < levels[-1].width:
        width, variance = 2 * width, run_sums(spreads[-1], 2)
        spreads.append(1 / (1 / variance + 1 / measured[width]) if width in measured else variance)
    return spreads
