"""A slice of benchmarks/calibration.py."""

import numpy as np
import pytest

from benchmarks.calibration import COMPARED, ask, by_family, contest, contest_counts, total_bias
from benchmarks.cases import cases
from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods import stopping

SMALL = [case for case in cases(6) if np.prod(case.bins) * case.keys < 1000 and not case.by_sql]
FAMILIES = ("shape", "rows", "ε", "question", "aggregate: count", "aggregate: avg")


def scores(method, workload):
    found = by_family(ask(method, workload, SMALL, ("count", "avg")))
    return np.array([score for family, score in found.items() if family.startswith(FAMILIES)]).T


@pytest.mark.parametrize(("method", "workload"), COMPARED)
def test_bars_hold_and_are_not_idle_in_each_family(method, workload):
    held, width = scores(method, workload)
    assert held.min() > 0.85 and held.mean() > 0.92
    assert np.median(width) < 2


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_bars_of_the_wrong_width_are_caught(monkeypatch, factor):
    covariance = ErrorTree.covariance
    monkeypatch.setattr(ErrorTree, "covariance", lambda *given: factor**2 * covariance(*given))
    held, width = scores("laplace", "range")
    assert held.mean() < 0.85 if factor < 1 else np.median(width) > 2


@pytest.mark.parametrize("biased", [False, True])
def test_the_total_of_many_keys_has_no_bias(monkeypatch, biased):
    if biased:
        monkeypatch.setattr(stopping, "_TOGETHER", 1e6)
        monkeypatch.setattr(stopping, "_KEPT", 0)
    assert (abs(total_bias("auto", 300, 100, "smooth", runs=30)) > 1) == biased


@pytest.mark.parametrize("workload", ["range", "point"])
def test_auto_keeps_up_on_rough_data(workload):
    ratio, error = contest(contest_counts("rough", (101,), 300), workload, most_runs=150)
    assert ratio - 5 * error < 1.1
