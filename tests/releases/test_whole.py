import shutil
import warnings

import duckdb
import pytest

import dpsql
from dpsql.releases.export import export
from tests.helpers import one
from tests.stays import BY_WARD, PUBLIC, STAYS

SINGLE = "SELECT count(*) FROM stays WHERE age BETWEEN 30 AND 45"
MODELLED = "SELECT count(*) FROM stays WHERE ward = 'west' AND age >= 30 AND cost < 60 AND urgent"
MACROS = ["FROM dp_bins('stays.ward')", "FROM dp_bins('stays.age')", "FROM dp_range('stays.age', 30, 45)"]


@pytest.fixture
def con(stays, tmp_path):
    with dpsql.connect(shutil.copy(stays, tmp_path)) as con:
        yield con


@pytest.fixture(scope="module")
def plain():
    with duckdb.connect() as plain:
        yield plain.execute(STAYS)


def with_bar(sql, aggregate="count(*)"):
    return sql.replace("count(*)", f"{aggregate}, dp_low({aggregate}, 0.999999), dp_high({aggregate}, 0.999999)")


@pytest.mark.parametrize("sql", [SINGLE, BY_WARD])
def test_a_measured_answer_has_no_notice_and_a_bar_that_holds_the_truth(con, plain, sql):
    with warnings.catch_warnings(action="error"):
        answers = con.execute(with_bar(sql)).fetchall()
    for (*group, count, low, high), (*true_group, truth) in zip(answers, plain.execute(sql).fetchall(), strict=True):
        assert group == true_group and low <= truth <= high and low < count < high < low + truth / 2


def test_a_modelled_answer_has_no_bar_and_gives_the_call_that_measures_it(con, plain):
    with pytest.warns(dpsql.DPSQLWarning, match="from its model") as notices:
        ((count, low, high),) = con.execute(with_bar(MODELLED)).fetchall()
    assert count == pytest.approx(one(plain, MODELLED), rel=0.5) and low is high is None
    (call,) = (line for notice in notices for line in str(notice.message).splitlines() if line.startswith("FROM dp_"))
    con.execute(call)
    ((_, low, high),) = con.execute(with_bar(MODELLED)).fetchall()
    assert low <= one(plain, MODELLED) <= high


@pytest.mark.parametrize("columns", ["ward", "urgent", "ward, age >= 30", "ward, age >= 30, cost IS NULL, urgent"])
def test_groups_add_up_to_the_total(con, columns):
    counts = [row[-1] for row in con.execute(f"SELECT {columns}, count(*) FROM stays GROUP BY ALL").fetchall()]
    assert sum(counts) == pytest.approx(one(con, "SELECT count(*) FROM stays"), rel=0.005)


@pytest.mark.parametrize(
    ("sql", "source"),
    [(SINGLE, "its histogram of age"), (BY_WARD, "its histogram of ward, age"), (MODELLED, "its model")],
)
def test_explain_names_what_answers(con, sql, source):
    assert f"-- 'stays': {source}\n" in con.execute(f"EXPLAIN {with_bar(sql)}").fetchall()[0][1]


def test_a_column_is_named_after_its_release(con):
    inside = one(con, "SELECT sum(count) FROM dp_bins('stays.age') WHERE lo BETWEEN 30 AND 45")
    assert one(con, "SELECT estimate FROM dp_range('STAYS.Age', 30, 45)") == pytest.approx(inside)
    assert one(con, SINGLE) == round(inside)
    for name, wanted in [("stays", "such as 'stays.ward'"), ("stays.agee", "Did you mean 'age'")]:
        with pytest.raises(dpsql.DPSQLError, match=wanted):
            con.execute("FROM dp_bins(?)", [name])


def test_the_reopened_file_and_its_export_answer_as_the_first_session_did(tmp_path):
    path, out = tmp_path / "db.duckdb", tmp_path / "out.duckdb"
    questions = [*map(with_bar, (SINGLE, BY_WARD, MODELLED)), with_bar(BY_WARD, "avg(cost)"), *MACROS]
    questions.append("FROM dp_synthetic('stays', rows=>50)")
    with dpsql.connect(path) as con:
        con.execute(f"{STAYS}; FROM dp_publish('stays', eps=>1, {PUBLIC})")
        answers = {sql: con.execute(sql).fetchall() for sql in questions}
        export(con._library, out, [], False)
    for file in (path, out):
        with dpsql.connect(file, read_only=True) as later:
            assert {sql: later.execute(sql).fetchall() for sql in questions} == answers
    with duckdb.connect(out, read_only=True) as stock:
        for sql in MACROS:
            wanted = [tuple(pytest.approx(x) if isinstance(x, float) else x for x in row) for row in answers[sql]]
            assert stock.execute(sql).fetchall() == wanted, sql
