"""The parts of a query that have one value throughout."""

import operator
import re
from collections.abc import Set
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters

UNKNOWN = object()
_VARYING = {"SUBQUERY", "WINDOW", "STAR", "POSITIONAL_REFERENCE"}
_DAY = r"\d{4}-\d\d-\d\d"
_MOMENTS = {"date": (re.compile(_DAY), date), "timestamp": (re.compile(rf"{_DAY}( \d\d:\d\d:\d\d)?"), datetime)}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}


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
    """The value of a literal, a parameter or a small sum of those; UNKNOWN for anything else."""
    if node["class"] == "PARAMETER":
        name = node["identifier"]
        return parameters[name] if name in parameters else parameters.get(fold(name), UNKNOWN)
    if node["class"] == "CONSTANT":
        kind, text = node["literal"]["kind"], node["literal"].get("text", "")
        with suppress(ValueError, ArithmeticError):
            if kind in ("INTEGER", "NUMERIC"):
                return number(text)
        return {"STRING": text, "NULL_LITERAL": None}.get(kind, UNKNOWN)
    if node["class"] == "CAST":
        return _moment(node.get("type_expr", {}), python_value(node["child"], parameters))
    if (sign := syntax.name_of(node)) in _ARITHMETIC and node["class"] == "FUNCTION":
        return _computed(sign, [python_value(operand, parameters) for operand in syntax.arguments_of(node)])
    return UNKNOWN


def _moment(type_: Node, text: object) -> object:
    spelling, kind = _MOMENTS.get(fold(type_.get("type_name", "")), (None, date))
    with suppress(ValueError):
        if spelling and not type_.get("children") and isinstance(text, str) and spelling.fullmatch(text):
            return kind.fromisoformat(text)
    return UNKNOWN


def _computed(sign: str, operands: list[object]) -> object:
    match sign, operands:
        case "-", [Decimal() as value]:
            return value.copy_negate()
        case "-", [int() | float() as value]:
            return -value
        case _, [int() as left, int() as right] if bool not in map(type, operands):
            result = _ARITHMETIC[sign](left, right)
            return result if max(abs(left), abs(right), abs(result)) < 2**31 else UNKNOWN  # DuckDB may overflow
    return UNKNOWN
