"""Makes tables agree with the columns, and with each other. All of it is post-processing."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpsql.methods.joint.groups import Table, along, holders, shared, size, summing
from dpsql.privacy.noise import Floats

_TINY = 1e-9


def fitted(table: Table, margins: Sequence[Floats], rounds: int) -> Table:
    """With the margins of the columns' base cells."""
    grid = table.grid
    targets = [np.bincount(groups, margins[column]) for column, groups in zip(grid.columns, grid.groups, strict=True)]
    counts, total = table.counts, targets[0].sum()
    others = [tuple(other for other in range(counts.ndim) if other != axis) for axis in range(counts.ndim)]
    targets = [np.expand_dims(target, axes) for target, axes in zip(targets, others, strict=True)]
    independent = np.prod(np.broadcast_arrays(*(target / (total or 1) for target in targets)), axis=0)
    for _ in range(4):  # the cells that are least sure move most
        for target, axes in zip(targets, others, strict=True):
            give = table.doubt * (counts > 0) + _TINY * independent
            gap = target - counts.sum(axes, keepdims=True)
            counts = np.maximum(counts + gap * give / (give.sum(axes, keepdims=True) + 1e-300), 0)
    counts = counts + _TINY * independent * min(table.noise, 1) * total  # so that any margins can be met
    for _ in range(rounds):
        worst = 0.0
        for target, axes in zip(targets, others, strict=True):
            found = counts.sum(axes, keepdims=True)
            worst = max(worst, np.abs(found - target).max())
            counts = counts / (found + 1e-300) * target
        if worst < 0.01:
            break
    return replace(table, counts=counts)


def agreed_tables(tables: Sequence[Table], margins: Sequence[Floats], rounds: int) -> list[Table]:
    """Tables that share several columns meet between their estimates, and all take the columns' margins."""
    agreed = [fitted(table, margins, 20) for table in tables]
    overlaps = [
        (first, second, _overlap(one, other), _overlap(other, one))
        for (first, one), (second, other) in itertools.combinations(enumerate(tables), 2)
        if len({*one.grid.columns} & {*other.grid.columns}) > 1
    ]
    overlapping = {place for first, second, *_ in overlaps for place in (first, second)}
    for _ in range(rounds):
        for first, second, *sums in overlaps:
            agreed[first], agreed[second] = _met((agreed[first], agreed[second]), sums)
        for place in overlapping:
            agreed[place] = fitted(agreed[place], margins, 2)
    return [fitted(table, margins, 20 * rounds) for table in agreed]


def _overlap(table: Table, other: Table) -> list[Floats]:
    """For each axis, the matrix that sums it into what the other table also tells apart."""
    return [
        summing(holders(groups, shared(groups, other.grid.of(column))))
        if column in other.grid.columns
        else np.ones((1, size(groups)))
        for column, groups in zip(table.grid.columns, table.grid.groups, strict=True)
    ]


def _met(pair: tuple[Table, Table], sums: Sequence[Sequence[Floats]]) -> list[Table]:
    gives = [table.doubt * (table.counts > _TINY) + 1e-3 * table.noise for table in pair]
    seen = [along(own, table.counts) for own, table in zip(sums, pair, strict=True)]
    doubts = [along(own, give) for own, give in zip(sums, gives, strict=True)]
    gap = (seen[1].ravel() - seen[0].ravel()) / (doubts[0].ravel() + doubts[1].ravel())
    met = []
    for table, own, give, found, sign in zip(pair, sums, gives, seen, (1, -1), strict=True):
        moves = give * along([matrix.T for matrix in own], sign * gap.reshape(found.shape))
        met.append(replace(table, counts=np.maximum(table.counts + moves, 0)))
    return met
