import itertools

import pytest

import dpsql
from dpsql.publishing import whole
from dpsql.sources.local import LocalTable
from tests.helpers import one, spent
from tests.stays import PUBLIC, STAYS

CALL = f"FROM dp_publish('stays', eps=>1, {PUBLIC})"
SEARCHING = "FROM dp_publish('stays', eps=>1, delta=>1e-9)"


@pytest.fixture
def con():
    with dpsql.connect() as con:
        con.raw.execute(STAYS)
        yield con


@pytest.fixture
def scans(monkeypatch):
    asked, count = [], LocalTable.count
    monkeypatch.setattr(LocalTable, "count", lambda table, question: asked.append(question) or count(table, question))
    return asked


def events(con):
    return [event for (event,) in con.execute("SELECT event FROM dp_ledger()").fetchall()]


def test_one_charge_and_a_few_scans_and_none_for_the_same_call(con, scans):
    first = con.execute(CALL).fetchall()
    assert [column[0] for column in con.description] == ["columns", "cells", "eps"]
    assert [row[0] for row in first[:4]] == [["ward"], ["age"], ["cost"], ["urgent"]]
    assert any({"ward", "age"} <= set(row[0]) for row in first)
    assert 0.8 < sum(row[2] for row in first) <= 1  # the rest paid for choosing
    assert 2 <= len(scans) <= 4
    scans.clear()
    assert con.execute(CALL).fetchall() == first and not scans
    assert (spent(con), events(con)) == (1, ["release"])


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("eps=>1, columns=>['age', 'ward']", r"(?s)Text needs keys: ward.*delta=>1e-9.*columns=>\['age'\]"),
        ("eps=>1, delta=>1e-9", r"(?s)tags is integer\[\].*scan is blob.*columns=>\['ward', 'age', 'cost', 'urgent'\]"),
        ("eps=>1, columns=>['agee']", "Did you mean 'age'"),
        ("eps=>1, columns=>[]", "list of names"),
        ("eps=>1, columns=>['age'], lo=>{cost: 0}", "cost"),
        ("eps=>3, columns=>['age', 'cost']", "budget"),
    ],
)
def test_a_refusal_reads_no_row_and_is_free(con, scans, arguments, wanted):
    con.execute("ALTER TABLE stays ADD tags INT[]; ALTER TABLE stays ADD scan BLOB")
    con.execute("FROM dp_protect('stays', budget=>2, delta=>1e-8)")
    with pytest.raises(dpsql.DPSQLError, match=wanted):
        con.execute(f"FROM dp_publish('stays', {arguments})")
    assert spent(con) == 0 and not scans


def test_people_are_capped_and_their_column_is_left_out(con):
    con.execute("CREATE TABLE t AS SELECT i // 8 AS person, i % 2 = 0 AS odd, i % 3 = 0 AS third FROM range(8000) r(i)")
    con.execute("FROM dp_protect('t', unit=>'person', max_rows=>4)")
    with pytest.warns(dpsql.DPSQLWarning, match="at most 4 of the rows of each person"):
        measured = con.execute("FROM dp_publish('t', eps=>1)").fetchall()
    assert {name for row in measured for name in row[0]} == {"odd", "third"}
    assert one(con, "SELECT count(*) FROM t") == pytest.approx(4000, abs=400)


def test_noise_is_that_of_eps_over_max_rows(con):
    def width(table, eps, protection=""):
        con.execute(f"CREATE TABLE {table} AS SELECT i AS person, i % 2 = 0 AS odd FROM range(4000) r(i)")
        con.execute(f"FROM dp_protect('{table}'{protection}); FROM dp_publish('{table}', eps=>{eps}, columns=>['odd'])")
        return one(con, f"SELECT dp_high(count(*)) - dp_low(count(*)) FROM {table} WHERE odd")

    people = width("people", 1, ", unit=>'person', max_rows=>20")
    assert people == pytest.approx(width("rows_", 0.05), abs=2) and people > 10 * width("plain", 1)


def test_a_column_whose_bounds_or_keys_are_not_found_is_left_out(con):
    con.execute("CREATE TABLE t AS SELECT ward, age, 'n' || rowid AS note, NULL::INT AS unused FROM stays")
    with pytest.warns(dpsql.DPSQLWarning, match="leaves out note, unused"):
        con.execute("FROM dp_publish('t', eps=>1, delta=>1e-9)")
    assert one(con, "SELECT column_name FROM dp_releases()") == "ward, age" and spent(con) == 1
    assert one(con, "SELECT count(*) FROM t WHERE ward = 'east'") == pytest.approx(4000, rel=0.1)
    with pytest.raises(dpsql.DPSQLError, match="note"):
        con.execute("SELECT count(*) FROM t WHERE note = 'n1'")


def test_where_nothing_is_found_only_the_searches_are_charged(con):
    con.execute("CREATE TABLE t AS SELECT 1 AS a, 2 AS b")
    with pytest.raises(dpsql.DPSQLError, match="too few rows") as caught:
        con.execute("FROM dp_publish('t', eps=>1)")
    assert 0 < spent(con) < 1 and f"the searches spent {spent(con):g}" in str(caught.value)


def test_ctrl_c_leaves_only_the_searches_which_the_next_call_reuses(con, monkeypatch):
    calls, count_sets = itertools.count(), whole.count_sets

    def cut_once(*arguments):
        if next(calls) == 1:  # each column has its noise by now
            raise KeyboardInterrupt
        return count_sets(*arguments)

    monkeypatch.setattr(whole, "count_sets", cut_once)
    with pytest.raises(KeyboardInterrupt):
        con.execute(SEARCHING)
    searches = events(con)
    assert len(searches) == 3 and "release" not in searches and 0 < spent(con) < 0.5
    assert one(con, "SELECT count(*) FROM dp_releases()") == 0
    con.execute(SEARCHING)
    assert (spent(con), events(con)) == (1, [*searches, "release"])
