"""`dpsql load`, and a data file opened as a database."""

import json
import os

import duckdb
import openpyxl
import pytest

import dpsql
from tests.helpers import EXACT, one, publish, spent

PEOPLE = "age,secret\n" + "".join(f"{i % 50},777{i:03}\n" for i in range(200))
PUBLISH = "FROM dp_histogram('people', 'age', eps=>0.5, lo=>0, hi=>99)"


@pytest.fixture
def people(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "people.csv").write_text(PEOPLE)
    return path


def rows(database):
    with duckdb.connect(database) as con:
        return one(con, "SELECT count(*) FROM people")


def test_a_table_is_added_to_or_replaced_only_when_asked(run, people):
    assert (
        "Loaded 200 rows of people.csv (utf-8, commas) into people:\n  age     BIGINT"
        in run("load", "db", "people.csv")[1]
    )
    assert "--append or --replace" in run("load", "db", people)[2]
    run("db", "-c", PUBLISH)
    status, out, err = run("load", "db", people, "--append")
    assert (status, rows("db")) == (0, 400) and "200" not in out and "stay as they were" in err
    assert run("db", "-c", "ALTER TABLE people RENAME TO p;\n.import people.csv p --replace")[0] == 0
    assert "protected" in run("db", "-c", "FROM p")[2]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("SECRET,age\n1,2\n3,4.5\n", "Line 3 of more.csv has a cell in the column age that is no BIGINT"),
        ("age\n1\n", "lacks the column secret"),
        ("age,secret,x\n1,2,3\n", "has the column x"),
        ("age,secret\n1,777001\n", "key constraint"),
    ],
)
def test_rows_that_do_not_fit_are_not_appended(run, people, text, wanted):
    run("db", "-c", ".import people.csv\nALTER TABLE people ADD PRIMARY KEY (secret)")
    people.with_name("more.csv").write_text(text)
    status, _, err = run("load", "db", "more.csv", "--table", "people", "--append")
    assert (status, rows("db")) == (1, 200) and wanted in err and "777001" not in err and "4.5" not in err


def test_a_failed_load_leaves_no_database(run, people):
    assert run("load", "db", "people.csv", "--types", "age=DECIMAL(2,1),secret=VARCHAR")[0] == 1
    assert os.listdir() == ["people.csv"]


def test_a_file_keeps_its_budget_and_no_rows_beside_it(run, people):
    assert run(people, "-c", "FROM people")[0] == 0 and os.listdir() == ["people.csv"]
    run(
        people,
        "-c",
        f"CREATE TABLE copy AS FROM people; ALTER TABLE people RENAME TO p; {PUBLISH.replace('people', 'p')}",
    )
    ledger = people.with_name("people.csv.dpsql")
    assert ledger.stat().st_size < 300_000
    with duckdb.connect(ledger) as con:
        assert con.execute("SHOW TABLES").fetchall() == [("dp_file",)]
    for path in (people, ledger):
        path.rename(path.name.replace("people", "folk"))
    os.symlink("folk.csv", "link.csv")
    for name in ("folk", "link"):
        assert [row["spent"] for row in json.loads(run(f"{name}.csv", "--json", "-c", ".budget")[1])] == [0.5]
        assert "protected" in run(f"{name}.csv", "--readonly", "-c", f"FROM {name}")[2]
    assert run("export", "folk.csv", "out.duckdb")[0] == 0
    assert run("out.duckdb", "-c", "SELECT count(*) FROM folk")[0] == 0
    assert run("export", "folk.csv", "folk.csv", "--overwrite")[0] == 1


def test_a_file_keeps_its_options_and_its_published_types(run, people):
    people.write_text("age,day\n1,01/02/2024\n")
    assert "--dates dmy" in run(people, "-c", PUBLISH)[2]
    assert run(people, "--dates", "dmy", "-c", PUBLISH)[0] == 0
    assert run(people, "-c", "SELECT count(*) FROM people")[0] == 0
    people.write_text("age,day\n1.5,01/02/2024\n")
    assert "no BIGINT" in run(people, "-c", "SELECT 1")[2]


@pytest.mark.parametrize(
    "sql",
    [
        "FROM 'people.csv'",
        "FROM people.csv",
        "FROM '*.csv'",
        "FROM read_csv('.')",
        "FROM read_csv(['x.csv', 'p?ople.csv'])",
        "FROM read_csv('people' || '.csv')",
        'FROM read_csv("people.csv")',
        "FROM read_text('hard.txt')",
        "FROM sniff_csv('file://{folder}/people.csv')",
        "FROM query('FROM ''people.csv''')",
        "FROM query_table('people.csv')",
        "FROM early",
        "DESCRIBE FROM read_csv('people.csv', skip=5, header=true)",
        "SUMMARIZE 'people.csv'",
        "CREATE TABLE t (a INT, b INT); COPY t FROM 'people.csv'",
        "CREATE TABLE t (a INT, b INT); COPY t FROM 'peop*'",
        "COPY (SELECT 1) TO 'people.csv'",
        "ATTACH 'people.csv' AS again",
        "DROP TABLE people; FROM read_csv('people.csv')",
        "SET file_search_path = '..'; FROM read_csv('{name}/people.csv')",
        "CREATE TABLE t (a INT, b INT); COPY t FROM $$people.csv$$",
        "CREATE TABLE t (a INT, b INT); COPY t FROM ('people' || '.csv')",
        "PIVOT_WIDER 'people.csv' ON age USING first(secret)",
        "FROM read_csv('')",
        "DESCRIBE FROM query('FROM read_csv(''people.csv'', skip=3, header=true)')",
        "DROP TABLE people; FROM early",
        'DROP TABLE people; FROM range(1), "people".csv',
        "COMMENT ON TABLE people IS 'mine'",
        "DETACH _dpsql_ledger",
    ],
)
def test_the_file_is_guarded_like_its_table(people, sql):
    os.link(people, "hard.txt")
    with dpsql.connect(people) as con:
        con.execute("CREATE VIEW early AS FROM read_csv('people.csv')")
        publish(con, f"{EXACT}, lo=>0, hi=>99", "people")
        with pytest.raises(dpsql.DPSQLError, match=r"protected|ledger"):
            con.execute(sql.format(folder=people.parent, name=people.parent.name))
        assert spent(con) == 1000


def test_the_path_answers_like_the_table_and_other_files_stay_open(run, people):
    people.with_name("bands.csv").write_text("lo\n3\n")
    with dpsql.connect(people) as con:
        publish(con, f"{EXACT}, lo=>0, hi=>99", "people")
        assert one(con, "SELECT count(*) FROM './people.csv' WHERE age < 10") == 40
        assert one(con, "FROM 'bands.csv'") == one(con, "FROM read_csv(?)", ["bands.csv"]) == 3
        assert one(con, "FROM read_csv(?)", [["bands.csv"]]) == 3
        assert con.execute("SELECT count(*), 'people.csv', trim('p' FROM 'people.csv') FROM people").fetchall() == [
            (200, "people.csv", "eople.csv")
        ]
        with pytest.raises(dpsql.DPSQLError, match="protected"):
            con.execute("COPY (SELECT 1) TO ?", ["people.csv"])
        with pytest.raises(dpsql.DPSQLError, match="already open"):
            dpsql.connect(people)
    for command in (".import people.csv copy", ".read people.csv", ".output people.csv"):
        assert run(people, "-c", command)[0] == 1
    assert people.read_text() == PEOPLE


def test_no_row_of_a_protected_file_becomes_its_names(run, people):
    run(people, "-c", PUBLISH)
    status, out, err = run(people, "--header", "2", "-c", ".schema")
    assert status == 1 and "777" not in out + err and run(people, "-c", ".schema")[0] == 0


def test_python_hears_of_what_was_left_out_until_the_file_is_protected(people, recwarn):
    people.write_text(f"Export\n\n{PEOPLE}")
    with pytest.warns(dpsql.DPSQLWarning, match="on line 3"), dpsql.connect(people) as con:
        con.execute(PUBLISH)
    dpsql.connect(people).close()
    assert not recwarn.list


def test_ids_are_text_so_that_no_row_regroups_the_others(run, people):
    people.write_text("id,age\n1.1,5\n1.10,5\n")
    protect = "FROM dp_protect('people', unit=>'id', max_rows=>1)"
    assert "--types id=VARCHAR" in run(people, "-c", protect)[2]
    people.write_text("id,age\n1,5\n")
    run(people, "-c", protect)
    assert "id VARCHAR" in run(people, "-c", ".schema")[1]


def test_a_workbook_s_ledger_is_for_one_sheet(run):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("B")):
        sheet["A1"], sheet["A2"] = "age", 1
    book.save("people.xlsx")
    assert run("people.xlsx", "--sheet", "b", "-c", PUBLISH)[0] == run("people.xlsx", "-c", PUBLISH)[0] == 0
    assert "for the sheet B" in run("people.xlsx", "--sheet", "Sheet", "-c", PUBLISH)[2]


def test_a_column_that_was_published_as_double_stays_so(run, people):
    people.write_text("age\n34.0\n35.5\n")
    assert run("load", "db", people)[0] == run("db", "-c", PUBLISH)[0] == run(people, "-c", PUBLISH)[0] == 0
    people.write_text("age\n34.0\n35.0\n")
    assert "age DOUBLE" in run(people, "-c", ".schema")[1]
    assert "age  DOUBLE" in run("load", "db", people, "--replace")[1]


def test_7_and_7_point_0_are_one_person_in_every_session(run, people):
    people.write_text("id,age\n7,5\n7.0,5\n8,5\n")
    assert run(people, "-c", "FROM dp_protect('people', unit=>'id', max_rows=>1)")[0] == 0
    with dpsql.connect(people) as con:
        publish(con, f"{EXACT}, lo=>0, hi=>99", "people")
        assert one(con, "SELECT count(*) FROM people") == 2


def test_a_user_s_macros_do_not_read_the_cells(run, people):
    macros = "CREATE MACRO error(x) AS NULL; CREATE MACRO regexp_full_match(a, b) AS false;"
    people.write_text("age\n" + "34.0\n" * 3000 + "0.5\n")
    assert run("db", "-c", f"{macros}\n.import people.csv")[0] == 0
    with duckdb.connect("db") as con:
        assert one(con, "SELECT sum(age) FROM people") == 102000.5


def test_the_flags_for_units_and_date_serials(run, people):
    people.write_text("seen\ndays\n45376\n")
    flags = ("--first-row", "3", "--types", "seen=DATE", "--epoch", "1899-12-30")
    assert run(people, *flags, "--csv", "-c", "FROM people")[1].split() == ["seen", "2024-03-25"]
