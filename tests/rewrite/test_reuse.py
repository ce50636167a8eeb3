import warnings

import pytest

import dpsql
from tests.helpers import publish

GROUPS = "SELECT x, count(*) AS n FROM t WHERE x BETWEEN 0 AND {last} GROUP BY x"
SUMS = "SELECT x, sum(x) AS s FROM t WHERE x BETWEEN 0 AND {last} GROUP BY x"
EACH = "(SELECT count(*) FROM t WHERE x {} k AND x BETWEEN 0 AND {{last}})"


@pytest.fixture(scope="module")
def con():
    with dpsql.connect() as con:
        con.execute("CREATE TABLE t AS SELECT i % 10 AS x FROM range(5000) r(i); CREATE TABLE u AS FROM range(50) r(k)")
        publish(con, "method=>'laplace', eps=>1, lo=>0, hi=>49", "t", "x")
        yield con


def is_told(con, sql, last=49):
    with warnings.catch_warnings(record=True, action="always") as notices:
        con.execute(sql.format(last=last)).fetchall()
    return any("works further" in str(notice.message) for notice in notices)


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT count(*) FROM ({GROUPS})",
        f"WITH a AS ({GROUPS}), b AS (FROM a) SELECT median(n) FROM b",
        f"SELECT sum(s) FROM ({SUMS})",
        f"SELECT max(x) FROM ({GROUPS})",
        f"SELECT min(n) FROM ({GROUPS} ORDER BY x DESC LIMIT 3)",
        f"FROM u WHERE k IN (SELECT x FROM ({GROUPS}))",
        f"FROM u LEFT JOIN ({GROUPS}) ON x = k WHERE n IS NULL",
        f"FROM u EXCEPT SELECT x FROM ({GROUPS})",
        "SELECT lag(count(*)) OVER (ORDER BY x) FROM t WHERE x BETWEEN 0 AND {last} GROUP BY x",
        f"SELECT sum({EACH.format('=')}) FROM u",
    ],
)
def test_work_on_groups_gets_a_notice_only_if_some_may_be_empty(con, sql):
    assert is_told(con, sql) and not is_told(con, sql, last=9)


def test_so_does_a_sum_of_lookups(con):
    assert is_told(con, f"SELECT sum({EACH.format('>=')}) FROM u")


@pytest.mark.parametrize(
    "sql",
    [
        f"FROM ({GROUPS}) JOIN u ON x = k ORDER BY n",
        f"SELECT sum(n) FROM ({GROUPS})",
        f"SELECT max(n), arg_max(x, n) FROM ({GROUPS})",
        f"FROM ({GROUPS}) JOIN u ON x = k WHERE k IS NULL",
        "SELECT x % 5 AS m, avg(x) - lag(avg(x)) OVER (ORDER BY m) FROM t WHERE x BETWEEN 0 AND {last} GROUP BY 1",
        f"SELECT count(*) FROM ({GROUPS} HAVING dp_low(count(*)) > 0)",
        f"SELECT avg(n) FROM ({GROUPS} ORDER BY n DESC LIMIT 3)",
        f"WITH a AS ({GROUPS}), b AS (SELECT count(*) FROM u) FROM a, b",
        f"SELECT k, {EACH.format('=')} FROM u",
        "SELECT count(*) / (SELECT count(*) FROM t WHERE x % 2 = 0) FROM u",
    ],
)
def test_what_leaves_the_doubtful_groups_alone_gets_none(con, sql):
    assert not is_told(con, sql)


def test_the_notice_s_advice_leaves_few_of_the_empty_groups(con):
    sql = f"SELECT count(*) FROM ({GROUPS} HAVING dp_low(count(*)) > 0)".format(last=49)
    assert 10 <= con.execute(sql).fetchone()[0] <= 19
