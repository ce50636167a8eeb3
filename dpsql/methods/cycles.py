"""Finds what repeats along an axis: weekdays, hours, heaps on round numbers. All of it is post-processing."""

from typing import NamedTuple

import numpy as np

from dpsql.methods.boxes import Nodes
from dpsql.methods.tree import VAGUE, run_sums
from dpsql.privacy.noise import Floats

_PERIODS = (2, 4, 5, 7, 10, 12, 20, 24, 50, 60, 100, 168, 200)  # in cells
_MOST_SEARCHED = 4096  # cells
_ALIKE = 0.3  # how far a cell is taken to stray from its trend and cycle, as a share of them
_CLEAR = 3  # deviations, which takes more turns than its square
_LIKELY = {7: 1, 5: 2, 10: 2, 12: 2, 24: 2}  # deviations that do for these periods, where a false alarm costs little
_LEAST_WEIGHT = 0.003


class _Cycle(NamedTuple):
    gain: float  # the weighted squared error that it saves, each cell being foretold from the others
    lifts: Floats  # over the trend, for each phase


def cycle_weights(cells: Nodes, axis: int) -> Floats | None:
    """How full each place along the axis is against its surroundings, if some period clearly shows."""
    length = cells.counts.shape[axis]
    others = tuple(other for other in range(cells.counts.ndim) if other != axis)
    periods = [period for period in _PERIODS if period * _CLEAR**2 < length]
    if not periods:
        return None
    measured = cells.variance < VAGUE**0.5
    counts, noise = (values.sum(others, where=measured) for values in cells)
    fullest = np.add.reduceat(counts, np.arange(0, length, _MOST_SEARCHED)).argmax()
    start = max(min(fullest * _MOST_SEARCHED, length - _MOST_SEARCHED), 0)
    searched = slice(start, start + _MOST_SEARCHED)
    prefix = np.append(0, np.cumsum(counts[searched]))
    cycles = [cycle for period in periods if (cycle := _fit(counts[searched], prefix, noise[searched], period))]
    if not cycles:
        return None
    lifts = np.roll(max(cycles, key=lambda cycle: cycle.gain).lifts, start)
    return np.tile(np.maximum(1 + lifts, _LEAST_WEIGHT), -(-length // len(lifts)))[:length]


def _fit(counts: Floats, prefix: Floats, noise: Floats, period: int) -> _Cycle | None:
    trend = np.maximum(prefix[period:] - prefix[:-period], 0) / period
    middle = slice(period // 2, period // 2 + len(trend))
    weight = trend / (noise[middle] + trend + (_ALIKE * trend) ** 2 + 1e-9)
    excess, whole = weight * (counts[middle] - trend), weight * trend
    excess -= whole * (excess.sum() / (whole.sum() + 1e-9))
    phases = np.arange(middle.start, middle.stop) % period
    of_excess, of_whole = np.bincount(phases, excess), np.bincount(phases, whole) + 1
    foretold = (of_excess[phases] - excess) / (of_whole[phases] - whole)
    # By turn, as the cells around one step in the data would agree with those around another.
    agreement = run_sums(foretold * excess, period)
    if agreement.sum() <= _LIKELY.get(period, _CLEAR) * np.sqrt(agreement @ agreement):
        return None
    return _Cycle(2 * agreement.sum() - foretold**2 @ whole, of_excess / of_whole)
