"""Which heights of a tree of boxes to measure, and with how much of ε. This follows from the shape alone.

Least squares on a tree makes independent errors in the detail between one measured height and the next. Detail's
weight in the mean squared error over all boxes has a closed form, and its precision is Σ size · share² / 2 over the
measured heights up to the lower of the two.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dpsql.methods.boxes import UNSPLIT, Boxes
from dpsql.methods.tree import run_sizes

SHARES = 120
_FEWEST_SHARES = 10  # a level with fewer gains next to nothing
_MOST_LEVELS = 8


class Levels(NamedTuple):
    heights: tuple[int, ...]  # from 0 up
    shares: tuple[int, ...]  # they add up to SHARES
    error: float  # of least squares, over all boxes, at ε = 1


def best_levels(boxes: Boxes) -> Levels:
    return _best_levels(boxes.shape[UNSPLIT:])


def even_levels(boxes: Boxes, count: int) -> Levels:
    """Levels of about one fan-out and one share, which let a path stop at many sizes of box."""
    return _even_levels(boxes.shape[UNSPLIT:], count)


@lru_cache(maxsize=256)
def _even_levels(bins: tuple[int, ...], count: int) -> Levels:
    model = _Model(bins)
    axes, bits = sum(size > 1 for size in bins), math.log2(math.prod(bins))
    depths = (model.root - round(bits * level / count) for level in range(1, count))
    square = (model.root - axes * math.ceil(depth / axes) for depth in depths)  # each axis is halved as often
    heights = tuple(sorted({0, *(max(height, 0) for height in square)}))
    return model.levels(heights, [math.sqrt(cost) for cost in model.costs((*heights, model.root + 1))])


@lru_cache(maxsize=256)
def _best_levels(bins: tuple[int, ...]) -> Levels:
    """For each number of levels, the heights of least summed cost are a shortest path. The root is not measured."""
    model = _Model(bins)
    choices = [model.levels((0,), [1.0])]
    paths: list[tuple[int, ...]] = [(0,)]  # the shortest to each height, with one step more in each round

    def shortest(end: int) -> tuple[int, ...]:
        return min(((*path, end) for path in paths if path[-1] < end), key=lambda path: sum(model.costs(path)))

    for steps in range(1, min(_MOST_LEVELS, model.root)):
        paths = [shortest(end) for end in range(steps, model.root)]
        path = shortest(model.root + 1)
        choices.append(model.levels(path[:-1], model.costs(path)))
    return min((choice for choice in choices if min(choice.shares) >= _FEWEST_SHARES), key=lambda choice: choice.error)


class _Model:
    def __init__(self, bins: tuple[int, ...]) -> None:
        boxes = Boxes((1,) * UNSPLIT + bins)
        self.root = len(boxes.widths) - 1
        # For each height, the weight of all detail from there up; and a node's mean size.
        self._weights = [*(math.prod(map(_weight, bins, widths[UNSPLIT:])) for widths in boxes.widths), 0.0]
        self._sizes = [boxes.bins / math.prod(boxes.shape_at(height)) for height in range(self.root + 1)]

    def costs(self, path: tuple[int, ...]) -> list[float]:
        """If each level's precision were its own alone, the best shares would go as these, for an error of 2·Σ³."""
        weights, sizes = self._weights, self._sizes
        return [(max(weights[low] - weights[high], 0) / sizes[low]) ** (1 / 3) for low, high in pairwise(path)]

    def levels(self, heights: tuple[int, ...], wanted: list[float]) -> Levels:
        upper = [max(round(SHARES * share / sum(wanted)), 1) for share in wanted[1:]]
        shares = (SHARES - sum(upper), *upper)
        error = precision = 0.0
        for (low, high), share in zip(pairwise((*heights, self.root + 1)), shares, strict=True):
            precision += self._sizes[low] * (share / SHARES) ** 2 / 2
            error += (self._weights[low] - self._weights[high]) / precision
        return Levels(heights, shares, error)


def _weight(bins: int, width: int) -> float:
    """Σ (a range's bins in the run)² / (the run's size), over the runs of `width` bins, averaged over all ranges."""
    if bins > 4096 * width:  # the runs that a range cuts hardly matter
        return (bins + 2) / 3 - (width - 1 / width) / 3
    sizes = run_sizes(bins, width).astype(float)
    after = bins - np.cumsum(sizes)
    in_prefixes = sizes * (after + (sizes + 1) / 2)
    squares = sizes * (after * sizes + (sizes + 1) * (2 * sizes + 1) / 6)
    return float((((bins + 1) * squares - in_prefixes**2) / sizes).sum() / math.comb(bins + 1, 2))
