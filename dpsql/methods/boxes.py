"""A binary tree of boxes over an array, and least squares on its noisy nodes. All of it is post-processing.

The array's first axes are not split: each combination of their cells has a tree of its own. The nodes of one height
form an array too, and the next height joins them in pairs along one axis.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import LEAST_SPREAD, ROOT, ErrorTree
from dpsql.methods.tree import VAGUE
from dpsql.privacy.noise import Floats

KEYS, UNSPLIT = 1, 2  # the axes that are not split are the tails and then the keys


class Nodes(NamedTuple):
    """Estimates of the nodes of one height. An infinite variance marks one that was not measured."""

    counts: Floats
    variance: Floats


class Halving:
    """How the nodes of one height pair up. The last along the axis may be an only child."""

    def __init__(self, shape: tuple[int, ...], axis: int, width: int, cells: int) -> None:
        self.shape, self.axis = shape, axis
        self.width, self.cells = width, cells  # along the axis: of a node, and of the whole array
        self.pairs = shape[axis] // 2
        self.left, self.right = self.along(0, 2 * self.pairs, 2), self.along(1, None, 2)
        self.split = self.along(0, self.pairs)  # the parents that have two children

    def along(self, start: int | None, stop: int | None, step: int = 1) -> tuple[slice, ...]:
        return (slice(None),) * self.axis + (slice(start, stop, step),)

    def sums(self, children: Floats) -> Floats:
        pairs = children[self.left] + children[self.right]
        return (
            np.concatenate([pairs, children[self.along(-1, None)]], self.axis) if self.shape[self.axis] % 2 else pairs
        )

    def children(self, left: NDArray[Any], right: NDArray[Any], only: NDArray[Any] | float) -> NDArray[Any]:
        """`only` has a value for each parent, of which those with one child are used."""
        children = np.empty(self.shape, left.dtype)
        children[self.left], children[self.right] = left, right
        if self.shape[self.axis] % 2:
            last = self.along(-1, None)
            children[last] = only[last] if isinstance(only, np.ndarray) else only
        return children


@dataclass(frozen=True)
class Boxes:
    shape: tuple[int, ...]

    @cached_property
    def widths(self) -> list[tuple[int, ...]]:
        """Of a node at each height, cells first. From the top, the side that covers most of its axis is halved."""
        split = range(UNSPLIT, len(self.shape))
        sides = [1] * UNSPLIT + [1 << (self.shape[axis] - 1).bit_length() for axis in split]
        widths = [tuple(sides)]
        while wide := [axis for axis in split if sides[axis] > 1]:
            sides[max(wide, key=lambda axis: sides[axis] / self.shape[axis])] //= 2
            widths.append(tuple(sides))
        return widths[::-1]

    def shape_at(self, height: int) -> tuple[int, ...]:
        return tuple(-(-cells // width) for cells, width in zip(self.shape, self.widths[height], strict=True))

    @property
    def bins(self) -> int:
        """Under one root."""
        return math.prod(self.shape[UNSPLIT:])

    @property
    def axes(self) -> int:
        """That are split."""
        return sum(bins > 1 for bins in self.shape[UNSPLIT:])

    @cached_property
    def halvings(self) -> list[Halving]:
        """Item h leads from height h to the one above."""
        found = []
        for height, (own, above) in enumerate(zip(self.widths, self.widths[1:], strict=False)):
            axis = next(axis for axis, width in enumerate(own) if width != above[axis])
            found.append(Halving(self.shape_at(height), axis, own[axis], self.shape[axis]))
        return found

    def upward(self, measured: Mapping[int, Nodes]) -> list[Nodes]:
        """Each node as its own subtree estimates it, from the heights that were measured. The cells must be one."""
        tree = [Nodes(measured[0].counts, np.minimum(measured[0].variance, VAGUE))]
        for height, halving in enumerate(self.halvings, 1):
            counts, variance = halving.sums(tree[-1].counts), halving.sums(tree[-1].variance)
            if own := measured.get(height):
                variance = 1 / (1 / variance + 1 / own.variance)
                counts += (own.counts - counts) * (variance / own.variance)
            tree.append(Nodes(counts, variance))
        return tree

    def least_squares(self, tree: Sequence[Nodes]) -> Floats:
        """The cells, from `upward`."""
        totals = tree[-1].counts
        for halving, nodes in zip(self.halvings[::-1], tree[-2::-1], strict=True):
            total = totals[halving.split]
            left, _ = fitted_left(halving, nodes, total)
            totals = halving.children(left, total - left, totals)
        return totals

    def error_tree(self, spreads: Sequence[Floats]) -> ErrorTree:
        parents = []
        for height, halving in enumerate(self.halvings, 1):
            above = np.arange(spreads[height].size, dtype=np.int32).reshape(spreads[height].shape)
            parents.append(halving.children(above[halving.split], above[halving.split], above).ravel())
        roots = np.full(spreads[-1].size, ROOT, np.int32)
        return ErrorTree([*parents, roots], [np.maximum(spread.ravel(), LEAST_SPREAD) for spread in spreads])


def fitted_left(halving: Halving, nodes: Nodes, total: Floats) -> tuple[Floats, Floats]:
    """The left children by least squares, given their pairs' totals; and the part of a total's error that they take."""
    left, of_left = nodes.counts[halving.left], nodes.variance[halving.left]
    part = of_left / (of_left + nodes.variance[halving.right])
    return left + part * (total - left - nodes.counts[halving.right]), part
