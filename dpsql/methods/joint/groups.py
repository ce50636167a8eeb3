"""Ways to group a column's cells, and tables of counts over such groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.joint import Groups
from dpsql.privacy.noise import Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """Some columns, rising, each with its cells in groups."""

    columns: tuple[int, ...]
    groups: tuple[Groups, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(size, self.groups))

    def of(self, column: int) -> Groups:
        return self.groups[self.columns.index(column)]

    def places(self, cells: NDArray[np.int32]) -> NDArray[np.intp]:
        """The flat place of each row. `cells` has a line for each column of the table."""
        places = np.zeros(cells.shape[1], np.intp)
        for column, groups in zip(self.columns, self.groups, strict=True):
            places *= size(groups)
            places += groups.take(cells[column])
        return places

    def tally(self, cells: NDArray[np.int32], weights: Floats) -> Floats:
        """The weights of the rows in each cell."""
        from dpsql.methods.joint.loops import tally

        if len(self.columns) > 3:
            return sums(self.places(cells), weights, math.prod(self.shape)).reshape(self.shape)
        counts = np.zeros(self.shape)
        tally(cells.view(np.uint32), *self._steps, weights, counts.reshape(-1))
        return counts

    @cached_property
    def _steps(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        """Three columns, and how far each one's cells move the flat place. One that only fills up moves nothing."""
        steps = np.zeros((3, max(map(len, self.groups))), np.uint32)
        for axis, groups in enumerate(self.groups):
            steps[axis, : len(groups)] = groups * math.prod(self.shape[axis + 1 :])
        return np.resize(np.array(self.columns, np.uint32), 3), steps

    def same(self, other: "Grid") -> bool:
        return self.columns == other.columns and all(map(np.array_equal, self.groups, other.groups))


@dataclass(frozen=True, eq=False)
class Table:
    """A grid that was measured."""

    grid: Grid
    noisy: Floats
    noise: float  # the variance of each noisy count
    eps: float
    counts: Floats  # the best estimate so far
    doubt: Floats  # the variance of each of those


def size(groups: Groups) -> int:
    return int(groups.max()) + 1


def sums(groups: NDArray[np.integer], values: Floats, least: int = 0) -> Floats:
    return np.asarray(np.bincount(groups, values, least), float)


def numbered(labels: NDArray[np.integer]) -> Groups:
    """The same groups, counted from 0 in the order of their first cells."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[inverse].astype(np.int32)


def refined(ways: Sequence[Groups]) -> Groups:
    """The fewest groups that tell apart all that any of these do."""
    groups = ways[0]
    for other in ways[1:]:
        groups = numbered(groups.astype(np.int64) * size(other) + other)
    return groups


def shared(one: Groups, other: Groups) -> Groups:
    """The most groups that are each made of whole groups of both."""
    labels = one
    while True:
        before = labels
        for groups in (other, one):
            least = np.full(size(groups), len(one), np.int32)
            np.minimum.at(least, groups, labels)
            labels = least[groups]
        if np.array_equal(labels, before):
            return numbered(labels)


def holders(finer: Groups, coarser: Groups) -> Groups:
    """For each finer group, the coarser one that holds it."""
    found = np.empty(size(finer), np.int32)
    found[finer] = coarser
    return found


def summing(groups: Groups) -> Floats:
    """The matrix that sums cells into their groups."""
    return np.asarray(np.arange(size(groups))[:, None] == groups, float)


def along(matrices: Sequence[Floats], array: Floats) -> Floats:
    """With each axis multiplied by its matrix."""
    for matrix in matrices:
        array = (array.reshape(len(array), -1).T @ matrix.T).reshape(*array.shape[1:], -1)
    return array


def margin(array: Floats, axes: Sequence[int]) -> Floats:
    return np.asarray(array.sum(tuple(axis for axis in range(array.ndim) if axis not in axes)))
