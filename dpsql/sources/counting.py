"""The one query that reads a protected table, as a tree from which each engine's SQL is generated.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.

With a unit, each row draws a number of its own, and a person's lowest `max_rows` are kept. Which those are depends
on no value and on nobody else. So for any draws, one person more adds at most `max_rows` rows and moves no other.
The draws are not noise: the promise holds whatever they are, and they only keep the choice fair.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import sqlglot
from numpy.typing import ArrayLike, NDArray
from sqlglot import exp

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.privacy.unit import Unit

GENERATED = "GENERATED"  # stands for the type of a column that is computed as it is read
TAILS = 3  # the cells after the bins: below the bounds, above them, NULL


class Cells(Protocol):
    @property
    def type(self) -> ColumnType: ...
    @property
    def bins(self) -> int: ...
    @property
    def first(self) -> int: ...
    @property
    def last(self) -> int: ...
    def index_sql(self, value: str, ticks: str) -> str: ...


@dataclass(frozen=True)
class Counting:
    column: str
    cells: Cells
    by: tuple[str, Cells] | None = None
    unit: Unit | None = None

    def spread(self, cells: ArrayLike, counts: ArrayLike) -> NDArray[np.int64]:
        """The query's result, with the empty cells."""
        every = np.zeros((self.cells.bins + TAILS) * (self.by[1].bins + TAILS if self.by else 1), dtype=np.int64)
        every[np.asarray(cells, dtype=np.int64)] = counts
        return every


class Source(Protocol):
    """A table that can be published."""

    def columns(self) -> dict[str, str]:
        """Each column's name, and its type as DuckDB would call it."""

    def count(self, counting: Counting) -> NDArray[np.int64]:
        """Exact counts: the bins, then the tails. With `by`, all those for each cell of that column in turn."""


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

    def total(self, type_: ColumnType, index: str) -> str:
        return index

    def within(self, turn: str, most: int) -> str:
        return f"{turn} <= {most}"

    def adapt(self, node: exp.Expr) -> exp.Expr:
        """A node that sqlglot would translate into something else, or into something inexact."""
        if isinstance(node, exp.DataType) and node.is_type("int128"):
            return exp.DataType.build("DECIMAL(38, 0)")
        return node


def counting_query(dialect: Dialect, table: Sequence[str], counting: Counting) -> str:
    cells, by, unit = counting.cells, counting.by, counting.unit
    picked = {"cell": _cell(dialect, counting.column, cells), **({"part": _cell(dialect, *by)} if by else {})}
    columns = [value.as_(name, copy=False) for name, value in picked.items()]
    if unit:
        columns += [exp.column(unit.column, quoted=True).as_("person"), exp.Rand().as_("draw")]
    name, schema, database, *_ = [*reversed(table), None, None]
    rows = exp.select(*columns).from_(exp.table_(name or "", schema, database, quoted=True), copy=False)
    if unit:
        turn = "row_number() OVER (PARTITION BY person ORDER BY draw ASC NULLS LAST) AS turn"
        rows = exp.select(*picked, turn).from_(rows.subquery("drawn", copy=False), copy=False)
    groups = exp.select(*picked, "count(*) AS n").from_(rows.subquery("placed", copy=False), copy=False)
    groups = groups.where(dialect.within("turn", unit.max_rows) if unit else None, copy=False).group_by(
        *picked, copy=False
    )
    # Cells are numbered last, where there are few rows left to do it for.
    number = f"coalesce(cell, {cells.bins + 2})"
    if by:
        number += f" + CAST(coalesce(part, {by[1].bins + 2}) AS BIGINT) * {cells.bins + TAILS}"
    query = exp.select(f"CAST({number} AS BIGINT) AS cell", "n").from_(
        groups.subquery("counted", copy=False), copy=False
    )
    return query.sql(dialect.name, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE)


def _cell(dialect: Dialect, column: str, cells: Cells) -> exp.Expr:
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
