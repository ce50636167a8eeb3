"""Under noise, on ages that mostly have no rows."""

import warnings

import pytest

import dpsql
from tests.helpers import PATIENTS, publish

LEFT = "ages LEFT JOIN patients ON age = years"


@pytest.fixture(scope="module")
def con():
    with dpsql.connect() as con:
        con.execute(f"{PATIENTS}; CREATE TABLE ages AS SELECT i::INTEGER AS years FROM range(-5, 305) r(i)")
        publish(con, "method=>'laplace', eps=>1, lo=>0, hi=>299")
        yield con


def asked(con, sql):
    with warnings.catch_warnings(record=True, action="always") as notices:
        rows = con.execute(sql).fetchall()
    return rows, any("no match" in str(notice.message) for notice in notices)


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT years, count(age) FROM {LEFT} GROUP BY 1",
        f"SELECT years, sum(count(age)) OVER (ORDER BY years) FROM {LEFT} GROUP BY 1",
        f"SELECT DISTINCT years FROM {LEFT}",
        "SELECT years, avg(age * 2), count_if(age > 3) FROM patients RIGHT JOIN ages ON age = years GROUP BY ALL",
        "SELECT age, count(patients.age) FROM ages a(age) LEFT JOIN patients USING (age) WHERE age < 999 GROUP BY 1",
    ],
)
def test_every_row_of_the_other_table_keeps_its_group(con, sql):
    rows, told = asked(con, sql)
    assert sorted(row[0] for row in rows) == list(range(-5, 305)) and not told


@pytest.mark.parametrize(
    ("sql", "told"),
    [
        (f"SELECT count(years) FROM {LEFT} WHERE age IS NULL", True),
        (f"SELECT count(*) FROM {LEFT}", True),
        (f"SELECT count_if(age IS NULL) FROM {LEFT}", True),
        (f"SELECT avg(coalesce(age, 0)) FROM {LEFT}", True),
        (f"SELECT age IS NULL, count(age) FROM {LEFT} GROUP BY 1", True),
        (f"SELECT years FROM {LEFT} GROUP BY 1 HAVING count(age) = 0", True),
        (f"SELECT years FROM {LEFT} GROUP BY 1 HAVING count(age) > 9", False),
        (f"SELECT count_if(NOT (age > 3 AND years = 1)) FROM {LEFT}", True),
        (f"SELECT count(concat_ws('-', years, age)) FROM {LEFT}", True),
        (f"SELECT avg(CASE WHEN age > 30 THEN 1 ELSE 0 END) FROM {LEFT}", True),
        (f"SELECT sum(CASE WHEN age > 30 THEN 1 ELSE 0 END), sum(age * years) FROM {LEFT}", False),
        (f"SELECT count(*) FILTER (age IS NOT NULL), count_if(age < 3 OR age > 9) FROM {LEFT}", False),
        (f"SELECT count(*) FROM {LEFT} WHERE age % 2 = 0", False),
        (f"SELECT count(*) FROM {LEFT} WHERE age > 30", False),
        ("SELECT count(*) FROM patients LEFT JOIN ages ON age = years", False),
    ],
)
def test_an_answer_that_rests_on_rows_with_no_match_says_so(con, sql, told):
    assert asked(con, sql)[1] == told


@pytest.mark.parametrize(
    "source", ["(SELECT 50 AS age) FULL JOIN patients USING (age)", f"{LEFT} JOIN ages other(age) USING (age)"]
)
def test_pieces_that_make_groups_must_clearly_hold_rows(con, source):
    rows, _ = asked(con, f"SELECT DISTINCT {'years' if 'other' in source else 'age'} FROM {source}")
    assert 0 < len(rows) <= 75


def test_the_notice_s_advice_finds_them(con):
    rows, _ = asked(con, f"SELECT years FROM {LEFT} GROUP BY 1 HAVING dp_low(count(age)) = 0")
    assert sum(not 18 <= years <= 92 for (years,) in rows) > 200  # of 235
