"""What a method gives on one run of bins, and how its noise is summed up. All of it is post-processing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.methods.tree import VAGUE, Level, binary_spreads, infer, run_sizes, run_sums
from dpsql.privacy.noise import Floats


@dataclass(frozen=True)
class Line:
    counts: Floats
    levels: Sequence[Level]  # a tree, leaves first, on which least squares is as noisy as `counts` or noisier

    @staticmethod
    def of_tree(levels: Sequence[Level]) -> "Line":
        return Line(infer(levels), levels)

    def details(self) -> Floats:
        """For each edge m = 1 … N, the variance of its prefix sum's noise about a straight line.

        The line joins the edges m ± 2^k, where 2^k is the lowest bit of m and the upper edge is at most N. These
        deviations are independent where a node's halves are measured alike, and nearly so elsewhere, so a range's
        variance is a weighted sum of about 2·log N of them. Edge N holds the variance of the total.
        """
        return _details(binary_spreads(self.levels))


def _details(upward: Sequence[Floats]) -> Floats:
    """From the spreads of a binary tree, leaves first."""
    bins = len(upward[0])
    details, variance = np.empty(bins), upward[-1]
    details[-1] = variance[0]
    for height in reversed(range(len(upward) - 1)):
        own, sizes, pairs = upward[height], run_sizes(bins, 2**height), len(upward[height]) // 2
        left, right, parent = own[: 2 * pairs : 2], own[1::2], variance[:pairs]
        share, even = left / (left + right), sizes[: 2 * pairs : 2] / run_sums(sizes, 2)[:pairs]
        fresh = np.where(share * right < VAGUE**0.5, share * right, 0)  # a merged node is spread without noise
        details[2**height - 1 : bins - 1 : 2 ** (height + 1)] = fresh + (share - even) ** 2 * parent
        halves = np.column_stack([share**2 * parent + fresh, (1 - share) ** 2 * parent + fresh])
        variance = np.append(halves, variance[pairs:])
    return details
