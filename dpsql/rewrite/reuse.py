"""Whether the rest of a query takes noisy answers for facts: counts them, adds them up or picks rows by them.

Noise makes groups of empty cells, and no count is below zero. One answer's bar allows for that. What
is worked out from many has no bar, and the errors do not cancel.
"""

from collections.abc import Iterator

import numpy as np

from dpsql.histograms.pieces import Pieces
from dpsql.rewrite.aggregates import descends, is_aggregate
from dpsql.rewrite.references import cte_named
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.quoting import words
from dpsql.sql.syntax import Node
from dpsql.statistics.order import clearly_filled

REUSED = (
    "This query works further on noisy answers, some of which may be of no rows at all. Their number and their sums "
    "run high, and no error bar covers that. Ask in one SELECT, or keep the sure groups: HAVING dp_low(count(*)) > 0."
)
_SEE_THE_TOP = words("max arg_max argmax max_by rank dense_rank row_number")


def is_reused(scope: Scope) -> bool:
    select = scope.select
    if _keeps_sure_groups(scope):
        return False
    if any(map(_is_window_on_all, syntax.walk(select, into_queries=False))):
        return True
    return any(_depends_on_every_row(scope, reader) for reader in _readers(scope, select, set()))


def may_be_empty(pieces: Pieces) -> bool:
    """Whether any of them may. An answer from a model has a notice of its own."""
    if pieces.noiseless or not pieces.has_bars:
        return False
    every = pieces.possible()
    shown = every[~pieces.in_empty_tails(every)]
    return bool(len(shown)) and not clearly_filled(pieces.group(shown), np.arange(len(shown))).all()


def _keeps_sure_groups(scope: Scope) -> bool:
    """By their bars, or as the few that come first in a falling order."""
    select, order = scope.select, syntax.modifier(scope.select, "ORDER")
    if "having" in select and any(syntax.name_of(node) == "dp_low" for node in syntax.walk(select["having"])):
        return True
    return bool(order and syntax.modifier(select, "LIMIT") and descends(scope.context, order["orders"][0]))


def _is_window_on_all(node: Node) -> bool:
    return node.get("class") == "WINDOW" and syntax.name_of(node) not in _SEE_THE_TOP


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
    return any(
        _is_window_on_all(node)
        or node["type"] == "OPERATOR_IS_NULL"
        or (is_aggregate(node, functions) and syntax.name_of(node) not in _SEE_THE_TOP)
        for node in syntax.walk(reader, into_queries=False)
    )
