from fractions import Fraction

import numpy as np
import pytest

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods.joint import lattice
from dpsql.methods.joint.lattice import measure_column
from dpsql.methods.joint.terms import Column
from dpsql.privacy.budget import Budget
from tests.audit import loss_shown


def floats(bins):
    """Each edge, 0.02 from the next, is a cell of its own."""
    return Column(Layout(bins + 3, 1, bins, heaped=True), np.arange(bins) / 100, np.zeros(bins, np.int8))


def test_whole_numbers_in_floats_stay_whole():
    exact, budget = np.zeros(6004, np.int64), Budget(Fraction(1, 25))
    exact[1:6002:100], exact[-1] = 800, 3000
    counts = measure_column(floats(6001), exact, budget).counts
    assert budget.spent and np.abs(counts - exact).sum() < 0.06 * exact.sum()
    assert not counts[1:6002][exact[1:6002] == 0].any()


@pytest.mark.parametrize("off", [1, 30])
def test_rows_off_the_lattice_are_kept(off):
    exact = np.full(6004, off)
    exact[1:6002:100] = 2000
    counts = measure_column(floats(6001), exact, Budget(Fraction(1, 5))).counts
    assert counts[exact == off].sum() == pytest.approx(exact[exact == off].sum(), rel=0.1)


@pytest.mark.parametrize("broken", [False, True])
def test_audit(broken, monkeypatch):
    """The row makes the lattice clear. The broken twin looks without noise."""
    if broken:
        monkeypatch.setattr(lattice, "measure", lambda counts, budget: counts)
    sizes = []

    def only_the_size(exact, layout, budget):
        sizes.append(len(exact))
        return lattice.Estimate(np.zeros(len(exact)), lambda: ErrorTree.independent(np.ones(len(exact))))

    def split(exact):
        measure_column(floats(151), exact, Budget(Fraction(12)))
        return sizes[-1]

    monkeypatch.setattr(lattice, "_auto", only_the_size)
    exact = np.zeros(154, np.int64)
    exact[11] = 5
    assert (loss_shown(split, exact, 11, runs=600) > 1) == broken
