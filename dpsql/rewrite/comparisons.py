"""One comparison of a column with constants, as the values that make it true and those that make it false."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlglot import exp

from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.rewrite.constants import Locate, is_constant
from dpsql.rewrite.parsing import only

# Each inequality as (it bounds the column from above, it includes the bound), with the column on the left.
INEQUALITIES: dict[type, tuple[bool, bool]] = {
    exp.LT: (True, False),
    exp.LTE: (True, True),
    exp.GT: (False, False),
    exp.GTE: (False, True),
}


@dataclass(frozen=True)
class Truth:
    """SQL has three truth values: what is in neither set gives NULL."""

    true: Ranges
    false: Ranges

    def negated(self) -> "Truth":
        return Truth(self.false, self.true)


@dataclass(frozen=True)
class Comparison:
    column: exp.Column
    truth: Callable[[ColumnType, Locate], Truth]
    orders: bool = False  # it needs the values to have an order, which keys lack


@dataclass(frozen=True)
class Bound:
    column: exp.Column
    value: exp.Expr
    upper: bool
    inclusive: bool


def bounds(node: exp.Expr, is_column: Callable[[exp.Expr], bool]) -> list[Bound]:
    """An inequality or a BETWEEN as bounds on a column; none for anything else."""
    if isinstance(node, exp.Between) and only(node, "this", "low", "high") and is_column(column := node.this.unnest()):
        return [Bound(column, node.args["low"], False, True), Bound(column, node.args["high"], True, True)]
    if type(node) in INEQUALITIES:
        upper, inclusive = INEQUALITIES[type(node)]
        for column, value, flipped in ((node.this, node.expression, False), (node.expression, node.this, True)):
            if is_column(column.unnest()):
                return [Bound(column.unnest(), value, upper != flipped, inclusive)]
    return []


def comparison(node: exp.Expr) -> Comparison | None:
    return _range(node) or _membership(node) or _null_test(node)


def _is_column(node: exp.Expr) -> bool:
    return isinstance(node, exp.Column) and not node.is_star


def _range(node: exp.Expr) -> Comparison | None:
    found = bounds(node, _is_column)
    if not found or not all(is_constant(bound.value) for bound in found):
        return None

    def truth(type_: ColumnType, locate: Locate) -> Truth:
        first, last, unknown = type_.least, type_.most, False
        for bound in found:
            position = locate(type_, bound.value)
            if position is None:
                unknown = True
            elif bound.upper:
                last = position[0] if bound.inclusive else position[1] - 1
            else:
                first = position[1] if bound.inclusive else position[0] + 1
        within = Ranges.between(type_, first, last)
        return Truth(Ranges() if unknown else within, within.complement(type_, null=False))

    return Comparison(found[0].column, truth, orders=True)


def _membership(node: exp.Expr) -> Comparison | None:
    """=, <>, IN and IS [NOT] DISTINCT FROM."""
    values: list[exp.Expr]
    if isinstance(node, exp.In) and only(node, "this", "expressions"):
        column, values = node.this.unnest(), node.expressions
    elif isinstance(node, exp.EQ | exp.NEQ | exp.NullSafeEQ | exp.NullSafeNEQ):
        column, value = sorted((node.this.unnest(), node.expression.unnest()), key=_is_column, reverse=True)
        values = [value]
    else:
        return None
    if not (_is_column(column) and all(map(is_constant, values))):
        return None

    def truth(type_: ColumnType, locate: Locate) -> Truth:
        positions = [locate(type_, value) for value in values]
        equal = Ranges.of((max(p[1], type_.least), min(p[0], type_.most)) for p in positions if p)
        if isinstance(node, exp.NullSafeEQ | exp.NullSafeNEQ):
            equal = Ranges(equal.spans, None in positions)
            result = Truth(equal, equal.complement(type_))
        else:
            result = Truth(equal, Ranges() if None in positions else equal.complement(type_, null=False))
        return result.negated() if isinstance(node, exp.NEQ | exp.NullSafeNEQ) else result

    return Comparison(column, truth)


def _null_test(node: exp.Expr) -> Comparison | None:
    if not (isinstance(node, exp.Is) and isinstance(node.expression, exp.Null) and _is_column(node.this.unnest())):
        return None

    def truth(type_: ColumnType, _: Locate) -> Truth:
        result = Truth(Ranges(null=True), Ranges(((type_.least, type_.most),)))
        return result.negated() if node.args.get("negate") else result

    return Comparison(node.this.unnest(), truth)
