"""Tables of many types, published with no noise unless ε is given, for the random tests."""

import random
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import dpsql
from dpsql.sql.quoting import quote_text


@dataclass(frozen=True)
class Column:
    type: str
    family: str  # which expressions suit it
    values: list[str]
    bins: dict[str, str]

    def literal(self, value):
        return f"{quote_text(value)}::{self.type}"


def _keys(values):
    return {"keys": f"[{', '.join(map(quote_text, values))}]"}


def _texts(values):
    return [str(value) for value in values]


_WHOLE, _HUGE = _texts(range(-6, 15)), _texts(2**60 + i for i in range(12))
_DAYS = _texts(date(2023, 12, 20) + timedelta(3 * i) for i in range(25))
_HOURS = _texts(datetime(2024, 3, 29) + timedelta(minutes=210 * i) for i in range(30))
_WORDS, _GRADES = ["a", "B", "b", "ab", "", "it's", "é", "10"], ["low", "mid", "high"]
_IDS = [f"{digit * 8}-0000-4000-8000-000000000000" for digit in "07af"]
_SPRING = {"lo": "'2024-03-28'", "hi": "'2024-04-04'"}
COLUMNS = {
    # One value a bin, and empty tails.
    "n": Column("INTEGER", "whole", _WHOLE, {"lo": "-8", "hi": "15"}),
    "y": Column("UTINYINT", "whole", _texts(range(1, 9)), {"lo": "0", "hi": "9"}),
    "h": Column("HUGEINT", "huge", _HUGE, {"lo": _HUGE[0], "hi": _HUGE[-1]}),
    "m": Column("DECIMAL(5,1)", "real", _texts(i / 10 for i in range(-9, 16)), {"lo": "-1", "hi": "2", "width": "0.1"}),
    "d": Column("DATE", "date", _DAYS, {"lo": "'2023-12-18'", "hi": "'2024-03-05'"}),
    "b": Column("BOOLEAN", "truth", ["true", "false"], {}),
    "k": Column("VARCHAR", "text", _WORDS, _keys([*_WORDS, "none"])),
    "e": Column("grade", "enum", _GRADES, _keys(_GRADES)),
    "g": Column("UUID", "uuid", _IDS, _keys(_IDS)),
    # Wide bins, or rows in the tails.
    "tailed": Column("INTEGER", "whole", _WHOLE, {"lo": "0", "hi": "9"}),
    "wide": Column("BIGINT", "whole", _WHOLE, {"lo": "-10", "hi": "19", "width": "5"}),
    "edged": Column("SMALLINT", "whole", _WHOLE, {"edges": "[-6, 0, 1, 2, 10, 15]"}),
    "f": Column("DOUBLE", "real", _texts(i / 4 for i in range(-8, 16)), {"lo": "-2", "hi": "4", "width": "0.5"}),
    "monthly": Column("DATE", "date", _DAYS, {"lo": "'2023-12-01'", "hi": "'2024-03-31'", "width": "'1 month'"}),
    "s": Column("TIMESTAMP", "moment", _HOURS, {**_SPRING, "width": "'6 hours'"}),
    "z": Column("TIMESTAMPTZ", "moment", _HOURS, {**_SPRING, "width": "'1 day'"}),
    "few": Column("VARCHAR", "text", _WORDS, _keys(_WORDS[:4])),
}
EXACT_TABLES = {"t1": "n k b", "t2": "m d", "t3": "h e y", "t4": "g n", "t5": "n m", "tiny": "n k"}
ROUGH_TABLES = {"r1": "tailed few", "r2": "wide f", "r3": "edged monthly", "r4": "s b", "r5": "z y"}
TABLES = {table: names.split() for table, names in (EXACT_TABLES | ROUGH_TABLES).items()}
_PRELUDE = """SET TimeZone = 'Europe/Berlin'; SET threads = 1; CREATE TYPE grade AS ENUM ('low', 'mid', 'high');
    CREATE MACRO twice(x) AS x + x; CREATE MACRO is_in(x, a, b) AS x BETWEEN a AND b"""


def build(seed, eps=1000):
    """Beside the protected tables there is a public one, u, with a column of each name."""
    rng, con = random.Random(seed), dpsql.connect()
    con.execute(_PRELUDE)
    for table, names in TABLES.items():
        _fill(con, rng, table, names, 5 if table == "tiny" else 150)
        _publish(con, table, names, eps)
        _publish(con, table, names[:1], eps)
    _fill(con, rng, "u", list(COLUMNS), 7)
    con.raw.execute("CREATE OR REPLACE TABLE u AS SELECT rowid::INT AS id, 'xyz'[1 + rowid % 3] AS tag, * FROM u")
    return con


def _fill(con, rng, table, names, size):
    def cell(column):
        return "NULL" if rng.random() < 0.1 else quote_text(rng.choice(column.values))

    rows = (f"({', '.join(cell(COLUMNS[name]) for name in names)})" for _ in range(size))
    con.raw.execute(f"CREATE TABLE {table} ({', '.join(f'{name} {COLUMNS[name].type}' for name in names)})")
    con.raw.execute(f"INSERT INTO {table} VALUES {', '.join(rows)}")


def _publish(con, table, names, eps):
    arguments = [f"'{table}'", str(names), "method=>'laplace'", f"eps=>{eps}"]
    for argument in ("lo", "hi", "width", "edges", "keys"):
        if fields := [f"{name}: {COLUMNS[name].bins[argument]}" for name in names if argument in COLUMNS[name].bins]:
            arguments.append(f"{argument}=>{{{', '.join(fields)}}}")
    con.execute(f"FROM dp_histogram({', '.join(arguments)})")
