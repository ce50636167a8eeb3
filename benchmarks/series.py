"""What a long series costs, each beside a yardstick from the same run: python -m benchmarks.series"""

import statistics
import tempfile
import time
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import dpsql
from benchmarks.speed import seconds

SINCE, PERIODS, TURNS = date(2020, 1, 1), 1000, 15
ROWS = f"SELECT DATE '{SINCE}' + (i // 1000)::INT AS day, (hash(i) % 120)::INT AS minutes FROM range(1100000) r(i)"
CALL = f"""FROM dp_series('visits', 'minutes', 'day', every=>INTERVAL 1 DAY, since=>DATE '{SINCE}', until=>?,
    eps=>0.5, lo=>0, hi=>119, name=>?)"""


def visits(path):
    con = dpsql.connect(path)
    con.execute(f"CREATE TABLE visits AS {ROWS}")
    return con


def grow(con, name, periods):
    start = time.perf_counter()
    con.execute(CALL, [SINCE + timedelta(periods), name]).fetchall()
    return time.perf_counter() - start


def figures(folder):
    """The long series is made a period at a time, as cron would. The short ones have a file of their own."""
    with visits(folder / "long.duckdb") as long, visits(folder / "short.duckdb") as short:
        for periods in range(1, PERIODS + 1):
            grow(long, "long", periods)
        late, second = [], []
        for turn in range(TURNS):
            grow(short, f"short {turn}", 1)
            second.append(grow(short, f"short {turn}", 2))
            late.append(grow(long, "long", PERIODS + 1 + turn))
        yield "Adding a period to 1,000 / adding the second", statistics.median(late) / statistics.median(second)
        count = "SELECT count(*) FROM visits WHERE day BETWEEN '{}' AND '{}' AND minutes BETWEEN {} AND {}".format
        pairs = np.sort(np.random.default_rng(0).integers(0, 120, (300, 2))).tolist()
        queries = [count(SINCE, SINCE + timedelta(PERIODS - 1), *pair) for pair in pairs]
        ours, raw = seconds(lambda: [long.execute(query).fetchall() for query in queries]), long.raw
        yield (
            "A range count over 1,000 periods / `SELECT 1`",
            ours / seconds(lambda: [raw.execute("SELECT 1").fetchall() for _ in queries]),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dpsql.DPSQLWarning)
    with tempfile.TemporaryDirectory() as folder:
        print("| What | Measured |\n|---|---|")
        for name, figure in figures(Path(folder)):
            print(f"| {name} | {figure:.3g} |", flush=True)
