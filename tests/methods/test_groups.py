import io
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpsql
from dpsql import progress
from dpsql.methods import groups, kernels
from dpsql.methods.groups import Groups, each_group
from dpsql.methods.matrix import matrix_mechanism
from dpsql.methods.ordering import ordered
from dpsql.methods.squared import cheapest_sizes, squared_groups
from dpsql.privacy.budget import Budget
from tests.audit import loss_shown
from tests.helpers import AGES, one, publish, spent
from tests.methods.partitions import error, partitions

PAIRS = Groups(np.array([2, 2]))
RANKS = Groups(np.array([1, 1])).spread(np.arange(2), np.ones(2))
STAGES = {
    "S2's choice": lambda x, b: (lambda g: (len(g.sizes), g.first_pass.noisy[0] > 0))(squared_groups(x, b)),
    "the order": lambda x, b: ordered(Fraction(99, 100), lambda *_: RANKS)(x[:2], b).counts[0],
    "each group": lambda x, b: each_group(x, PAIRS, b).counts[0] > 0,
    "the matrix mechanism": lambda x, b: matrix_mechanism(x, PAIRS, b, intervals=True).counts[0] > 0.01,
}


@pytest.mark.parametrize("name", STAGES)
@pytest.mark.parametrize(("spends", "leaks"), [(1, False), (4, True)])
def test_audit(name, spends, leaks):
    assert (loss_shown(lambda x: STAGES[name](x, Budget(Fraction(spends))), [0] * 4, 0, runs=1500) > 1) == leaks


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8), st.sampled_from([0.1, 5, 40]), st.sampled_from([0, 1e12]))
def test_s2_finds_the_cheapest_partition(noisy, penalty, base):
    def cost(sizes):
        return error(noisy, sizes, 2) + penalty * len(sizes)

    found = cheapest_sizes(np.array(noisy) + base + 0.0, penalty)
    assert cost(found) == pytest.approx(min(map(cost, partitions(len(noisy)))), abs=0.02)


def test_too_many_bins_for_a_quadratic_method_cost_nothing(con):
    with pytest.raises(dpsql.DPSQLError, match="s_approx_pmm"):
        publish(con, "method=>'s1_pmm', eps=>1, lo=>0, hi=>999999, width=>1")
    assert spent(con) == 0


@pytest.mark.parametrize(("bounds", "events"), [(AGES, []), ("workload=>'range'", [("bounds",)])])
def test_ctrl_c_stores_nothing_and_charges_only_the_search(con, monkeypatch, bounds, events):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(kernels, "all_groups", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(con, f"method=>'s1', eps=>1, {bounds}")
    assert con.execute("SELECT event FROM dp_ledger() WHERE eps > 0").fetchall() == events
    assert spent(con) <= 0.6 and one(con, "SELECT count(*) FROM dp_releases()") == 0


@pytest.mark.parametrize("terminal", [True, False])
def test_slow_work_shows_progress_in_a_terminal_only(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", -1)
    monkeypatch.setattr(groups, "_STEPS_A_BLOCK", 100)
    assert np.allclose(dpsql.private_histogram(np.arange(40), "s1", 1e6), np.arange(40))
    assert ("Choosing groups [####" in screen.getvalue()) == terminal


def test_numba_is_imported_only_when_needed():
    code = "import sys, dpsql; dpsql.private_histogram([1], 's1_h', 1); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
