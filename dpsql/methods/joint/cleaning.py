"""Takes the noise out of a column's empty cells. All of it is post-processing."""

from collections.abc import Callable

import numpy as np

from dpsql.histograms.error_tree import ROOT, ErrorTree, Indexes
from dpsql.methods.joint.terms import Column
from dpsql.privacy.noise import Floats

_CLEAR = 4  # deviations, from which a tail holds rows
_DOUBTED = 2.3  # deviations, up to which the rows at an end of the bins may be noise
_BODY, _REACH = 7, 1.5  # they reach so many times as far as the rows of so many deviations before them do
_STEEPNESS = 4  # the power by which such rows thin out with their distance
_MOST_DOUBT = 0.25  # the chance that a key is empty, from which it is given no rows
_LEAST = 1e-3  # rows in a cell


def tapered(column: Column, counts: Floats, error: ErrorTree, noise: float) -> Floats:
    """With no ordered bin below 0, and few rows far out where noise may have put them."""
    layout, kept = column.layout, counts.copy()

    def deviation(cells: Indexes) -> float:
        """With one count's `noise` on top, as priors can be too sure of the few rows that they leave."""
        return float(np.sqrt(error.variance(cells, np.ones(len(cells))) + noise))

    if layout.ordered:
        bins = np.arange(layout.first, layout.inside.stop)
        kept[bins] = _without_debts(counts[bins])
        for step in (1, -1):
            kept[bins[::step]] = _drawn_in(kept[bins[::step]], column.values[::step], bins[::step], deviation)
    return kept


def cleaned(column: Column, counts: Floats, deviations: Floats) -> Floats:
    """Counts from 0 up, and not all 0. Only the deviations of keys and tails matter."""
    layout, inside = column.layout, column.layout.inside
    kept = np.where(counts > _CLEAR * deviations, counts, 0)
    kept[inside] = _without_debts(counts[inside]) if layout.ordered else _of_keys(counts[inside], deviations[inside])
    kept[kept < _LEAST] = 0
    if not kept.any():
        kept[layout.first + counts[inside].argmax()] = 1
    return kept


def widened(error: ErrorTree, seen: Floats, cleaned: Floats) -> ErrorTree:
    """So that a bar still reaches what was seen, where cleaning has moved rows or taken them away."""
    spreads, moves = [], cleaned - seen
    for parents, own in zip(error.parents, error.spreads, strict=True):
        moves = np.pad(moves, (0, len(own) - len(moves)))
        spreads.append(np.maximum(own, moves**2 / np.where(parents == ROOT, 2, 1)))
        moves = np.bincount(parents + 1, moves)[1:].astype(float)
    return ErrorTree(error.parents, spreads, error.before_cleaning(seen))


def _without_debts(counts: Floats) -> Floats:
    """A negative count is paid off by its neighbours, so that sums over ranges stay where they were."""
    if counts.min() >= 0:
        return counts
    sums = np.concatenate([[0], np.cumsum(counts)])
    rising = (np.maximum.accumulate(sums) + np.minimum.accumulate(sums[::-1])[::-1]) / 2
    return np.asarray(np.diff(rising.clip(0, max(sums[-1], 0))))


def _drawn_in(counts: Floats, values: Floats, cells: Indexes, deviation: Callable[[Indexes], float]) -> Floats:
    """The last rows, as many as noise could have made, are moved inward: far out, a few would drag a mean.

    After a cliff none are left, so that loose bounds invent no groups.
    """
    beyond = np.cumsum(counts[::-1])[::-1]
    median = int(np.count_nonzero(beyond >= beyond[0] / 2)) - 1
    low, start = median + 1, len(counts)
    while low < start:
        middle = (low + start) // 2
        if beyond[middle] < _DOUBTED * deviation(cells[middle:]):
            start = middle
        else:
            low = middle + 1
    while start < len(counts) and counts[start] > _DOUBTED * deviation(cells[start : start + 1]):
        start += 1  # it is clear on its own, though not among all the noise beyond it
    if start == len(counts) or beyond[start] <= 0:
        return counts
    distances = np.abs(values[start:] / 2 - values[median] / 2) + 1e-300
    thinned = counts[start:] * np.minimum((distances[0] / distances) ** _STEEPNESS * 4, 1)
    body = max(int(np.count_nonzero(beyond >= _BODY * deviation(cells[start:]))) - 1, median)
    reach = _REACH * abs(values[start - 1] / 2 - values[min(body, start - 1)] / 2)
    thinned[np.abs(values[start:] / 2 - values[start - 1] / 2) > reach] = 0
    thinned *= min(beyond[start] / max(thinned.sum(), 1e-300), 2)
    thinned[np.cumsum(thinned[::-1])[::-1] < deviation(cells[-1:]) / 2] = 0
    return np.concatenate([counts[:start], thinned])


def _of_keys(counts: Floats, deviations: Floats) -> Floats:
    """Posterior means, under a prior fitted to the small keys. One that may well be empty gets nothing."""
    scores = counts / deviations
    small = scores < 2 * _CLEAR
    if not small.any():
        return counts
    levels = np.concatenate([[0], np.linspace(1, 3 * _CLEAR, 45)])
    likelihoods = np.exp(-np.sqrt(2) * np.abs(np.maximum(scores[small], 0)[:, None] - levels))
    pull = np.concatenate([[1], 2 / levels[1:] / np.sum(1 / levels[1:])])
    prior = pull
    for _ in range(40):
        prior = prior * (likelihoods.T @ (1 / (likelihoods @ prior))) + pull
    beliefs = likelihoods * prior / (likelihoods @ prior)[:, None]
    kept = counts.copy()
    kept[small] = np.where(beliefs[:, 0] < _MOST_DOUBT, beliefs @ levels, 0) * deviations[small]
    return kept
