"""With a huge ε, every bin and every count of whole bins is DuckDB's own."""

import numpy as np
import pytest

import dpsql
from tests.helpers import EXACT, one, publish

NUMBERS = "[i / 10 - 3, i - 50]"
TIMES = "[TIMESTAMP '2024-02-20' + INTERVAL (i * 5) HOUR]"
EXTREMES = ["NULL", "'nan'", "'inf'", "'-inf'", "'infinity'", "'-infinity'", "'1e308'", "'-1e38'", "'127'", "'-128'"]
EXTREMES += [f"'{n}'" for n in (2**63 - 1, -(2**63), 2**127 - 1, -(2**127), 2**128 - 1, "0001-01-01", "9999-12-31")]
DAYS = "lo=>'2024-02-25', hi=>DATE '2024-03-05'"
CASES = [
    *((t, NUMBERS, "lo=>1, hi=>40, bins=>7") for t in ("TINYINT", "UTINYINT", "BIGINT", "HUGEINT", "UHUGEINT")),
    ("TINYINT", NUMBERS, "lo=>-128, hi=>127"),
    ("INTEGER", NUMBERS, "lo=>-7, hi=>40, width=>5"),
    ("BIGINT", NUMBERS, f"lo=>{-(2**63)}, hi=>{2**63 - 1}, bins=>9"),
    *((f"DECIMAL({p})", NUMBERS, "lo=>-2, hi=>4.5, width=>0.5") for p in ("4,1", "9,2", "18,3", "38,10", "38,20")),
    ("DECIMAL(9,0)", NUMBERS, "lo=>-2, hi=>9"),
    *(
        (t, NUMBERS, grid)
        for t in ("FLOAT", "DOUBLE")
        for grid in ("lo=>-1, hi=>2, width=>0.1", "lo=>0, hi=>1, bins=>7")
    ),
    ("DOUBLE", NUMBERS, "lo=>-1e300, hi=>1e300, bins=>4"),
    ("DATE", TIMES, DAYS),
    ("DATE", TIMES, f"{DAYS}, width=>INTERVAL 3 DAYS"),
    *((f"TIMESTAMP{t}", TIMES, f"{DAYS}, width=>INTERVAL 10 HOURS") for t in ("", "TZ", "_S", "_MS", "_NS")),
]


def table(type_, values):
    con = dpsql.connect()
    con.raw.execute("SET TimeZone = 'America/New_York'")
    con.raw.execute(f"CREATE TABLE t AS SELECT TRY_CAST(unnest({values}) AS {type_}) AS x FROM range(100) r(i)")
    con.raw.execute("INSERT INTO t VALUES " + ", ".join(f"(TRY_CAST({value} AS {type_}))" for value in EXTREMES))
    return con


@pytest.mark.parametrize(("type_", "values", "grid"), CASES)
def test_bins_hold_what_their_edges_say(type_, values, grid):
    con = table(type_, values)
    con.execute(f"CREATE TABLE b AS FROM dp_histogram('t', 'x', {EXACT}, {grid})")
    half_open = type_.startswith(("FLOAT", "DOUBLE", "TIMESTAMP"))
    inside = f"x >= lo AND (x < hi OR (x = hi AND ({not half_open} OR bin = (SELECT max(bin) FROM b))))"
    rows = con.raw.execute(f"SELECT count, (SELECT count(*) FROM t WHERE {inside}) FROM b").fetchall()
    assert [ours for ours, _ in rows] == [exact for _, exact in rows]
    assert one(con.raw, "SELECT typeof(lo) || typeof(hi) FROM b") == 2 * one(con.raw, "SELECT typeof(x) FROM t")
    last = one(con.raw, "SELECT max(hi)::VARCHAR FROM b")
    starts = [start for (start,) in con.raw.execute("SELECT lo::VARCHAR FROM b LIMIT 5").fetchall()]
    for start in starts:
        sql = f"SELECT count(*) FROM t WHERE x BETWEEN '{start}' AND '{last}'"
        assert one(con, sql) == one(con.raw, sql) == con.release("t", "x").count(start, last)


@pytest.mark.parametrize(("type_", "values"), sorted({case[:2] for case in CASES}))
def test_extreme_values_neither_fail_nor_spoil_the_search_for_bounds(type_, values):
    con = table(type_, values)
    con.raw.execute(f"INSERT INTO t SELECT TRY_CAST(unnest({values}) AS {type_}) FROM range(100) r(i), range(200)")
    counts = [row[3] for row in publish(con, "method=>'laplace', eps=>100", "t", "x")]
    assert sum(counts) > 0.99 * one(con.raw, "SELECT count(x) FROM t")
    assert np.count_nonzero(counts) >= 20


@pytest.mark.parametrize(
    ("type_", "grid", "points"),
    [
        ("INTEGER", "lo=>0, hi=>30", np.arange(-5, 40, 3)),
        ("UTINYINT", "lo=>3, hi=>40, bins=>7", np.array([0, 2.5, 3, 17, 40, 41, 255])),
        ("DECIMAL(9,2)", "lo=>-2, hi=>4, width=>0.5", np.array([-9, -2, 0.29, 0.295, 1.5, 4, 7])),
        ("DOUBLE", "lo=>-1, hi=>2, width=>0.1", np.array([-9, -1, 0.3, 0.35, 2, 7])),
        ("DATE", DAYS, np.arange("2024-02-20", "2024-03-09", 2, dtype="datetime64[D]")),
        ("TIMESTAMP", f"{DAYS}, bins=>7", np.arange("2024-02-20", "2024-03-09", 50, dtype="datetime64[h]")),
    ],
)
def test_many_ranges_at_once_equal_each_alone(type_, grid, points):
    con = table(type_, TIMES if points.dtype.kind == "M" else NUMBERS)
    publish(con, f"eps=>1, {grid}", "t", "x")
    release = con.release("t", "x")
    alone = [[release.count(lo, hi) for hi in points] for lo in points]
    assert np.allclose(release.count(points[:, None], points), alone)
