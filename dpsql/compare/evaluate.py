"""Running methods on known counts, and scoring them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.methods.table import Method
from dpsql.privacy.noise import Counts, Floats
from dpsql.progress import progress

LENGTHS = (1, 2, 4, 8, 16, 32, 64)  # of intervals, in percent of the bins
WORKLOADS = ("point", "range")


@dataclass(frozen=True)
class Score:
    method: str
    eps: float
    seconds: dict[str, float]  # by workload, like `mse`
    mse: dict[str, float]
    by_length: list[float]  # the MSE of intervals, for each of LENGTHS


def range_mse(error: Floats) -> float:
    """The mean squared error of all intervals, each being the difference of two prefix sums."""
    return float(2 * np.var(np.append(0, np.cumsum(error)), ddof=1))


def evaluate(counts: Counts, methods: Sequence[Method], epsilons: Sequence[Decimal], runs: int) -> list[Score]:
    for method in methods:
        method.check([Layout.plain(len(counts))])
    scores: list[Score] = []
    with progress("Comparing") as report:
        for method in methods:
            method.run(np.resize(counts, 300), Fraction(1))  # compiling is not timed
            for eps in epsilons:
                scores.append(_score(counts, method, eps, runs))
                report(len(scores) / (len(methods) * len(epsilons)))
    return scores


def on_skyline(score: Score, scores: Sequence[Score], workload: str) -> bool:
    """Whether no other method at the same ε is both quicker and more accurate."""
    rivals = (other for other in scores if other.eps == score.eps)
    return not any(
        o.seconds[workload] < score.seconds[workload] and o.mse[workload] <= score.mse[workload] for o in rivals
    )


def _score(counts: Counts, method: Method, eps: Decimal, runs: int) -> Score:
    ranges = _trials(counts, method, eps, runs, "range")
    points = _trials(counts, method, eps, runs, "point") if method.for_points else ranges
    seconds = {"point": points[:, 0].min(), "range": ranges[:, 0].min()}
    mse = {"point": points[:, 1].mean(), "range": ranges[:, 2].mean()}
    return Score(method.name, float(eps), seconds, mse, ranges[:, 3:].mean(axis=0).tolist())


def _trials(counts: Counts, method: Method, eps: Decimal, runs: int, workload: str) -> Floats:
    """For each run: seconds, point MSE, range MSE, and the MSE at each length."""
    rows, lengths = [], [max(len(counts) * percent // 100, 1) for percent in LENGTHS]
    for _ in range(runs):
        start = time.perf_counter()
        estimate = method.run(counts, Fraction(eps), workload)
        seconds, error = time.perf_counter() - start, estimate.counts - counts
        prefix = np.append(0, np.cumsum(error))
        by_length = (np.mean((prefix[length:] - prefix[:-length]) ** 2) for length in lengths)
        rows.append([seconds, np.mean(error**2), range_mse(error), *by_length])
    return np.array(rows)
