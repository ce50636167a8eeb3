"""Whether the rest of a query takes noisy answers for facts: counts them, adds them up or picks rows by them.

Noise makes groups of empty cells, and no count is below zero. One answer's bar allows for that. What
is worked out from many has no bar, and the errors do not cancel.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dpsql.histograms.pieces import Pieces
from dpsql.rewrite.aggregates import Aggregate, descends, ids_under, is_aggregate
from dpsql.rewrite.constants import is_reference, python_value
from dpsql.rewrite.references import cte_named, joins_of, output_names
from dpsql.rewrite.relation import PIECE, enclosing
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.quoting import words
from dpsql.sql.syntax import Node
from dpsql.statistics.order import clearly_filled

REUSED = (
    "This query works further on noisy answers, some of which may be of no rows at all. Their number and their sums "
    "run high, and no error bar covers that. Ask in one SELECT, or keep the sure groups: HAVING dp_low(count(*)) > 0."
)
_LARGEST, _RANKS = words("max arg_max argmax max_by"), words("rank dense_rank row_number")
_FEW = 25  # groups


def is_reused(scope: Scope) -> bool:
    select = scope.select
    if _keeps_sure_groups(scope):
        return False
    if any(map(_is_window_on_all, syntax.walk(select, into_queries=False))):
        return True
    return any(_depends_on_every_row(scope, reader) for reader in _readers(scope, select, set()))


def is_correlated(scope: Scope, conditions: Sequence[Node]) -> bool:
    """Whether these conditions make the SELECT give an answer for each row of an outer query."""
    nodes = (node for condition in conditions for node in syntax.walk(condition, into_queries=False))
    return not scope.joins and any(is_reference(node) and not scope.is_own(node) for node in nodes)


def groups_sql(scope: Scope, aggregates: Sequence[Aggregate], table: Node) -> str:
    """A query on the table of pieces for those of each group; or of each part, where the SELECT joins or filters."""
    context, inside = scope.context, ids_under(aggregates)
    columns = [node for node in syntax.walk(scope.select) if scope.is_own(node) and id(node) not in inside]
    keys = [context.sql("TRY([$x])", x=enclosing(scope, column)) for column in columns]
    by_name = any(join.get("using_columns") for join in scope.joins)
    if by_name or any(syntax.name_of(node) == "error" for key in keys for node in syntax.walk(key)):  # TRY takes none
        keys = [syntax.column(PIECE)]
    query = syntax.select([context.sql(f"list({PIECE})")], table)
    query |= {"group_expressions": keys, "group_sets": [list(range(len(keys)))]} if keys else {}
    return syntax.render(context.connection, query)[0]


def may_be_empty(pieces: Pieces, groups: Iterable[Sequence[int] | None]) -> bool:
    """Whether any of these groups of pieces may. An answer from a model has a notice of its own."""
    if pieces.noiseless or not pieces.has_bars:
        return False
    in_empty_tails = pieces.in_empty_tails(pieces.possible())
    shown = [group for group in groups if group and not in_empty_tails[list(group)].all()]
    if not shown:
        return False
    starts = np.cumsum([0, *map(len, shown[:-1])])
    return not clearly_filled(pieces.group(np.concatenate(shown)), starts).all()


def _keeps_sure_groups(scope: Scope) -> bool:
    """By their bars, or as the few that are largest."""
    select, order = scope.select, syntax.modifier(scope.select, "ORDER")
    if "having" in select and any(syntax.name_of(node) == "dp_low" for node in syntax.walk(select["having"])):
        return True
    limit = (syntax.modifier(select, "LIMIT") or {}).get("limit")
    most = python_value(limit, {}) if limit else None
    if not (order and isinstance(most, int) and most <= _FEW):
        return False
    first = order["orders"][0]
    return descends(scope.context, first) and _is_measure(scope, first["expression"])


def _is_measure(scope: Scope, term: Node) -> bool:
    """Whether it is an aggregate of the SELECT, or the name or number of one, rather than a group's key."""
    outputs, number = scope.select["select_list"], python_value(term, {})
    if syntax.is_column(term):
        term = output_names(scope.select).get(syntax.name_of(term), term)
    elif isinstance(number, int) and 1 <= number <= len(outputs):
        term = outputs[number - 1]
    return is_aggregate(term, scope.context.functions(term))


def _is_window_on_all(node: Node) -> bool:
    return node.get("class") == "WINDOW" and syntax.name_of(node) not in _RANKS


def _readers(scope: Scope, source: Node, seen: set[int]) -> Iterator[Node]:
    """All that stands around a query, or around the places where a CTE that holds it is used."""
    way = list(scope.parents.path(source))
    for above, key, child in way:
        if key != "cte_map":
            yield above
            continue
        for table in syntax.walk(way[-1][0]):
            cte = cte_named(table, scope.parents) if table["type"] == "BASE_TABLE" else None
            if cte and cte["value"].get("query_node") is child and id(table) not in seen:
                seen.add(id(table))
                yield from _readers(scope, table, seen)
        return


def _depends_on_every_row(scope: Scope, reader: Node) -> bool:
    if reader.get("subquery_type") in ("ANY", "EXISTS") or reader.get("setop_type") in ("EXCEPT", "INTERSECT"):
        return True
    if reader["type"] != "SELECT_NODE":
        return reader.get("join_type") in ("SEMI", "ANTI")
    functions = scope.context.functions(reader)
    keeps_unmatched = any(join["join_type"] != "INNER" for join in joins_of(reader))
    return any(
        _is_window_on_all(node)
        or (keeps_unmatched and node["type"] == "OPERATOR_IS_NULL")
        or (is_aggregate(node, functions) and not _takes_the_largest(scope, node))
        for node in syntax.walk(reader, into_queries=False)
    )


def _takes_the_largest(scope: Scope, aggregate: Node) -> bool:
    return syntax.name_of(aggregate) in _LARGEST and _is_measure(scope, syntax.arguments_of(aggregate)[-1])
