"""The periods that one call adds to a series.

`auto` smooths every period alike, so its bias would grow with the number of periods in a sum, and its bar only with the
root of that. In a series it therefore measures without bias, and leans on the earlier periods instead.

Proof sketch. Exact counts go to one run of one method, to which the periods are keys. The rest is post-processing.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.methods.blocks import blocks_of
from dpsql.methods.boxes import Boxes, Nodes
from dpsql.methods.estimate import Estimate
from dpsql.methods.levels import SHARES, best_levels
from dpsql.methods.steadying import steadying_moves
from dpsql.methods.table import METHODS, Method
from dpsql.privacy.noise import Counts, Floats, variance

_SPAN = 32  # periods, about, that the average remembers


def measure_periods(
    method: Method, counts: Counts, eps: Fraction, workload: str, layouts: Sequence[Layout], memory: Floats
) -> tuple[Estimate, Floats]:
    """The first axis is the periods, as keys with no tails. `memory` is flat: what the last call gave, or empty.

    It holds the number of periods so far, each cell's average, and the sum of each cell's moves.
    """
    if method.name != "auto":
        return method.run(counts, eps, workload, layouts), memory
    cells_only, cells = workload == "point", counts[0].size
    unbiased = METHODS["laplace" if cells_only else "h"].run(counts, eps, workload, layouts)
    noisy = unbiased.counts.reshape(len(counts), cells)
    earlier, average, moved = np.split(memory if memory.size else np.zeros(1 + 2 * cells), [1, 1 + cells])
    averages = _running_averages(noisy, average, earlier[0])
    moves = np.zeros(noisy.shape)
    for block in blocks_of(layouts[1:]):
        if block.of_bins and not block.of_tails:
            (places,) = block.cut(np.arange(cells).reshape(counts.shape[1:]))
            noise = _noise_of_nodes(Boxes((1, 1, *places.shape[1:])), eps, cells_only)
            moves[:, places] = steadying_moves(noisy[:, places], averages[:-1, places], moved[places], noise)
    published = Estimate((noisy + moves).reshape(counts.shape), unbiased.find_error)
    return published, np.concatenate([earlier + len(counts), averages[-1], moved + moves.sum(0)])


def _running_averages(periods: Floats, average: Floats, earlier: float) -> Floats:
    """Before each period, and after the last."""
    averages = [average]
    for count, period in enumerate(periods, int(earlier) + 1):
        averages.append(averages[-1] + (period - averages[-1]) / min(count, _SPAN))
    return np.array(averages)


def _noise_of_nodes(boxes: Boxes, eps: Fraction, cells_only: bool) -> list[Floats]:
    """For each height, the variances that `Boxes.upward` gives under `laplace`, or else `h`."""
    levels = best_levels(boxes)
    planned = {0: SHARES} if cells_only else dict(zip(levels.heights, levels.shares, strict=True))
    measured = {}
    for height, shares in planned.items():
        shape = boxes.shape_at(height)
        measured[height] = Nodes(np.zeros(shape), np.full(shape, variance(eps * shares / SHARES)))
    return [nodes.variance for nodes in boxes.upward(measured)]
