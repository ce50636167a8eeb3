"""One comparison of a column with constants, as the values that make it true and those that make it false."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.axes.values import Position, position
from dpsql.rewrite.constants import is_constant, is_reference, python_value
from dpsql.sql import syntax
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters

# Each inequality as (it bounds the column from above, it includes the bound), with the column on the left.
INEQUALITIES = {
    "COMPARE_LESSTHAN": (True, False),
    "COMPARE_LESSTHANOREQUALTO": (True, True),
    "COMPARE_GREATERTHAN": (False, False),
    "COMPARE_GREATERTHANOREQUALTO": (False, True),
}
_NULL_SAFE = {"COMPARE_NOT_DISTINCT_FROM", "COMPARE_DISTINCT_FROM"}
_NULL_TESTS = {"OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"}
_LISTS = {"COMPARE_IN", "COMPARE_NOT_IN"}
_NEGATIONS = {"COMPARE_NOTEQUAL", "COMPARE_DISTINCT_FROM", "COMPARE_NOT_IN", "OPERATOR_IS_NOT_NULL"}


class Truth(NamedTuple):
    """SQL has three truth values: what is in neither set gives NULL."""

    true: Ranges
    false: Ranges

    def negated(self) -> "Truth":
        return Truth(self.false, self.true)

    @property
    def cuts(self) -> set[int]:
        """The ticks at which the answer may change."""
        return {cut for first, last in self.true.spans + self.false.spans for cut in (first, last + 1)}


class Bound(NamedTuple):
    column: Node
    value: Node
    upper: bool
    inclusive: bool


@dataclass(frozen=True)
class Comparison:
    node: Node
    column: Node
    constants: Sequence[Node]
    bounds: Sequence[Bound] = ()  # one for each constant, if it needs the values to have an order, which keys lack


def bounds(node: Node, is_column: Callable[[Node], bool]) -> list[Bound]:
    """An inequality or a BETWEEN as bounds on a column; none for anything else."""
    if node["type"] == "COMPARE_BETWEEN" and is_column(column := node["input"]):
        return [Bound(column, node["lower"], False, True), Bound(column, node["upper"], True, True)]
    if node["type"] in INEQUALITIES:
        upper, inclusive = INEQUALITIES[node["type"]]
        for column, value, flipped in ((node["left"], node["right"], False), (node["right"], node["left"], True)):
            if is_column(column):
                return [Bound(column, value, upper != flipped, inclusive)]
    return []


def comparison(node: Node, aggregates: Set[str] = frozenset()) -> Comparison | None:
    if found := bounds(node, is_reference):
        column, constants = found[0].column, [bound.value for bound in found]
    elif node.get("class") == "COMPARISON":
        column, *constants = sorted((node["left"], node["right"]), key=is_reference, reverse=True)
    elif node["type"] in _LISTS | _NULL_TESTS:
        column, *constants = node["children"]
    elif syntax.name_of(node) == "contains" and len(given := syntax.arguments_of(node)) == 2:  # x IN […]
        if syntax.name_of(given[0]) != "list_value":
            return None
        column, constants = given[1], syntax.arguments_of(given[0])
    else:
        return None
    plain = is_reference(column) and all(is_constant(constant, aggregates) for constant in constants)
    return Comparison(node, column, constants, found) if plain else None


def _positions(compared: Comparison, type_: ColumnType, parameters: Parameters) -> list[Position | None] | None:
    """Of each constant, with None for NULL. None where only DuckDB can tell."""
    values = [python_value(node, parameters) for node in compared.constants]
    positions = []
    for value in values:
        positions.append(None if value is None else position(type_, value))
        if value is not None and positions[-1] is None:
            return None
    alike = len(values) < 2 or (len(values) == 2 and type(values[0]) is type(values[1]))
    return positions if alike or _typed_alike(type_, values) else None


def plainly_within(compared: Comparison, type_: ColumnType, parameters: Parameters) -> Ranges | None:
    """The true side alone, of bounds that are all known."""
    positions = _positions(compared, type_, parameters)
    return None if positions is None or None in positions else _within(type_, compared.bounds, positions)


def plain_truth(compared: Comparison, type_: ColumnType, parameters: Parameters) -> Truth | None:
    """None where only DuckDB can tell."""
    kind, positions = compared.node["type"], _positions(compared, type_, parameters)
    if kind == "FUNCTION" or positions is None:
        return None
    if compared.bounds:
        within = _within(type_, compared.bounds, positions)
        return Truth(Ranges() if None in positions else within, within.complement(type_, null=False))
    equal = Ranges.of((max(p[1], type_.least), min(p[0], type_.most)) for p in positions if p)
    if kind in _NULL_SAFE | _NULL_TESTS:
        equal = Ranges(equal.spans, null=kind in _NULL_TESTS or None in positions)
        truth = Truth(equal, equal.complement(type_))
    else:
        truth = Truth(equal, Ranges() if None in positions else equal.complement(type_, null=False))
    return truth.negated() if kind in _NEGATIONS else truth


def _typed_alike(type_: ColumnType, values: Sequence[object]) -> bool:
    """DuckDB gives the constants of one IN or BETWEEN one type. Whether that would move none of them."""
    kinds = {type(value) for value in values if value is not None}
    return len(kinds) <= 1 or kinds <= ({int, Decimal} if type_.sql == "FLOAT" else {int, Decimal, float})


def _within(type_: ColumnType, found: Sequence[Bound], positions: Sequence[Position | None]) -> Ranges:
    first, last = type_.least, type_.most
    for bound, place in zip(found, positions, strict=True):
        if place and bound.upper:
            last = place[0] if bound.inclusive else place[1] - 1
        elif place:
            first = place[1] if bound.inclusive else place[0] + 1
    return Ranges.between(type_, first, last)
