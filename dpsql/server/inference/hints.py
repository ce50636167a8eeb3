"""What the place of a parameter in the syntax tree says of its type."""

from collections.abc import Iterator
from dataclasses import dataclass

from dpsql.server.values import oids
from dpsql.sql import syntax
from dpsql.sql.syntax import Node

_ARITHMETIC = ("+", "-", "*", "/", "//", "%")
_OF_ONE_TYPE = ("greatest", "least", "nullif", "ifnull", "list_value", "mod")
_SEARCHES = ("contains", "list_contains", "array_contains", "list_has", "array_has", "list_position")
_END_IN_A_FRACTION = ("dp_low", "dp_high", "quantile", "quantile_cont", "quantile_disc", "approx_quantile")
_NOW = (*syntax.CLOCKS, "now", "today")
_INTEGERS = (oids.INT2, oids.INT4, oids.INT8)


@dataclass(frozen=True)
class Like:
    """The parameter takes its type from another expression."""

    expression: Node
    relation: str = "="  # or an operator, or: cast, list (of such values), item (of such a list)
    is_first: bool = False

    def oid(self, other: int) -> int:
        if self.relation == "cast":
            return other
        if self.relation == "item":
            return widened(oids.item_of(other) or oids.TEXT)
        if self.relation == "list":
            return oids.TEXT if oids.item_of(other) else oids.array_of(widened(other))
        if self.relation == "+" and other == oids.DATE:
            return oids.INT4
        if self.relation == "+" and other in (oids.TIME, oids.TIMETZ, oids.TIMESTAMP, oids.TIMESTAMPTZ):
            return oids.INTERVAL
        if self.relation in ("*", "/") and other == oids.INTERVAL:
            return oids.FLOAT8
        if self.relation in ("+", "-") and other == oids.INTERVAL and self.is_first:
            return oids.TIMESTAMP
        return widened(other)


@dataclass(frozen=True)
class Bound:
    """The parameter is an end of a range of a release."""

    release: Node


Hint = int | Like | Bound


def widened(oid: int) -> int:
    if item := oids.item_of(oid):
        return oids.array_of(widened(item))
    return oids.INT8 if oid in _INTEGERS else oid


def _number_of(node: Node) -> int | None:
    is_numbered = node.get("class") == "PARAMETER" and node["identifier"].isdecimal()
    return int(node["identifier"]) if is_numbered else None


def hints_under(parent: Node) -> list[tuple[int, Hint]]:
    """What a node says of the parameters that it holds itself, by their numbers."""
    return [(number, hint) for node, hint in _hints_under(parent) if (number := _number_of(node))]


def _hints_under(parent: Node) -> Iterator[tuple[Node, Hint]]:
    kind = parent.get("class")
    if kind == "CAST":
        yield parent["child"], Like({**parent, "child": syntax.constant("")}, "cast")
    elif kind in ("COMPARISON", "BETWEEN") or parent["type"] in ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_COALESCE"):
        yield from _alike([child for _, child in syntax.children(parent)])
    elif kind == "CASE":
        yield from _alike([*(check["then_expr"] for check in parent["case_checks"]), parent["else_expr"]])
    elif kind == "SUBQUERY" and "child" in parent:
        yield from _any_of(parent)
    elif kind in ("FUNCTION", "WINDOW"):
        yield from _in_a_call(parent, syntax.name_of(parent), syntax.arguments_of(parent))
    elif limit := syntax.modifier(parent, "LIMIT"):
        yield from ((limit[part], oids.INT8) for part in ("limit", "offset") if part in limit)


def _alike(nodes: list[Node], relation: str = "=") -> Iterator[tuple[Node, Hint]]:
    other = next((node for node in nodes if not _number_of(node) and not _is_null(node)), None)
    if other:
        yield from ((node, Like(other, relation, node is nodes[0])) for node in nodes)


def _is_null(node: Node) -> bool:
    return bool(node.get("literal", {}).get("kind") == "NULL_LITERAL")


def _any_of(comparison: Node) -> Iterator[tuple[Node, Hint]]:
    """x = ANY($1) is parsed as x = ANY(SELECT unnest($1))."""
    query = comparison["subquery"]["node"]
    for output in query.get("select_list", ())[:1]:
        if syntax.name_of(output) == "unnest":
            yield from ((values, Like(comparison["child"], "list")) for values in syntax.arguments_of(output)[:1])
    yield comparison["child"], Like(_scalar(query))


def _scalar(query: Node) -> Node:
    kinds = {"class": "SUBQUERY", "type": "SUBQUERY", "subquery_type": "SCALAR", "comparison_type": "INVALID"}
    return {**kinds, "subquery": {"node": query}}


def _in_a_call(call: Node, name: str, arguments: list[Node]) -> Iterator[tuple[Node, Hint]]:
    if name == "-" and len(arguments) == 2 and syntax.name_of(arguments[0]) in _NOW:
        yield from _alike(arguments, "+")  # a time ago is meant, where Postgres would take a second time
    elif name in _ARITHMETIC:
        yield from _alike(arguments, name)
    elif name in _OF_ONE_TYPE:
        yield from _alike(arguments)
    elif name in _SEARCHES and len(arguments) == 2:
        yield arguments[0], Like(arguments[1], "list")
        yield arguments[1], Like(arguments[0], "item")
    elif name in _END_IN_A_FRACTION and arguments:
        yield arguments[-1], oids.FLOAT8
    elif name == "dp_range":
        yield from ((one["expression"], oids.FLOAT8) for one in call.get("arguments", ()) if _is_confidence(one))
        yield from ((end, Bound(arguments[0])) for end in arguments[1:3])
    yield from ((call[edge], oids.INT8) for edge in ("start_expr", "end_expr") if edge in call)


def _is_confidence(argument: Node) -> bool:
    return bool(argument.get("name", "").lower() == "confidence")
