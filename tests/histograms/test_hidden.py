import numpy as np
import pytest

import dpsql
from benchmarks.cases import Case
from dpsql.histograms.hidden import Hidden
from dpsql.histograms.pieces import Group, Pieces
from dpsql.histograms.slices import Wanted
from tests.helpers import one


def upper_ends(case, method, cell):
    for _ in range(30):
        group = Group(Pieces(case.publish(method), [Wanted(every_bin=True)]), np.array([cell]))
        yield group.weights[0] + group.margins(np.ones(1), 0.95)[1]


@pytest.mark.parametrize("allowed_for", [True, False])
def test_a_bar_reaches_a_heap_that_was_counted_but_not_placed(monkeypatch, allowed_for):
    if not allowed_for:
        monkeypatch.setattr(Hidden, "swings", lambda *_: (0, 0))
    case = Case("one column", "sparse", 30, 1, (4096,))
    vars(case)["table"] = [np.array([700])], np.array([30])
    assert (np.mean([end >= 30 for end in upper_ends(case, "auto", 701)]) > 0.7) == allowed_for


@pytest.mark.parametrize("method", ["h", "laplace"])
def test_measured_cells_hide_next_to_nothing(method):
    histogram = Case("one column", "smooth", 3000, 1, (4096,)).publish(method)
    assert np.mean(histogram.hidden.home > 0) < 0.02


def test_a_bar_does_not_end_at_zero_where_noise_is_far_below_it():
    assert min(upper_ends(Case("one column", "sparse", 1, 0.1, (12,)), "laplace", 0)) > 29


def test_a_bar_reaches_a_few_rows_that_lie_across_two_nodes():
    case, ends = Case("one column", "smooth", 100, 0.1, (101,)), []
    vars(case)["table"] = [np.arange(60, 70)], np.full(10, 10)
    for _ in range(60):
        group = Group(Pieces(case.publish("auto"), [Wanted(every_bin=True)]), np.arange(61, 71))
        ends.append(group.weights.sum() + group.margins(np.ones(10), 0.95)[1])
    assert np.mean(np.array(ends) >= 100) > 0.7


@pytest.mark.parametrize("allowed_for", [True, False])
def test_a_bar_claims_no_rows_beside_the_edge_of_the_data(monkeypatch, allowed_for):
    if not allowed_for:
        monkeypatch.setattr(Hidden, "swings", lambda *_: (0, 0))
    case, ends = Case("one column", "smooth", 30_000, 0.1, (5000,)), []
    vars(case)["table"] = [np.arange(1005, 4005)], np.full(3000, 10)
    for _ in range(60):
        group = Group(Pieces(case.publish("auto"), [Wanted(every_bin=True)]), np.arange(1, 1006))
        ends.append(group.weights.sum() - group.margins(np.ones(1005), 0.95)[0])
    assert (np.mean(np.array(ends) > 0) < 0.4) == allowed_for


def test_a_whole_table_s_stored_bar_reaches_a_heap_that_cleaning_has_thinned(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT if(i % 4 = 0, 0, exp(i % 601 / 100))::DOUBLE AS x FROM range(5200) r(i)")
        for number in range(8):
            con.execute(f"FROM dp_publish('t', eps=>0.03, lo=>{{x: 0}}, hi=>{{x: 50000}}, name=>'r{number}')")
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        ends = [one(con, f"SELECT high FROM dp_range('r{number}.x', 0, 0)") for number in range(8)]
    assert np.median(ends) >= 1300
