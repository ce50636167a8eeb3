"""The sets of columns that a scan counts. They follow from noisy values alone."""

import itertools
import math
from collections.abc import Sequence, Set

import numpy as np

from dpsql.histograms.joint import Groups
from dpsql.methods.joint.choosing import Candidate
from dpsql.methods.joint.groups import Grid, size
from dpsql.methods.joint.rows import Cells, dependence

Ladders = Sequence[Sequence[Groups]]
_MOST_PAIRS, _MOST_TRIPLES = 300, 60  # in one scan
_MOST_CELLS = {2: 4096, 3: 2048}
_SAMPLE = 5000  # rows that rank the sets


def first_pairs(ladders: Ladders) -> list[Candidate]:
    """Where there are too many, neighbours go first: tables keep related columns together."""
    return [_candidate(pair, ladders) for pair in _pairs(len(ladders))[:_MOST_PAIRS]]


def further_sets(ladders: Ladders, cells: Cells, counted: Set[tuple[int, ...]]) -> list[Candidate]:
    """The pairs not yet counted, and the triples, whose columns the made-up rows tie most closely."""
    ties = np.zeros((len(ladders), len(ladders)))
    coarse = [_up_to(rungs, 6)[-1] for rungs in ladders]
    for one, other in _pairs(len(ladders)):
        counts = Grid((one, other), (coarse[one], coarse[other])).tally(cells[:, :_SAMPLE], np.ones(_SAMPLE))
        ties[one, other] = dependence(counts)
    pairs = sorted((pair for pair in _pairs(len(ladders)) if pair not in counted), key=lambda pair: -ties[pair])
    triples = np.array([*itertools.combinations(range(len(ladders)), 3)], np.intp).reshape(-1, 3)
    sides = np.sort(ties[triples[:, [0, 0, 1]], triples[:, [1, 2, 2]]], axis=1)
    ranked = triples[np.argsort(-sides[:, 0] - sides[:, 1])[: _MOST_TRIPLES + len(counted)]]
    fresh = [triple for triple in map(tuple, ranked.tolist()) if triple not in counted]
    return [_candidate(columns, ladders) for columns in [*pairs[: _MOST_PAIRS - _MOST_TRIPLES], *fresh[:_MOST_TRIPLES]]]


def _pairs(count: int) -> list[tuple[int, int]]:
    return [(first, first + gap) for gap in range(1, count) for first in range(count - gap)]


def _up_to(rungs: Sequence[Groups], most: int) -> Sequence[Groups]:
    return [rung for rung in rungs if size(rung) <= most] or rungs[:1]


def _candidate(columns: tuple[int, ...], ladders: Ladders) -> Candidate:
    rungs = [list(ladders[column]) for column in columns]
    while math.prod(size(own[-1]) for own in rungs) > _MOST_CELLS[len(columns)]:
        max(rungs, key=lambda own: size(own[-1])).pop()
    return Candidate(columns, tuple(rungs))
