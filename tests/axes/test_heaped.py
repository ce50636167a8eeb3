"""Under auto, with a huge ε, a count that ends on an edge is DuckDB's own, whichever side takes the edge."""

import duckdb
import pytest

import dpsql
from tests.helpers import cli, one, publish

AUTO = "eps=>1e6"
# The type, the bins, some edges, and values between them.
CASES = {
    "even": ("DOUBLE", "lo=>-1, hi=>2, width=>0.1", ["-1", "0", "0.3", "2"], ["-0.0", "5e-324", "-5e-324", "0.31", "1.99"]),
    "single": ("FLOAT", "lo=>-1, hi=>1.95, width=>0.1", ["-1", "0", "0.7", "1.95"], ["1e-40", "0.69999995", "1.92", "NaN"]),
    "uneven": ("DOUBLE", "edges=>[-5, 0, 18, 65]", ["-5", "0", "18"], ["5e-324", "-1", "17.9", "64.9"]),
    "lo is not round": ("DOUBLE", "lo=>-43.37, hi=>1301", ["-43.37", "-43.2", "0", "15", "1301"], ["-43.3", "-43.39", "0.1"]),
    "integers": ("INTEGER", "lo=>-1234, hi=>500000", ["-1234", "-1200", "0", "30000", "500000"], ["-1235", "-1233", "1", "499999"]),
    "ends of one value": ("BIGINT", "lo=>-1, hi=>500001", ["-1", "0", "100", "500000", "500001"], ["-2", "1", "99", "499999"]),
    "money": ("DECIMAL(9,2)", "lo=>0.01, hi=>999.99", ["0.01", "0.2", "20", "999.99"], ["0", "0.02", "19.99", "20.01"]),
}  # fmt: skip
SIGNS = ("=", "<", "<=", ">", ">=")


def rows_of(case):
    _, _, edges, others = CASES[case]
    return [(value,) for copies, value in enumerate([None, *edges, *others], 1) for _ in range(copies)]


def table(case, *path):
    con = dpsql.connect(*path)
    con.execute(f"CREATE TABLE t AS SELECT unnest(?)::{CASES[case][0]} AS x", [[value for (value,) in rows_of(case)]])
    return con


def newest_axes(con):
    return [*con._library.releases.all().values()][-1].frames[0].axes


@pytest.mark.parametrize("case", CASES)
def test_bounds_from_a_table_and_an_export_tell_an_edge_apart(case, tmp_path):
    (type_, bins, edges, _), con = CASES[case], table(case, tmp_path / "db.duckdb")
    publish(con, f"{AUTO}, {bins}", "t", "x")
    con.execute(f"CREATE TABLE e AS SELECT unnest(?)::{type_} AS edge", [edges])
    for sign in SIGNS[1:]:
        sql = f"SELECT edge, (SELECT count(*) FROM t WHERE x {sign} edge) FROM e ORDER BY edge"
        assert con.execute(sql).fetchall() == con.raw.execute(sql).fetchall()
    heaps = {edge: one(con.raw, f"SELECT count(*) FROM t WHERE x = '{edge}'") for edge in edges}
    con.close()
    assert cli("export", tmp_path / "db.duckdb", tmp_path / "public.duckdb").returncode == 0
    with duckdb.connect(tmp_path / "public.duckdb") as public:
        for edge, wanted in heaps.items():
            assert one(public, f"FROM dp_range('t_x', {edge}, {edge})") == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("case", ["even", "single", "uneven"])
def test_the_curators_bins_are_the_ones_shown(case):
    con, bins = table(case), CASES[case][1]
    plain, heaped = (publish(con, f"{AUTO}, {bins}, method=>'{method}'", "t", "x") for method in ("laplace", "auto"))
    assert [(*row[:3], round(row[3])) for row in heaped] == [row[:4] for row in plain]
    assert newest_axes(con)[0].layout.heaped


def test_default_bins_start_at_lo_and_then_on_round_values():
    con = table("lo is not round")
    rows = publish(con, f"{AUTO}, lo=>-43.37, hi=>1301", "t", "x")
    assert [row[1:3] for row in (*rows[:2], rows[-1])] == [(-43.37, -43.2), (-43.2, -43.0), (1300.8, 1301.0)]
    assert publish(con, f"{AUTO}, lo=>-43.37, hi=>1301", "t", "x") == rows
    assert len(con._library.releases.all()) == 1


def test_heaps_on_several_columns_share_the_room_of_default_bins():
    con = dpsql.connect()
    con.execute("CREATE TABLE t AS SELECT (i % 2)::DOUBLE AS a, (i % 3)::DOUBLE AS b, a AS c FROM range(60) r(i)")
    bounds = "lo=>{a: -3, b: -3, c: -3}, hi=>{a: 17, b: 17, c: 17}"
    con.execute(f"SELECT count(*) FROM dp_histogram('t', ['a', 'b', 'c'], {AUTO}, {bounds})").fetchall()
    a, b, c = newest_axes(con)
    assert a.bins * b.bins * c.bins < 1.1 * 2**18
    assert one(con, "SELECT count(*) FROM t WHERE a = 0 AND b = 0") == 10
