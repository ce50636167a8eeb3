"""With no noise, an answer is DuckDB's own: on random queries, and on those that are too rare to be drawn."""

from collections import Counter

import pytest

from dpsql.rewrite import weighted
from tests.rewrite.differential import FAULTS, judge, run_batch
from tests.rewrite.random_queries import Query
from tests.rewrite.random_tables import build

SAME = """
SELECT count(*) FROM t1 WHERE length(k) // 2 = 0 AND (n >= 2 AND n IS NOT NULL)
SELECT count(*) AS x FROM (SELECT n + 1 AS x FROM t1) GROUP BY x HAVING x > 8
SELECT count(*) AS n FROM (SELECT -n AS n FROM t1) GROUP BY n ORDER BY n + 0 LIMIT 2
SELECT k AS n, count(*) FROM (SELECT k FROM t1) WHERE n = 'a' GROUP BY n
SELECT x + 1 AS n, count(*) FROM (SELECT n % 3 AS x FROM t1) GROUP BY n
SELECT list_transform([1], lambda t1: t1 + x), count(*) FROM (SELECT n AS x FROM t1) GROUP BY ALL
SELECT count(*) FROM (SELECT n FROM t1) q(x) WHERE x > 2
WITH w(k, n) AS (SELECT n, k FROM t1) SELECT n, sum(k) FROM w GROUP BY n
SELECT count(*) FROM (SELECT 1 FROM t1 WHERE n > 2)
SELECT x.abs(), count(*) FROM (SELECT n AS x FROM t1) GROUP BY 1
SELECT max([k, NULL]), min({'a': k, 'b': b}), max([n]), max((k || '\\', n)) FROM t1
SELECT median(TIME '10:00' + to_minutes(n * 7)), avg(TIME '10:00' + to_minutes(n)) FROM tiny
SELECT DISTINCT n, 1 FROM t1 ORDER BY -n LIMIT 4
SELECT DISTINCT k AS x, x || 'a' FROM t1 ORDER BY x
SELECT X, count(*) FROM (SELECT n + 1 AS x FROM t1) GROUP BY 1
SELECT count(*), sum(v) FROM t1, unnest([n, n + 1]) w(v)
SELECT sum(1), avg(2), max('a'), count(DISTINCT 1), sum(NULL), max(NULL) FROM t1
SELECT e, max(e), count(*) FROM t3 GROUP BY e
SELECT n IS NULL, sum(c) FROM (SELECT n, count(*) c FROM t1 WHERE false GROUP BY ROLLUP (n)) GROUP BY 1
SELECT n, count(*) FROM t1 GROUP BY n ORDER BY count(*) DESC, #1 LIMIT 2
""".strip().splitlines()
REFUSED = """
SELECT (SELECT count(u.n) FROM tiny LIMIT 1) FROM u
SELECT count(DISTINCT k COLLATE nocase) FROM t1
SELECT DISTINCT unnest([n, 100]) FROM t1
SELECT quantile_cont(n, []) FROM t1
SELECT x.a, count(*) FROM (SELECT {'a': n} AS x FROM t1) GROUP BY 1
""".strip().splitlines()
UNDER_MACROS = [
    ("contains(a, b) AS b > 5", "SELECT count(*) FROM t1 WHERE contains([1, 2], n)", "same"),
    ("sum(a) AS max(a)", "SELECT sum(c) FROM (SELECT n, count(*) c FROM t1 GROUP BY n)", "same"),
    ("sum(a) AS max(a)", "SELECT n, sum(count(*)) OVER () FROM t1 GROUP BY n", "same"),
    ("floor(a) AS a % 4", "SELECT floor(wide), count(*) FROM r2 GROUP BY 1", "warned"),
]


@pytest.fixture(scope="module")
def con():
    with build(0) as con:
        yield con


def verdict(con, sql, theirs=None, table="t1"):
    found, detail = judge(con, Query(table, sql, theirs or sql, {}, ordered=False))
    return f"{found}: {detail}" if found in FAULTS else found


@pytest.mark.parametrize("seed", range(6))
def test_random_queries_get_duckdbs_answer(seed):
    found = run_batch(seed, 50)
    assert [report for verdict, report in found if verdict in FAULTS] == []
    tally = Counter(verdict for verdict, _ in found)
    assert tally["same"] >= 25 and tally["refused"] <= 3


def test_they_catch_a_rewriter_that_counts_pieces_as_rows(monkeypatch):
    monkeypatch.setattr(weighted, "_ROWS", "count(*)")
    assert any(verdict == "differs" for verdict, _ in run_batch(0, 30))


@pytest.mark.parametrize("sql", SAME)
def test_rare_forms_get_duckdbs_answer(con, sql):
    assert verdict(con, sql) == "same"


@pytest.mark.parametrize("sql", REFUSED)
def test_forms_that_would_go_wrong_are_refused(con, sql):
    assert verdict(con, sql) == "refused"


def test_a_join_on_a_tail_has_a_notice(con):
    assert verdict(con, "SELECT count(*) FROM u LEFT JOIN r1 ON u.tailed = r1.tailed", table="r1") == "warned"


def test_a_bar_with_no_noise_keeps_every_digit(con):
    assert verdict(con, "SELECT dp_low(sum(h)) AS s FROM t3", "SELECT sum(h) AS s FROM t3") == "same"


@pytest.mark.parametrize(("macro", "sql", "wanted"), UNDER_MACROS)
def test_a_macro_is_not_taken_for_the_built_in_of_its_name(con, macro, sql, wanted):
    con.execute(f"CREATE MACRO {macro}")
    try:
        assert verdict(con, sql, table="r2" if wanted == "warned" else "t1") == wanted
    finally:
        con.execute(f"DROP MACRO {macro.partition('(')[0]}")


def test_a_distinct_count_in_a_correlated_subquery(con):
    assert verdict(con, "SELECT id, (SELECT count(DISTINCT k.ascii()) FROM t1 WHERE n <> u.n) FROM u") == "same"
