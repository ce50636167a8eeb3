"""An array with tails, as blocks that have none: each ordered axis gives a block either its bins or its tails.

A heaped axis gives its edges and the stretches between them apart, as rows often lie on only one of the two.

Proof sketch. A row lies in one cell, and so in one block. Each block may have all of ε.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import Indexes
from dpsql.methods.estimate import Estimate
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts


@dataclass(frozen=True)
class Block:
    """Its array has an axis for its tails, one for all keys, and then the axes that give it their bins."""

    chosen: tuple[slice | Indexes, ...]  # along each axis
    of_tails: tuple[int, ...]
    of_keys: tuple[int, ...]
    of_bins: tuple[int, ...]
    heaped: bool  # it has only the edges of some axis, or only what lies between them

    def cut(self, array: Counts) -> Counts:
        for axis in self.of_bins + self.of_tails:
            array = array[(slice(None),) * axis + (self.chosen[axis],)]
        sizes = [[array.shape[axis] for axis in axes] for axes in (self.of_tails, self.of_keys, self.of_bins)]
        moved = array.transpose(self.of_tails + self.of_keys + self.of_bins)
        return moved.reshape(math.prod(sizes[0]), math.prod(sizes[1]), *sizes[2])


@dataclass(frozen=True)
class ByBlock:
    of_bins: Callable[[Counts, Budget], Estimate]
    of_tails: Callable[[Counts, Budget], Estimate]
    of_heaped: Callable[[Estimate, float], Estimate] | None = None  # revises such a block, given the total of all

    def __call__(self, counts: Counts, layouts: Sequence[Layout], budget: Budget) -> Estimate:
        blocks = list(blocks_of(layouts))
        parts = [
            (self.of_tails if block.of_tails else self.of_bins)(block.cut(counts), own)
            for block, own in zip(blocks, budget.for_disjoint(len(blocks)), strict=True)
        ]
        if self.of_heaped:
            total = sum(float(part.counts.sum()) for part in parts)
            pairs = zip(blocks, parts, strict=True)
            parts = [self.of_heaped(part, total) if block.heaped else part for block, part in pairs]
        places = np.arange(counts.size).reshape(counts.shape)
        return Estimate.joined(
            counts.shape, [(block.cut(places), part) for block, part in zip(blocks, parts, strict=True)]
        )


def blocks_of(layouts: Sequence[Layout]) -> Iterator[Block]:
    ordered = [axis for axis, layout in enumerate(layouts) if layout.ordered]
    of_keys = tuple(axis for axis in range(len(layouts)) if axis not in ordered)
    with_tails = [axis for axis in ordered if layouts[axis].cells > layouts[axis].bins]
    for count in range(len(with_tails) + 1):
        for of_tails in itertools.combinations(with_tails, count):
            of_bins = tuple(axis for axis in ordered if axis not in of_tails)
            heaped = any(layouts[axis].heaped for axis in of_bins)
            choices = [
                [tail_cells(layout)] if axis in of_tails else _runs(layout) for axis, layout in enumerate(layouts)
            ]
            for chosen in itertools.product(*choices):
                yield Block(chosen, of_tails, of_keys, of_bins, heaped)


def _runs(layout: Layout) -> list[slice | Indexes]:
    step = 2 if layout.heaped else 1
    return [slice(layout.first + start, layout.inside.stop, step) for start in range(min(step, layout.bins))]


def tail_cells(layout: Layout) -> Indexes:
    return np.append(np.arange(layout.first), np.arange(layout.inside.stop, layout.cells))
