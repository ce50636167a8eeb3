"""DuckDB, Postgres and Spark count an edge apart from the bin after it."""

import pytest

from tests.axes.test_heaped import AUTO, CASES, SIGNS, rows_of, table
from tests.helpers import one, publish

pytestmark = pytest.mark.xdist_group("engines")


@pytest.mark.parametrize("case", CASES)
def test_each_engine_counts_an_edge_apart(engine, case):
    (type_, bins, edges, _), local = CASES[case], table(case)
    engine.create({"x": type_}, rows_of(case))
    publish(engine.con, f"{AUTO}, {bins}", "far.t", "x")
    for condition in (f"x {sign} '{edge}'::{type_}" for edge in edges for sign in SIGNS):
        wanted = one(local.raw, f"SELECT count(*) FROM t WHERE {condition}")
        assert one(engine.con, f"SELECT count(*) FROM far.t WHERE {condition}") == wanted, condition
