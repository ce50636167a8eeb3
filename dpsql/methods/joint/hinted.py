"""The grids that answer the curator's queries. They follow from the queries and from noisy values alone."""

import math
from collections.abc import Sequence

import numpy as np

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.groups import Grid, numbered, refined, size
from dpsql.methods.joint.shortlist import Ladders
from dpsql.methods.joint.terms import Hint

_MOST_CELLS, _MOST_GROUPS, _MOST_GRIDS = 8192, 400, 100
_FOR_VALUES = (4, 32)  # the least and most groups of a column whose values a query uses
_ROWS_A_CELL = 40  # in scales of the noise, that such groups aim for


def hinted_grids(hints: Sequence[Hint], ladders: Ladders, signal: float) -> list[Grid]:
    """In fine cells. `signal` is the rows times the ε that all of them share."""
    several = [hint for hint in hints if len({*hint.groups, *hint.measured}) > 1]
    bases = [rungs[-1] for rungs in ladders]
    grids = []
    for hint in several:
        grid = _grid(hint, ladders, bases, signal / len(several))
        if math.prod(grid.shape) <= _MOST_CELLS:
            grids.append(grid)
            for column, groups in zip(grid.columns, grid.groups, strict=True):
                bases[column] = refined([bases[column], groups])
    return _merged(grids)[:_MOST_GRIDS]


def _grid(hint: Hint, ladders: Ladders, bases: Sequence[Groups], signal: float) -> Grid:
    """Where a query tells too many cells apart, a rung of the column stands in."""
    columns = tuple(sorted({*hint.groups, *hint.measured}))
    groups = {column: numbered(hint.groups.get(column, np.zeros_like(bases[column]))) for column in columns}
    for column in columns:
        if size(refined([bases[column], groups[column]])) > _MOST_GROUPS:
            groups[column] = ladders[column][-1]
    room = signal / _ROWS_A_CELL / math.prod(map(size, groups.values()))
    for column in hint.measured:
        most = np.clip(size(groups[column]) * room ** (1 / len(hint.measured)), *_FOR_VALUES)
        groups[column] = refined([groups[column], _rung(ladders[column], most)])
    for column in sorted(columns, key=lambda column: -size(groups[column])):
        if (excess := math.prod(map(size, groups.values())) / _MOST_CELLS) > 1:
            groups[column] = _rung(ladders[column], max(size(groups[column]) / excess, _FOR_VALUES[0]))
    return Grid(columns, tuple(groups[column] for column in columns))


def _rung(rungs: Sequence[Groups], most: float) -> Groups:
    return [rungs[0], *(rung for rung in rungs if size(rung) <= most)][-1]


def _merged(grids: Sequence[Grid]) -> list[Grid]:
    """A grid's ε follows the root of its cells. So one serves for two if its root is less than the sum of theirs."""
    kept: list[Grid] = []
    for grid in sorted(grids, key=root, reverse=True):
        unions = [_union(grid, other) if {*grid.columns} & {*other.columns} else None for other in kept]
        savings = [
            root(grid) + root(other) - root(union) if union and math.prod(union.shape) <= _MOST_CELLS else 0
            for other, union in zip(kept, unions, strict=True)
        ]
        if max(savings, default=0) > 0 and (union := unions[place := int(np.argmax(savings))]):
            kept[place] = union
        else:
            kept.append(grid)
    return kept


def root(grid: Grid) -> float:
    return math.sqrt(math.prod(grid.shape))


def _union(one: Grid, other: Grid) -> Grid:
    columns = tuple(sorted({*one.columns, *other.columns}))
    ways = ([grid.of(column) for grid in (one, other) if column in grid.columns] for column in columns)
    return Grid(columns, tuple(map(refined, ways)))
