"""Random queries on releases with no noise, against DuckDB on the rows.

    python -m tests.rewrite.differential [COUNT] [--seed N] [--jobs N]

An answer must be DuckDB's own in values, types and column names, or be refused. A notice excuses other values only on a
table with wide bins or with rows in its tails.
"""

import argparse
import math
import multiprocessing
import random
import sys
import warnings
from collections import Counter

import duckdb

import dpsql
from tests.rewrite.random_queries import Writer
from tests.rewrite.random_tables import ROUGH_TABLES, build

FAULTS = ("differs", "crashed")
_BATCH = 250  # queries on one set of tables, under one setting
SETTINGS = [
    "RESET default_order",
    "SET default_order = 'DESC'",
    "SET default_null_order = 'NULLS_FIRST'",
    "SET integer_division = true",
    "SET TimeZone = 'America/St_Johns'",
    "CREATE MACRO greatest(a, b) AS 7; CREATE MACRO round(a) AS 7; CREATE MACRO list_value(a) AS 7",
]


def comparable(value):
    """Floats are compared to six digits; the offset keeps short decimals away from a tie."""
    if isinstance(value, list | tuple):
        return [comparable(item) for item in value]
    return f"{value + math.pi * 1e-2:.6g}" if isinstance(value, float) else repr(value)


def _answer(connection, sql, query):
    result = connection.execute(sql, query.parameters)
    heading = [(name, str(type_)) for name, type_, *_ in result.description]
    rows = [str(comparable(row)) for row in result.fetchall()]
    return heading, rows if query.ordered else sorted(rows)


def judge(con, query):
    """A verdict, and what led to it."""
    try:
        heading, rows = _answer(con.raw, query.theirs, query)
    except (duckdb.Error, OverflowError):
        return "invalid", ""
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            our_heading, our_rows = _answer(con, query.ours, query)
        except Exception as error:
            return "refused" if isinstance(error, dpsql.DPSQLError) else "crashed", repr(error)[:300]
    if our_heading != heading:
        return "differs", f"got {our_heading}, want {heading}"
    if our_rows == rows:
        return "same", ""
    if query.table in ROUGH_TABLES and any(issubclass(notice.category, dpsql.DPSQLWarning) for notice in notices):
        return "warned", ""
    ours, theirs = Counter(our_rows), Counter(rows)
    return "differs", f"got {list(ours - theirs)[:2]}, want {list(theirs - ours)[:2]}"


def run_batch(seed, count=_BATCH):
    """The verdict on each of `count` queries that DuckDB takes, with a report."""
    rng, setting, found = random.Random(seed), SETTINGS[seed % len(SETTINGS)], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dpsql.DPSQLWarning)
        with build(seed) as con:
            con.execute(setting)
            while len(found) < count:
                verdict, detail = judge(con, query := Writer(rng).query())
                if verdict != "invalid":
                    found.append((verdict, f"{verdict} (seed {seed}): {query.ours} {query.parameters}\n    {detail}"))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", type=int, nargs="?", default=100_000, help=f"rounded up to batches of {_BATCH}")
    parser.add_argument("--seed", type=int, default=0, help="of the first batch")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--refusals", action="store_true", help="show these too")
    given, tally = parser.parse_args(), Counter()
    seeds = range(given.seed, given.seed + math.ceil(given.count / _BATCH))
    with multiprocessing.get_context("spawn").Pool(given.jobs) as pool:
        for batch in pool.imap_unordered(run_batch, seeds):
            for verdict, report in batch:
                tally[verdict] += 1
                if verdict in FAULTS or (given.refusals and verdict == "refused"):
                    print(report, flush=True)
    print(", ".join(f"{verdict} {tally[verdict]}" for verdict in ("same", "warned", "refused", *FAULTS)))
    return int(any(tally[verdict] for verdict in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
