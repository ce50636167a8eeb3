"""Error bars."""

from fractions import Fraction

import numpy as np
import pytest

import dpsql
from dpsql.methods.table import METHODS
from tests.helpers import AGES, EXACT, one, publish
from tests.rewrite.test_query import published


@pytest.mark.parametrize(("method", "bins"), [("laplace", 100), ("h", 120), ("h", 1100)])
def test_bars_cover_95_percent_and_narrower_ones_do_not(con, method, bins):
    publish(con, f"method=>'{method}', eps=>0.5, lo=>0, hi=>{bins - 1}")
    lo, hi = np.sort(np.random.default_rng(0).integers(0, bins, (2, 300)), axis=0)
    hi[:30] = lo[:30]
    bars = "SELECT (high - low) / 2 FROM (SELECT unnest(?) AS lo, unnest(?) AS hi, unnest(range(300)) AS i), dp_range('patients_age', lo, hi)"
    reach = np.ravel(con.execute(f"{bars} ORDER BY i", [lo.tolist(), hi.tolist()]).fetchall())
    noise = np.array([METHODS[method].run(np.zeros(bins, np.int64), Fraction(1, 2)).counts for _ in range(6000)])
    prefix = np.pad(noise.cumsum(axis=1), ((0, 0), (1, 0)))
    errors = np.abs(prefix[:, hi + 1] - prefix[:, lo])
    covered = (errors <= reach).mean(axis=0)
    assert 0.935 < covered.mean() < 0.97 and covered.min() > 0.91
    assert (errors <= 0.7 * reach).mean() < 0.9


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_bar_and_says_what_it_covers(con, method):
    publish(con, f"method=>'{method}', eps=>1, {AGES}")
    estimate, low, high, covers = con.execute("FROM dp_range('patients_age', 30, 45)").fetchone()
    assert estimate == pytest.approx(con.release("patients", "age").count(30, 45))
    assert low < estimate < high < low + 200
    assert covers == ("all error" if method in ("auto", "laplace", "h") else "noise only")


@pytest.mark.parametrize(
    ("column", "lo", "hi"),
    [
        ("age", "17.5", "64"),
        ("age", "65", "2 ** 40"),
        ("age", "9", "3"),
        ("dose", "0.3", "7.25"),
        ("day", "'2024-02-01'", "DATE '2024-02-29'"),
        ("zoned", "'2024-01-03'", "'2024-01-04 09:59:59.999999'"),
        ("cost", "100", "'inf'"),
        ("ward", "'west'", "'west'"),
    ],
)
def test_with_a_huge_eps_the_bar_is_the_exact_count(column, lo, hi):
    con = published()
    exact = one(con.raw, f"SELECT count(*) FROM visits WHERE {column} BETWEEN {lo} AND {hi}")
    assert con.execute(f"FROM dp_range('visits_{column}', {lo}, {hi})").fetchone()[:3] == pytest.approx(
        [exact] * 3, abs=1
    )


@pytest.mark.parametrize(("lo", "hi"), [(31, 34), (35, 44), (50, 500)])
def test_a_split_bin_or_a_tail_left_out_widens_the_bar(con, lo, hi):
    publish(con, f"{EXACT}, lo=>0, hi=>59, width=>10")
    count = "SELECT count(*) FROM patients WHERE age BETWEEN ? AND ?"
    estimate, low, high, _ = con.execute("BEGIN; FROM dp_range('patients_age', ?, ?)", [lo, hi]).fetchone()
    assert estimate == pytest.approx(one(con, count, [lo, hi]), abs=0.5)
    assert low <= one(con.raw, count, [lo, hi]) <= high == one(con.raw, count, [lo // 10 * 10, hi // 10 * 10 + 9])


def test_keys():
    con = published()
    exact = one(con.raw, "SELECT count(*) FROM visits WHERE ward = 'west' AND age BETWEEN 0 AND 99")
    assert one(con, "FROM dp_range('visits_age_by_ward', 0, 99, key=>'west', confidence=>0.5)") == exact
    assert one(con, "SELECT sum(count) FROM dp_bins('visits_age_by_ward', key=>'west')") == exact
    assert con.release("visits", "age", key="west").count(0, 99) == exact
    for arguments in ("", ", key=>'north'", ", key=>'west', confidence=>95"):
        with pytest.raises(dpsql.DPSQLError, match=r"'east', 'west'|confidence"):
            con.execute(f"FROM dp_range('visits_age_by_ward', 0, 99{arguments})")
