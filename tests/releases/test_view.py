"""Releases on several columns, through each way of reading them."""

import duckdb
import numpy as np
import pytest

import dpsql
from tests.helpers import EXACT, one, publish

TABLE = """CREATE TABLE t AS SELECT (hash(i) % 14)::INT - 2 AS a, CASE WHEN i % 9 > 0 THEN hash(i, 1) % 80 / 8 END AS b,
    ['x', 'y', 'z'][1 + i % 3] AS k FROM range(900) r(i)"""
BINS = "lo=>{a: 0, b: 0}, hi=>{a: 9, b: 10}, width=>{b: 2.5}, keys=>{k: ['y', 'x']}"
CALL = f"dp_histogram('t', ['b', 'k', 'a'], {EXACT}, {BINS}, name=>'all')"


@pytest.fixture
def three(con):
    con.execute(f"{TABLE}; FROM {CALL}")
    return con


def test_a_prefix_sums_the_cells_at_or_before_it_on_every_axis(three):
    rows = three.execute("FROM dp_bins('all')").fetchall()
    assert rows[13][:3] == (13, {"b": 0, "k": "x", "a": 3}, {"b": 2.5, "k": "x", "a": 3})
    counts, prefix = (np.reshape([row[column] for row in rows], (4, 2, 10)) for column in (3, 4))
    assert np.array_equal(counts.cumsum(0).cumsum(1).cumsum(2), prefix)
    assert counts[1, 1, 3] == one(three.raw, "SELECT count(*) FROM t WHERE b >= 2.5 AND b < 5 AND k = 'x' AND a = 3")
    assert three.release(name="all").df()["count"].tolist() == counts.ravel().tolist()


@pytest.mark.parametrize(
    ("lo", "hi", "condition"),
    [
        ({"a": 2, "b": 5}, {"a": 7}, "a BETWEEN 2 AND 7 AND b >= 5"),
        ({"k": "x"}, {"k": "x", "a": 3}, "k = 'x' AND a <= 3"),
        ({"B": None}, None, "b IS NOT NULL"),
        (None, None, "true"),
    ],
)
def test_a_box(three, lo, hi, condition):
    exact = one(three.raw, f"SELECT count(*) FROM t WHERE {condition}")
    assert three.release("t", ["a", "b"]).count(lo, hi) == exact
    assert three.execute("FROM dp_range('all', ?, ?)", [lo, hi]).fetchone() == (exact, exact, exact, "all error")


def test_many_boxes_at_once_equal_each_alone(three):
    release, a, b = three.release(name="all"), np.arange(-3, 13), np.array([-1, 0, 1, 5, 10, 11])
    alone = [[release.count({"a": x}, {"b": y}) for x in a] for y in b]
    assert np.allclose(release.count({"a": a}, {"b": b[:, None]}), alone)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ("1, 2", "by name"),
        ("{aa: 1}, NULL", "Did you mean 'a'"),
        ("{k: 'q'}, NULL", "keys"),
        ("{a: 'q'}, NULL", "INTEGER"),
    ],
)
def test_a_wrong_bound_is_named(three, bounds, message):
    with pytest.raises(dpsql.DPSQLError, match=message):
        three.execute(f"FROM dp_range('all', {bounds})")


def test_a_registered_connection_gives_the_same_rows(three):
    plain = duckdb.connect()
    plain.execute(TABLE)
    dpsql.register(plain)
    for sql in (f"FROM {CALL}", "FROM dp_bins('all')", "FROM dp_range('all', {a: 2}, {b: 7})"):
        assert plain.execute(sql).fetchall() == three.execute(sql).fetchall()


def test_finding_a_release_keeps_a_waiting_result(three):
    assert three.execute("FROM range(3)").fetchone() == (0,)
    assert three.release("t", "a").count({"a": 0}, {"a": 9}) > 0
    assert three.fetchall() == [(1,), (2,)]


def test_several_columns_are_a_heat_map_in_jupyter(three):
    assert "summed over a" in three.release(name="all")._repr_svg_()


@pytest.mark.parametrize(
    ("value", "arguments"),
    [
        ("age / 7", "lo=>0, hi=>20"),
        ("DATE '2024-01-01' + age", "lo=>'2024-01-01', hi=>'2024-12-31'"),
        ("make_timestamp(secret)", "lo=>'1970-01-01', hi=>'1970-01-02'"),
        ("note", "keys=>['x', '$<script>$']"),
    ],
)
def test_a_release_in_jupyter(con, value, arguments):
    con.raw.execute(f"CREATE TABLE t AS SELECT {value} AS x FROM patients")
    rows = publish(con, f"eps=>1, {arguments}", "t", "x")
    release = con.release("t", "x")
    assert "<svg" in release._repr_svg_() and "<script" not in release._repr_svg_()
    assert release.df()["count"].tolist() == [row[3] for row in rows]
