"""An outer join that keeps the rows of another table which match no protected row.

Under noise any piece may hold rows, so each counts as a match, and such rows seldom show. A query that only takes the
protected rows' values does not need them. It needs their groups, even those whose pieces add up to nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import duckdb

from dpsql.rewrite.aggregates import Aggregate, ids_under
from dpsql.rewrite.constants import UNKNOWN, is_reference
from dpsql.rewrite.context import BARS
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.quoting import fold, words
from dpsql.sql.syntax import Node

_OPTIONAL_SIDES = {"LEFT": ("right",), "RIGHT": ("left",), "FULL": ("left", "right")}
_FIND_ZERO = words("COMPARE_EQUAL COMPARE_LESSTHAN COMPARE_LESSTHANOREQUALTO OPERATOR_IS_NULL")
_ARITHMETIC = words("+ - * / // %")


@dataclass(frozen=True)
class Unmatched:
    """What a SELECT does with those rows."""

    make_groups: bool = False  # its groups are the other table's alone
    matter: bool = False  # its answer depends on which rows they are

    @staticmethod
    def of(scope: Scope, aggregates: Sequence[Aggregate]) -> "Unmatched":
        join = _optional_in(scope)
        if join is None or _rejects_them(scope, join, scope.select.get("where_clause")):
            return Unmatched()
        if _pieces_choose_groups(scope, join, aggregates):
            return Unmatched(matter=True)
        skipped = all(_skips_them(scope, join, aggregate) for aggregate in aggregates)
        return Unmatched(make_groups=True, matter=not skipped or _looks_for_empty_groups(scope.select))


def _optional_in(scope: Scope) -> Node | None:
    """The first join that may give NULL in the place of the protected table."""
    for above, side, _ in scope.parents.path(scope.table):
        if above["type"] != "JOIN":
            break
        if side in _OPTIONAL_SIDES.get(above["join_type"], ()):
            return above
    return None


def _pieces_choose_groups(scope: Scope, join: Node, aggregates: Sequence[Aggregate]) -> bool:
    """Whether they count anywhere but in that join and under aggregates. A FULL join's own pieces make groups too."""
    select = scope.select
    has_groups = select.get("group_expressions") or select["aggregate_handling"] == "FORCE_AGGREGATES"
    shared = (name for other in scope.joins if other is not join for name in other.get("using_columns", ()))
    if (has_groups and join["join_type"] == "FULL") or any(fold(name) in scope.frame.places for name in shared):
        return True
    inside = ids_under(aggregates)
    if "condition" in join:
        inside.update(map(id, syntax.walk(join["condition"])))
    return any(id(column) not in inside for column in _nullable(scope, join, select))


def _looks_for_empty_groups(select: Node) -> bool:
    """As HAVING count(x) = 0 does, unless it goes by a bar."""
    nodes = list(syntax.walk(select["having"])) if "having" in select else []
    by_a_bar = any(syntax.name_of(node) in BARS for node in nodes)
    return not by_a_bar and any(node["type"] in _FIND_ZERO for node in nodes)


def _is_shared(join: Node, node: Node) -> bool:
    """A bare name of USING means the other table's column."""
    is_bare = syntax.is_column(node) and len(node["column_names"]) == 1
    return is_bare and syntax.name_of(node) in map(fold, join.get("using_columns", ()))


def _nullable(scope: Scope, join: Node, part: Node) -> Iterator[Node]:
    """The references in a part of the query that are NULL on a row with no match."""
    return (node for node in syntax.walk(part) if scope.is_own(node) and not _is_shared(join, node))


def _skips_them(scope: Scope, join: Node, aggregate: Aggregate) -> bool:
    name, node = syntax.name_of(aggregate.node), aggregate.node
    for key, part in syntax.children(node):
        if key == "filter" or name in ("count_if", "countif"):
            if _rejects_them(scope, join, part):
                return True
        elif _on_them(scope, join, part) in ((None, 0) if name == "sum" else (None,)):
            return True
    return False


def _rejects_them(scope: Scope, join: Node, condition: Node | None) -> bool:
    return any(_on_them(scope, join, term) in (None, False) for term in syntax.conjuncts(condition))


def _on_them(scope: Scope, join: Node, expression: Node) -> object:
    """Its value on a row with no match; UNKNOWN if that depends on the row."""
    nodes, nullable = list(syntax.walk(expression)), set(map(id, _nullable(scope, join, expression)))
    if not nullable or any(map(syntax.is_query, nodes)):
        return UNKNOWN
    if any(is_reference(node) and id(node) not in nullable for node in nodes):
        return None if all(map(_passes_null_on, nodes)) else UNKNOWN

    def as_null(node: Node) -> Node | None:
        return scope.context.sql(f"CAST(NULL AS {scope.axis_of(node).type.sql})") if id(node) in nullable else None

    try:
        tried = scope.context.value(scope.context.sql("TRY([$x])", x=syntax.substituted(expression, as_null)))
    except duckdb.BinderException:  # TRY does not take error()
        return UNKNOWN
    return tried[0] if tried else UNKNOWN


def _passes_null_on(node: Node) -> bool:
    if node.get("class") == "COMPARISON":
        return "DISTINCT" not in node["type"]
    return node.get("class") in ("COLUMN_REF", "CONSTANT", "PARAMETER", "CAST") or syntax.name_of(node) in _ARITHMETIC
