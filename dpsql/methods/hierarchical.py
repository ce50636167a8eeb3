"""H, the tree of noisy counts, and the same tree with even subtrees merged.

Exact counts go only to a TreeMeter, which holds the proof. What to merge follows from noisy values.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.boxes import Boxes, Nodes
from dpsql.methods.estimate import Estimate
from dpsql.methods.levels import SHARES, best_levels
from dpsql.methods.line import Line
from dpsql.methods.tree import Level, infer, level_widths, run_sizes, run_sums, spread
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats, TreeMeter

_WIDE = 256
Merged = Sequence[NDArray[np.bool_]]  # for each level above the leaves, the nodes whose bins share one value


def hierarchical(counts: Counts, budget: Budget) -> Estimate:
    """H, on one block."""
    boxes = Boxes(counts.shape)
    levels, meter = best_levels(boxes), TreeMeter(counts, budget, SHARES)
    planned = zip(levels.heights, levels.shares, strict=True)
    tree = boxes.upward({height: Nodes(*meter.measure(boxes.widths[height], shares)) for height, shares in planned})
    return Estimate(boxes.least_squares(tree), lambda: boxes.error_tree([nodes.variance for nodes in tree]))


def squared_error_tree(counts: Counts, budget: Budget) -> Line:
    """S2+H. The noisy pass that chooses what to merge also serves as the tree's leaves."""
    widths = level_widths(len(counts))
    meter = TreeMeter(counts, budget, len(widths))
    leaves = Level(1, *meter.measure(1, 1))
    levels: list[Level] = []
    merged: list[NDArray[np.bool_]] = []
    for width, even in zip(widths[:0:-1], reversed(_even_nodes(leaves, widths[1:])), strict=True):
        # Noisy leaves cannot show a gentle slope across a wide node, so that must also lie in an all but empty one.
        merged.insert(0, even if width <= _WIDE else even & _in_empty_node(levels, width, len(even)))
        levels.insert(0, measure_pruned(meter, width, merged[0]))
    return Line(_flatten(infer([leaves, *levels]), widths[1:], merged), [leaves, *levels])


def measure_pruned(meter: TreeMeter, width: int, merged: NDArray[np.bool_]) -> Level:
    """One share for each node of a level. A merged node pools all that its subtree would have had."""
    left = meter.left(width)
    return Level(width, *meter.measure(width, np.where(merged, left, np.minimum(left, 1))))


def _in_empty_node(above: Sequence[Level], width: int, nodes: int) -> NDArray[np.bool_]:
    if not above:
        return np.zeros(nodes, dtype=bool)
    return spread(above[0].noisy < 2 * np.sqrt(above[0].variance), above[0].width // width, nodes)


def _flatten(estimate: Floats, widths: Sequence[int], merged: Merged) -> Floats:
    """Give the bins of each merged node their mean, in place."""
    if not widths:
        return estimate
    bins, lowest = len(estimate), widths[0]
    sums = run_sums(estimate, lowest)
    means, flat = np.zeros(len(sums)), np.zeros(len(sums), dtype=bool)
    for width, whole in zip(widths, merged, strict=True):
        inside = spread(whole, width // lowest, len(sums))
        own = run_sums(sums, width // lowest) / run_sizes(bins, width)
        means, flat = np.where(inside, spread(own, width // lowest, len(sums)), means), flat | inside
    np.copyto(estimate, spread(means, lowest, bins), where=spread(flat, lowest, bins))
    return estimate


def _even_nodes(leaves: Level, widths: Sequence[int]) -> Merged:
    """The nodes whose squared error about their mean is no more than noise would give, at every scale below them.

    At any scale, a node's squared error is the sum of its children's, plus that of their means about its own.
    """
    bins, noise = len(leaves.noisy), leaves.variance[0]
    errors: dict[int, Floats] = {}  # by scale, for the nodes of one level
    children, merged = leaves.noisy, []
    for lower, width in pairwise([1, *widths]):
        fan_out, sizes = width // lower, run_sizes(bins, width).astype(float)
        halves = run_sums(children, fan_out // 2)
        sums = run_sums(halves, 2)
        # A slope shows best between a node's two halves, and it costs ranges the most.
        first = np.minimum(sizes, width // 2)
        even = (halves[::2] - sums * first / sizes) ** 2 <= 2 * noise * first * (1 - first / sizes) + 1e-12
        between = _error_of_children(children, lower, sums / sizes, width, bins)
        errors = {scale: run_sums(error, fan_out) + between for scale, error in errors.items()} | {lower: between}
        for scale, error in errors.items():
            # Over the noise's variance, the sum has mean k and variance (2 + 3 / scale) · k. Allow two deviations.
            k = np.ceil(sizes / scale) - 1
            even &= error <= noise * (k + 2 * np.sqrt((2 + 3 / scale) * k))
        merged.append(even)
        children = sums
    return merged


def _error_of_children(children: Floats, lower: int, means: Floats, width: int, bins: int) -> Floats:
    """For each node, Σ size · (a child's mean − the node's)². Only the last child can be under `lower` bins wide."""
    gaps = spread(means * lower, width // lower, len(children))
    gaps -= children
    last = bins - lower * (len(children) - 1)
    gaps[-1] = (means[-1] * last - children[-1]) * math.sqrt(lower / last)
    return np.asarray(run_sums(np.square(gaps, out=gaps), width // lower) / lower)
