"""The one query that reads a protected table.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.
Should one of DuckDB's conversions ever disagree, TRY counts that row as NULL, because an error would betray it.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.types import ColumnType
from dpsql.quoting import quote_name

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
    def index_sql(self, value: str) -> str: ...


class Source(Protocol):
    """A table that can be published."""

    def columns(self) -> dict[str, str]:
        """Each column's name, and its type as DuckDB would call it."""

    def count(self, column: str, cells: Cells, by: tuple[str, Cells] | None = None) -> NDArray[np.int64]:
        """Exact counts: the bins, then the tails. With `by`, all those for each cell of that column in turn."""


def counting_query(table: str, column: str, cells: Cells, by: tuple[str, Cells] | None) -> str:
    """Cells are numbered in the outer query, where there are few rows left to do it for."""
    part, parts = (_cell(*by), by[1].bins) if by else ("0", 0)
    return f"""
        SELECT coalesce(part, {parts + 2})::BIGINT * {cells.bins + TAILS} + coalesce(cell, {cells.bins + 2}) AS cell, n
        FROM (SELECT {_cell(column, cells)} AS cell, {part} AS part, count(*) AS n FROM {table} GROUP BY ALL)"""


def _cell(column: str, cells: Cells) -> str:
    value, bins = quote_name(column), cells.bins
    if cells.type.kind == "category":
        return f"CASE WHEN {value} IS NOT NULL THEN coalesce({cells.index_sql(value)}, {bins + 1}) END"
    lo, hi = cells.type.literal(cells.first), cells.type.literal(cells.last)
    index = cells.index_sql(value) if cells.type.kind == "integer" else f"TRY({cells.index_sql(value)})"
    return f"""CASE
        WHEN {value} BETWEEN {lo} AND {hi} THEN {index}
        WHEN {value} < {lo} THEN {bins}
        WHEN {value} > {hi} THEN {bins + 1}
    END"""
