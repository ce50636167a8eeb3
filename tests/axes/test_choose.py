"""Default and calendar bins on several columns."""

import math

import pytest

import dpsql
from tests.helpers import EXACT, spent

TABLE = """CREATE TABLE t AS SELECT (i % 100)::INTEGER AS age, (i / 3)::DOUBLE AS dose, (i / 4)::DECIMAL(9, 2) AS cost,
    DATE '2021-01-01' + i::INTEGER AS day, TIMESTAMPTZ '2023-01-01 00:00:00+00' + to_hours(9 * i) AS seen,
    TIMESTAMP '2023-01-01' + to_minutes(i) AS logged FROM range(1000) r(i)"""
BOUNDS = {
    "age": (0, 99),
    "dose": (0, 400),
    "cost": (0, 250),
    "day": ("2021-01-01", "2023-12-31"),
    "seen": ("2023-01-01", "2024-02-01"),
    "logged": ("2023-01-01", "2023-01-02"),
}


@pytest.fixture
def table(con):
    con.execute(f"SET TimeZone = 'UTC'; {TABLE}")
    return con


def published(con, columns, arguments):
    con.execute(f"SELECT count(*) FROM dp_histogram('t', {columns}, {EXACT}, {arguments})")
    return con._library.open([*con._library.releases.all().values()][-1]).histogram


@pytest.mark.parametrize("columns", [2, 3, 6])
def test_default_bins_share_their_room_and_the_same_call_is_free(table, columns):
    names = list(BOUNDS)[-columns:]
    lo, hi = ({name: BOUNDS[name][end] for name in names} for end in (0, 1))
    for _ in range(2):
        histogram = published(table, names, f"lo=>{lo}, hi=>{hi}")
    bins = [axis.bins for axis in histogram.frame.axes]
    assert min(bins) >= 4 and 2**16 < math.prod(bins) < 2**19
    assert (histogram.counts.sum(), spent(table)) == (1000, 1000)


def test_months_and_years_start_on_the_first_where_bounds_are_found(table):
    histogram = published(table, ["day", "seen"], "width=>{day: INTERVAL 1 YEAR, seen: INTERVAL 1 MONTH}")
    exact = table.raw.execute(
        "SELECT count(*) FROM t GROUP BY year(day), date_trunc('month', seen) ORDER BY min(day)"
    ).fetchall()
    assert histogram.counts[histogram.counts > 0].tolist() == [count for (count,) in exact]


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("lo=>3", "struct by column name"),
        ("lo=>{agee: 3}", "Did you mean 'age'"),
        ("edges=>{age: [3, 1]}", "edges that rise"),
        ("edges=>{age: [3]}", "list of 2 to"),
        ("edges=>{age: [1, 3]}, lo=>{age: 1}", "lo does not apply"),
        ("bins=>{age: 5000, dose: 5000}", "too many cells"),
        ("width=>{age: INTERVAL 1 MONTH}", "a number above zero"),
        ("keys=>{dose: [1]}", "cannot have keys"),
        ("delta=>1", "delta must be"),
    ],
)
def test_bad_arguments_cost_nothing(table, arguments, wanted):
    with pytest.raises(dpsql.DPSQLError, match=wanted):
        published(table, ["age", "dose"], arguments)
    assert spent(table) == 0
