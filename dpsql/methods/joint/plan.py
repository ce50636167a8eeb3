"""How a table's ε is spent: on each column, on the curator's queries, and on rounds that choose.

Proof sketch. Exact counts go only to `measure`, `measure_column` and `choose`, which hold the proofs, each with coins
from one purse. What is counted, what a round costs and how many there are follow from noisy values.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.cleaning import cleaned, tapered
from dpsql.methods.joint.fit import Fit
from dpsql.methods.joint.groups import Grid, holders, refined
from dpsql.methods.joint.hinted import hinted_grids, root
from dpsql.methods.joint.ladders import ladder
from dpsql.methods.joint.lattice import FEW_BINS, measure_column
from dpsql.methods.joint.rounds import Rounds, measure_grid
from dpsql.methods.joint.shortlist import Ladders, first_pairs, further_sets
from dpsql.methods.joint.singles import Single
from dpsql.methods.joint.terms import Coarse, Column, Hint, Measured, Scan
from dpsql.privacy.budget import Budget, BudgetError, Purse
from dpsql.privacy.noise import Counts, variance

_COINS = 2**16
_FOR_SINGLES = 0.3
_FOR_HINTS = 0.75  # of what the singles leave
_BY_SIZE = 0.5  # a column's ε follows this power of its cells, up to FEW_BINS
_SIGNAL_A_GROUP, _GROUPS = 750, (8, 128)  # rows times ε for each group of a column's finest rung; the least and most
_ALL_GROUPS = 1280  # over all columns, which bounds the time
_STAGES = (0.65, 0.3, 0.0)  # the share of the rounds' coins that is left when each scan's rounds end


def measure_table(
    columns: Sequence[Column],
    singles: Sequence[Counts],
    scan: Scan,
    eps: Fraction,
    hints: Sequence[Hint],
) -> Measured:
    """`singles` are the exact counts of each column's cells. `scan` is called three times at most."""
    budget = Budget(eps)
    purse = Purse(budget, _COINS)
    with np.errstate(all="ignore"):  # under the caller's settings, an underflow could betray an exact count
        coins = _shared_out(round(_COINS * _FOR_SINGLES) if len(columns) > 1 else _COINS, _needs(columns, hints))
        own = [_measure_single(*each) for each in zip(columns, singles, map(purse.take, coins), strict=True)]
        rows = max(float(np.median([single.noisy.counts.sum() for single in own])), 1)
        ladders: Ladders = [_ladder(single, _most_groups(rows * float(eps), len(own))) for single in own]
        asked = hinted_grids(hints, ladders, rows * float(purse.coin) * purse.left * _FOR_HINTS)
        own, ladders, asked = _on_bases(own, ladders, asked)
        fit = Fit(own)
        if len(columns) > 1:
            count = partial(_count, scan, [single.base for single in own])
            _measure_together(fit, ladders, asked, count, purse, rows)
        estimates, joints, model = fit.finished()
    if not budget.spent:
        raise BudgetError("Measuring a table left some of its budget unspent.")
    shares = [taken / _COINS for taken in coins] + [table.eps / float(eps) for table in fit.tables]
    return Measured(estimates, joints, model, shares)


def _needs(columns: Sequence[Column], hints: Sequence[Hint]) -> list[float]:
    asked = {column for hint in hints for column in (*hint.groups, *hint.measured)}
    return [
        min(column.layout.cells, FEW_BINS) ** _BY_SIZE * (2 if place in asked else 1)
        for place, column in enumerate(columns)
    ]


def _shared_out(coins: int, needs: Sequence[float]) -> list[int]:
    """All the coins, and one at least for each."""
    ends = np.rint(np.cumsum(needs) / sum(needs) * (coins - len(needs))).astype(int)
    return [int(own) + 1 for own in np.diff(ends, prepend=0)]


def _measure_single(column: Column, exact: Counts, budget: Budget) -> Single:
    found = measure_column(column, exact, budget)
    noise = variance(budget.eps)
    noisy = replace(found, counts=tapered(column, found.counts, found.error, noise))
    return Single(column, found.counts, noisy, noise, np.arange(len(exact), dtype=np.int32))


def _most_groups(signal: float, columns: int) -> int:
    least, most = _GROUPS
    return int(np.clip(signal / _SIGNAL_A_GROUP, least, np.clip(_ALL_GROUPS // columns, 3 * least, most)))


def _ladder(single: Single, most: int) -> list[Groups]:
    """A cell that may hold rows can have a group, so that tables can tell."""
    deviations = np.full(len(single.base), np.sqrt(single.noise) / 2)
    counts = cleaned(single.column, single.noisy.counts, deviations)
    return ladder(single.column, counts, most)


def _on_bases(
    singles: Sequence[Single], ladders: Ladders, asked: Sequence[Grid]
) -> tuple[list[Single], Ladders, list[Grid]]:
    """A column's base cells are the fewest of which all its rungs and asked groups are made."""
    bases = [
        refined([rungs[-1], *(grid.of(place) for grid in asked if place in grid.columns)])
        for place, rungs in enumerate(ladders)
    ]
    return (
        [replace(single, base=base) for single, base in zip(singles, bases, strict=True)],
        [[holders(base, rung) for rung in rungs] for base, rungs in zip(bases, ladders, strict=True)],
        [Grid(grid.columns, tuple(holders(bases[place], grid.of(place)) for place in grid.columns)) for grid in asked],
    )


def _measure_together(
    fit: Fit,
    ladders: Ladders,
    asked: Sequence[Grid],
    count: Callable[[Sequence[Grid]], list[Counts]],
    purse: Purse,
    rows: float,
) -> None:
    candidates = first_pairs(ladders)
    exact = count([*asked, *(candidate.finest for candidate in candidates)])
    if asked:
        coins = _shared_out(round(purse.left * _FOR_HINTS), [root(grid) for grid in asked])
        for grid, counts, own in zip(asked, exact, coins, strict=False):
            measure_grid(fit, grid, counts, purse.take(own))
    counted = list(zip(candidates, exact[len(asked) :], strict=True))
    rounds = Rounds(fit, purse, rows, len(ladders))
    for stage, floor in enumerate([share * purse.left for share in _STAGES]):
        if stage and purse.left > floor:
            fit.renew()
            candidates = further_sets(ladders, fit.cells, {candidate.columns for candidate, _ in counted})
            counted += zip(candidates, count([candidate.finest for candidate in candidates]), strict=True)
        while purse.left > floor:
            rounds.play(counted)


def _count(scan: Scan, bases: Sequence[Groups], grids: Sequence[Grid]) -> list[Counts]:
    if not grids:
        return []
    coarse: list[Coarse] = []
    places: dict[tuple[int, bytes], int] = {}

    def place(column: int, groups: Groups) -> int:
        if (key := (column, groups.tobytes())) not in places:
            places[key] = len(coarse)
            coarse.append((column, groups[bases[column]]))
        return places[key]

    sets = [tuple(map(place, grid.columns, grid.groups)) for grid in grids]
    return [counts.reshape(grid.shape) for counts, grid in zip(scan(coarse, sets), grids, strict=True)]
