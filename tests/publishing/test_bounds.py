from fractions import Fraction

import pytest

import dpsql
from dpsql.axes.types import column_type
from dpsql.privacy.budget import Budget
from dpsql.publishing import bounds
from tests.audit import loss_shown
from tests.helpers import one, publish, spent


@pytest.mark.parametrize(
    ("values", "rows", "filled"),
    [
        ("(18 + 75 * u)::INTEGER", 1000, 70),
        ("(-500 * ln(u))::DECIMAL(12, 2)", 5000, 100),
        ("ln(u / (1 - u))", 5000, 100),
        ("DATE '2024-01-01' + (365 * u)::INTEGER", 1000, 300),
        ("DATE '1930-01-01' + (33000 * u)::INTEGER", 5000, 4000),
        ("TIMESTAMP '2026-03-01' + INTERVAL (86400 * u) SECOND", 100_000, 200),
        ("52.3 + u / 10", 100_000, 200),
    ],
)
def test_found_bounds_hold_nearly_all_rows_in_useful_bins(values, rows, filled):
    con = dpsql.connect()
    con.raw.execute(
        f"CREATE TABLE t AS SELECT {values} AS x FROM (SELECT hash(i + 1) / 2 ** 64 AS u FROM range({rows}) r(i))"
    )
    con.execute("CREATE TABLE b AS FROM dp_histogram('t', 'x', eps=>0.5)")
    inside = "FROM t ASOF JOIN b ON x >= lo WHERE x <= (SELECT max(hi) FROM b)"
    assert one(con.raw, f"SELECT count(*) {inside}") >= 0.995 * rows
    assert one(con.raw, f"SELECT count(DISTINCT bin) {inside}") >= filled
    assert spent(con) == 0.5


def test_a_failed_search_is_charged_once(con):
    con.raw.execute("DELETE FROM patients")
    for _ in range(2):
        with pytest.raises(dpsql.DPSQLError, match="Give lo and hi"):
            publish(con, "eps=>1")
        assert spent(con) == 0.25


def test_a_search_is_reused_after_a_refusal_but_by_one_release_only(con):
    con.raw.execute("CREATE TABLE wide AS SELECT age * 1e3::DOUBLE AS age FROM patients")
    with pytest.raises(dpsql.DPSQLError, match="bins"):
        publish(con, "eps=>1, width=>1e-6", "wide")
    publish(con, "eps=>1", "wide")
    assert spent(con) == 1
    publish(con, "eps=>1, bins=>10", "wide")
    assert spent(con) == 2


def test_one_bound_may_be_given(con):
    assert publish(con, "eps=>1, lo=>18")[0][1] == 18
    assert publish(con, "eps=>1, hi=>99")[-1][2] == 99


@pytest.mark.parametrize("leaks", [False, True])
def test_audit_of_the_search(monkeypatch, leaks):
    if leaks:
        monkeypatch.setattr(bounds, "Budget", lambda eps: Budget(eps * 8))

    def stage(counts):
        return bounds.search_bounds(column_type("TINYINT"), lambda _: counts, Fraction(4)).bounds is None

    at_the_threshold = [0] * 12 + [15] + [0] * 4
    assert (loss_shown(stage, at_the_threshold, 12, runs=2000) > 1) == leaks  # both looks: a quarter of 4
