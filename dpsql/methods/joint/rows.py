"""Made-up rows that follow the tables. All of it is post-processing.

A column is drawn given some others, from the chances of most entropy that meet every table that links it to them.
Drawing the columns one after another fits any graph of tables, and drawing one again given all the rest fits better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.groups import Grid, Table, holders, margin, refined, size, summing, sums
from dpsql.privacy.noise import Floats

Cells = NDArray[np.int32]  # a line for each column, with each row's cell
_PASSES, _CLOSE, _STALLED = 8, 0.005, 0.85  # fitting ends after so many, at this misfit, or when so much of it stays
_MOST_BALANCED = 13  # other columns
_STRENGTH = 1.0
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class _Link:
    """What one table says of a column, given some others."""

    given: Grid
    groups: Groups
    shares: Floats  # a line for each cell of `given`


def made_up(
    tables: Sequence[Table], margins: Sequence[Floats], rows: int, sweeps: int, rng: np.random.Generator
) -> Cells:
    """In base cells."""
    cells, order = np.zeros((len(margins), rows), np.int32), _order(tables, len(margins))
    for step, column in enumerate(order):
        cells[column] = _drawn(column, order[:step], cells, tables, margins[column], rng)
    for column in order * sweeps:
        others = [other for other in order if other != column]
        cells[column] = _drawn(column, others, cells, tables, margins[column], rng)
    return cells


def _order(tables: Sequence[Table], count: int) -> list[int]:
    """Next comes the column most tied to those before it, so that few columns that are tied are drawn apart."""
    ties = np.zeros((count, count))
    for table in tables:
        for first, one in enumerate(table.grid.columns):
            for second, other in enumerate(table.grid.columns[:first]):
                tie = dependence(margin(table.counts, (first, second)))
                ties[one, other] = ties[other, one] = max(ties[one, other], tie)
    order = [int(ties.sum(axis=0).argmax())]
    while len(order) < count:
        pulls = ties[order].sum(axis=0)
        pulls[order] = -1
        order.append(int(pulls.argmax()))
    return order


def dependence(counts: Floats) -> float:
    """How far two columns are from independent, from 0 to 2."""
    shares = counts / (counts.sum() or 1)
    return float(np.abs(shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))).sum())


def _drawn(
    column: int, given: Sequence[int], cells: Cells, tables: Sequence[Table], counts: Floats, rng: np.random.Generator
) -> NDArray[np.int32]:
    from dpsql.methods.joint.loops import draw_balanced

    shares = _shares(counts)
    links = [link for table in tables if (link := _link(table, column, given, shares))]
    groups = refined([np.zeros(len(shares), np.int32), *(link.groups for link in links)])
    links.append(_Link(Grid((), ()), groups, sums(groups, shares)[None]))
    keys = [link.given.places(cells) for link in links]
    kinds, examples = _kinds(keys)
    chances = _chances(
        links, [key[examples].astype(np.uint32) for key in keys], np.bincount(kinds).astype(float), groups
    )
    within = (shares / (sums(groups, shares)[groups] + 1e-300)).astype(np.float32)
    linked = {other for link in links for other in link.given.columns}
    balanced = sorted(given, key=lambda other: other not in linked)[:_MOST_BALANCED]
    lines = [keys[-1], *(cells[other] for other in balanced)]
    to_balance = np.array(lines, np.uint32)
    to_balance[1:] += np.cumsum(to_balance[:-1].max(axis=1, keepdims=True) + 1, axis=0, dtype=np.uint32)
    uniforms = rng.random(len(kinds))
    return draw_balanced(
        chances, kinds.astype(np.uint32), groups.view(np.uint32), within, to_balance, uniforms, _STRENGTH
    )


def _shares(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum()) if counts.any() else np.full(len(counts), 1 / len(counts))


def _link(table: Table, column: int, given: Sequence[int], shares: Floats) -> _Link | None:
    columns = table.grid.columns
    parents = tuple(other for other in columns if other in given)
    if column not in columns or not parents:
        return None
    kept = sorted([*parents, column])
    counts = np.moveaxis(margin(table.counts, [columns.index(other) for other in kept]), kept.index(column), -1)
    groups = table.grid.of(column)
    counts = counts.reshape(-1, size(groups)) + 1e-6 * sums(groups, shares)
    return _Link(Grid(parents, tuple(map(table.grid.of, parents))), groups, counts / counts.sum(axis=1, keepdims=True))


def _kinds(keys: Sequence[NDArray[np.intp]]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows with the same keys are of one kind. Gives each row's kind, and a row of each kind."""
    kinds = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        if kinds.max() >= 2**40:
            kinds = np.unique(kinds, return_inverse=True)[1]
        kinds = kinds * (key.max() + 1) + key
    distinct, kinds = np.unique(kinds, return_inverse=True)
    examples = np.empty(len(distinct), np.intp)
    examples[kinds] = np.arange(len(kinds))
    return kinds, examples


def _chances(
    links: Sequence[_Link], keys: Sequence[NDArray[np.uint32]], sizes: Floats, groups: Groups
) -> NDArray[np.float32]:
    """Of each group, for each kind of row, by iterative proportional fitting. The last link has no parents."""
    from dpsql.methods.joint.loops import rescale

    coarser = [summing(holders(groups, link.groups)) for link in links]
    wanted = [link.shares * sums(key, sizes, len(link.shares))[:, None] for link, key in zip(links, keys, strict=True)]
    chances, weights = np.ones((len(sizes), size(groups)), np.float32), sizes.astype(np.float32)
    ratios, last, misfit = links[-1].shares, len(links) - 1, math.inf
    for _ in range(_PASSES):
        before, misfit = misfit, 0.0
        for place in range(len(links)):
            fine = np.zeros((len(wanted[place]), size(groups)), np.float32)
            rescale(chances, weights, ratios.astype(np.float32), keys[last], fine, keys[place])
            found = fine @ coarser[place].T
            misfit = max(misfit, np.abs(found - wanted[place]).sum() / sizes.sum())
            ratios, last = (wanted[place] / (found + 1e-12)) @ coarser[place], place
        if misfit < _CLOSE or misfit > _STALLED * before:
            break
    rescale(chances, weights, ratios.astype(np.float32), keys[last], fine, keys[last])
    return chances


def in_fine_cells(line: NDArray[np.int32], base: Groups, counts: Floats, rng: np.random.Generator) -> NDArray[np.int32]:
    """Spreads each base cell's rows over its cells, in steps of the golden ratio, which leave no part of it behind."""
    turns = np.arange(len(line)) + rng.normal(0, 1000, len(line))  # or columns that are alike would step together
    order = np.argsort(turns)
    order = order[np.argsort(line[order].astype(np.int16), kind="stable")]
    fine = np.empty(len(line), np.int32)
    for group, rows in enumerate(np.split(order, np.cumsum(np.bincount(line))[:-1])):
        cells = np.flatnonzero(base == group)
        marks = (rng.random() + _GOLDEN * np.arange(len(rows))) % 1
        fine[rows] = cells[np.searchsorted(np.cumsum(_shares(counts[cells]))[:-1], marks, side="right")]
    return fine
