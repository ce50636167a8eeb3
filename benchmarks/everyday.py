"""Everyday statements beside DuckDB's own, in the same run: python -m benchmarks.everyday [ROWS OF THE DASHBOARD]"""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dpsql
from benchmarks.speed import seconds

PATIENTS = "CREATE TABLE patients AS SELECT (18 + hash(i) % 40 + hash(-i) % 40)::INT AS age FROM range(1000) r(i)"
COUNT = "SELECT count(*) FROM patients WHERE age BETWEEN 30 AND 45"
STATEMENTS = {
    "A statement on no table": "SELECT {}",
    "A count on a table of 10 rows that is not protected": "SELECT count(*) FROM bands WHERE band < {}",
    "`dp_range`": "FROM dp_range('patients_age', 18, {})",
    "A GROUP BY": "SELECT age // 10, count(*) FROM patients WHERE age < {} GROUP BY 1",
    "A mean and a median": "SELECT avg(age), median(age) FROM patients WHERE age < {}",
    "A rounded mean by group, with HAVING": (
        "SELECT age // 10, round(avg(age), 1) FROM patients WHERE age < {} GROUP BY 1 HAVING count(*) > 20"
    ),
    "A GROUP BY of a shape not seen before": "SELECT age // 10, count(*) AS n{} FROM patients GROUP BY 1",
}

STAYS = """CREATE TABLE stays AS SELECT
    ['children', 'general', 'heart', 'surgery', 'cancer', 'maternity'][1 + (hash(i, 1) % 6)::INT] AS ward,
    ['north', 'south', 'east', 'west', 'centre'][1 + (hash(i, 2) % 5)::INT] AS region,
    hash(i, 3) % 2 = 0 AS urgent,
    (CASE WHEN ward = 'children' THEN hash(i, 4) % 18 ELSE 18 + hash(i, 4) % 40 + hash(i, 5) % 40 END)::INT AS age,
    (1 + age // 20 + length(ward) // 3 + hash(i, 6) % 9)::INT AS nights,
    DATE '2025-01-01' + (hash(i, 7) % 365)::INT AS day,
    nights * 400 + (hash(i, 8) % 200000) / 100 AS cost
FROM range({}) r(i)"""
MONTH, DECADE, OLDER = "date_trunc('month', day)", "age // 10", "age >= {}"
PANELS = [  # the groups, the aggregate, and the filter
    *((group, "count(*)", OLDER) for group in ("ward", "region", "urgent", DECADE, MONTH, "nights", "ward, urgent")),
    *((group, "avg(nights)", OLDER) for group in ("ward", "region", "urgent", DECADE)),
    *((group, "avg(age)", "nights >= {}") for group in ("ward", "region", "nights")),
    *((group, "sum(cost)", "cost >= {}00") for group in ("ward", "region", MONTH)),
    *((group, "median(age)", OLDER) for group in ("ward", "urgent")),
    ("ward, region", "count(*)", "day >= '2025-0{}-01'"),
]


def each(con, sql, times=30):
    """Seconds for one statement. `{}` takes a new number each time, so no answer can be remembered."""
    numbers = itertools.count(20)
    return seconds(lambda: [con.execute(sql.format(next(numbers))).fetchall() for _ in range(times)]) / times


def statements(path):
    with dpsql.connect(path) as con:
        con.execute(f"{PATIENTS}; CREATE TABLE bands AS FROM range(10) r(band)")
        con.execute("FROM dp_histogram('patients', 'age', eps=>0.5, lo=>0, hi=>299)")
        raw = con.raw
        for name, sql in STATEMENTS.items():
            yield f"{name} / `SELECT 1`", each(con, sql) / each(raw, "SELECT 1", 100)
        new_cursor = seconds(lambda: con.cursor().execute(COUNT).fetchall())
        yield "A count on a new cursor / `SELECT 1`", new_cursor / each(raw, "SELECT 1", 100)
    with dpsql.connect() as con:
        publish = "FROM dp_histogram('patients', 'age', eps=>0.5, lo=>0, hi=>119, name=>'r{}')"
        yield "Publishing 1,000 rows / `SELECT 1`", each(con.execute(PATIENTS), publish, 5) / each(con.raw, "SELECT 1")


def command_line(path):
    commands = (
        [Path(sys.executable).with_name("dpsql"), path, "-c", COUNT],
        [sys.executable, "-c", "import duckdb, numpy; duckdb.connect()"],
    )
    turns = [
        [
            seconds(lambda command=command: subprocess.run(command, check=True, capture_output=True), 1)
            for command in commands
        ]
        for _ in range(10)
    ]
    ours, floor = map(min, zip(*turns, strict=True))
    yield "One count from the command line / starting Python with DuckDB and NumPy", ours / floor


def panels(number, bars):
    for group, aggregate, condition in PANELS:
        ends = f", dp_low({aggregate}), dp_high({aggregate})" * bars
        yield f"SELECT {group}, {aggregate}{ends} FROM stays WHERE {condition.format(number)} GROUP BY ALL ORDER BY ALL"


def dashboard(rows):
    """Each refresh has other constants in its filters."""
    con, numbers = dpsql.connect(), itertools.count(1)
    con.execute(STAYS.format(rows))
    con.execute("FROM dp_publish('stays', eps=>1, delta=>1e-9, queries=>?)", [list(panels(1, bars=False))])
    raw = con.raw

    def refresh(connection, bars):
        start = time.perf_counter()
        for sql in panels(next(numbers) % 9 + 1, bars):
            connection.execute(sql).fetchall()
        return time.perf_counter() - start

    first, later = refresh(con, True), min(refresh(con, True) for _ in range(5))
    on_rows = min(refresh(raw, False) for _ in range(2))
    yield f"A dashboard of {len(PANELS)} grouped queries with bars / DuckDB on {rows:,} rows", later / on_rows
    yield "The same, the first time", first / on_rows
    yield "DuckDB's seconds for it", on_rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", dpsql.DPSQLWarning)
    print("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "clinic.duckdb"), int(sys.argv[1]) if sys.argv[1:] else 50_000_000
        for name, figure in itertools.chain(statements(path), command_line(path), dashboard(rows)):
            print(f"| {name} | {figure:.3g} |", flush=True)
