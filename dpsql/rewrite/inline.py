"""A subquery or CTE that only filters a protected table, or computes from each row, is merged into its readers."""

from dataclasses import dataclass

from dpsql.rewrite.constants import is_constant, is_reference
from dpsql.rewrite.context import Context
from dpsql.rewrite.references import alias_of, cte_named, is_plain_star, joins_of, output_names, references, sources_of
from dpsql.rewrite.scope import PLAIN_TABLE
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node, Parents

_ROW_BY_ROW = ("select_list", "from_table", "where_clause", "aggregate_handling", "cte_map")
_PLAIN_USE = ("subquery", "column_name_alias", *PLAIN_TABLE)
_ACROSS_ROWS = ("SUBQUERY", "WINDOW", "STAR", "POSITIONAL_REFERENCE", "LAMBDA")


Outputs = list[tuple[str, Node]]  # each with its folded name


@dataclass(frozen=True)
class _Merge:
    use: Node  # the place in a FROM clause
    reader: Node  # the SELECT of that clause
    outputs: dict[str, Node]
    mentions: list[Node]  # the reader's references to outputs that are not the table's columns
    aliases: list[Node]  # its references to its own outputs, which the table's columns would hide

    def _spelled(self, mention: Node) -> str:
        """A result's column is named as the subquery spells it."""
        defined = self.outputs[syntax.name_of(mention)].get("alias", "")
        return str(defined if fold(defined) == syntax.name_of(mention) else mention["column_names"][-1])

    def make(self, relation: Relation, alias: str, condition: Node | None) -> None:
        named = output_names(self.reader)
        for mention in self.mentions:
            if any(mention is item for item in self.reader["select_list"]) and not mention.get("alias"):
                mention["alias"] = self._spelled(mention)
            syntax.replace(mention, _under(self.outputs[syntax.name_of(mention)], alias))
        for mention in self.aliases:
            syntax.replace(mention, syntax.copy(named[syntax.name_of(mention)]))
        if condition:
            syntax.restrict(self.reader, "where_clause", _under(condition, alias))
        self.use.clear()  # by its whole name, which no CTE around the new place can hide
        self.use.update(syntax.table([relation.database, relation.schema, relation.name], alias))


def inline(context: Context, root: Node, parents: Parents, table: Node, relation: Relation) -> bool:
    """Merge the SELECT around `table` outward, if it is such a one. Says whether it did."""
    select, columns = parents.of(table) or {}, {fold(name) for name in context.columns(relation)}
    outputs = _outputs(context, select, table, list(context.columns(relation)))
    uses = _uses(root, parents, select) if outputs else []
    merges = [merge for use in uses if (merge := _plan(context, parents, use, outputs or [], columns))]
    if not merges or len(merges) < len(uses):
        return False
    for merge in merges:
        merge.make(relation, alias_of(merge.use) or _free_alias(root, table), select.get("where_clause"))
    _drop_cte(root, select)
    return True


def _free_alias(root: Node, table: Node) -> str:
    """For a subquery with none: the table's name, unless something else in the query goes by it."""
    others = (node for node in syntax.walk(root) if node is not table)
    taken = {fold(node["column_names"][0] if syntax.is_column(node) else alias_of(node)) for node in others}
    name = str(table["table_name"])
    while fold(name) in taken:
        name += "_"
    return name


def _drop_cte(root: Node, select: Node) -> None:
    for query in syntax.walk(root):
        if any(cte["value"].get("query_node") is select for cte in syntax.ctes_of(query)):
            query["cte_map"]["map"] = [
                cte for cte in syntax.ctes_of(query) if cte["value"].get("query_node") is not select
            ]


def _under(expression: Node, alias: str) -> Node:
    return syntax.substituted(
        expression, lambda node: syntax.column(alias, node["column_names"][-1]) if is_reference(node) else None
    )


def _outputs(context: Context, select: Node, table: Node, names: list[str]) -> Outputs | None:
    """Its outputs, if each comes from one row of the table and nothing else."""
    if select.get("from_table") is not table or not syntax.has_only(select, *_ROW_BY_ROW) or syntax.ctes_of(select):
        return None
    if select["aggregate_handling"] != "STANDARD_HANDLING" or not syntax.has_only(table, *PLAIN_TABLE):
        return None
    functions, columns = context.functions(select), set(map(fold, names))
    for node in syntax.walk(select):
        if is_reference(node):
            *qualifiers, name = map(fold, node["column_names"])
            if name not in columns or qualifiers[-1:] not in ([], [fold(alias_of(table))]):
                return None
        elif (syntax.name_of(node) in {*functions.aggregates, "unnest"} and node is not table) or (
            node.get("class") in _ACROSS_ROWS and not is_plain_star(node)
        ):
            return None
    outputs: Outputs = []
    for item in select["select_list"]:
        if is_plain_star(item):
            outputs += [(fold(name), syntax.column(name)) for name in names]
        else:
            outputs.append((fold(item.get("alias") or syntax.name_of(item)), item))
    return outputs


def _as_seen_from(parents: Parents, use: Node, outputs: Outputs) -> dict[str, Node] | None:
    """By the names that WITH w(a, b) and then w AS v(c) give them. None if two have one name."""
    cte = cte_named(use, parents) if use["type"] == "BASE_TABLE" else None
    names = [name for name, _ in outputs]
    for given in (cte["value"].get("aliases", []) if cte else [], use.get("column_name_alias", [])):
        names[: len(given)] = map(fold, given)
    if not len(set(names)) == len(names) == len(outputs):
        return None
    return {name: item for name, (_, item) in zip(names, outputs, strict=True)}


def _uses(root: Node, parents: Parents, select: Node) -> list[Node]:
    """The places in FROM clauses that read a SELECT."""
    above, key, _ = next(parents.path(select), ({}, "", {}))
    if key != "cte_map":
        return [above] if above.get("type") == "SUBQUERY" and "class" not in above else []
    tables = (node for node in syntax.walk(root) if node["type"] == "BASE_TABLE")
    found = [(table, cte["value"]) for table in tables if (cte := cte_named(table, parents))]
    return [table for table, cte in found if cte.get("query_node") is select]


def _plan(context: Context, parents: Parents, use: Node, given: Outputs, columns: set[str]) -> _Merge | None:
    """None if a merge there would change a meaning."""
    reader = next(above for above, _, _ in parents.path(use) if above["type"] != "JOIN")
    outputs, plain = _as_seen_from(parents, use, given), syntax.has_only(use, *_PLAIN_USE)
    if outputs is None or reader["type"] != "SELECT_NODE" or not plain:
        return None
    kept = {name for name, item in outputs.items() if syntax.is_column(item) and syntax.name_of(item) == name}
    changed = (columns | outputs.keys()) - kept
    alias, inner = fold(alias_of(use)) or "\0", set(map(id, syntax.walk(use)))
    if _uses_unseen(reader, changed) or _takes_fields(reader, changed - {alias}, inner):
        return None
    found = references(context, parents, reader, alias, columns | outputs.keys())
    moved = [node for node in found if id(node) not in inner and syntax.name_of(node) in changed]
    mentions = [node for node in moved if syntax.name_of(node) in outputs]
    aliases = [node for node in moved if syntax.name_of(node) not in outputs]
    direct = set(map(id, syntax.walk(reader, into_queries=False)))
    if any(id(node) not in direct for node in moved) or not all(_is_alias(parents, reader, node) for node in aliases):
        return None  # a column that it leaves out must stay out of reach
    if any(is_constant(outputs[syntax.name_of(node)]) for node in mentions):
        return None  # in GROUP BY or ORDER BY, a number would be a position
    return _Merge(use, reader, outputs, mentions, aliases)


def _uses_unseen(reader: Node, changed: set[str]) -> bool:
    """Whether it depends on the subquery's shape with no reference to show it: by an outer join, USING or a star."""
    for join in joins_of(reader):
        if join["join_type"] != "INNER" or changed & set(map(fold, join.get("using_columns", ()))):
            return True
    outputs = (node for item in reader["select_list"] for node in syntax.walk(item, into_queries=False))
    return bool(changed) and any(node["type"] == "STAR" for node in outputs)


def _takes_fields(reader: Node, names: set[str], inner: set[int]) -> bool:
    """As in x.field, which is no reference to x."""
    names = names - {fold(alias_of(source)) for node in syntax.walk(reader) for source in sources_of(node)}
    columns = (node for node in syntax.walk(reader) if is_reference(node) and id(node) not in inner)
    return any(fold(part) in names for column in columns for part in column["column_names"][:-1])


def _is_alias(parents: Parents, reader: Node, name: Node) -> bool:
    """Whether a name that the subquery lacks surely means one of the reader's outputs."""
    clause = next(key for above, key, _ in parents.path(name) if above is reader)
    item = output_names(reader).get(syntax.name_of(name))
    if item is None or is_constant(item) or len(name["column_names"]) > 1 or joins_of(reader):
        return False
    return clause in ("where_clause", "group_expressions")
