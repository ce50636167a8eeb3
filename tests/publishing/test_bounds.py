from fractions import Fraction
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpsql
from dpsql.axes.choose import choose_axis, with_found_bounds
from dpsql.axes.octaves import Octaves
from dpsql.axes.shape import Shape
from dpsql.axes.types import column_type
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import measure
from dpsql.publishing import bounds
from dpsql.sources.counting import Counting
from dpsql.sources.local import DuckDBDialect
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
        assert spent(con) == pytest.approx(0.296)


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


def spread(values, rows):
    """A table whose `u` is spread evenly between 0 and 1."""
    con = dpsql.connect()
    con.raw.execute(f"CREATE TABLE t AS SELECT {values} FROM (SELECT (i + 0.5) / {rows} AS u FROM range({rows}) r(i))")
    return con


def searched(con, eps, broken_scan=None):
    """For all the columns of t together. Gives the searches, and the number of scans."""
    columns, scans = con.raw.execute("SELECT column_name, column_type FROM (DESCRIBE t)").fetchall(), []

    def scan(wanted):
        scans.append(wanted)
        if len(scans) == broken_scan:
            raise dpsql.DPSQLError("The server went away.")
        questions = {place: Counting([(columns[place][0], cells)]) for place, cells in wanted.items()}
        results = {
            place: con.raw.execute(one.sql(DuckDBDialect(), ["t"])).fetchnumpy() for place, one in questions.items()
        }
        return {
            place: questions[place].read([*results[place].values()])[wanted[place].layout.inside] for place in wanted
        }

    return bounds.search_bounds([column_type(type_) for _, type_ in columns], scan, Fraction(eps)), len(scans)


# Each with its least and its greatest value, in ticks.
SHORT = {
    "(18 + floor(76 * u))::INTEGER": (18, 93),
    "DATE '2024-01-01' + floor(366 * u)::INTEGER": (19723, 20088),
    "(1700000000 + floor(86400 * u))::BIGINT": (1700000000, 1700086399),
    "(40.5 + 0.4 * u)::DOUBLE": (40.5, 40.9),
    "(-124 + 54 * u)::FLOAT": (-124, -70),
    "(1974 + floor(45 * u))::SMALLINT": (1974, 2018),
    "(u < 0.3)::INTEGER": (0, 1),
    "(u < 0.3)::DOUBLE": (0, 1),
    "2013": (2013, 2013),
    "-7": (-7, -7),
}


def test_plenty_of_rows_give_close_bounds_for_little_in_few_scans():
    con = spread(", ".join(f"{values} AS x{place}" for place, values in enumerate(SHORT)), 50_000)
    runs = [searched(con, 1) for _ in range(5)]
    assert max(scans for _, scans in runs) <= 4
    for place, (least, most) in enumerate(SHORT.values()):
        found = [searches[place] for searches, _ in runs]
        assert all(one.bounds[0] <= least and most <= one.bounds[1] and one.share < 0.15 for one in found)
        assert median(one.bounds[1] - one.bounds[0] for one in found) <= 2 * (most - least), least


def test_a_thousand_rows_are_enough_at_a_small_eps():
    searches, _ = searched(spread(", ".join(f"(18 + 75 * u)::INTEGER AS x{n}" for n in range(21)), 1000), "0.102")
    found = [one.bounds for one in searches if one.bounds and one.share <= 1]
    assert len(found) >= 19
    assert median(lo for lo, _ in found) <= 18 and 93 <= median(hi for _, hi in found) <= 150


def test_a_long_tail_is_followed_far_enough_for_the_mean():
    con = spread("round(100 / pow(u, 1 / 1.5))::BIGINT AS x", 100_000)
    hi = median(searched(con, "0.6")[0][0].bounds[1] for _ in range(5))
    assert one(con.raw, f"SELECT avg(least(x, {hi})) / avg(x) FROM t") > 0.93


@pytest.mark.parametrize(("values", "zeros"), [("0", 20_000), ("CASE WHEN u < 0.005 THEN u * 1e6 ELSE 0 END", 19_900)])
def test_a_column_of_zeros_is_published(values, zeros):
    con = spread(f"({values})::DOUBLE AS x", 20_000)
    publish(con, "eps=>1", "t", "x")
    assert one(con, "SELECT count(*) FROM t WHERE x = 0") == pytest.approx(zeros, abs=200)


def test_a_later_scan_that_fails_leaves_rough_bounds_and_their_charge():
    (search,), scans = searched(spread("(18 + 75 * u)::INTEGER AS x", 5000), 1, broken_scan=2)
    assert scans == 2 and search.failure and search.share > 0
    assert search.bounds[0] <= 18 and search.bounds[1] >= 93


@pytest.mark.parametrize("rows", [0, 60, 200, 5000])
def test_the_charge_is_what_the_looks_spent(monkeypatch, rows):
    looks = []
    monkeypatch.setattr(bounds, "measure", lambda exact, budget: looks.append(budget.eps) or measure(exact, budget))
    (search,), _ = searched(spread("(1700000000 + 86400 * u)::BIGINT AS x", rows), "0.5")
    assert sum(looks) == search.share / 2 <= Fraction(1, 2)


@settings(max_examples=300)
@given(
    st.sampled_from(["UTINYINT", "BIGINT", "HUGEINT", "DECIMAL(4,2)", "FLOAT", "DOUBLE", "DATE", "TIMESTAMP_NS"]),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from([3, 100, 10**6])), max_size=4),
)
def test_any_counts_give_bounds_that_make_an_axis(sql, heaps):
    def scan(wanted):
        counts = np.zeros(wanted[0].bins, np.int64)
        for place, rows in heaps:
            counts[round(place * (len(counts) - 1))] += rows
        return {0: counts}

    type_ = column_type(sql)
    (search,) = bounds.search_bounds([type_], scan, Fraction(1))
    assert 0 < search.share <= 1
    if search.bounds:
        assert type_.limits[0] <= search.bounds[0] <= search.bounds[1] <= type_.limits[1]
        assert choose_axis(type_, with_found_bounds(type_, Shape(), search.bounds)).bins >= 1


@pytest.mark.parametrize("leaks", [False, True])
def test_audit_of_the_search(monkeypatch, leaks):
    if leaks:
        monkeypatch.setattr(bounds, "Budget", lambda eps: Budget(eps * 8))

    def stage(counts):
        """Whether so few zeros are found rests on looks that spend under half."""

        def scan(wanted):
            return {0: counts if isinstance(wanted[0], Octaves) else np.zeros(wanted[0].bins, np.int64)}

        (search,) = bounds.search_bounds([column_type("TINYINT")], scan, Fraction(2))
        return search.bounds is None

    at_the_threshold = [0] * 8 + [11] + [0] * 8
    assert (loss_shown(stage, at_the_threshold, 8, runs=2000) > 1) == leaks
