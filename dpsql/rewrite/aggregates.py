"""Finding a SELECT's aggregates, and the error bars that it asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from dpsql.rewrite.constants import is_constant, is_reference
from dpsql.rewrite.context import BARS, Context
from dpsql.rewrite.references import alias_of, sources_of
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.functions import Functions
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node
from dpsql.statistics.by_name import COUNT, COUNT_DISTINCT, STATISTICS, Statistic

_COUNTS = {
    "count": "$x IS NOT NULL",
    "count_star": "",
    "count_if": "CAST($x AS BOOLEAN)",
    "countif": "CAST($x AS BOOLEAN)",
}
Fraction = float | Decimal


@dataclass(frozen=True)
class Aggregate:
    node: Node
    statistic: Statistic
    arguments: list[Node]  # whose values it takes
    tests: list[Node]  # which rows it takes
    fractions: list[Fraction] | Fraction | None = None
    blind: set[tuple[int, int]] = field(default_factory=set)  # the tails that it cannot take, by place and cell

    @property
    def counts(self) -> bool:
        return self.statistic is COUNT

    @property
    def counts_all(self) -> bool:
        given = syntax.arguments_of(self.node)
        plain = all(node["class"] == "CONSTANT" and node["literal"]["kind"] != "NULL_LITERAL" for node in given)
        return (
            self.counts and syntax.name_of(self.node) in ("count", "count_star") and "filter" not in self.node and plain
        )


@dataclass(frozen=True)
class Bar:
    node: Node
    expression: Node
    confidence: float
    aggregates: list[Aggregate]


def is_aggregate(node: Node, functions: Functions) -> bool:
    return node["type"] == "FUNCTION" and syntax.name_of(node) in functions.aggregates


def ids_under(aggregates: Sequence[Aggregate]) -> set[int]:
    """Of their nodes, and of all the nodes in those."""
    return {id(node) for aggregate in aggregates for node in syntax.walk(aggregate.node)}


def read_aggregates(context: Context, select: Node) -> list[Aggregate]:
    """Any other aggregate would run on pieces as if they were rows, so it is refused, as is a call that may vary."""
    functions, found = context.functions(select), []
    for node in syntax.walk(select, into_queries=False):
        if node["type"] == "FUNCTION" and syntax.name_of(node) in functions.volatile:
            raise Unanswerable(f"{context.shown(node)} cannot be worked out from bins")
        if is_aggregate(node, functions):
            found.append(_read(context, node, functions))
    by_all = select["aggregate_handling"] == "FORCE_AGGREGATES"
    if not (found or by_all or select.get("group_expressions") or syntax.modifier(select, "DISTINCT")):
        raise no_aggregate(context, select)
    return found


def no_aggregate(context: Context, select: Node) -> Unanswerable:
    return Unanswerable(f"SELECT {context.shown(select['select_list'][0])} with no aggregate would show its rows")


def find_aggregates(scope: Scope) -> list[Aggregate]:
    """A subquery's aggregate of this SELECT's columns alone would be this SELECT's too."""
    context, found = scope.context, read_aggregates(scope.context, scope.select)
    functions = context.functions(scope.select)
    inner = set(map(id, syntax.walk(scope.select))) - set(map(id, syntax.walk(scope.select, into_queries=False)))
    for node in syntax.walk(scope.select):
        if id(node) in inner and is_aggregate(node, functions):
            columns = list(filter(is_reference, syntax.walk(node)))
            if columns and all(map(scope.is_own, columns)):
                raise Unanswerable(f"{context.shown(node)} stands in a subquery; move it to the SELECT that reads it")
    for aggregate in found:
        if _is_of_outer_query(scope, aggregate.node):
            raise Unanswerable(f"{context.shown(aggregate.node)} takes only an outer query's columns; move it there")
        if _tells_collated_text_apart(scope, aggregate):
            raise Unanswerable(f"{context.shown(aggregate.node)} cannot follow a collation; use GROUP BY instead")
    return found


def _is_of_outer_query(scope: Scope, aggregate: Node) -> bool:
    sources = {fold(alias_of(source)) for source in sources_of(scope.select)}

    def is_outer(column: Node) -> bool:
        *qualifiers, _ = column["column_names"]
        return not scope.is_own(column) and (
            sources.isdisjoint(map(fold, qualifiers)) if qualifiers else not scope.joins
        )

    nodes = list(syntax.walk(aggregate))
    if scope.parents.query_of(scope.select) is None or any(map(syntax.is_query, nodes)):
        return False
    columns = list(filter(is_reference, nodes))
    return bool(columns) and all(map(is_outer, columns))


def _tells_collated_text_apart(scope: Scope, aggregate: Aggregate) -> bool:
    """Python is given the texts without their collation."""
    if aggregate.statistic not in (COUNT_DISTINCT, STATISTICS["mode"]):
        return False
    nodes = syntax.walk(aggregate.arguments[0])
    return any(node["type"] == "COLLATE" or scope.own.get(id(node)) in scope.collations for node in nodes)


def _read(context: Context, node: Node, functions: Functions) -> Aggregate:
    name, arguments = syntax.name_of(node), syntax.arguments_of(node)
    tests = [node["filter"]] if "filter" in node else []
    orders = node["order_bys"].get("orders", [])
    statistic = COUNT if name in _COUNTS else STATISTICS.get(name)
    if node["distinct"] and name not in ("min", "max"):
        statistic = COUNT_DISTINCT if name == "count" else None
    descending = False
    if statistic and len(orders) == 1 and len(arguments) == statistic.takes_fraction and statistic.ranked:
        arguments, descending, orders = [orders[0]["expression"], *arguments], descends(context, orders[0]), []
    if statistic is None or orders or node["export_state"] or name in functions.macros:
        raise Unanswerable(f"{context.shown(node)} is not one of the aggregates that bins can give")
    if statistic is COUNT and len(arguments) <= bool(_COUNTS[name]):
        return Aggregate(node, COUNT, [], tests + [context.sql(_COUNTS[name], x=x) for x in arguments])
    values, rest = arguments[: statistic.arguments], arguments[statistic.arguments :]
    if len(values) < statistic.arguments or len(rest) != statistic.takes_fraction or not all(map(is_constant, rest)):
        raise Unanswerable(f"{context.shown(node)} is not one of the aggregates that bins can give")
    fractions = _fractions(context.value(rest[0]), descending) if rest else None
    return Aggregate(node, statistic, values, tests, fractions)


def descends(context: Context, order: Node) -> bool:
    way = context.settings["default_order"] if order["type"] == "ORDER_DEFAULT" else order["type"].lower()
    return bool(way.startswith("desc"))


def _fractions(given: object, descending: bool) -> list[Fraction] | Fraction:
    def one(value: object) -> Fraction:
        try:
            fraction = value if isinstance(value, Decimal) else float(str(value))
        except ValueError:
            raise Unanswerable("a quantile takes a fraction, or a list of some, such as 0.5 or [0.25, 0.75]") from None
        return (-fraction or 1.0) if descending else fraction

    return [one(value) for value in given] if given and isinstance(given, list | tuple) else one(given)


def find_bars(scope: Scope, aggregates: list[Aggregate]) -> list[Bar]:
    context, bars = scope.context, []
    for node in syntax.walk(scope.select, into_queries=False):
        if node["type"] == "FUNCTION" and syntax.name_of(node) in BARS:
            expression, *more = syntax.arguments_of(node)
            parts = list(syntax.walk(expression))
            inside = set(map(id, parts))
            own = [aggregate for aggregate in aggregates if id(aggregate.node) in inside]
            if why := why_no_bar(expression, own):
                raise Unanswerable(f"{context.shown(node)} has no answer: {why}")
            bars.append(Bar(node, expression, _confidence(context, more), own))
    return bars


def why_no_bar(expression: Node, aggregates: list[Aggregate]) -> str | None:
    if any(part.get("class") == "WINDOW" or syntax.name_of(part) in BARS for part in syntax.walk(expression)):
        return "a bar is for one group, so it takes no window and no other bar"
    inside = ids_under(aggregates)
    if any(part.get("class") == "SUBQUERY" and id(part) not in inside for part in syntax.walk(expression)):
        return "a bar is for one SELECT, so it takes no subquery; use FILTER for a share"
    if any(isinstance(aggregate.fractions, list) for aggregate in aggregates):
        return "ask for one quantile at a time"
    return None if aggregates else "give it an aggregate, such as dp_low(count(*))"


def _confidence(context: Context, given: list[Node]) -> float:
    value = context.value(given[0]) if given and is_constant(given[0]) else None if given else 0.95
    if not isinstance(value, float | Decimal) or not 0 < value < 1:
        raise Unanswerable("a bar's confidence must be a constant between 0 and 1, such as dp_low(count(*), 0.99)")
    return float(value)
