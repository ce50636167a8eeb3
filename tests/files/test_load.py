import gzip
import json
import re
from datetime import date, datetime
from decimal import Decimal

import duckdb
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpsql
from dpsql.files.load import Target, find_files, load
from dpsql.files.options import Options

CLEAN = "name,age,cost,day\nZoë,34,1200.5,2024-03-25\nÅke,,-80.25,2024-11-02\n,8,15000,\n"
ROWS = [("Zoë", 34, 1200.5, date(2024, 3, 25)), ("Åke", None, -80.25, date(2024, 11, 2)), (None, 8, 15000, None)]
TYPES = {"name": "VARCHAR", "age": "BIGINT", "cost": "DOUBLE", "day": "DATE"}
GERMAN = "name;age;cost;day\nZoë;34;1.200,50 €;25.03.2024\nÅke;;-80,25 €;2.11.2024\n;8;15.000 €;\n"
JSON = '{"name": "Zoë", "age": 34, "cost": 1200.5, "day": "25.03.2024"}\n\n{"name": "Åke", "cost": -80.25, "day": "02.11.2024"}\n{"age": 8, "cost": 15000}'
SAVED = {
    "plain": CLEAN.encode(),
    "mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "mixed endings": CLEAN.replace("\n", "\r\n", 2).encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "pipes, gzipped": gzip.compress(CLEAN.replace(",", " | ").encode()),
    "german": GERMAN.encode("cp1252"),
    "hint": f"sep=;\n{GERMAN}".encode(),
    "american": 'name,age,cost,day\nZoë,34,"$1,200.50",3/25/2024\nÅke,NA,($80.25),11/2/2024\nNA,8,"15,000",n/a\n'.encode(),
    "named months": CLEAN.replace("2024-03-25", "25 Mar 2024").replace("2024-11-02", '"November 2, 2024"').encode(),
    "title": f"Clinic export,,,\nMade on:,2024-12-01,,\n\n{CLEAN},,,\n  \n".encode(),
    "padded": CLEAN.replace("name,age", " Name , AGE").replace("Zoë", ' "Zoë"').encode(),
    "last delimiter": CLEAN.replace("\n", ",\n").encode(),
    "json": JSON.encode(),
    "json utf-16": JSON.encode("utf-16"),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(data, name="in [1].csv", **options):
        if data is not None:
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        with duckdb.connect() as con:
            try:
                loaded = load(con, find_files(name), Target("memory.main.t", "t"), Options(**options))
            except dpsql.DPSQLError:
                assert not con.execute("SHOW TABLES").fetchall()
                raise
            return loaded, con.execute("FROM t").fetchall()

    return read


@pytest.mark.parametrize("form", SAVED)
def test_the_same_however_it_was_saved(read, form):
    loaded, rows = read(SAVED[form])
    assert rows == ROWS and {name.lower(): type_ for name, type_ in loaded.columns.items()} == TYPES


def test_workbooks_parquet_and_patterns(read, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Data")
    for row in [["Clinic export"], [], list(TYPES), *ROWS]:
        sheet.append([None, *row])
    book.save("a.xlsx")
    assert read(None, "a.xlsx")[1] == ROWS
    book.copy_worksheet(sheet)["D4"] = 1.234
    book.save("a.xlsx")
    with pytest.raises(dpsql.DPSQLError, match="--sheet"):
        read(None, "a.xlsx")
    assert read(None, "a.xlsx", sheet="data copy", decimal="comma")[1][0][2] == 1.234
    read(CLEAN, "1.csv")
    (tmp_path / "2.csv").write_text("DAY;cost;age;name\n2020-01-01;1;2;x\n")
    assert read(None, "?.csv")[1] == [*ROWS, ("x", 2, 1, date(2020, 1, 1))]
    duckdb.execute("COPY (SELECT 1.5::DECIMAL(3, 1) AS x, [1] AS y, '007' AS z) TO 'a.parquet'")
    assert read(None, "*.parquet", types={"Z": "int"})[1] == [(Decimal("1.5"), [1], 7)]
    with pytest.raises(dpsql.DPSQLError, match=r"Row 1 of a.parquet .* x that is no INTEGER"):
        read(None, "a.parquet", types={"x": "int"})


@pytest.mark.parametrize(
    ("first", "last", "type_", "value"),
    [
        ("7", "1.5", "DOUBLE", 1.5),
        ("7", "34.0", "BIGINT", 34),
        ("7.0", "1e+05", "BIGINT", 100000),
        ("7,0", "34,5", "DOUBLE", 34.5),
        ("7.0", "41000000000000001", "BIGINT", 41000000000000001),
        ("41000000000000001", "41000000000000003.0", "BIGINT", 41000000000000003),
        ("7.5", "41000000000000001", "VARCHAR", "41000000000000001"),
        ("41000000000000001", "4.1e+16", "VARCHAR", "4.1e+16"),
        ("1.200,50 €", "-7,25 €", "DOUBLE", -7.25),
        ("$1,200.5", "$1,20", "VARCHAR", "$1,20"),
        ("7", "\uff13\uff0e\uff14", "DOUBLE", 3.4),
        ("25.03.2024", "31.02.2024", "VARCHAR", "31.02.2024"),
        ("3/25/2024 9:05", "3/26/2024 10:05:01", "TIMESTAMP", datetime(2024, 3, 26, 10, 5, 1)),
        ("7", "0x10", "VARCHAR", "0x10"),
        ("7", "007", "VARCHAR", "007"),
        ("250.01", "038.9", "VARCHAR", "038.9"),
        ("7", "9" * 20, "VARCHAR", "9" * 20),
        ("7", "£1 200", "BIGINT", 1200),
        ("", "5", "BIGINT", 5),
        ("1.234", "1,5", "DOUBLE", 1.5),
        ("$5", "€5", "VARCHAR", "€5"),
        ("01/02/2024", "13/02/2024", "DATE", date(2024, 2, 13)),
        ("2024-01-02", "2024-01-02 10:30", "TIMESTAMP", datetime(2024, 1, 2, 10, 30)),
        ("a", "NA", "VARCHAR", None),
        ("US", "NA", "VARCHAR", "NA"),
        ("a", "é".encode("cp1252"), "VARCHAR", "é"),
    ],
)
def test_the_last_of_many_rows_counts_too(read, first, last, type_, value):
    loaded, rows = read(
        ("i\tx\n" + f"1\t{first}\n" * 5000 + "1\t").encode() + (last if isinstance(last, bytes) else last.encode())
    )
    assert (loaded.columns["x"], len(rows), rows[-1][1]) == (type_, 5001, value)


@pytest.mark.parametrize(
    ("text", "flag", "options", "value"),
    [
        ("a,b\n01/02/2024,x\n", "--dates dmy or --dates mdy", {"dates": "mdy"}, date(2024, 1, 2)),
        ("a,b\n25/03/24,x\n", "--dates ymd or --dates dmy", {"dates": "dmy"}, date(2024, 3, 25)),
        ('a,b\n"1,234",x\n', "--decimal", {"decimal": "comma"}, 1.234),
        ("a;b\n1.234;x\n", "--decimal", {"decimal": "comma"}, 1234),
        ("Zoë,34\nÅke,71\n", "--header 0", {"header": 0}, "Zoë"),
        ("a\tb\n1.200\tx\n980\ty\n", "--decimal", {"decimal": "comma"}, 1200),
        ("a;b\n1.200;250.1\n", "--decimal", {"decimal": "comma"}, 1200),
        ("name,\nAnn,flu\nBob,cold\n", "--header 1 or --header 2", {"header": 1}, "Ann"),
        ("Ages by ward\nage\n5\n6\n", "--header 1 or --header 2", {"header": 2}, 5),
        ("Ann,1984,flu\nBob,1990,cold\n", "--header 0", {"header": 0}, "Ann"),
        ("P1,25 Mar 2024\nP2,26 Mar 2024\n", "--header 0", {"header": 0}, "P1"),
        ("day,Day\n1,2\n", "--header 1", {"header": 1}, 1),
        ('a\tb\n"x" y\t2\n', "--no-quotes", {"no_quotes": True}, '"x" y'),
        ("1\n2\n", "--header 0", {"header": 0}, 1),
        ("a\nЃ\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, "Ѓ"),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, text, flag, options, value):
    with pytest.raises(dpsql.DPSQLError, match=flag):
        read(text)
    assert read(text, **options)[1][0][0] == value


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("a,b\n01/02/2024,13/02/2024\n", (date(2024, 2, 1), date(2024, 2, 13))),
        ("a;b\n1.234;2,5\n", (1234, 2.5)),
        ("a,b\n1.234,1.2.10\n", (1.234, "1.2.10")),
        ("cost\n1,5\n2,5\n", (1.5,)),
        ("Ages by ward\n\nage\n5\n6\n", (5,)),
        ("Exported:,by Jo\n\nname,age\nAnn,34\nBob,56\n", ("Ann", 34)),
        ('"age"\t"sex"\n"a"\t34\t"F"\n"b"\t35\t"M"\n', ("a", 34, "F")),
        ("a,b\n----,---\nx,1\na,b\ny,2\n\n(2 rows affected)\n", ("x", 1)),
        ('a,b,c\n"$1,200",+4917012345,25MAR2024\n', (1200, "+4917012345", date(2024, 3, 25))),
        (",a\n0,x\n", (0, "x")),
        ("place,2019,2020\nx,1,2\n", ("x", 1, 2)),
        ("a,b\n3/25/2024 1:05 PM,TRUE\n", (datetime(2024, 3, 25, 13, 5), True)),
    ],
)
def test_a_file_that_settles_itself(read, text, row):
    assert read(text)[1][0] == row


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\nsecret\n3,4\n", {}, "Line 3 .* before the column b"),
        ('a,b\n"x\ny",2\n' + "1,2\n" * 5000 + "1,2,secret\n", {}, "Line 5,004 .* 3 cells for 2"),
        ('a,b\n1,2\n1,"secret\n3,4\n', {}, "Line 3 .* quoted cell"),
        ("a,b\n1,2\n1,secret\n", {"types": {"b": "INT"}}, "Line 3 .* column b that is no INTEGER"),
        ("a,b\n1,300\n", {"types": {"b": "TINYINT"}}, "Line 2 .* no TINYINT"),
        ("a,b\n1,0.125\n", {"types": {"b": "DECIMAL(9,2)"}}, "Line 2 .* no DECIMAL"),
        ("a,b\n1,2024-01-01 10:00\n", {"types": {"b": "DATE"}}, "Line 2 .* no DATE"),
        ("a,b\n1,45376\n", {"types": {"b": "DATE"}}, "Line 2 .* serials.*--epoch 1899-12-30"),
        ("a,b\n1,2\n", {"first_row": 9}, "No row starts on line 9"),
        ("a,b\n1,2\n", {"first_row": 1}, "--first-row must be a later line"),
        ("a,b\n1,2\n", {"types": {"b": "INT); DROP TABLE x"}}, "not a type"),
        ("a,secret,secret\nb,c,d\n", {}, "one name twice"),
        ("[{}]", {}, "no columns"),
        ("a\né é\n".encode() + b"secret\xff\n", {}, "Line 3 .* not utf-8"),
        ('{"a": 1}\n{"a": secret}\n', {}, "Line 2 .* column 7"),
        ('{"a": 1}\n{"A": 1}\n', {}, "Line 2 .* letter case"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cut short"),
        (b"PAR1\x15secret", {}, "cut short"),
        (b"PK\x03\x04secret", {}, "no workbook"),
        ("\n", {}, "empty"),
    ],
)
def test_a_broken_file_names_the_place_and_not_the_cell(read, text, options, message):
    with pytest.raises(dpsql.DPSQLError, match=message) as caught:
        read(text, **options)
    assert "secret" not in str(caught.value)


def test_what_a_file_has_typed_is_not_read_again(read, tmp_path):
    assert read('{"a": 1.234}', decimal="comma")[1] == [(1.234,)]
    (tmp_path / "a=2").mkdir()
    duckdb.execute("COPY (SELECT 1.234::DOUBLE AS a) TO 'a=2/p.parquet'")
    assert read(None, "*/*.parquet", decimal="comma", types={"a": "DECIMAL(9,3)"})[1] == [(Decimal("1.234"),)]


def test_nothing_is_left_out_or_retyped_without_a_note(read):
    notes = "\n".join(read('Export\n\na,b,c\n1,x,5 Mar 24\n,,\nNA,y,\n2,"z\nz",\n3,w,\nfive,Total,\n')[0].notes)
    for wanted in (
        "names are on line 3",
        "Empty rows",
        "'NA' is read as NULL",
        r"a is text\. Line 10",
        "span lines",
        "total",
        "two digits",
    ):
        assert re.search(wanted, notes)


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_amounts_in_any_convention(tmp_path_factory, cents, marks):
    path = tmp_path_factory.mktemp("amounts") / "a.tsv"
    texts = (f"{Decimal(n) / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents)
    path.write_text("k\tx\n" + "".join(f"a\t{text}\n" for text in texts))
    with duckdb.connect() as con:
        load(con, [path], Target("memory.main.t", "t"), Options(types={"x": "DECIMAL(18,2)"}))
        assert [x * 100 for (x,) in con.execute("SELECT x FROM t").fetchall()] == cents


@pytest.mark.parametrize("place", [0, 3000])
@pytest.mark.parametrize(
    ("usual", "odd", "note", "row"),
    [
        ("east,10", "Total,30000", "ward reads as a total", ("Total", 30000)),
        ("Total hip,10", "GRAND TOTAL (4 visits),5", "ward reads as a total", ("GRAND TOTAL (4 visits)", 5)),
        ("east,10", "Total visits,5", "ward reads as a total", ("Total visits", 5)),
        ("east,10", "west,-", "In x, '-' is read as NULL", ("west", None)),
        ("east,2024-03-25", "west,NaT", "In x, 'NaT' is read as NULL", ("west", None)),
        ("east,10", "west,34.0", "In x, every number is whole", ("west", 34)),
        ("east,1.5", 'west,"1,200"', "comma is read as marking thousands", ("west", 1200)),
        ("east,25 Mar 2024", "west,5 Mar 24", "two digits", ("west", date(2024, 3, 5))),
        ("east,10", "far\u00a0west,5", "ward hold no-break spaces", ("far\u00a0west", 5)),
        ("east,10", "west,ten", "x is text. Line {line:,} ", ("west", "ten")),
    ],
)
def test_an_odd_row_is_read_and_noted_wherever_it_stands(read, usual, odd, note, row, place):
    lines = [usual] * 3000
    lines.insert(place, odd)
    loaded, rows = read("ward,x\n" + "\n".join(lines), header=1)
    assert rows[place] == row and len(rows) == 3001
    assert note.format(line=place + 2) in "\n".join(loaded.notes)


@pytest.mark.parametrize("end", [",,\nTotal,1.5,\n", '"x\nTotal,x,\nz",1.5,\n'])
def test_the_end_of_a_large_file_is_read_as_rows(read, end):
    loaded, rows = read("a,b,c\n" + f"{'x' * 99},1,\n" * 12_000 + end)
    assert (loaded.columns["b"], len(rows), rows[-1][1]) == ("DOUBLE", 12_001, 1.5)
    assert ("reads as a total" in "".join(loaded.notes)) == end.startswith(",")


def test_a_late_code_keeps_na_and_a_late_byte_is_not_replaced(read):
    assert read("a,b\nNA,1\n" + "east,1\n" * 3000 + "US,1\n")[1][0][0] == "NA"
    text = "Export\n\na,b\n" + f"{'x' * 99},1\n" * 12_000 + "é,1\n"
    assert read(gzip.compress(text.encode("cp1252"), mtime=0))[1][-1] == ("é", 1)


def test_each_column_of_a_wide_file_has_its_own_type(read):
    usual = ["4", "a", "1.5", "25.03.2024", "4", "4", ""] * 30
    late = ["4.5", "NA", "x", "-", "4.0", "5", "7"] * 30
    lines = [[f"q{i}" for i in range(len(usual))], *[usual] * 300, late]
    lines[200] = ["9" if i == 12 else cell for i, cell in enumerate(usual)]
    loaded, rows = read("\n".join(map(",".join, lines)))
    assert [*loaded.columns.values()] == ["DOUBLE", "VARCHAR", "VARCHAR", "DATE", "BIGINT", "BIGINT", "BIGINT"] * 30
    assert rows[0] == (4, "a", "1.5", date(2024, 3, 25), 4, 4, None) * 30
    assert rows[-1] == (4.5, None, "x", None, 4, 5, 7) * 30
    assert rows[199][5::7] == (4, 9, *[4] * 28) and len(loaded.notes) < 20


def test_a_row_of_units(read):
    text = "age,weight\nyears,kg\n34,70.5\n51,80.1\n60,66.2\n"
    with pytest.raises(dpsql.DPSQLError, match=r"units.*--header 1"):
        read(text)
    for options in ({"header": 1}, {"first_row": 3}):
        loaded, rows = read(text, **options)
        assert rows == [(34, 70.5), (51, 80.1), (60, 66.2)] and "rows start on line 3" in loaded.notes[0]
    assert read(text, first_row=2)[1][0] == ("years", "kg")
    assert read(text, header=1, null=["years", "kg"])[1][0] == (None, None)
    assert read('id,q1\n"Your\nid",Age?\n{a},{b}\n1,34\n', first_row=5)[1] == [(1, 34)]
    assert read('id,q1\n"Your\nid",Age?\n1,34\n', first_row=3)[1] == [(1, 34)]
    assert read('"Your\nid",q1\n1,34\n'.encode("utf-16"))[1] == [(1, 34)]


def test_date_serials(read):
    text = "seen,at\n45376,45376.75\n45377,2024-03-26\n"
    assert "numbers in seen could be date serials" in read(text)[0].notes[0]
    rows = read(text, types={"seen": "DATE", "at": "TIMESTAMP"}, epoch="1899-12-30")[1]
    assert rows == [(date(2024, 3, 25), datetime(2024, 3, 25, 18)), (date(2024, 3, 26), datetime(2024, 3, 26))]


def test_numbers_of_another_type_get_the_flag_that_reads_them(read):
    loaded, rows = read('{"age": "34", "n": 2.0}\n{"age": "51", "n": 3.0}\n', "a.jsonl")
    assert rows[0][0] == "34" and loaded.columns["n"] == "BIGINT"
    assert "age are in quotes, so they are text. For numbers, give --types NAME=BIGINT" in loaded.notes[0]
    assert read(None, "a.jsonl", types={"age": "BIGINT"})[1] == [(34, 2), (51, 3)]
    duckdb.execute("COPY (SELECT 34::DOUBLE AS age, 0.5::DOUBLE AS dose) TO 'a.parquet'")
    assert read(None, "a.parquet")[0].notes[0].startswith("In age, every number is whole")


PAST_THE_LIMITS = {
    "columns": (lambda: ",".join(f"q{i}" for i in range(20_000)), "20,000 columns, and the limit is 5,000"),
    "keys": (lambda: json.dumps(dict.fromkeys(range(20_000))), "20,000 columns"),
    "cells": (lambda: "a,b\n" + "1,2\n" * 300 + "," * 10**7 + "1\n", "Line 302 .* 10,000,001 columns"),
    "line": (lambda: "a,b\n1," + "x" * 2**24, "Line 2 .* longer than the limit of 16 MB"),
    "objects": (lambda: '{"a":' * 128 + "1" + "}" * 128, "Line 1 .* deeper than the limit of 127"),
    "lists": (lambda: '{"a": 1}\n{"a":' + "[" * 10**5 + "]" * 10**5 + "}", "Line 2 .* deeper"),
}


@pytest.mark.parametrize("kind", PAST_THE_LIMITS)
def test_a_file_past_a_limit_is_told_which(read, kind):
    make, message = PAST_THE_LIMITS[kind]
    with pytest.raises(dpsql.DPSQLError, match=message):
        read(make())
