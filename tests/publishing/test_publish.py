import decimal
import warnings

import numpy as np
import pytest

import dpsql
from tests.helpers import AGES, EXACT, RANGE, one, publish, spent


def test_the_same_call_is_the_same_release(con):
    first = publish(con, f"eps=>0.25, {AGES}")
    assert publish(con, f"{AGES}, bins=>120, eps=>2.5e-1", 'memory.main."PATIENTS"', "Age") == first
    assert con.execute("CALL dp_bins('PATIENTS_AGE')").fetchall() == first
    assert spent(con) == 0.25
    assert publish(con, f"eps=>0.25, {AGES}, name=>'again'") != first
    with pytest.raises(dpsql.DPSQLError, match="other arguments"):
        publish(con, f"eps=>0.3, {AGES}, name=>'again'")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("'patient', 'age', eps=>1", "Did you mean 'patients'"),
        ("'patients', 'aeg', eps=>1", "Did you mean 'age'"),
        ("'patients', 'note', eps=>1", "VARCHAR"),
        ("'patients', 'age', epsilon=>1", "Did you mean 'eps'"),
        ("'patients', 'age', 1", "by position"),
        ("patients, age, eps=>1", "single quotes"),
        ("NULL, 'age', eps=>1", "no table"),
        ("'patients', 'age'", "eps is required"),
        *((f"'patients', 'age', eps=>{eps}", "eps must") for eps in ("0", "'nan'", "1e7", "true")),
        ("'patients', 'age', eps=>1, lo=>9, hi=>0", "below hi"),
        ("'patients', 'age', eps=>1, lo=>'x'", "finite number"),
        ("'patients', 'age', eps=>1, hi=>1e12", "must lie"),
        ("'patients', 'age', eps=>1, bins=>16777217", "16,777,216"),
        ("'patients', 'age', eps=>1, lo=>0, hi=>1e9, width=>1", "16,777,216"),
        ("'patients', 'age', eps=>1, lo=>0, hi=>9, bins=>11", "at most 10"),
        ("'patients', 'age', eps=>1, width=>0.5", "whole number"),
        ("'patients', 'age', eps=>1, width=>1, bins=>1", "not both"),
        ("'patients', 'age', eps=>1, workload=>'x'", "workload"),
        ("'patients', 'age', eps=>1, lo=>0, hi=>(SELECT max(age) FROM patients)", "protected"),
        ("'v', 'age', eps=>1", "view"),
        ("'tmp', 'age', eps=>1", "temporary"),
    ],
)
def test_bad_input_is_named_costs_nothing_and_spares_the_transaction(con, call, message):
    con.execute("CREATE VIEW v AS FROM patients; CREATE TEMP TABLE tmp (age INT); BEGIN; CREATE TABLE kept (x INT)")
    with pytest.raises(dpsql.DPSQLError, match=message):
        con.execute(f"FROM dp_histogram({call})")
    assert one(con, "COMMIT; SELECT count(*) FROM kept") == spent(con) == 0


@pytest.mark.parametrize("form", ["EXPLAIN FROM {}", "DESCRIBE FROM {}", "FROM (DESCRIBE FROM {})", "FROM {} LIMIT 0"])
def test_looking_spends_nothing(con, form):
    con.execute(form.format("dp_histogram('patients', 'age', eps=>1)")).fetchall()
    assert spent(con) == 0


@pytest.mark.parametrize("name", ["lab results", "a-b", "it's", 'say "x"', "a.b", "größe; DROP TABLE patients"])
def test_odd_names(con, name):
    quoted = '"' + name.replace('"', '""') + '"'
    con.raw.execute(f"CREATE TABLE {quoted} AS SELECT 3 AS {quoted}")
    publish(con, f"{EXACT}, lo=>0, hi=>9", name, name)
    assert one(con, f"SELECT count(*) FROM {quoted} WHERE {quoted} BETWEEN 2 AND 4") == 1


def test_the_newest_release_answers_until_it_is_retired(con):
    publish(con, f"{EXACT}, {AGES}")
    exact = one(con, RANGE)
    with pytest.warns(dpsql.DPSQLWarning, match="higher eps"):
        publish(con.cursor(), f"eps=>0.001, {AGES}, name=>'rough'")
    assert one(con, RANGE) != exact
    con.execute("FROM dp_retire('rough')")
    assert (one(con, RANGE), spent(con)) == (exact, 1000.001)


def test_the_tails_are_noised_at_the_release_s_eps(con):
    for n in range(60):
        publish(con, f"method=>'laplace', eps=>0.01, {AGES}, name=>'r{n}'")
    library = con._library
    tails = np.array([library.open(r).histogram.counts[[0, -2, -1]] for r in library.releases.all().values()])
    assert 0.55 < np.abs(tails).mean() * 0.01 < 1.55


def test_notices_for_a_split_bin_and_a_tail_left_out(con):
    publish(con, f"{EXACT}, lo=>0, hi=>59, width=>10")
    count = "SELECT count(*) FROM patients WHERE age BETWEEN ? AND ?"
    with pytest.warns(dpsql.DPSQLWarning, match="inside a bin"):
        assert one(con, count, [30, 34]) == pytest.approx(one(con.raw, count, [30, 39]) / 2, abs=0.5)
    with pytest.warns(dpsql.DPSQLWarning, match="above 59 are left out"):
        assert one(con, count, [50, 500]) == one(con.raw, count, [50, 59])
    with warnings.catch_warnings(action="error"):
        assert one(con, count, [-5, 2**40]) == 1000


def test_a_generated_column_is_refused_whatever_its_rows(con):
    con.execute("CREATE TABLE g (s VARCHAR, x INT AS (s::INT)); INSERT INTO g VALUES ('1')")
    with pytest.raises(dpsql.DPSQLError, match="generated"):
        publish(con, f"eps=>1, {AGES}", "g", "x")


def test_the_caller_s_numpy_settings_cannot_make_a_count_raise(con):
    con.execute("CREATE TABLE z AS SELECT 0 AS x FROM range(9000)")
    with np.errstate(all="raise"):
        assert len(publish(con, "method=>'s1_h', eps=>1, lo=>0, hi=>15", "z", "x")) == 16


def test_the_caller_s_decimal_precision_cannot_stretch_a_budget(con):
    with decimal.localcontext(prec=2):
        con.execute("FROM dp_protect('patients', budget=>1)")
        publish(con, "eps=>1")
        with pytest.raises(dpsql.DPSQLError, match="budget"):
            publish(con, f"eps=>0.04, {AGES}")
