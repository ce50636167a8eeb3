"""Notices for a query that looks more finely at a column than its bins do."""

from collections.abc import Sequence

from sqlglot import exp

from dpsql.quoting import fold
from dpsql.rewrite.cells import find_uses
from dpsql.rewrite.constants import is_constant
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import to_sql, verbatim
from dpsql.rewrite.scope import Scope

# Applied to a column and constants, these never reverse direction: if both ends of a bin agree, all of it does.
_MONOTONE = (exp.IntDiv, exp.Div, exp.Mul, exp.Add, exp.Sub, exp.Floor, exp.Ceil, exp.Round, exp.Paren, exp.Cast)
_MONOTONE_IN_TIME = (exp.DateTrunc, exp.TimestampTrunc, exp.Year, exp.DateBin)


def notice_wide_bins(context: Context, scope: Scope, used: Sequence[exp.Column], measured: bool) -> None:
    release, axis, name = scope.release, scope.release.axis, scope.release.record.name
    if measured:
        context.notices.append(f"Each bin of {name!r} holds many values, so its middle stands for all of its rows.")
    opaque = [c for c in used if scope.is_value(c) and find_uses(context, scope, [c])[fold(c.name)].opaque]
    if not (opaque or measured) or not all(_is_even_in_bins(context, scope, c) for c in opaque):
        context.notices.append(
            f"Each bin of {name!r} holds many values of {release.record.column}, and this query tells them apart, "
            f"so all of a bin's rows are counted under its lowest one. There are {axis.bins:,} bins."
        )


def _is_even_in_bins(context: Context, scope: Scope, column: exp.Column) -> bool:
    """Whether the expression around a column, such as age // 10, has one value throughout each bin."""
    axis = scope.release.axis
    node: exp.Expr = column
    while isinstance(parent := node.parent, _MONOTONE + _MONOTONE_IN_TIME):
        if not all(other is node or is_constant(other) for other in parent.iter_expressions()):
            break
        node = parent
    high = "_dp_hi"
    if axis.type.half_open:  # the last bin's own upper bound is let pass
        high = (
            "nextafter(_dp_hi, _dp_lo)"
            if axis.type.kind == "float"
            else axis.type.value_sql(f"({axis.type.ticks_sql('_dp_hi')} - 1)")
        )
    ends = [
        to_sql(node.transform(lambda n, end=end: verbatim(end) if isinstance(n, exp.Column) else n))
        for end in ("_dp_lo", high)
    ]
    return bool(
        context.evaluate(f"SELECT bool_and(({ends[0]}) = ({ends[1]})) FROM {context.bins_table(scope.release.record)}")[
            0
        ][0]
    )
