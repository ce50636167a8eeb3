import itertools

import duckdb
import numpy as np
import pytest

from dpsql.axes.keys import keys_axis
from dpsql.axes.types import known_type
from dpsql.axes.uneven import Uneven
from dpsql.privacy.unit import Cap, Unit
from dpsql.sources import sets
from dpsql.sources.counting import Counting
from dpsql.sources.local import LocalTable
from dpsql.sources.sets import Grouped, count_sets
from dpsql.sql.catalog import Relation

AGES, WARDS = Uneven(known_type("INTEGER"), (10, 20, 50)), keys_axis("VARCHAR", ["a", "b"])
# Each column, with its groups in plain SQL.
COLUMNS = {
    Grouped.whole("age", AGES): "CASE WHEN age < 10 THEN 0 WHEN age < 20 THEN 1 WHEN age < 50 THEN 2 WHEN age >= 50 THEN 3 ELSE 4 END",
    Grouped.whole("ward", WARDS): "CASE WHEN ward = 'a' THEN 0 WHEN ward = 'b' THEN 1 WHEN ward IS NOT NULL THEN 2 ELSE 3 END",
    Grouped("age", AGES, np.array([0, 0, 1, 1, 0])): "coalesce(age >= 20, false)::INT",
    Grouped.whole("urgent", keys_axis("BOOLEAN", ["false", "true"])): "coalesce(urgent::INT, 2)",
}  # fmt: skip
SETS = [(0,), (1,), (0, 1), (1, 0), (3, 1, 2), (0, 2), (0, 1)]


@pytest.fixture
def table():
    with duckdb.connect() as con:
        con.execute("""CREATE TABLE t AS SELECT i // 5 AS person, nullif(hash(i) % 70, 33)::INT AS age,
            ['a', 'b', 'c', NULL][1 + (hash(i, 1) % 4)::INT] AS ward, [true, false, NULL][1 + i % 3] AS urgent FROM range(900) r(i)""")
        yield LocalTable(con, Relation("memory", "main", "t", ""))


@pytest.mark.parametrize("limits", [{}, {"_MOST_SETS": 2}, {"_MOST_COLUMNS": 3}])
def test_each_set_is_counted_as_a_plain_group_by_counts_it(table, limits, monkeypatch):
    for name, most in limits.items():
        monkeypatch.setattr(sets, name, most)
    for places, counts in zip(SETS, count_sets(table, list(COLUMNS), SETS, None), strict=True):
        groups = ", ".join(list(COLUMNS.values())[place] for place in places)
        wanted = table.cursor.execute(f"SELECT [{groups}], count(*) FROM t GROUP BY ALL").fetchall()
        assert {cell: n for cell, n in np.ndenumerate(counts) if n} == {tuple(cell): n for cell, n in wanted}


def test_no_rows_give_zeros_of_the_same_shape(table):
    table.cursor.execute("DELETE FROM t")
    (counts,) = count_sets(table, list(COLUMNS), [(1, 0)], None)
    assert counts.shape == (4, 5) and not counts.any()


def test_a_cap_keeps_the_same_rows_in_every_scan(table):
    cap = Cap.drawn(Unit("person", 2), {"age": "INTEGER", "ward": "VARCHAR", "urgent": "BOOLEAN"})
    columns = [list(COLUMNS)[place] for place in (0, 1, 3)]
    kept = table.count(Counting([(one.column, one.cells) for one in columns], cap))
    assert kept.sum() == 180 * 2
    for pair in itertools.combinations(range(3), 2):
        (counts,) = count_sets(table, columns, [pair], cap)
        assert np.array_equal(counts, kept.sum(axis=3 - sum(pair)))
