"""The queries that read a protected table, as trees from which each engine's SQL is generated.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.

With a unit, each row draws a number of its own, and a person's lowest `max_rows` are kept. Which those are depends
on no value and on nobody else. So for any draws, one person more adds at most `max_rows` rows and moves no other.
The draws are not noise: the promise holds whatever they are, and they only keep the choice fair.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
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
        picked = {f"cell{place}": _cell(dialect, *column) for place, column in enumerate(self.columns)}
        # NULL is numbered last, where there are few rows left to do it for.
        numbers = [
            f"coalesce({name}, {cells.bins + 2}) AS {name}"
            for name, (_, cells) in zip(picked, self.columns, strict=True)
        ]
        groups = _groups(dialect, table, picked, self.cap).subquery("counted", copy=False)
        return _sql(dialect, exp.select(*numbers, "n").from_(groups, copy=False))

    def read(self, columns: Sequence[Any]) -> NDArray[np.int64]:
        every, places = np.zeros([cells.cells for _, cells in self.columns], np.int64), []
        for (_, cells), numbers in zip(self.columns, columns, strict=False):
            in_order = np.append(np.arange(cells.bins) + cells.lead, [0, cells.lead + cells.bins, cells.null])
            places.append(in_order[np.asarray(numbers, dtype=np.int64)])
        if len(columns[-1]):
            every[tuple(places)] = np.asarray(columns[-1], dtype=np.int64)
        return every


@dataclass(frozen=True)
class ValueCounting:
    """The exact count of NULL, and of each text that has enough rows to be a candidate for a key."""

    column: str
    cap: Cap | None = None

    def sql(self, dialect: "Dialect", table: Sequence[str]) -> str:
        text = exp.Var(this=dialect.exact_text(dialect.value(self.column).sql(dialect.name)))
        groups = _groups(dialect, table, {"spelled": text}, self.cap)
        return _sql(dialect, groups.having(f"count(*) >= {FEWEST_ROWS} OR spelled IS NULL", copy=False))

    def read(self, columns: Sequence[Any]) -> dict[str | None, int]:
        counts: dict[str | None, int] = {}
        for text, count in zip(
            *(np.ma.asarray(c).tolist() if isinstance(c, np.ndarray) else c for c in columns), strict=True
        ):
            with suppress(UnicodeDecodeError):  # an error would betray the row
                text = text if text is None or isinstance(text, str) else bytes(text).decode()
                counts[text] = count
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
    def key_index(self, type_: KeyType, value: str) -> str:
        """The place of a value among the keys, from 1; NULL if it is none of them."""

    @abstractmethod
    def exact_text(self, value: str) -> str:
        """A value's text, or its UTF-8, in a form that is grouped byte by byte whatever the collation."""

    def draw(self, salt: int) -> str:
        """A number for each row, the same in every query with this salt."""
        return exp.Rand().sql(self.name)

    def total(self, type_: ColumnType, index: str) -> str:
        return index

    def within(self, turn: str, most: int) -> str:
        return f"{turn} <= {most}"

    def adapt(self, node: exp.Expr) -> exp.Expr:
        """A node that sqlglot would translate into something else, or into something inexact."""
        if isinstance(node, exp.DataType) and node.is_type("int128"):
            return exp.DataType.build("DECIMAL(38, 0)")
        return node


def _groups(dialect: Dialect, table: Sequence[str], picked: Mapping[str, exp.Expr], cap: Cap | None) -> exp.Select:
    columns = [exp.alias_(value, name, copy=False) for name, value in picked.items()]
    if cap:
        draw = exp.Var(this=dialect.draw(cap.salt))
        columns += [exp.column(cap.unit.column, quoted=True).as_("person"), exp.alias_(draw, "draw")]
    name, schema, database, *_ = [*reversed(table), None, None]
    rows = exp.select(*columns).from_(exp.table_(name or "", schema, database, quoted=True), copy=False)
    if cap:
        turn = "row_number() OVER (PARTITION BY person ORDER BY draw ASC NULLS LAST) AS turn"
        rows = exp.select(*picked, turn).from_(rows.subquery("drawn", copy=False), copy=False)
    groups = exp.select(*picked, "count(*) AS n").from_(rows.subquery("placed", copy=False), copy=False)
    kept = dialect.within("turn", cap.unit.max_rows) if cap else None
    return groups.where(kept, copy=False).group_by(*picked, copy=False)


def _sql(dialect: Dialect, query: exp.Select) -> str:
    return query.sql(dialect.name, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE)


def _cell(dialect: Dialect, column: str, cells: Cells) -> exp.Expr:
    """The bin of a row; after the bins come the rows below them, then those above. NULL stays NULL."""
    type_, bins, value = cells.type, cells.bins, dialect.value(column).sql(dialect.name)
    own = {"_value": value}
    if isinstance(type_, KeyType):
        own["_key"] = dialect.key_index(type_, value)
        formula = f"CASE WHEN _value IS NOT NULL THEN coalesce(_key - 1, {bins + 1}) END"
    else:
        own["_ticks"] = dialect.ticks(type_, value) if type_.kind != "float" else value
        lo, hi = type_.literal(cells.first), type_.literal(cells.last)
        formula = f"""CASE
            WHEN _value BETWEEN {lo} AND {hi} THEN {dialect.total(type_, cells.index_sql("_value", "_ticks"))}
            WHEN _value < {lo} THEN {bins}
            WHEN _value > {hi} THEN {bins + 1}
        END"""
    tree = sqlglot.parse_one(formula, dialect="duckdb")
    for node in reversed(list(tree.walk())):  # leaves first
        new = exp.Var(this=own[node.name]) if isinstance(node, exp.Column) else dialect.adapt(node)
        if new is not node:
            node.replace(new)
    return new  # the root came last
