"""The parts of a query that have one value throughout."""

from collections.abc import Set
from contextlib import suppress
from datetime import date
from decimal import Decimal

from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters

UNKNOWN = object()
_VARYING = {"SUBQUERY", "WINDOW", "STAR", "POSITIONAL_REFERENCE"}


def number(text: str) -> int | float | Decimal:
    """A numeric literal, typed as DuckDB types it."""
    if text.lstrip("-").isdecimal() and len(text) < 39:
        return int(text)
    return float(text) if "e" in text.lower() or len(text) > 38 else Decimal(text)


def is_reference(node: Node) -> bool:
    return syntax.is_column(node) and (len(node["column_names"]) > 1 or syntax.name_of(node) not in syntax.CLOCKS)


def is_constant(node: Node, aggregates: Set[str] = frozenset()) -> bool:
    for part in syntax.walk(node):
        if is_reference(part) or part.get("class") in _VARYING or syntax.name_of(part) in aggregates:
            return False
    return True


def python_value(node: Node, parameters: Parameters) -> object:
    """The value of a literal or a parameter; UNKNOWN for anything else."""
    if node["class"] == "PARAMETER":
        return parameters.get(fold(node["identifier"]), UNKNOWN)
    if node["class"] == "CONSTANT":
        kind, text = node["literal"]["kind"], node["literal"].get("text", "")
        with suppress(ValueError, ArithmeticError):
            if kind in ("INTEGER", "NUMERIC"):
                return number(text)
        return {"STRING": text, "NULL_LITERAL": None}.get(kind, UNKNOWN)
    if node["class"] == "CAST" and fold(node.get("type_expr", {}).get("type_name", "")) == "date":
        text = python_value(node["child"], parameters)
        with suppress(ValueError):
            if isinstance(text, str) and text[4:8:3] == "--":
                return date.fromisoformat(text)
    if syntax.name_of(node) == "-" and len(operands := syntax.arguments_of(node)) == 1:
        value = python_value(operands[0], parameters)
        if isinstance(value, Decimal):
            return value.copy_negate()
        return -value if isinstance(value, int | float) else UNKNOWN
    return UNKNOWN
