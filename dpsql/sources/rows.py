"""The rows that count, each as the numbers of its cells.

Each row falls in exactly one cell, decided by that row alone, so one row moves one count by one. No value can
make the query fail: only comparisons meet a value beyond the bounds, and the arithmetic fits those within.

With a unit, a person's n rows are put in the order of the call's columns, and k = max_rows of them are kept at even
steps, from a start that is a hash of the id and the call's salt. So each row is kept with chance k / n, and every query
of a call keeps the same ones: rows that tie are alike in all that it counts. The choice rests on that person's rows
alone, and not on where they are stored, which other people's rows would shift. So for any salt, one person more adds at
most k rows and moves no other. The salt is not noise: it only keeps the choice fair.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Cells
from dpsql.axes.keys import KeyType
from dpsql.privacy.unit import Cap
from dpsql.sources.dialect import Dialect


def numbered_rows(dialect: Dialect, table: Sequence[str], columns: Sequence[tuple[str, Cells]], cap: Cap | None) -> str:
    """With the columns `cell0`, `cell1` and so on. See `_cell`."""
    cells = {f"cell{place}": axis for place, (_, axis) in enumerate(columns)}
    picked = {name: _cell(dialect, *column) for name, column in zip(cells, columns, strict=True)}
    within = [_within(dialect, column, axis) for column, axis in columns if not axis.counts_tails]
    return _with_keys_numbered(dialect, kept_rows(dialect, table, picked, cap, within), cells)


def cell_order(cells: Cells) -> NDArray[np.intp]:
    """The cell that each such number stands for, with NULL last."""
    return np.append(np.arange(cells.bins) + cells.lead, [0, cells.lead + cells.bins, cells.null])


def kept_rows(
    dialect: Dialect, table: Sequence[str], picked: Mapping[str, str], cap: Cap | None, conditions: Sequence[str] = ()
) -> str:
    """`picked` has the SQL for each column of the result."""
    source = dialect.quoted(*table) + f" WHERE {' AND '.join(conditions)}" * bool(conditions)
    return _capped(dialect, source, picked, cap) if cap else f"SELECT {_named(picked)} FROM {source}"


def over(query: str, alias: str, *columns: str) -> str:
    return f"SELECT {', '.join(columns)} FROM ({query}) AS {alias}"


def _named(columns: Mapping[str, str]) -> str:
    return ", ".join(f"{sql} AS {name}" for name, sql in columns.items())


def _within(dialect: Dialect, column: str, cells: Cells) -> str:
    """The bare column against constants, by which every engine can skip partitions."""
    start, end, value = cells.type.literal(cells.first), cells.type.literal(cells.last + 1), dialect.value(column)
    return dialect.written(lambda value, _: f"{value} >= {start} AND {value} < {end}", value, value)


def _capped(dialect: Dialect, source: str, picked: Mapping[str, str], cap: Cap) -> str:
    """In n steps of k round a circle of n, the stretch from 0 to k is met k times, wherever the steps start."""
    person, most = dialect.quoted(cap.unit.column), cap.unit.max_rows
    ranks = {f"rank{place}": _sortable(dialect, *column) for place, column in enumerate(cap.columns.items())}
    drawn = {**picked, "person": person, "draw": dialect.draw(person, cap.salt), **ranks}
    in_order = f"PARTITION BY person ORDER BY {', '.join(ranks)}"
    whole = f"{in_order} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
    windows = [
        f"row_number() OVER ({in_order}) AS turn",
        f"count(*) OVER ({whole}) AS turns",
        f"min(draw) OVER ({whole}) AS first_step",  # ids that are equal, as 1.0 and 1.00 are, may hash differently
    ]
    turns = over(f"SELECT {_named(drawn)} FROM {source}", "drawn", *picked, *windows)
    return f"{over(turns, 'ordered', *picked)} WHERE (first_step + CAST(turn AS BIGINT) * {most}) % turns < {most}"


def _sortable(dialect: Dialect, column: str, sql_type: str) -> str:
    value = dialect.value(column)
    return dialect.exact_text(value) if sql_type == "VARCHAR" else value


def _with_keys_numbered(dialect: Dialect, rows: str, cells: Mapping[str, Cells]) -> str:
    """By a join, which every engine hashes. No row meets two keys, even if the engine takes two for the same."""
    numbers, joins = [], ""
    for name, axis in cells.items():
        if not isinstance(type_ := axis.type, KeyType):
            numbers.append(name)
            continue
        listed = ", ".join(f"({dialect.key(type_, key)}, {place})" for place, key in enumerate(type_.keys))
        keys = f"SELECT spelled, min(place) AS place FROM (VALUES {listed}) AS listed (spelled, place) GROUP BY spelled"
        joins += f" LEFT JOIN ({keys}) AS of_{name} ON {name} = of_{name}.spelled"
        numbers.append(f"CASE WHEN {name} IS NOT NULL THEN coalesce(of_{name}.place, {axis.bins + 1}) END AS {name}")
    return over(rows, "picked", *numbers) + joins if joins else rows


def _cell(dialect: Dialect, column: str, cells: Cells) -> str:
    """The bin of a row; after the bins come the rows below them, then those above. NULL stays NULL.

    For keys it is the value, which is numbered later.
    """
    type_, bins, value = cells.type, cells.bins, dialect.value(column)
    if isinstance(type_, KeyType):
        return dialect.keyed(type_, value)
    lo, hi = type_.literal(cells.first), type_.literal(cells.last)

    def formula(value: str, ticks: str) -> str:
        index = dialect.total(type_, cells.index_sql(value, ticks))
        if type_.half_open:  # its index may end in least(), which hides a NULL
            within = f"WHEN {value} BETWEEN {lo} AND {hi} THEN {index}"
            return f"CASE {within} WHEN {value} < {lo} THEN {bins} WHEN {value} > {hi} THEN {bins + 1} END"
        return f"CASE WHEN {value} < {lo} THEN {bins} WHEN {value} > {hi} THEN {bins + 1} ELSE {index} END"

    return dialect.written(formula, value, value if type_.kind == "float" else dialect.ticks(type_, value))
