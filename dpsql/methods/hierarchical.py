"""H, the tree of noisy counts, and the same tree with even subtrees merged.

Exact counts go only to a TreeMeter, which holds the proof. What to merge follows from noisy values.
"""

from collections.abc import Sequence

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
    return Line(flatten(infer([leaves, *levels]), widths[1:], merged), [leaves, *levels])


def measure_pruned(meter: TreeMeter, width: int, merged: NDArray[np.bool_]) -> Level:
    """One share for each node of a level. A merged node pools all that its subtree would have had."""
    left = meter.left(width)
    return Level(width, *meter.measure(width, np.where(merged, left, np.minimum(left, 1))))


def _in_empty_node(above: Sequence[Level], width: int, nodes: int) -> NDArray[np.bool_]:
    if not above:
        return np.zeros(nodes, dtype=bool)
    return spread(above[0].noisy < 2 * np.sqrt(above[0].variance), above[0].width // width, nodes)


def flatten(estimate: Floats, widths: Sequence[int], merged: Merged) -> Floats:
    """Give the bins of each merged node their mean."""
    bins = len(estimate)
    for width, whole in zip(widths, merged, strict=True):
        means = run_sums(estimate, width) / run_sizes(bins, width)
        estimate = np.where(spread(whole, width, bins), spread(means, width, bins), estimate)
    return estimate


def _even_nodes(leaves: Level, widths: Sequence[int]) -> Merged:
    """The nodes whose squared error about their mean is no more than noise would give, at every scale below them."""
    bins, noise = len(leaves.noisy), leaves.variance[0]
    scales = [(1, leaves.noisy, np.ones(bins))]
    merged = []
    for width in widths:
        sums, sizes = run_sums(scales[-1][1], width // scales[-1][0]), run_sizes(bins, width)
        # A slope shows best between a node's two halves, and it costs ranges the most.
        first, first_sizes = run_sums(leaves.noisy, width // 2)[::2], run_sizes(bins, width // 2)[::2]
        even = (first - sums * first_sizes / sizes) ** 2 <= 2 * noise * first_sizes * (1 - first_sizes / sizes) + 1e-12
        for scale, parts, part_sizes in scales:
            error = parts - spread(sums / sizes, width // scale, len(parts)) * part_sizes
            error *= error / part_sizes
            # Over the noise's variance, the sum has mean k and variance (2 + 3 / scale) · k. Allow two deviations.
            k = -(-sizes // scale) - 1
            even &= run_sums(error, width // scale) <= noise * (k + 2 * np.sqrt((2 + 3 / scale) * k))
        merged.append(even)
        scales.append((width, sums, sizes.astype(float)))
    return merged
