"""The one query that reads a protected table.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.
Should DuckDB ever disagree, TRY counts that row as NULL, because an error would betray it.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.types import ColumnType
from dpsql.quoting import quote_name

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

    def count(self, column: str, cells: Cells) -> NDArray[np.int64]:
        """Exact counts: the bins, then the tails."""


def counting_query(table: str, column: str, cells: Cells) -> str:
    value, bins = quote_name(column), cells.bins
    lo, hi = cells.type.literal(cells.first), cells.type.literal(cells.last)
    return f"""
        SELECT coalesce(cell, {bins + 2}) AS cell, n FROM (
            SELECT CASE
                WHEN {value} BETWEEN {lo} AND {hi} THEN TRY({cells.index_sql(value)})
                WHEN {value} < {lo} THEN {bins}
                WHEN {value} > {hi} THEN {bins + 1}
            END AS cell, count(*) AS n
            FROM {table} GROUP BY 1
        )"""
