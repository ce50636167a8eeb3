"""Loading, people, a whole table and the engines: python -m benchmarks.scale [PART…]"""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import duckdb
import psycopg

import dpsql
from tests.engines import postgres_server, spark_session

NAMES = (f"r{n}" for n in itertools.count())
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
WINDOW = """SELECT x, count(*) FROM (
    SELECT x, row_number() OVER (PARTITION BY person ORDER BY draw) AS turn FROM (SELECT *, random() AS draw FROM t)
) WHERE least(turn, 4) <= 3 GROUP BY x"""  # twice as quick as turn <= 3
CSV = """SELECT i AS id, (hash(i) % 100)::INT AS age, round(hash(i, 1) % 1000000 / 100, 2) AS cost,
    DATE '2020-01-01' + (hash(i, 2) % 2000)::INT AS day, 'ward ' || hash(i, 3) % 50 AS ward,
    TIMESTAMP '2020-01-01' + to_seconds((hash(i, 4) % 100000000)::BIGINT) AS seen, 'n' || hex(hash(i, 5)) AS note
    FROM range({}) r(i)"""
ODD_FILES = {  # what a column holds, how the file is written, and what read_csv has to be told
    "decimal commas": (
        "replace(cost::VARCHAR, '.', ',') AS cost",
        "DELIMITER ';'",
        "decimal_separator=','",
    ),
    "a word for an age, 1,000 rows from the end": (
        "if(id = 1999000, 'unknown', age::VARCHAR) AS age",
        "DELIMITER ','",
        "types={'age': 'VARCHAR'}",
    ),
    "a dash for the last age": ("if(id = 1999999, '-', age::VARCHAR) AS age", "DELIMITER ','", "nullstr='-'"),
    "ages such as 34.0": ("age::DOUBLE AS age", "DELIMITER ','", "header=true"),
}


def ratio(ours, theirs, repeats=5):
    """Of the best times, taken in turns so that both meet the same machine."""
    times = ([], [])
    for _ in range(repeats):
        for work, taken in zip((ours, theirs), times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return f"{min(times[0]) / min(times[1]):.2f} ({min(times[0]):.2f} s)"


def run(*command):
    return subprocess.run([*map(str, command)], check=True, capture_output=True, text=True).stdout


def publishing(con, table, method="auto"):
    call = "SELECT count(*) FROM dp_histogram(?, 'x', eps=>0.5, lo=>0, hi=>4095, name=>?, method=>?)"
    return lambda: con.execute(call, [table, next(NAMES), method]).fetchall()


def _fresh(file, code):
    """Run code that loads `file` into a new database, in a new process."""
    (database := file.with_suffix(".duckdb")).unlink(missing_ok=True)
    return run(sys.executable, "-c", f"db, file = {str(database)!r}, {str(file)!r}\n{code}\n{PEAK}")


def _dpsql_load(file):
    return _fresh(file, "from dpsql.shell.cli import main; assert not main(['load', db, file])")


def _read_csv(file, told="header=true"):
    sql = f"CREATE TABLE t AS FROM read_csv(?, {told})"
    return _fresh(file, f"import duckdb; c = duckdb.connect(db); c.execute({sql!r}, [file]); c.close()")


def loading(folder):
    file = folder / "t.csv"
    for rows in (3_400_000, 13_500_000):
        duckdb.execute(f"SET enable_progress_bar = false; COPY ({CSV.format(rows)}) TO '{file}'")
        yield f"Peak MB in loading {file.stat().st_size / 1e6:,.0f} MB", int(_dpsql_load(file).split()[-1]) // 1024
    yield "Loading a clean 1 GB CSV / `read_csv`", ratio(partial(_dpsql_load, file), partial(_read_csv, file), 3)


def odd_files(folder):
    file = folder / "t.csv"
    for name, (column, written, told) in ODD_FILES.items():
        rows = f"SELECT * REPLACE ({column}) FROM ({CSV.format(2_000_000)})"
        duckdb.execute(f"SET enable_progress_bar = false; COPY ({rows}) TO '{file}' ({written})")
        figure = ratio(partial(_dpsql_load, file), partial(_read_csv, file, told), 3)
        yield f"Loading 2M rows with {name} / `read_csv`", figure


def people(folder):
    with dpsql.connect(folder / "people.duckdb") as con:
        con.execute("""SET enable_progress_bar = false; CREATE TABLE t AS
            SELECT (hash(i) % 5000000)::BIGINT AS person, (hash(-i) % 4096)::INT AS x FROM range(50000000) r(i)""")
        con.execute("FROM dp_protect('t', unit=>'person', max_rows=>3)")
        ours = publishing(con, "t")
        label = "Publishing 50M rows of 5M people / the window query"
        yield label, ratio(ours, lambda: con.raw.execute(WINDOW).fetchall(), 3)
        con.execute("SET memory_limit = '300MB'")
        start = time.perf_counter()
        ours()
        yield "The same with `memory_limit = '300MB'`, seconds", f"{time.perf_counter() - start:.1f}"


def whole_table(folder):
    """In a new process each, so that the peak is its own. The table is in memory."""
    columns = ", ".join(f"(hash(i, {n // 2}) % 50 + hash(i, -{n}) % {5 * n + 5})::INT AS c{n}" for n in range(20))
    for rows in (1, 10):
        code = f"""import time, dpsql
con = dpsql.connect()
con.raw.execute("SET enable_progress_bar = false; CREATE TABLE t AS SELECT {columns} FROM range({rows}000000) r(i)")
{PEAK}
start = time.perf_counter()
con.execute("FROM dp_publish('t', eps=>1)")
print(time.perf_counter() - start)
{PEAK}"""
        before, seconds, after = map(float, run(sys.executable, "-c", code).split())
        what = f"`dp_publish` on {rows}M rows by 20 columns"
        yield f"{what}, MB added to the peak", f"{(after - before) / 1024:.0f} ({seconds:.0f} s)"


def postgres(folder):
    with postgres_server() as url, psycopg.connect(url, autocommit=True) as owner:
        for rows in (2, 20):
            owner.execute(
                f"CREATE TABLE t{rows} AS SELECT hashint4(i) & 4095 x FROM generate_series(1, {rows}000000) i"
            )
            owner.execute(f"VACUUM ANALYZE t{rows}")
            yield from _engine("Postgres", folder, url, rows, lambda sql: owner.execute(sql).fetchall())


def spark(folder):
    with spark_session() as session:
        for rows in (2, 20):
            session.sql(f"SELECT hash(id) & 4095 AS x FROM range({rows}000000)").write.saveAsTable(f"t{rows}")
            yield from _engine("Spark", folder, session, rows, lambda sql: session.sql(sql).collect())


def _engine(name, folder, target, rows, query):
    with dpsql.connect(folder / f"{name}{rows}.duckdb") as con:
        con.attach("far", target)
        plain = partial(query, f"SELECT x, count(*) FROM t{rows} GROUP BY x")
        for method in ("auto", "s2_h"):
            figure = ratio(publishing(con, f"far.t{rows}", method), plain, 9)
            yield f"Publishing {rows}M rows of {name} with `{method}` / its own GROUP BY", figure


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| What | Measured |\n|---|---|")
    for part in (loading, odd_files, people, whole_table, postgres, spark):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                for name, figure in part(Path(scratch)):
                    print(f"| {name} | {figure} |", flush=True)
