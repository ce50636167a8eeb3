"""An outer join that keeps the rows of another table which match no protected row.

Under noise any piece may hold rows, so each counts as a match, and such rows seldom show. A query that only takes the
protected rows' values does not need them. It needs their groups, even those whose pieces add up to nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dpsql.rewrite.aggregates import Aggregate
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.quoting import fold, words
from dpsql.sql.syntax import Node

_OPTIONAL_SIDES = {"LEFT": ("right",), "RIGHT": ("left",), "FULL": ("left", "right")}
_SEE_NULL = words(
    "OPERATOR_IS_NULL OPERATOR_IS_NOT_NULL COMPARE_DISTINCT_FROM COMPARE_NOT_DISTINCT_FROM "
    "OPERATOR_COALESCE CASE_EXPR CONJUNCTION_OR"
)


@dataclass(frozen=True)
class Unmatched:
    """What a SELECT does with those rows."""

    make_groups: bool = False  # its groups are the other table's alone
    matter: bool = False  # its answer depends on which rows they are

    @staticmethod
    def of(scope: Scope, aggregates: Sequence[Aggregate]) -> "Unmatched":
        join = _optional_in(scope)
        if join is None or any(_rejects_null(scope, condition) for condition in scope.conditions):
            return Unmatched()
        exempt = [*(one.node for one in aggregates), *([join["condition"]] if "condition" in join else [])]
        inside = {id(node) for part in exempt for node in syntax.walk(part)}
        if any(id(column) not in inside for column in _nullable(scope, join, scope.select)):
            return Unmatched(matter=True)
        return Unmatched(make_groups=True, matter=not all(_skips_them(scope, join, one) for one in aggregates))


def _optional_in(scope: Scope) -> Node | None:
    """The first join that may give NULL in the place of the protected table."""
    for above, side, _ in scope.parents.path(scope.table):
        if above["type"] != "JOIN":
            break
        if side in _OPTIONAL_SIDES.get(above["join_type"], ()):
            return above
    return None


def _rejects_null(scope: Scope, condition: Node) -> bool:
    """A bare name may be a column of USING, which is the other table's."""
    found = scope.on_one_axis(condition)
    if found is None or scope.truth(*found).true.null:
        return False
    return not any(_is_shared(join, node) for join in scope.joins for node in syntax.walk(condition))


def _is_shared(join: Node, node: Node) -> bool:
    is_bare = syntax.is_column(node) and len(node["column_names"]) == 1
    return is_bare and syntax.name_of(node) in map(fold, join.get("using_columns", ()))


def _nullable(scope: Scope, join: Node, part: Node) -> Iterator[Node]:
    """The references in a part of the query that are NULL on a row with no match."""
    return (node for node in syntax.walk(part) if scope.is_own(node) and not _is_shared(join, node))


def _skips_them(scope: Scope, join: Node, aggregate: Aggregate) -> bool:
    """Whether one of its arguments, or its filter, is NULL on such a row."""
    parts = (part for _, part in syntax.children(aggregate.node))
    return any(any(_nullable(scope, join, part)) and not any(map(_sees_null, syntax.walk(part))) for part in parts)


def _sees_null(node: Node) -> bool:
    return node["type"] in _SEE_NULL or syntax.name_of(node) in ("if", "ifnull", "greatest", "least", "concat")
