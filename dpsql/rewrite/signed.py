"""Sums of grouped counts. Rounding each group and leaving out the empty ones would bias such a sum upward."""

from collections.abc import Sequence

from dpsql.rewrite.aggregates import Aggregate, is_aggregate
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.context import Context
from dpsql.rewrite.references import cte_named
from dpsql.rewrite.scope import PLAIN_TABLE, Scope
from dpsql.rewrite.weighted import Writer, as_count
from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node

BIAS = (
    "This query adds up grouped counts, each rounded and with empty groups left out, which biases the sum upward. "
    "Count the whole range in one go instead."
)


def leave_out_empty_groups(writer: Writer, counts: Sequence[Aggregate]) -> list[Aggregate]:
    """But only after any sum over them. Gives the counts that it has written itself."""
    scope, select, context = writer.scope, writer.scope.select, writer.scope.context
    sums_add = "sum" not in context.functions(select).macros
    if sums_add and (outer := _outer_sums(scope, counts)):
        count, reader, sums = outer
        syntax.replace(count.node, writer.signed_count(count))
        total = syntax.copy(sums[0])
        if _is_grouped(scope, reader):
            syntax.restrict(reader, "having", context.sql("coalesce($total >= 0.5, true)", total=total))
        for node in sums:
            syntax.replace(node, _rounded(context, total))
        return [count]
    if sums_add and (windows := _window_sums(select, counts)):
        for window, count in windows:
            syntax.replace(count.node, writer.signed_count(count))
            syntax.replace(window, _rounded(context, window))
        select["qualify"] = writer.has_rows()
        return [count for _, count in windows]
    context.notices += [BIAS] * (bool(counts) and _is_summed(scope))
    syntax.restrict(select, "having", writer.has_rows())
    return []


def _rounded(context: Context, total: Node) -> Node:
    sql = "CASE WHEN $total IS NOT NULL THEN CAST($count AS HUGEINT) END"
    return context.sql(sql, total=total, count=as_count(context, total))


def _window_sums(select: Node, counts: Sequence[Aggregate]) -> list[tuple[Node, Aggregate]]:
    """Each window of the SELECT with the count that it sums; none unless that is all that its windows do."""
    if "having" in select or "qualify" in select:
        return []
    by_node, found = {id(count.node): count for count in counts}, []
    for window in syntax.walk(select, into_queries=False):
        if window.get("class") == "WINDOW":
            summed = syntax.arguments_of(window)[0] if syntax.name_of(window) == "sum" else None
            counts_rows = window.keys() & {"start_expr", "end_expr", "filter_expr"} or window["distinct"]
            if id(summed) not in by_node or counts_rows or window["exclude_clause"] != "NO_OTHER":
                return []
            found.append((window, by_node[id(summed)]))
    return found


def _outer_sums(scope: Scope, counts: Sequence[Aggregate]) -> tuple[Aggregate, Node, list[Node]] | None:
    """The count, the one query that reads this SELECT, and its sums of the count, if it does nothing else."""
    select, reader = scope.select, _sole_reader(scope)
    named = [count for count in counts if any(count.node is item for item in select["select_list"])]
    clauses = select.keys() & {"having", "qualify"} or any(
        one["type"] != "ORDER_MODIFIER" for one in select.get("modifiers", ())
    )
    if reader is None or len(named) != 1 or clauses or not (alias := fold(named[0].node.get("alias", ""))):
        return None
    for key, clause in syntax.children(select):
        nodes = list(syntax.walk(clause, into_queries=False))
        if any(node.get("class") == "WINDOW" or (key != "modifiers" and _is_named(node, alias)) for node in nodes):
            return None
    zero_means_no_group = named[0].counts_all and len(select.get("group_sets", ())) <= 1
    if _is_grouped(scope, reader) and not zero_means_no_group:
        return None
    nodes, own = list(syntax.walk(reader, into_queries=False)), set(map(id, syntax.walk(select)))
    uses = [node for node in syntax.walk(reader) if _is_named(node, alias) and id(node) not in own]
    functions = scope.context.functions(reader)
    sums = [node for node in nodes if is_aggregate(node, functions)]
    plain = all(_is_plain_sum(node) and _is_named(syntax.arguments_of(node)[0], alias) for node in sums)
    if not (sums and plain) or len(uses) > len(sums) or any(node.get("class") == "WINDOW" for node in nodes):
        return None
    return named[0], reader, sums


def _is_named(node: Node, name: str) -> bool:
    return syntax.is_column(node) and syntax.name_of(node) == name


def _is_plain_sum(node: Node) -> bool:
    return (
        syntax.name_of(node) == "sum"
        and len(syntax.arguments_of(node)) == 1
        and not node["distinct"]
        and "filter" not in node
    )


def _is_grouped(scope: Scope, reader: Node) -> bool:
    if reader["aggregate_handling"] != "FORCE_AGGREGATES":
        return bool(reader.get("group_expressions"))
    columns = (node for item in reader["select_list"] for node in syntax.walk(item) if is_reference(node))
    return not all(syntax.name_of(scope.parents.of(column) or {}) == "sum" for column in columns)


def _is_summed(scope: Scope) -> bool:
    """Whether a window, or some other part of the query, may add up this SELECT's rows."""
    inside = set(map(id, syntax.walk(scope.select)))
    outer = [above for above, _, _ in scope.parents.path(scope.select)]
    nested = any(above["type"] == "SELECT_NODE" for above in outer)
    totals = (node for node in syntax.walk(outer[-1] if outer else scope.select) if "function_name" in node)
    totals = (node for node in totals if syntax.name_of(node) in ("sum", "avg"))
    return any(node["class"] == "WINDOW" if id(node) in inside else nested for node in totals)


def _sole_reader(scope: Scope) -> Node | None:
    parents, way = scope.parents, list(scope.parents.path(scope.select))
    if not way:
        return None
    source, key, _ = way[0]
    if key == "cte_map":
        tables = (node for node in syntax.walk(way[-1][0]) if node["type"] == "BASE_TABLE")
        ctes = [(table, cte["value"]) for table in tables if (cte := cte_named(table, parents))]
        uses = [(table, cte) for table, cte in ctes if cte.get("query_node") is scope.select]
        if len(uses) != 1 or "aliases" in uses[0][1]:
            return None
        source = uses[0][0]
    reader = parents.of(source)
    plain = syntax.has_only(source, "subquery", *PLAIN_TABLE) and "class" not in source
    return reader if plain and reader and reader.get("from_table") is source else None
