"""Ever finer groups of a column's cells, cut by its noisy histogram."""

import heapq

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.groups import numbered
from dpsql.methods.joint.terms import Column
from dpsql.privacy.noise import Floats

_RUNGS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
_FOR_DISTANCE = 0.35  # of a cell's weight follows its part in the mean's error, so that a long tail is not one group
_FOR_ROUNDNESS = 0.04  # what a step of roundness adds to a cut's worth
_FOR_TAILS = 4  # a tail is unlike its neighbour, so a cut between them is worth this many times more


def ladder(column: Column, counts: Floats, most: int) -> list[Groups]:
    """Nested groupings, up to `most` groups. A cell that looks empty never has a group of its own."""
    if column.layout.ordered:
        order = np.arange(len(counts))
        cuts = _best_cuts(_weights(column, counts), _bonuses(column), most - 1)
    else:
        order = np.argsort(-counts, kind="stable")
        cuts = list(range(1, min(int(np.count_nonzero(counts)), most)))
    rungs = []
    for groups in [*(rung for rung in _RUNGS if rung <= len(cuts)), len(cuts) + 1]:
        labels = np.empty(len(counts), np.intp)
        labels[order] = np.searchsorted(sorted(cuts[: groups - 1]), np.arange(len(counts)), side="right")
        rungs.append(numbered(labels))
    return rungs


def _weights(column: Column, counts: Floats) -> Floats:
    layout = column.layout
    inside = counts[layout.inside]
    median = column.values[np.searchsorted(np.cumsum(inside), inside.sum() / 2).clip(max=layout.bins - 1)]
    distances = np.abs(column.values / 2 - median / 2)  # halved, so that the widest bounds cannot overflow
    pulls = inside * (distances / (distances.max() or 1))
    weights = counts.copy()
    if pulls.sum() > 0:
        weights[layout.inside] += _FOR_DISTANCE * (pulls * (inside.sum() / pulls.sum()) - inside)
    return weights


def _bonuses(column: Column) -> Floats:
    """For a cut below each cell."""
    layout = column.layout
    bonuses = np.full(layout.cells, float(_FOR_TAILS))
    bonuses[layout.first + 1 : layout.inside.stop] = 1 + _FOR_ROUNDNESS * column.roundness[1:]
    bonuses[layout.inside.stop + 1 :] += 1  # an empty tail goes with the bins, not with NULL
    return bonuses


def _best_cuts(weights: Floats, bonuses: Floats, most: int) -> list[int]:
    """The cells below which to cut, best first. A cut is worth the entropy that it adds."""
    waiting: list[tuple[float, int, int, int]] = []

    def offer(start: int, stop: int) -> None:
        below = np.cumsum(weights[start : stop - 1])
        above = np.cumsum(weights[stop - 1 : start : -1])[::-1]
        places: NDArray[np.intp] = np.flatnonzero((below > 0) & (above > 0))
        if len(places):
            below, above = below[places], above[places]
            worth = (below * np.log1p(above / below) + above * np.log1p(below / above)) * bonuses[start + 1 + places]
            heapq.heappush(waiting, (-worth.max(), start + 1 + int(places[worth.argmax()]), start, stop))

    offer(0, len(weights))
    cuts: list[int] = []
    while waiting and len(cuts) < most:
        _, cut, start, stop = heapq.heappop(waiting)
        cuts.append(cut)
        offer(start, cut)
        offer(cut, stop)
    return cuts
