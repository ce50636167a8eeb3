"""Stored releases: a row of `dp_published` each, and a table of noisy bins and prefix sums."""

import json
import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from dpsql.axes.grid import Grid, grid
from dpsql.axes.keys import Keys, keys_axis
from dpsql.axes.types import column_type
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.privacy.noise import variance
from dpsql.privacy.unit import Unit, row_eps
from dpsql.quoting import fold, quote_name
from dpsql.store.ledger import plain
from dpsql.store.store import Cached, Store

Arrays = Mapping[str, NDArray[Any]]
NOISY = (
    "_dp_count",
    "_dp_prefix",
    "_dp_detail",
)  # no user's column has such a name, so none captures a macro's argument


@dataclass(frozen=True)
class Record:
    number: int
    name: str
    account: str
    column: str
    method: str
    eps: Decimal
    bins_eps: Decimal
    published_at: datetime
    retired: bool
    call: str
    axis_json: str
    tails: list[list[float]]
    by_column: str | None
    by_json: str | None
    range_facts: str
    unit_column: str | None
    max_rows: int | None

    @cached_property
    def axis(self) -> Grid:
        return _read_axis(self.axis_json)

    @cached_property
    def by(self) -> Keys | None:
        axis = self.by_json and _read_axis(self.by_json)
        return axis if isinstance(axis, Keys) else None

    @property
    def columns(self) -> dict[str, Grid]:
        return {self.column: self.axis} | ({self.by_column: self.by} if self.by_column and self.by else {})

    @property
    def table(self) -> str:
        return f"bins:{self.name}"

    @property
    def unit(self) -> Unit | None:
        return Unit(self.unit_column, self.max_rows) if self.unit_column and self.max_rows else None

    @property
    def row_eps(self) -> Fraction:
        """What the noise on the bins and tails was drawn for."""
        return row_eps(self.bins_eps, self.unit)

    @property
    def covers(self) -> str:
        return str(json.loads(self.range_facts)["covers"])

    @property
    def terms(self) -> str:
        return f"{self.method}, ε {plain(self.eps)}" + f" per {self.unit_column}" * bool(self.unit)

    def part(self, key: str | None) -> int:
        if self.by is None:
            if key is not None:
                raise DPSQLError(f"The release {self.name!r} has no keys. Leave key out.")
            return 0
        keys = self.by.type.keys
        if key is None or key not in keys:
            listed = ", ".join(map(repr, keys[:10])) + ", …" * (len(keys) > 10)
            raise DPSQLError(
                f"The release {self.name!r} has a part for each {self.by_column}. Give key one of: {listed}."
            )
        return keys.index(key)


def axis_json(axis: Grid) -> str:
    if isinstance(axis, Keys):
        return json.dumps({"type": axis.type.sql, "keys": axis.type.keys, "enum": axis.type.enum, "bins": axis.bins})
    numbers = {"lo": str(axis.lo), "hi": str(axis.hi), "width": str(axis.width)}
    return json.dumps({"type": axis.type.sql, **numbers, "bins": axis.bins})


def _read_axis(text: str) -> Grid:
    stored = json.loads(text)
    if "keys" in stored:
        return keys_axis(stored["type"], stored["keys"], stored["enum"])
    type_ = column_type(stored["type"])
    assert type_ is not None
    return grid(type_, Fraction(stored["lo"]), Fraction(stored["hi"]), Fraction(stored["width"]), stored["bins"])


def clearly_not_empty(eps: Fraction) -> float:
    """The count that noise alone reaches about once in a thousand times."""
    return math.log(1000) / float(eps)


def range_facts(axis: Grid, by: Keys | None, tails: list[list[float]], eps: Fraction, honest_bars: bool) -> str:
    """What the macro dp_range needs to know of a release. It works in doubles, on offsets from the first bin."""
    type_, floats = axis.type, axis.type.kind == "float"
    kind = "zoned" if type_.zoned else "time" if type_.temporal else "number"
    if floats or isinstance(axis, Keys):
        kind = type_.kind
    elif kind == "number" and max(abs(axis.first), abs(axis.last)) > 2**53:
        kind = "too large"
    facts = {
        "kind": kind,
        "scale": {"date": 1 / 86400e6, "timestamp": type_.scale / 1e6}.get(type_.kind, type_.scale),
        "origin": float(axis.lo),
        "span": float(axis.hi) - float(axis.lo) if floats else float(axis.hi - axis.lo + 1),
        "width": float(axis.width),
        "bins": axis.bins,
        "least": -1e308 if floats else float(type_.least - axis.first),
        "most": 1e308 if floats else float(type_.most - axis.first),
        "keys": axis.type.keys if isinstance(axis, Keys) else None,
        "parts": by and by.type.keys,
        "tails": tails,
        "tail_variance": variance(eps),
        "clearly": clearly_not_empty(eps),
        "covers": "all error" if honest_bars else "noise only",
    }
    return json.dumps(facts)


def bins_query(record: Record, arrays: str) -> str:
    """A release's table, from a relation that has `_dp_row` and the noisy columns."""
    axis = record.axis
    return f"""
        SELECT CAST(_dp_row // {axis.bins} AS INTEGER) AS _dp_part, CAST(_dp_row % {axis.bins} AS INTEGER) AS _dp_bin,
            {axis.start_sql("_dp_bin")} AS _dp_lo, {axis.end_sql("_dp_bin")} AS _dp_hi, {", ".join(NOISY)}
        FROM {arrays}"""


def bins_sql(record: Record, part: int | None, table: str) -> str:
    """The bins of one part as users see them, or with None those of all the keys."""
    columns = "_dp_bin AS bin, _dp_lo AS lo, _dp_hi AS hi, _dp_count AS count, _dp_prefix AS prefix"
    if part is not None or record.by is None:
        return f"SELECT {columns} FROM {table} WHERE _dp_part = {part or 0}"
    return f"SELECT {record.by.start_sql('_dp_part')} AS key, {columns} FROM {table} WHERE _dp_part < {record.by.bins}"


def register_arrays(connection: duckdb.DuckDBPyConnection, name: str, arrays: Arrays) -> None:
    flat = {column: array.ravel() for column, array in arrays.items()}
    connection.register(name, {"_dp_row": np.arange(len(flat[NOISY[0]]), dtype=np.int32), **flat})


class Releases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.all = Cached(store, self._read)  # by folded name, oldest first

    def named(self, name: str) -> Record:
        if record := self.all().get(fold(name)):
            return record
        hint = did_you_mean(name, (record.name for record in self.all().values()))
        raise DPSQLError(f"There is no release {name!r}.{hint or ' FROM dp_releases() lists them.'}")

    def table_sql(self, record: Record) -> str:
        return f"{self._store.schema}.{quote_name(record.table)}"

    def add(self, cursor: duckdb.DuckDBPyConnection, record: Record, arrays: Arrays) -> None:
        """Store a release, in the store transaction that charges for it."""
        marks = ", ".join("?" for _ in fields(record))
        cursor.execute(f"INSERT INTO {self._store.schema}.dp_published VALUES ({marks})", astuple(record))
        register_arrays(cursor, "_dp_new", arrays)
        cursor.execute(f"CREATE TABLE {self.table_sql(record)} AS {bins_query(record, '_dp_new')}")
        cursor.unregister("_dp_new")

    def retire(self, record: Record) -> None:
        self._store.rows(f"UPDATE {self._store.schema}.dp_published SET retired = true WHERE number = ?", record.number)

    def arrays(self, record: Record) -> Arrays:
        """The noisy columns, each with a row for every part."""
        with self._store.cursor() as cursor:
            cursor.execute(f"SELECT _dp_part, _dp_bin, {', '.join(NOISY)} FROM {self.table_sql(record)}")
            found = cursor.fetchnumpy()
        arrays = {column: np.empty((len(record.tails), record.axis.bins)) for column in NOISY}
        for column, array in arrays.items():
            array[found["_dp_part"], found["_dp_bin"]] = found[column]
        return arrays

    def _read(self) -> dict[str, Record]:
        store = self._store
        rows = store.rows(f"FROM {store.schema}.dp_published ORDER BY number ASC") if store.exists() else []
        return {fold(row[1]): Record(*row) for row in rows}
