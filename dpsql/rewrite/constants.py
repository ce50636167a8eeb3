"""Placing a query's constants among a column's ticks, just as DuckDB would compare them with it."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import duckdb
from sqlglot import exp

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.axes.values import Position, position
from dpsql.quoting import fold
from dpsql.rewrite.parsing import shown, to_sql
from dpsql.rewrite.refusal import Unanswerable
from dpsql.sql.tokens import Parameters, Statement

Evaluate = Callable[[Statement], list[tuple[Any, ...]]]  # runs a query, guarded
Locate = Callable[[ColumnType, exp.Expr], Position | None]  # None for NULL
UNKNOWN = object()


def number(text: str) -> int | float | Decimal:
    """A numeric literal, typed as DuckDB types it."""
    if text.isdecimal() and len(text) < 39:
        return int(text)
    return float(text) if "e" in text.lower() or len(text) > 38 else Decimal(text)


def is_constant(node: exp.Expr) -> bool:
    return not node.find(exp.Column, exp.Query, exp.AggFunc, exp.Window, exp.Star, exp.Any, exp.All)


def python_value(node: exp.Expr, parameters: Parameters) -> object:
    """The value of a literal or a parameter; UNKNOWN for anything else."""
    if isinstance(node, exp.Placeholder):
        return parameters.get(fold(node.name), UNKNOWN)
    if isinstance(node, exp.Literal):
        return node.name if node.is_string else number(node.name)
    if isinstance(node, exp.Neg):
        value = python_value(node.this, parameters)
        if isinstance(value, Decimal):
            return value.copy_negate()
        return -value if isinstance(value, int | float) else UNKNOWN
    return None if isinstance(node, exp.Null) else UNKNOWN


def locator(parameters: Parameters, evaluate: Evaluate | None) -> Locate:
    """Without `evaluate`, a constant that only DuckDB can place is unanswerable."""

    def locate(type_: ColumnType, node: exp.Expr) -> Position | None:
        value = python_value(node, parameters)
        if value is None:
            return None
        if found := position(type_, value):
            return found
        if evaluate is None:
            raise Unanswerable(f"{shown(node)} needs DuckDB to work it out")
        try:
            return _ask_duckdb(type_, Statement(to_sql(node), parameters), evaluate)
        except (duckdb.ConversionException, duckdb.BinderException) as error:
            reason = str(error).splitlines()[0]
            raise Unanswerable(f"{shown(node)} cannot be compared with a {type_.sql} ({reason})") from None

    return locate


def _ask_duckdb(type_: ColumnType, constant: Statement, evaluate: Evaluate) -> Position | None:
    """Cast the constant to the column's type, and compare the result with it to see which way it was rounded."""
    if isinstance(type_, KeyType):
        c = f"({constant.sql})"
        equal = f"list_transform({type_.list_sql()}, lambda _dp_key: CAST(_dp_key AS {type_.sql}) = {c})"
        number, text = evaluate(Statement(f"SELECT list_position({equal}, true), {c}::VARCHAR", constant.parameters))[0]
        return None if text is None else (number - 1 if number else type_.tick(f"\0{text}"),) * 2
    c, zero = f"({constant.sql})", type_.literal(0)
    ticks = "near" if type_.kind == "float" else type_.ticks_sql("near")
    if type_.temporal:
        ticks = f"CASE WHEN isfinite(near) THEN {ticks} WHEN near > {zero} THEN {type_.most} ELSE {type_.least} END"
    sql = f"""
        SELECT CASE WHEN near IS NOT NULL THEN {ticks} END, near > {c}, near < {c}, {zero} < {c}
        FROM (SELECT TRY_CAST({c} AS {type_.sql}) AS near)"""
    near, above, below, positive = evaluate(Statement(sql, constant.parameters))[0]
    if positive is None:
        return None
    if near is None:  # beyond the type's finite values
        infinite = {"float": 2, "date": 1, "timestamp": 1}.get(type_.kind, 0)
        low = type_.least + bool(infinite)
        return (type_.most - infinite, type_.most - infinite + 1) if positive else (low - 1, low)
    tick = type_.float_tick(near) if type_.kind == "float" else int(near)
    return tick - above, tick + below
