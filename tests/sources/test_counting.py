"""DuckDB, Postgres and Spark put the same awkward rows in the same bins."""

import numpy as np
import pytest

import dpsql
from dpsql.methods.table import METHODS
from tests.helpers import EXACT, publish, spent

pytestmark = pytest.mark.xdist_group("engines")
BELOW, ABOVE = "below", "above"
BIG = 2**63

# Each value with the bin that it belongs in.
CASES = {
    "negative integers": ("INTEGER", "lo=>-10, hi=>9, width=>5", {"-2147483648": BELOW, "-11": BELOW, "-10": 0, "-6": 0, "-5": 1, "-1": 1, "0": 2, "9": 3, "2147483647": ABOVE}),
    "uneven bins": ("SMALLINT", "lo=>-32768, hi=>32767, bins=>3", {"-32768": 0, "-10924": 0, "-10923": 1, "10921": 1, "10922": 2, "32767": 2}),
    "every bigint": ("BIGINT", f"lo=>{-BIG}, hi=>{BIG - 1}, bins=>4", {f"{-BIG}": 0, f"{-BIG // 2 - 1}": 0, f"{-BIG // 2}": 1, "-1": 1, "0": 2, f"{BIG // 2 - 1}": 2, f"{BIG - 1}": 3}),
    "money": ("DECIMAL(9,2)", "lo=>-1, hi=>0.99, width=>0.5", {"-9999999.99": BELOW, "-0.51": 0, "-0.50": 1, "-0.01": 1, "0.49": 2, "0.99": 3, "1.00": ABOVE}),
    "wide decimals": ("DECIMAL(38,18)", "lo=>0, hi=>'99999999999.999999999999999999', bins=>2", {"-0.000000000000000001": BELOW, "49999999999.999999999999999999": 0, "50000000000": 1, "9" * 20: ABOVE}),
    "doubles": ("DOUBLE", "lo=>0, hi=>1, width=>0.1", {"-Infinity": BELOW, "-5e-324": BELOW, "-0.0": 0, "0.29999999999999993": 2, "0.3": 3, "0.7": 7, "1": 9, "1.7e308": ABOVE, "Infinity": ABOVE, "NaN": ABOVE}),
    "tiny doubles": ("DOUBLE", "lo=>0, hi=>1e300, bins=>2", {"5e-324": 0, "1e-300": 0, "1e300": 1}),
    "floats": ("FLOAT", "lo=>-1, hi=>1, width=>0.1", {"-3e38": BELOW, "-1e-40": 9, "1e-40": 10, "0.69999995": 16, "0.7": 17, "NaN": ABOVE}),
    "dates": ("DATE", "lo=>'1969-12-25', hi=>'1970-01-07', width=>7", {"0001-01-01": BELOW, "1969-12-31": 0, "1970-01-01": 1, "9999-12-31": ABOVE}),
    "the old calendar": ("DATE", "lo=>'1582-10-01', hi=>'1582-10-20', width=>10", {"1582-10-10": 0, "1582-10-11": 1}),
    "a clock's gap": ("TIMESTAMP", "lo=>'2024-03-10', hi=>'2024-03-11', width=>INTERVAL 1 HOUR", {"2024-03-10 01:59:59.999999": 1, "2024-03-10 02:30:00": 2, "2024-03-10 03:00:00": 3, "2024-03-11 00:00:00": 23, "2024-03-11 00:00:00.000001": ABOVE}),
    "before 1970": ("TIMESTAMP", "lo=>'1969-12-31 23:59:58', hi=>'1970-01-01 00:00:01', width=>INTERVAL 1 SECOND", {"1969-12-31 23:59:58.999999": 0, "1969-12-31 23:59:59.999999": 1, "1970-01-01 00:00:00": 2}),
    "all of time": ("TIMESTAMP", "lo=>'0001-01-01', hi=>'9999-12-31', bins=>997", {"0001-01-01 00:00:00": 0, "9999-12-30 00:00:00": 996}),
    "zones": ("TIMESTAMPTZ", "lo=>'2024-11-03', hi=>'2024-11-04', width=>INTERVAL 1 HOUR", {"2024-11-03 01:30:00-04:00": 5, "2024-11-03 01:30:00-05:00": 6, "2024-11-03 05:29:59+05:30": BELOW}),
    "text": ("VARCHAR", r"""keys=>['a', 'A', 'it''s \', '${env:HOME} %s {0}', 'é', '']""", {"a": 0, "A": 1, "it's \\": 2, "${env:HOME} %s {0}": 3, "é": 4, "": 5, "a ": ABOVE}),
    "booleans": ("BOOLEAN", "name=>'b'", {"false": 0, "true": 1}),
    "decimal keys": ("DECIMAL(4,1)", "keys=>[2, 0.5]", {"2.0": 0, "0.5": 1, "1": ABOVE}),
    "date keys": ("DATE", "keys=>['2024-02-01']", {"2024-02-01": 0, "2024-01-02": ABOVE}),
}  # fmt: skip


def tails(con):
    """Below, above and NULL, in the newest release."""
    histogram = con._library.open([*con._library.releases.all().values()][-1]).histogram
    (axis,), counts = histogram.frame.axes, histogram.counts
    return counts[: axis.lead].sum(), counts[axis.lead + axis.bins : -1].sum(), counts[-1]


@pytest.mark.parametrize("case", CASES)
def test_awkward_rows(engine, case):
    type_, arguments, places = CASES[case]
    rows = [(value,) for copies, value in enumerate([None, *places], 1) for _ in range(copies)]
    engine.create({"Odd %s'x": type_}, rows)
    counts = {row[0]: row[3] for row in publish(engine.con, f"{EXACT}, {arguments}", "FAR.T", "odd %S'x")}
    counts |= dict(zip([BELOW, ABOVE, None], tails(engine.con), strict=True))
    wanted = dict.fromkeys(counts, 0)
    for (value,) in rows:
        wanted[places.get(value)] += 1
    assert counts == wanted


@pytest.mark.parametrize(
    ("type_", "value", "outliers"),
    [("BIGINT", "536870912", [f"{-BIG}"]), ("DOUBLE", "0.3", ["5e-324", "NaN"]), ("DECIMAL(9,2)", "0.64", ["0"]), ("TIMESTAMP", "2024-01-01 10:00:00", ["0001-01-01 00:00:00"])],
)  # fmt: skip
def test_the_search_for_bounds_finds_the_same(engine, con, type_, value, outliers):
    values = [value] * 1100 + outliers
    engine.create({"x": type_}, [(text,) for text in values])
    con.execute(f"CREATE TABLE t AS SELECT unnest(?)::{type_} AS x", [values])
    arguments = "method=>'laplace', eps=>100000, bins=>8"
    assert publish(engine.con, arguments, "far.t", "x") == publish(con, arguments, "t", "x")


def test_people_are_capped_across_keys_and_fairly(engine):
    rows = [
        (str(person), ward, x) for person in range(150) for ward, x in [("a", "0"), ("a", "0"), ("a", "0"), ("b", "1")]
    ]
    engine.create({"Person": "INTEGER", "ward": "VARCHAR", "x": "INTEGER"}, rows + [(None, "c", "2")] * 9)
    con = engine.con
    con.execute("FROM dp_protect('far.t', unit=>'person', max_rows=>2)")
    con.execute(f"FROM dp_histogram_by('far.t', 'x', 'ward', keys=>['a', 'b', 'c'], {EXACT}, lo=>0, hi=>2)")
    counts = dict(con.execute("SELECT ward, count(*) FROM far.t GROUP BY ward").fetchall())
    assert (counts["a"] + counts["b"], counts["c"]) == (300, 2)
    assert abs(counts["b"] - 75) < 35  # half of the people keep their b: 5.7 standard deviations


def test_every_method(engine):
    engine.create({"x": "INTEGER"}, [(str(i % 8),) for i in range(80)])
    for method in METHODS:
        counts = [row[3] for row in publish(engine.con, f"method=>'{method}', eps=>1000, lo=>0, hi=>7", "far.t", "x")]
        assert np.allclose(counts, 10, atol=0.5), method
    assert spent(engine.con) == 1000 * len(METHODS)
    with pytest.raises(dpsql.DPSQLError, match="protected"):
        engine.con.execute("FROM far.t")
