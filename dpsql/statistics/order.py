"""Quantiles, and the aggregates that speak only of values that clearly have rows. Entries come in order."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import Floats, Indexes
from dpsql.histograms.histogram import CLEARLY, reach
from dpsql.histograms.pieces import Group
from dpsql.statistics.rows import NOTHING, Figure, Rows, Values
from dpsql.statistics.scales import Number

_FALSE_ALARM = 0.01  # the chance that any of a group's empty values is taken to have rows
_MOST_EXACT = 32  # with more values than this, the noise of so many stands for all


def quantile(rows: Rows, fraction: float | Decimal, continuous: bool) -> Figure:
    """Ranks are DuckDB's. A negative fraction counts from the top."""
    if not rows.surely_some:
        return NOTHING
    (values,) = rows.arguments
    n, running, share = round(rows.count), rows.weights.cumsum(), -fraction if fraction < 0 else fraction

    def at(rank: float) -> Number:
        return _value_at(rows, running, rows.count + 1 - rank if fraction < 0 else rank)

    if continuous and not values.scale.discrete:
        place = (n - 1) * float(share)
        estimate = _between(values, at(math.floor(place) + 1), at(math.ceil(place) + 1), place % 1)
    else:
        estimate = at(max(1, n - math.floor(n - n * share)))
    if rows.confidence is None:
        return Figure(estimate, scale=values.scale)
    low, high, gradient = _quantile_bar(rows, running, float(1 - share if fraction < 0 else share), rows.confidence)
    return Figure(estimate, min(low, estimate), max(high, estimate), gradient, values.scale)


def _entry_at(running: Floats, rows: float) -> int:
    """Where the running sum reaches a number of rows. Noise may make it cross often: this balances the crossings."""
    return int(np.argmin(np.append(0, (running[:-1] - rows).cumsum())))


def _value_at(rows: Rows, running: Floats, rank: float) -> Number:
    (values,) = rows.arguments
    entry = _entry_at(running, rank - 0.5)
    width, weight = values.below[entry] + values.above[entry], rows.weights[entry]
    if not width or weight <= 0:
        return values.at(entry)
    share = min(max(1 - (running[entry] - rank + 0.5) / weight, 0), 1)
    return float(values.lowest[entry] + share * width)


def _between(values: Values, low: Number, high: Number, share: float) -> Number:
    if low == high:
        return low
    if values.scale.truncates:
        return int(low * (1 - share) + high * share)
    return low + (high - low) * (Fraction(share) if isinstance(low, int) else share)


def _quantile_bar(rows: Rows, running: Floats, share: float, confidence: float) -> tuple[Number, Number, Floats]:
    """The values x for which the rows up to x, less that share of all rows, may be zero."""
    (values,), target = rows.arguments, share * rows.count

    def gradient(entry: int) -> Floats:
        return np.where(np.arange(len(running)) <= entry, 1 - share, -share)

    centre = _entry_at(running, target)
    below, above = rows.group.margins(gradient(centre), confidence)
    first, last = _entry_at(running, target - above), _entry_at(running, target + below)
    if first < centre:  # the noise differs from place to place
        first = min(first, _entry_at(running, target - rows.group.margins(gradient(first), confidence)[1]))
    if last > centre:
        last = max(last, _entry_at(running, target + rows.group.margins(gradient(last), confidence)[0]))
    if rows.group.pieces.noiseless and not below + above > 1e-6:
        first = last = _entry_at(running, min(max(target, 0.5), rows.count - 0.5))
    return _lowest(values, first), _highest(values, last), -gradient(centre)


def extreme(rows: Rows, largest: bool) -> Figure:
    """The outermost value that clearly has rows, or up to which there clearly are some. Any further one may too."""
    if largest:
        rows = rows.part(slice(None, None, -1))
    (values,), starts = rows.arguments, _distinct(rows)
    filled = starts[clearly_filled(rows.group, starts)]
    entry = _first_clear_total(rows, int(filled[0]) if len(filled) else len(rows.weights))
    if entry == len(rows.weights):
        return NOTHING
    ends = (_lowest(values, entry), _highest(values, 0)) if largest else (_lowest(values, 0), _highest(values, entry))
    return Figure(values.at(entry), *ends, scale=values.scale)


def _first_clear_total(rows: Rows, end: int) -> int:
    """The first entry before `end` at which the running sum is clearly above zero; else `end`."""
    running, needed = rows.weights[:end].cumsum(), 0.5
    while len(reached := np.flatnonzero(running >= needed)):
        entry = int(reached[0])
        before = rows.group.part(slice(entry + 1))
        threshold = before.reach(CLEARLY) * before.deviation()
        if running[entry] > threshold:
            return entry
        needed = max(threshold, needed) * 1.1
    return end


def mode(rows: Rows) -> Figure:
    (values,), starts = rows.arguments, _distinct(rows)
    totals, noise = np.add.reduceat(rows.weights, starts), _deviations(rows.group, starts)
    filled = _above_noise(totals, noise)
    if not filled.any():
        return NOTHING
    best = int(np.argmax(np.where(filled, totals, 0)))
    rivals = starts[totals[best] - totals <= reach(rows.confidence or 0.95, 1) * np.hypot(noise, noise[best])]
    if values.below[starts[best]] + values.above[starts[best]]:  # the fullest bin need not hold the commonest value
        rivals = starts
    ends = _lowest(values, int(rivals[0])), _highest(values, int(rivals[-1]))
    return Figure(values.at(int(starts[best])), *ends, scale=values.scale)


def count_distinct(rows: Rows) -> Figure:
    """Any value that is not clearly there may have a row, and each row of a wide bin a value of its own."""
    (values,), starts = rows.arguments, _distinct(rows)
    estimate = int(clearly_filled(rows.group, starts).sum())
    if rows.confidence is None:
        return Figure(estimate)
    most_rows = round(rows.count + rows.group.margins(np.ones(len(rows.weights)), rows.confidence)[1])
    most = most_rows if (values.below + values.above).any() else min(len(starts), most_rows)
    return Figure(estimate, estimate, max(most, estimate))


def clearly_filled(group: Group, starts: Indexes, among: int | None = None) -> NDArray[np.bool_]:
    """For the runs of entries that begin at `starts`, whether noise could not account for their rows."""
    return _above_noise(np.add.reduceat(group.weights, starts), _deviations(group, starts), among)


def _above_noise(totals: Floats, noise: Floats, among: int | None = None) -> NDArray[np.bool_]:
    return totals >= np.maximum(reach(1 - _FALSE_ALARM / (among or len(totals)), 1) * noise, 0.5)


def _deviations(group: Group, starts: Indexes) -> Floats:
    if group.pieces.noiseless:
        return np.zeros(len(starts))
    ends = np.append(starts[1:], len(group.weights))

    def of(runs: Sequence[int]) -> Floats:
        return np.array([group.part(slice(starts[run], ends[run])).deviation() for run in runs])

    if len(starts) <= _MOST_EXACT:
        return of(range(len(starts)))
    sample = of(np.linspace(0, len(starts) - 1, _MOST_EXACT).astype(int).tolist())
    return np.full(len(starts), np.quantile(sample, 0.9))


def _distinct(rows: Rows) -> Indexes:
    """Where each run of equal values begins."""
    (values,) = rows.arguments
    numbers = values.middle if values.exact is None else np.array(values.exact, dtype=object)
    return np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))


def _lowest(values: Values, entry: int) -> Number:
    return float(values.lowest[entry]) if values.below[entry] else values.at(entry)


def _highest(values: Values, entry: int) -> Number:
    return float(values.highest[entry]) if values.above[entry] else values.at(entry)
