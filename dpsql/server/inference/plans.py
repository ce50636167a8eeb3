"""Types that are read from DuckDB's bound plan."""

from collections.abc import Set
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection

from dpsql.guard.plan import bind
from dpsql.server.inference.hints import Like, hints_under
from dpsql.server.inference.samples import Known, narrowed, spelt_out
from dpsql.server.values import oids
from dpsql.sql import syntax
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Statement

_MARK = "_dp_mark_"
_INCIDENTAL = ("query_location", "query_location_length", "alias")
_MARKED = "CASE WHEN cast_to_type($mark, $lender) IS NULL THEN $expression END"


def parameter_type(connection: DuckDBPyConnection, query: Statement) -> int | None:
    """Of a query's only parameter."""
    found = (node for node in bind(connection, query).nodes if node.get("type") == "VALUE_PARAMETER")
    return next((_oid(connection, node["return_type"]) for node in found), None)


def mark_of(expression: Node) -> str:
    """Equal expressions get equal marks, so that an output still matches its GROUP BY."""

    def essence(item: Any) -> object:
        if isinstance(item, dict):
            return tuple((key, essence(value)) for key, value in item.items() if key not in _INCIDENTAL)
        return tuple(map(essence, item)) if isinstance(item, list) else item

    return f"{_MARK}{hash(essence(expression))}"


def marked_types(connection: DuckDBPyConnection, tree: Node, marks: Set[str], known: Known) -> dict[str, int]:
    """The oids of some expressions that stand beside parameters. Each mark is a text, cast to its expression's type."""
    try:
        (sql,) = syntax.render(connection, _with_marks(connection, tree, marks))
    except duckdb.SerializationException:  # it is nested too deeply
        return {}
    types: dict[str, int] = {}
    for node in bind(connection, spelt_out(Statement(sql, {}), narrowed(known))).nodes:
        if mark := _mark_in(node):
            types.setdefault(mark, oids.TEXT)  # a text needs no cast
        elif node.get("type") == "OPERATOR_CAST" and (mark := _mark_in(node["children"][0])):
            types[mark] = _oid(connection, node["return_type"])
    return types


def _with_marks(connection: DuckDBPyConnection, tree: Node, marks: Set[str]) -> Node:
    marked = syntax.copy(tree)
    wanted = []
    for node in syntax.walk(marked):
        lenders = {id(hint.expression): hint.expression for _, hint in hints_under(node) if isinstance(hint, Like)}
        wanted += [(node, syntax.copy(lender)) for lender in lenders.values() if mark_of(lender) in marks]
    for node, lender in wanted:
        mark = syntax.constant(mark_of(lender))
        syntax.replace(node, syntax.template(connection, _MARKED, mark=mark, lender=lender, expression=node))
    return marked


def _mark_in(node: Node) -> str | None:
    value = node["value"].get("value") if node.get("type") == "VALUE_CONSTANT" else None
    return value if isinstance(value, str) and value.startswith(_MARK) else None


def _oid(connection: DuckDBPyConnection, type_: Node) -> int:
    details = type_.get("type_info", {})
    if "child_type" in details:
        item = _oid(connection, details["child_type"])
        return oids.TEXT if oids.item_of(item) else oids.array_of(item)
    try:
        return oids.oid_of(connection.sqltype(details.get("alias") or type_["id"]))
    except duckdb.Error:  # such as ENUM or STRUCT, which DuckDB reads from text
        return oids.TEXT
