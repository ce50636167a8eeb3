"""The queries that read a protected table, as trees from which each engine's SQL is generated.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.

With a unit, a person's n rows are put in the order of the call's columns, and k = max_rows of them are kept at even
steps, from a start that is a hash of the id and the call's salt. So each row is kept with chance k / n, and every query
of a call keeps the same ones: rows that tie are alike in all that it counts. The choice rests on that person's rows
alone, and not on where they are stored, which other people's rows would shift. So for any salt, one person more adds at
most k rows and moves no other. The salt is not noise: it only keeps the choice fair.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
import sqlglot
from numpy.typing import NDArray
from sqlglot import exp

from dpsql.axes.axis import Cells
from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.privacy.threshold import FEWEST_ROWS
from dpsql.privacy.unit import Cap

GENERATED = "GENERATED"  # stands for the type of a column that is computed as it is read
MOST_DRAWN = 2**60 - 1
T = TypeVar("T", covariant=True)


class Question(Protocol[T]):
    def sql(self, dialect: "Dialect", table: Sequence[str]) -> str: ...

    def read(self, columns: Sequence[Any]) -> T:
        """From the columns of the query's result."""


@dataclass(frozen=True)
class Counting:
    """The exact count of every cell of some axes."""

    columns: Sequence[tuple[str, Cells]]
    cap: Cap | None = None

    def sql(self, dialect: "Dialect", table: Sequence[str]) -> str:
        cells = {f"cell{place}": axis for place, (_, axis) in enumerate(self.columns)}
        groups = _groups(numbered_rows(dialect, table, self.columns, self.cap), list(cells))
        # NULL is numbered last, where there are few rows left to do it for.
        numbers = [f"coalesce({name}, {axis.bins + 2}) AS {name}" for name, axis in cells.items()]
        return to_sql(dialect, over(groups, "counted", *numbers, "n"))

    def read(self, columns: Sequence[Any]) -> NDArray[np.int64]:
        every, places = np.zeros([cells.cells for _, cells in self.columns], np.int64), []
        for (_, cells), numbers in zip(self.columns, columns, strict=False):
            places.append(cell_order(cells)[np.asarray(numbers, dtype=np.int64)])
        if len(columns[-1]):
            every[tuple(places)] = np.asarray(columns[-1], dtype=np.int64)
        return every


@dataclass(frozen=True)
class ValueCounting:
    """The exact count of NULL, and of each text that has enough rows to be a candidate for a key."""

    column: str
    type: KeyType
    cap: Cap | None = None

    def sql(self, dialect: "Dialect", table: Sequence[str]) -> str:
        text = dialect.exact_text(dialect.value(self.column).sql(dialect.name), self.type.enum)
        groups = _groups(_rows(dialect, table, {"spelled": exp.Var(this=text)}, self.cap), ["spelled"])
        candidates = groups.having(f"count(*) >= {FEWEST_ROWS} OR spelled IS NULL", copy=False)
        return to_sql(dialect, over(candidates, "counted", exp.Var(this=dialect.utf8("spelled")), "n"))

    def read(self, columns: Sequence[Any]) -> dict[str | None, int]:
        counts: dict[str | None, int] = {}
        for text, count in zip(
            *(np.ma.asarray(c).tolist() if isinstance(c, np.ndarray) else c for c in columns), strict=True
        ):
            with suppress(UnicodeDecodeError):  # an error would betray the row
                counts[None if text is None else bytes(text).decode()] = count
        return counts


class Source(Protocol):
    """A table that can be published."""

    def columns(self) -> dict[str, str]:
        """Each column's name, and its type as DuckDB would call it."""

    def count(self, question: Question[T]) -> T: ...


class Dialect(ABC):
    """The few things that an engine must say in its own way."""

    name: ClassVar[str]  # as sqlglot knows it

    def value(self, column: str) -> exp.Expr:
        return exp.column(column, quoted=True)

    @abstractmethod
    def ticks(self, type_: ColumnType, value: str) -> str: ...

    @abstractmethod
    def key(self, type_: KeyType, key: str) -> str:
        """A key as a constant that `keyed` can equal."""

    def keyed(self, type_: KeyType, value: str) -> str:
        return self.exact_text(value, type_.enum) if type_.sql == "VARCHAR" else value

    @abstractmethod
    def exact_text(self, value: str, enum: bool = False) -> str:
        """A value's text in a form that is compared byte by byte, whatever the collation."""

    def utf8(self, exact_text: str) -> str:
        """As bytes. It cannot fail, even on those that are no text."""
        return exact_text

    @abstractmethod
    def draw(self, person: str, salt: int) -> str:
        """A hash of any value, NULL included, as a BIGINT from 0 to MOST_DRAWN."""

    def total(self, type_: ColumnType, index: str) -> str:
        return index

    def adapt(self, node: exp.Expr) -> exp.Expr:
        """A node that sqlglot would translate into something else, or into something inexact."""
        if isinstance(node, exp.DataType) and node.is_type("int128"):
            return exp.DataType.build("DECIMAL(38, 0)")
        return node


def numbered_rows(
    dialect: Dialect, table: Sequence[str], columns: Sequence[tuple[str, Cells]], cap: Cap | None
) -> exp.Select:
    """The rows that count, as their numbers `cell0`, `cell1` and so on. See `_cell`."""
    cells = {f"cell{place}": axis for place, (_, axis) in enumerate(columns)}
    picked = {name: _cell(dialect, *column) for name, column in zip(cells, columns, strict=True)}
    within = [_within(dialect, column, axis) for column, axis in columns if not axis.counts_tails]
    return _with_keys_numbered(dialect, _rows(dialect, table, picked, cap, within), cells)


def cell_order(cells: Cells) -> NDArray[np.intp]:
    """The cell that each such number stands for, with NULL last."""
    return np.append(np.arange(cells.bins) + cells.lead, [0, cells.lead + cells.bins, cells.null])


def _rows(
    dialect: Dialect,
    table: Sequence[str],
    picked: Mapping[str, exp.Expr],
    cap: Cap | None,
    conditions: Sequence[exp.Expr] = (),
) -> exp.Select:
    name, schema, database, *_ = [*reversed(table), None, None]
    columns = [exp.alias_(value, alias, copy=False) for alias, value in picked.items()]
    rows = exp.select(*columns).from_(exp.table_(name or "", schema, database, quoted=True), copy=False)
    rows = rows.where(*conditions, copy=False) if conditions else rows
    return _capped(dialect, rows, list(picked), cap) if cap else rows


def _within(dialect: Dialect, column: str, cells: Cells) -> exp.Expr:
    """The bare column against constants, by which every engine can skip partitions."""
    start, end = cells.type.literal(cells.first), cells.type.literal(cells.last + 1)
    value = dialect.value(column).sql(dialect.name)
    return _translated(dialect, lambda value, _: f"{value} >= {start} AND {value} < {end}", value, value)


def _capped(dialect: Dialect, rows: exp.Select, names: Sequence[str], cap: Cap) -> exp.Select:
    """In n steps of k round a circle of n, the stretch from 0 to k is met k times, wherever the steps start."""
    person, most = exp.column(cap.unit.column, quoted=True).sql(dialect.name), cap.unit.max_rows
    ranks = {f"rank{place}": _sortable(dialect, *column) for place, column in enumerate(cap.columns.items())}
    added = {"person": person, "draw": dialect.draw(person, cap.salt), **ranks}
    rows = rows.select(*(exp.alias_(exp.Var(this=sql), name) for name, sql in added.items()), copy=False)
    in_order = f"PARTITION BY person ORDER BY {', '.join(ranks)}"
    whole = f"{in_order} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
    windows = [
        f"row_number() OVER ({in_order}) AS turn",
        f"count(*) OVER ({whole}) AS turns",
        f"min(draw) OVER ({whole}) AS first_step",  # ids that are equal, as 1.0 and 1.00 are, may hash differently
    ]
    turns = over(rows, "drawn", *names, *(exp.Var(this=window) for window in windows))
    kept = f"(first_step + CAST(turn AS BIGINT) * {most}) % turns < {most}"
    return over(turns, "ordered", *names).where(kept, copy=False)


def _sortable(dialect: Dialect, column: str, sql_type: str) -> str:
    value = dialect.value(column).sql(dialect.name)
    return dialect.exact_text(value) if sql_type == "VARCHAR" else value


def _with_keys_numbered(dialect: Dialect, rows: exp.Select, cells: Mapping[str, Cells]) -> exp.Select:
    """By a join, which every engine hashes. No row meets two keys, even if the engine takes two for the same."""
    numbered = over(rows, "picked")
    for name, axis in cells.items():
        if not isinstance(type_ := axis.type, KeyType):
            numbered.select(name, copy=False)
            continue
        listed = ", ".join(f"({dialect.key(type_, key)}, {place})" for place, key in enumerate(type_.keys))
        keys = f"SELECT spelled, min(place) AS place FROM (VALUES {listed}) AS listed (spelled, place) GROUP BY spelled"
        joined = exp.Subquery(this=exp.Var(this=keys), alias=exp.TableAlias(this=exp.to_identifier(f"of_{name}")))
        numbered.join(joined, on=f"{name} = of_{name}.spelled", join_type="left", copy=False)
        number = f"CASE WHEN {name} IS NOT NULL THEN coalesce(of_{name}.place, {axis.bins + 1}) END AS {name}"
        numbered.select(number, copy=False)
    return numbered


def _groups(rows: exp.Select, names: Sequence[str]) -> exp.Select:
    return over(rows, "placed", *names, "count(*) AS n").group_by(*names, copy=False)


def over(query: exp.Select, alias: str, *columns: str | exp.Expr) -> exp.Select:
    return exp.select(*columns).from_(query.subquery(alias, copy=False), copy=False)


def to_sql(dialect: Dialect, query: exp.Select) -> str:
    return query.sql(dialect.name, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE)


def _cell(dialect: Dialect, column: str, cells: Cells) -> exp.Expr:
    """The bin of a row; after the bins come the rows below them, then those above. NULL stays NULL.

    For keys it is the value, which is numbered later.
    """
    type_, bins, value = cells.type, cells.bins, dialect.value(column).sql(dialect.name)
    if isinstance(type_, KeyType):
        return exp.Var(this=dialect.keyed(type_, value))
    ticks = dialect.ticks(type_, value) if type_.kind != "float" else value
    lo, hi = type_.literal(cells.first), type_.literal(cells.last)

    def formula(value: str, ticks: str) -> str:
        return f"""CASE
            WHEN {value} BETWEEN {lo} AND {hi} THEN {dialect.total(type_, cells.index_sql(value, ticks))}
            WHEN {value} < {lo} THEN {bins}
            WHEN {value} > {hi} THEN {bins + 1}
        END"""

    return _translated(dialect, formula, value, ticks)


def _translated(dialect: Dialect, formula: Callable[[str, str], str], value: str, ticks: str) -> exp.Expr:
    if dialect.name == "duckdb":  # the formulas are written in it
        return exp.Var(this=formula(value, ticks))
    own, tree = {"_value": value, "_ticks": ticks}, sqlglot.parse_one(formula("_value", "_ticks"), dialect="duckdb")
    for node in reversed(list(tree.walk())):  # leaves first
        new = exp.Var(this=own[node.name]) if isinstance(node, exp.Column) else dialect.adapt(node)
        if new is not node:
            node.replace(new)
    return new  # the root came last
