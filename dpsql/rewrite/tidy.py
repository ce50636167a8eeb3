"""Spellings that mean the same, made one before the rules look at a query."""

from collections.abc import Set

from dpsql.rewrite.constants import is_constant, is_reference
from dpsql.rewrite.context import BARS, Context
from dpsql.rewrite.references import output_names
from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node


def name_outputs(context: Context, root: Node) -> None:
    """Pin the name that each unnamed output has now, before its expression changes."""
    outputs = (item for node in syntax.walk(root) for item in node.get("select_list", ()))
    unnamed = [item for item in outputs if not (item.get("alias") or syntax.is_column(item) or gives_several(item))]
    for item, name in zip(unnamed, syntax.render(context.connection, *unnamed), strict=True):
        item["alias"] = name
        context.slots.note_uses(item)  # the name spells its literals


def gives_several(output: Node) -> bool:
    return any(node["type"] == "STAR" or syntax.name_of(node) == "unnest" for node in syntax.walk(output, False))


def respell(context: Context, root: Node, columns: Set[str]) -> None:
    """`columns` are those of the protected tables, folded."""
    schemas = {"main", "pg_catalog"} | {fold(relation.schema) for relation in context.guard.catalog.relations}
    values = {*columns, *(name for node in syntax.walk(root) for name in output_names(node))} - schemas
    _mark_macros(context, root)
    for node in list(syntax.walk(root)):
        if node["type"] == "FUNCTION" and len(path := syntax.path_of(node)) > 1 and fold(path[-2]) in values:
            _undo_dot_call(node, path)
        elif listed := _any_of_list(node):
            syntax.replace(node, {"class": "OPERATOR", "type": "COMPARE_IN", "children": [node["child"], *listed]})
        elif _is_nullif_of(node, columns):
            column, value = syntax.arguments_of(node)
            case = "CASE WHEN $tested = $value THEN NULL ELSE $kept END"  # a comparison cuts the bin that it falls in
            syntax.replace(node, context.sql(case, tested=column, value=value, kept=syntax.copy(column)))
    for select in [node for node in syntax.walk(root) if node["type"] == "SELECT_NODE"]:
        _spell_out_bars(select, columns)


def _mark_macros(context: Context, root: Node) -> None:
    """What the rules know of floor or contains is not true of a user's macro of that name.

    One that aggregates or varies keeps its name, by which it is refused.
    """
    functions = context.functions(root)
    hiding = (functions.macros.keys() & functions.built_in) - functions.aggregates - functions.volatile
    for node in syntax.walk(root):
        if node["type"] == "FUNCTION" and syntax.name_of(node) in hiding:
            syntax.mark_as_macro(node)


def _undo_dot_call(call: Node, path: list[str]) -> None:
    """d.year() is year(d)."""
    call["arguments"] = [{"expression": syntax.column(*path[:-1])}, *call.get("arguments", ())]
    call["qualified_name"] = {"path": path[-1:]}
    for part in ("schema", "catalog"):
        call.pop(part, None)


def _is_nullif_of(node: Node, columns: Set[str]) -> bool:
    if node["type"] != "FUNCTION" or syntax.name_of(node) != "nullif" or len(given := syntax.arguments_of(node)) != 2:
        return False
    return is_reference(given[0]) and syntax.name_of(given[0]) in columns and is_constant(given[1])


def _any_of_list(node: Node) -> list[Node]:
    """The items of x = ANY ([…]), which DuckDB parses as a subquery."""
    if node.get("subquery_type") != "ANY" or node["comparison_type"] != "COMPARE_EQUAL":
        return []
    query = node["subquery"]["node"]
    plain = syntax.has_only(query, "select_list", "from_table", "aggregate_handling")
    if not plain or query["from_table"]["type"] != "EMPTY" or syntax.name_of(query["select_list"][0]) != "unnest":
        return []
    (listed, *more) = syntax.arguments_of(query["select_list"][0])
    items = syntax.arguments_of(listed) if syntax.name_of(listed) == "list_value" and not more else []
    kinds = {item.get("literal", {}).get("kind") for item in items} - {"NULL_LITERAL"}
    return items if (kinds and kinds <= {"INTEGER", "NUMERIC"}) or kinds == {"STRING"} else []


def _spell_out_bars(select: Node, columns: Set[str]) -> None:
    for node in list(syntax.walk(select, into_queries=False)):
        if node["type"] == "FUNCTION" and syntax.name_of(node) in BARS and node.get("arguments"):
            node["arguments"][0]["expression"] = spelled_out(select, syntax.arguments_of(node)[0], columns)


def spelled_out(select: Node, expression: Node, columns: Set[str]) -> Node:
    """In dp_low(n), an output's alias stands for its expression."""
    aliases = {name: item for name, item in output_names(select).items() if name not in columns}

    def spelled(node: Node, seen: Set[str] = frozenset()) -> Node | None:
        name = syntax.name_of(node)
        if not is_reference(node) or len(node["column_names"]) > 1 or name not in aliases.keys() - seen:
            return None
        return syntax.copy(
            syntax.substituted({**aliases[name], "alias": ""}, lambda inner: spelled(inner, {*seen, name}))
        )

    return syntax.substituted(expression, spelled)
