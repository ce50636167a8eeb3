"""Whether a query looks more finely at a column than its bins do."""

from collections.abc import Callable
from typing import Any

from sqlglot import exp

from dpsql.axes.grid import Grid
from dpsql.rewrite.constants import is_constant
from dpsql.rewrite.parsing import to_sql, verbatim

# Applied to a column and constants, these never reverse direction: if both ends of a bin agree, all of it does.
_MONOTONE = (
    *(exp.IntDiv, exp.Div, exp.Mul, exp.Add, exp.Sub, exp.Floor, exp.Ceil, exp.Round, exp.Paren, exp.Cast),
    *(exp.DateTrunc, exp.TimestampTrunc, exp.Year, exp.DateBin),
)


def is_even_in_bins(
    evaluate: Callable[[str], list[tuple[Any, ...]]], axis: Grid, column: exp.Expr, closed: bool
) -> bool:
    """Whether the expression around a column, such as age // 10, has one value throughout each bin.

    The last of half-open bins also holds `hi` itself, which counts only if `closed`.
    """
    node = column
    while (parent := node.parent) and isinstance(parent, _MONOTONE):
        if not all(other is node or is_constant(other) for other in parent.iter_expressions()):
            break
        divides = isinstance(parent, exp.Div | exp.IntDiv) and node is parent.expression
        if divides or (isinstance(parent, exp.Cast) and parent.is_type("boolean")):
            break
        node = parent
    type_, high = axis.type, "_dp_hi"
    if type_.half_open:
        before = (
            "nextafter(_dp_hi, _dp_lo)" if type_.kind == "float" else type_.value_sql(f"({type_.ticks_sql(high)} - 1)")
        )
        high = f"(CASE WHEN {closed} AND i = {axis.bins - 1} THEN _dp_hi ELSE {before} END)"
    bins = f"SELECT i, {axis.start_sql('i')} AS _dp_lo, {axis.end_sql('i')} AS _dp_hi FROM range({axis.bins}) r(i)"
    return bool(evaluate(f"SELECT bool_and(({at(node, '_dp_lo')}) = ({at(node, high)})) FROM ({bins})")[0][0])


def at(expression: exp.Expr, value: str) -> str:
    """SQL for an expression of one column, with `value` in that column's place."""
    return to_sql(expression.transform(lambda node: verbatim(value) if isinstance(node, exp.Column) else node))
