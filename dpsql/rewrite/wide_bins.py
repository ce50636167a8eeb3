"""Whether a query looks more finely at a column than its bins do."""

import re
from collections.abc import Sequence

from dpsql.rewrite.aggregates import is_aggregate
from dpsql.rewrite.comparisons import INEQUALITIES
from dpsql.rewrite.constants import is_constant, python_value
from dpsql.rewrite.relation import ENDS, at_part, is_wide
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.uses import Use, branches
from dpsql.sql import syntax
from dpsql.sql.quoting import words
from dpsql.sql.syntax import Node

# Applied to a column and constants, these never reverse direction: if both ends of a bin agree, all of it does.
_STEPS = words("// floor ceil ceiling round trunc sign date_trunc datetrunc time_bucket year last_day date")
_MONOTONE = _STEPS | words("+ - * / timezone")
# Under an aggregate, their values at the two ends of a bin are near enough to their least and greatest in it.
_SMOOTH = (_MONOTONE - _STEPS) | words(
    "abs sqrt cbrt exp ln log log2 log10 pow power ** ^ greatest least ifnull add subtract multiply "
    "epoch epoch_ms epoch_us julian age date_add date_diff datediff date_sub datesub"
)
# These come round again, but have one value throughout a unit of time.
_CYCLES = {
    "year": "year",
    "quarter": "quarter",
    "month": "month monthname",
    "week": "week weekofyear yearweek isoyear",
    "day": "day dayofmonth dayofweek weekday isodow dayname dayofyear dow doy",
    "hour": "hour",
    "minute": "minute",
}
_UNITS = {name: unit for unit, names in _CYCLES.items() for name in names.split()}
_FORMATS = {"year": "Yy", "month": "YymbB", "day": "YymbBdaAjwuUWVGx", "hour": "YymbBdaAjwuUWVGxHIp"}


def evenness(scope: Scope, place: int, use: Use) -> Node | None:
    """A test that each expression of a column, such as age // 10, has one value throughout a piece; None if sure."""
    if not is_wide(scope, place) or use.joined:
        return None
    tests = []
    for column in (*use.opaque, *(one for one in use.measured if not _is_bounded_by_ends(scope, one, use.measured))):
        coarse, unit = _coarsened(scope, column)
        low, high = (at_part(scope, coarse, [column], {}, end) for end in ENDS)
        if unit:
            low, high = (syntax.call("date_trunc", syntax.constant(unit), end) for end in (low, high))
        tests.append(scope.context.sql("TRY($low) IS NOT DISTINCT FROM TRY($high)", low=low, high=high))
    return syntax.all_of(tests)


def _is_bounded_by_ends(scope: Scope, column: Node, measured: Sequence[Node]) -> bool:
    """Whether the bar of the aggregate around a reference can rest on the ends of a bin, as that of hour(t) cannot."""
    functions, has_steps = scope.context.functions(scope.select), False
    for above, _, child in scope.parents.path(column):
        if is_aggregate(above, functions):
            alike = set(map(id, measured)).intersection(map(id, syntax.walk(above)))
            return not has_steps or len(alike) == 1  # x - floor(x) comes round again
        if above["type"] == "FUNCTION" and syntax.name_of(above) in _STEPS:
            has_steps = True
        elif not _is_smooth(above, child):
            break
    return False


def _is_smooth(node: Node, operand: Node) -> bool:
    if choices := branches(node):
        return not any(operand is when for when, _ in choices)
    if node["type"] == "FUNCTION":
        part = python_value(syntax.arguments_of(node)[0], {}) if syntax.name_of(node) == "date_part" else None
        return str(part).lower() == "epoch" or syntax.name_of(node) in _SMOOTH
    return node["type"] == "OPERATOR_COALESCE" or (node["type"] == "OPERATOR_CAST" and _is_monotone(node, operand))


def _coarsened(scope: Scope, column: Node) -> tuple[Node, str | None]:
    """The largest monotone expression around a reference, and the unit of time that the query then takes of it."""
    found = column
    for above, _, child in scope.parents.path(column):
        if "class" not in above or not all(other is child or is_constant(other) for _, other in syntax.children(above)):
            break
        if unit := _unit(scope, above) if scope.axis_of(column).type.temporal else None:
            return found, unit
        if not _is_monotone(above, child):
            break
        found = above
    return found, None


def _is_monotone(node: Node, operand: Node) -> bool:
    if node["type"] == "OPERATOR_CAST":
        return node.get("type_expr", {}).get("type_name", "").lower() not in ("boolean", "bool", "time", "timetz")
    if node["type"] in INEQUALITIES:
        return True
    divides_by_it = syntax.name_of(node) in ("/", "//") and syntax.arguments_of(node)[-1] is operand
    return node["type"] == "FUNCTION" and syntax.name_of(node) in _MONOTONE and not divides_by_it


def _unit(scope: Scope, node: Node) -> str | None:
    name = syntax.name_of(node)
    if name not in ("date_part", "datepart", "strftime"):
        return _UNITS.get(name)
    values = (python_value(argument, scope.context.parameters) for argument in syntax.arguments_of(node))
    text = next((value for value in values if isinstance(value, str)), None)
    if text is None or name != "strftime":
        return text and _UNITS.get(text.lower())
    letters = set(re.findall(r"%-?(.)", text))
    return next((unit for unit, known in _FORMATS.items() if letters <= set(known)), None)
