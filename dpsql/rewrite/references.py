"""Which names in a query mean a protected table, and which mean its columns."""

from collections.abc import Iterator, Set

from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.context import Context
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node, Parents


def protected_tables(context: Context, root: Node, parents: Parents) -> list[tuple[Node, Relation]]:
    found = []
    for node in syntax.walk(root):
        if node["type"] == "BASE_TABLE" and (relation := context.guard.table(syntax.path_of(node))):
            described = any(above.get("show_type") == "DESCRIBE" for above, _, _ in parents.path(node))
            if not described and cte_named(node, parents) is None:
                found.append((node, relation))
    return found


def cte_named(table: Node, parents: Parents) -> Node | None:
    """A CTE hides a table from later CTEs and the main query; from itself only in a recursive step."""
    if len(syntax.path_of(table)) > 1:
        return None
    name, recursing = syntax.name_of(table), False
    for above, key, child in parents.path(table):
        visible = syntax.ctes_of(above)
        if key == "cte_map":
            own = next(place for place, cte in enumerate(visible) if cte["value"].get("query_node") is child)
            visible = visible[: own + recursing]
        for cte in visible:
            if fold(cte["key"]) == name:
                return cte
        recursing = above["type"] == "RECURSIVE_CTE_NODE" and key == "right"
    return None


def alias_of(source: Node) -> str:
    return str(source.get("alias") or source.get("table_name", ""))


def sources_of(select: Node) -> Iterator[Node]:
    """What its FROM clause joins."""
    pending = [select["from_table"]] if "from_table" in select else []
    while pending:
        if (source := pending.pop())["type"] == "JOIN":
            pending += [source["right"], source["left"]]
        elif source["type"] != "EMPTY":
            yield source


def joins_of(select: Node) -> list[Node]:
    return [node for node in syntax.walk(select["from_table"], into_queries=False) if node["type"] == "JOIN"]


def output_names(select: Node) -> dict[str, Node]:
    """The outputs that have an alias."""
    return {fold(item["alias"]): item for item in select.get("select_list", ()) if item.get("alias")}


def references(context: Context, parents: Parents, select: Node, alias: str, columns: Set[str]) -> Iterator[Node]:
    """The names under a SELECT that mean columns of one of its sources, or may. `alias` and `columns` are folded."""
    aliases = output_names(select)
    alone = len(list(sources_of(select))) == 1 and parents.query_of(select) is None
    for node in syntax.walk(select):
        if not is_reference(node):
            continue
        *qualifiers, name = map(fold, node["column_names"])
        way = list(_way_up(parents, node, select))
        inner = [above for above, _, _ in way[:-1] if above["type"] == "SELECT_NODE"]
        if way[-1][1] == "cte_map" or _is_lambda_parameter(way, (*qualifiers, name)[0]) or _in_own_source(way, alias):
            continue
        if qualifiers:
            hidden = any(fold(alias_of(source)) == alias for query in inner for source in sources_of(query))
            found = qualifiers[-1] == alias and not hidden
        elif inner:
            found = name in columns and not any(_surely_has(context, parents, query, name) for query in inner)
        elif name in aliases and (name not in columns or _alias_wins(context, way, name)):
            found = False
        else:
            found = name in columns or name == alias or alone
        if found:
            yield node


Way = list[tuple[Node, str, Node]]


def _way_up(parents: Parents, node: Node, select: Node) -> Iterator[tuple[Node, str, Node]]:
    for step in parents.path(node):
        yield step
        if step[0] is select:
            return


def _in_own_source(way: Way, alias: str) -> bool:
    return way[-1][1] == "from_table" and any(
        "class" not in above and fold(alias_of(above)) == alias for above, _, _ in way
    )


def _is_lambda_parameter(way: Way, name: str) -> bool:
    lambdas = (above for above, _, _ in way if above["type"] == "LAMBDA")
    return any(
        syntax.name_of(node) == name for one in lambdas for node in syntax.walk(one["lhs"]) if syntax.is_column(node)
    )


def _alias_wins(context: Context, way: Way, name: str) -> bool:
    """After grouping, an output's alias comes before a column of the same name, except inside an aggregate.

    A column that is grouped by gives way only where the name is a whole term of ORDER BY.
    """
    select, clause, _ = way[-1]
    if clause not in ("modifiers", "having", "qualify"):
        return False
    if clause == "modifiers" and len(way) == 1:
        return True
    terms = (*select.get("group_expressions", ()), *select["select_list"])
    if any(syntax.is_column(term) and syntax.name_of(term) == name for term in terms):
        return False
    aggregates = context.functions(way[-1][2]).aggregates
    return not any(above["type"] == "FUNCTION" and syntax.name_of(above) in aggregates for above, _, _ in way)


def _surely_has(context: Context, parents: Parents, select: Node, name: str) -> bool:
    """Whether a name means something of a subquery's own."""
    if name in output_names(select):
        return True
    return any(name in _columns_of(context, parents, source) for source in sources_of(select))


def _columns_of(context: Context, parents: Parents, source: Node) -> set[str]:
    """Those that can be told without binding."""
    renamed, names = source.get("column_name_alias", []), []
    if source["type"] == "SUBQUERY":
        names = _outputs_of(context, parents, source["subquery"]["node"])
    elif source["type"] == "BASE_TABLE" and (cte := cte_named(source, parents)):
        aliases = cte["value"].get("aliases", [])
        names = [*aliases, *_outputs_of(context, parents, cte["value"].get("query_node", {}))[len(aliases) :]]
    elif source["type"] == "BASE_TABLE" and len(found := context.guard.catalog.resolve(syntax.path_of(source))) == 1:
        names = list(context.columns(found[0])) if found[0].definition is None else []
    return {fold(name) for name in [*renamed, *names[len(renamed) :]]}


def _outputs_of(context: Context, parents: Parents, query: Node) -> list[str]:
    while query.get("type") in ("SET_OPERATION_NODE", "RECURSIVE_CTE_NODE"):
        query = query.get("left") or query["children"][0]
    names = []
    for item in query.get("select_list", ()):
        if is_plain_star(item):
            names += [name for source in sources_of(query) for name in _columns_of(context, parents, source)]
        else:
            names.append(item.get("alias") or (syntax.name_of(item) if syntax.is_column(item) else ""))
    return names


def is_plain_star(node: Node) -> bool:
    return node["type"] == "STAR" and syntax.has_only(node, "columns") and not node["columns"]
