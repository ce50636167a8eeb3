"""A subquery or CTE that only filters a protected table, or computes from each row, is merged into its readers."""

from dpsql.rewrite.constants import is_constant, is_reference
from dpsql.rewrite.context import Context
from dpsql.rewrite.references import alias_of, cte_named, is_plain_star, joins_of, references
from dpsql.rewrite.scope import PLAIN_TABLE
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node, Parents

_ROW_BY_ROW = ("select_list", "from_table", "where_clause", "aggregate_handling", "cte_map")
_ACROSS_ROWS = ("SUBQUERY", "WINDOW", "STAR", "POSITIONAL_REFERENCE", "LAMBDA")


def inline(context: Context, root: Node, parents: Parents, table: Node, relation: Relation) -> bool:
    """Merge the SELECT around `table` outward, if it is such a one. Says whether it did."""
    select, columns = parents.of(table) or {}, {fold(name) for name in context.columns(relation)}
    outputs = _outputs(context, select, table, list(context.columns(relation)))
    uses = _uses(root, parents, select) if outputs else []
    plans = [(use, _plan(context, parents, use, outputs or {}, columns)) for use in uses]
    if not plans or any(plan is None for _, plan in plans):
        return False
    for use, plan in plans:
        assert outputs and plan
        reader, mentions = plan
        alias = alias_of(use) or table["table_name"]
        for mention in mentions:
            if any(mention is item for item in reader["select_list"]) and not mention.get("alias"):
                mention["alias"] = mention["column_names"][-1]
            syntax.replace(mention, _under(outputs[syntax.name_of(mention)], alias))
        if "where_clause" in select:
            syntax.restrict(reader, "where_clause", _under(select["where_clause"], alias))
        use.clear()  # by its whole name, which no CTE around the new place can hide
        use.update(syntax.table([relation.database, relation.schema, relation.name], alias))
    for query in syntax.walk(root):
        if any(cte["value"].get("query_node") is select for cte in syntax.ctes_of(query)):
            query["cte_map"]["map"] = [
                cte for cte in syntax.ctes_of(query) if cte["value"].get("query_node") is not select
            ]
    return True


def _under(expression: Node, alias: str) -> Node:
    return syntax.substituted(
        expression, lambda node: syntax.column(alias, node["column_names"][-1]) if is_reference(node) else None
    )


def _outputs(context: Context, select: Node, table: Node, names: list[str]) -> dict[str, Node] | None:
    """Each output by its name, if each comes from one row of the table and nothing else."""
    if select.get("from_table") is not table or not syntax.has_only(select, *_ROW_BY_ROW) or syntax.ctes_of(select):
        return None
    if select["aggregate_handling"] != "STANDARD_HANDLING" or not syntax.has_only(table, *PLAIN_TABLE):
        return None
    functions, columns = context.functions(select), set(map(fold, names))
    outputs: dict[str, Node] = {}
    for node in syntax.walk(select):
        if is_reference(node):
            *qualifiers, name = map(fold, node["column_names"])
            if name not in columns or qualifiers[-1:] not in ([], [fold(alias_of(table))]):
                return None
        elif (syntax.name_of(node) in {*functions.aggregates, "unnest"} and node is not table) or (
            node.get("class") in _ACROSS_ROWS and not is_plain_star(node)
        ):
            return None
    for item in select["select_list"]:
        if is_plain_star(item):
            named = {fold(name): syntax.column(name) for name in names}
        else:
            named = {fold(item.get("alias") or syntax.name_of(item)): item}
        if named.keys() & outputs.keys() or (is_constant(item) and not is_plain_star(item)):
            return None
        outputs |= named
    return outputs


def _uses(root: Node, parents: Parents, select: Node) -> list[Node]:
    """The places in FROM clauses that read a SELECT."""
    above, key, _ = next(parents.path(select), ({}, "", {}))
    if key != "cte_map":
        return [above] if above.get("type") == "SUBQUERY" and "class" not in above else []
    tables = (node for node in syntax.walk(root) if node["type"] == "BASE_TABLE")
    found = [(table, cte["value"]) for table in tables if (cte := cte_named(table, parents))]
    return [table for table, cte in found if cte.get("query_node") is select and "aliases" not in cte]


def _plan(
    context: Context, parents: Parents, use: Node, outputs: dict[str, Node], columns: set[str]
) -> tuple[Node, list[Node]] | None:
    """The SELECT that reads it there, and its references that must change; None if a merge would change a meaning."""
    reader = next(above for above, _, _ in parents.path(use) if above["type"] != "JOIN")
    if reader["type"] != "SELECT_NODE" or not syntax.has_only(use, "subquery", *PLAIN_TABLE):
        return None
    kept = {name for name, item in outputs.items() if syntax.is_column(item) and syntax.name_of(item) == name}
    changed = (columns | outputs.keys()) - kept
    joins = joins_of(reader)
    if any(join["join_type"] != "INNER" or changed & set(map(fold, join.get("using_columns", ()))) for join in joins):
        return None
    if changed and any(node["type"] == "STAR" for item in reader["select_list"] for node in syntax.walk(item, False)):
        return None
    inner, direct = set(map(id, syntax.walk(use))), set(map(id, syntax.walk(reader, into_queries=False)))
    found = references(context, parents, reader, fold(alias_of(use)) or "\0", columns | outputs.keys())
    mentions = [node for node in found if id(node) not in inner and syntax.name_of(node) in changed]
    if any(syntax.name_of(node) not in outputs or id(node) not in direct for node in mentions):
        return None  # a column that it leaves out must stay out of reach
    return reader, mentions
