"""Random queries at a real ε: a kept plan, a fresh one and DuckDB's own grouping must all give the same.

python -m tests.session.replaying [BATCHES]
"""

import random
import re
import sys
import warnings
from collections import Counter
from unittest import mock

import duckdb

import dpsql
from dpsql.errors import collecting_notices
from dpsql.rewrite import query as rewriting
from tests.rewrite.differential import SETTINGS, comparable
from tests.rewrite.random_queries import NUMBERS, TESTS, VALUES, Writer
from tests.rewrite.random_tables import COLUMNS, TABLES, build

_AGGREGATES = ["count", "sum", "avg", "median", "min", "max", "stddev", "mode"]
_LITERAL = re.compile(r"'[^']*'|(?<![\w$.])\d+(\.\d+)?(?![\w.])")


def plain_query(rng):
    """Mostly of the kind that is answered from memory. With whether its order is fixed."""
    table = rng.choice(list(TABLES))

    def form(forms):
        name = rng.choice(TABLES[table])
        return rng.choice(["@", *forms.get(COLUMNS[name].family, ())][forms is not VALUES :]).replace("@", name)

    def condition():
        name = rng.choice(TABLES[table])
        column, sign = COLUMNS[name], rng.choice(["<", ">=", "<>", "="])
        a, b = (
            value if column.family in ("whole", "real") else _text(value) for value in rng.choices(column.values, k=2)
        )
        return rng.choice([f"{name} {sign} {a}", f"{name} BETWEEN {a} AND {b}", f"{name} IN ({a}, {b})"])

    def aggregate():
        own = "count(*)" if rng.random() < 0.3 else f"{rng.choice(_AGGREGATES)}({form(NUMBERS)})"
        own += f" FILTER ({form(TESTS)})" * (rng.random() < 0.2)
        return rng.choice(["{0}", "{0}", "{0}, dp_low({0}), dp_high({0}, 0.8)"]).format(own)

    keys = [form(rng.choice([NUMBERS, VALUES, VALUES])) for _ in range(rng.randrange(3))]
    conditions = " AND ".join(condition() for _ in range(rng.randrange(3)))
    sql = f"SELECT {', '.join([*keys, aggregate(), aggregate()])} FROM {table}" + f" WHERE {conditions}" * bool(
        conditions
    )
    if not keys:
        return sql, True
    sql += f" GROUP BY {rng.choice(['ALL', ', '.join(keys)])}"
    terms = (f"{n + 1} {rng.choice(['', 'DESC', 'NULLS FIRST', 'DESC NULLS LAST'])}" for n in range(len(keys)))
    ending = rng.choice(["", " ORDER BY ALL", f" ORDER BY {', '.join(terms)} LIMIT 4 OFFSET {rng.randrange(2)}"])
    return sql + ending, bool(ending)


def _text(value):
    return "'" + value.replace("'", "''") + "'"


def varied(rng, sql):
    """With a literal changed, more often after WHERE."""
    found = list(_LITERAL.finditer(sql.partition(" ORDER BY ")[0]))  # another order may have ties
    late = [one for one in found if "WHERE" in sql[: one.start()] and "GROUP" not in sql[: one.start()]]
    if not found:
        return sql
    one = rng.choice(late if late and rng.random() < 0.8 else found)
    alike = (column.values for column in COLUMNS.values() if one[0].strip("'") in column.values)
    value = rng.choice(next(alike, ["1", "2", "3"]))
    return sql[: one.start()] + (_text(value) if one[0][0] == "'" else value) + sql[one.end() :]


def outcome(con, sql, parameters, ordered):
    try:
        with collecting_notices() as notices:
            rows = [str(comparable(row)) for row in con.execute(sql, parameters).fetchall()]
    except (dpsql.DPSQLError, duckdb.Error, OverflowError):
        return "fails"
    return [(name, str(type_)) for name, type_, *_ in con.description], rows if ordered else sorted(rows), set(notices)


def run_batch(seed, count):
    """How the queries were answered, and a report on each that differs."""
    rng, tally, reports = random.Random(seed), Counter(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dpsql.DPSQLWarning)
        con = build(seed, eps=rng.choice([1, 4, 1000]))
    runner = con.execute(SETTINGS[seed % len(SETTINGS)])._runner
    for turn in range(count):
        other = Writer(rng).query()
        (sql, ordered), parameters = (plain_query(rng), {}) if turn % 3 else ((other.ours, False), other.parameters)
        outcome(con, sql, parameters, ordered)
        sql = varied(rng, sql)
        with mock.patch.object(runner, "run", wraps=runner.run) as planning:
            kept = outcome(con, sql, parameters, ordered)
        tally["fails" if kept == "fails" else "planned" if planning.called else "kept"] += 1
        tally["from memory"] += kept != "fails" and runner.answer is not None
        with mock.patch.object(runner, "recall", return_value=False):
            fresh = outcome(con, sql, parameters, ordered)
            with mock.patch.object(rewriting, "tabulate", return_value=None):
                by_duckdb = outcome(con, sql, parameters, ordered)
        if not kept == fresh == by_duckdb:
            reports.append(f"seed {seed}: {sql} {parameters}\n  kept {kept}\n  fresh {fresh}\n  by DuckDB {by_duckdb}")
    con.close()
    return tally, reports


if __name__ == "__main__":
    total = Counter()
    for batch in range(int(sys.argv[1]) if sys.argv[1:] else 100):
        ways, found = run_batch(batch, 100)
        total += ways + Counter(differs=len(found))
        print(*found, sep="\n", end="\n" * bool(found), flush=True)
    print(dict(total))
    sys.exit(int(total["differs"] > 0))
