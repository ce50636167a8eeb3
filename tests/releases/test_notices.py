"""At a real ε, a notice comes only where it changes how far an answer can be trusted."""

import warnings

import pytest

from tests.helpers import publish


@pytest.mark.parametrize(
    ("arguments", "sql", "notice"),
    [
        ("width=>10", "SELECT count(*) FROM t WHERE x BETWEEN 105 AND 804", None),
        ("width=>10", "SELECT count(*) FROM t WHERE x BETWEEN 105 AND 124", "inside a bin"),
        ("width=>10", "SELECT x > 504, count(*) FROM t GROUP BY 1", None),
        ("width=>10", "SELECT x > 24, count(*) FROM t GROUP BY 1", "inside a bin"),
        ("width=>10", "SELECT median(x) FROM t", None),
        ("width=>200", "SELECT median(x) FROM t", "are wide"),
        ("width=>10", "SELECT avg(x) FROM t", "just above"),
        ("width=>10", "SELECT quantile_disc(x, 0.99) FROM t", "just above"),
        ("width=>10", "SELECT dp_low(count(*)) FROM t", None),
        ("method=>'s2'", "SELECT dp_low(count(*)) FROM t", "noise only"),
    ],
)
def test_notice(con, arguments, sql, notice):
    con.execute("CREATE TABLE t AS SELECT i % 1010 AS x FROM range(101000) r(i)")
    publish(con, f"eps=>1, lo=>0, hi=>999, {arguments}", "t", "x")
    with warnings.catch_warnings(record=True, action="always") as notices:
        con.execute(sql).fetchall()
    assert [notice in str(one.message) for one in notices] == [True] if notice else not notices
