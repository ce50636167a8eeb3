"""DuckDB's own syntax tree, as JSON. DuckDB reads it and prints it, so no expression changes on the way."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.sql.built_ins import qualify
from dpsql.sql.quoting import fold, quote_text

Node = dict[str, Any]  # an expression, a table in FROM, or a query
CLOCKS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}  # parsed as columns
_TABLES = {"BASE_TABLE", "SUBQUERY", "JOIN", "TABLE_FUNCTION", "EXPRESSION_LIST", "PIVOT", "SHOW_REF", "EMPTY"}
_LEAVES = {"literal", "qualified_name", "type_expr", "sample", "column_names", "group_sets"}
_USUAL = {"class", "type", "alias", "query_location", "query_location_length"}
_USERS_OWN = "_dp_macro"
_MOST_TEMPLATES = 512
_templates: dict[str, str] = {}


def parse(connection: DuckDBPyConnection, sql: str) -> Node | None:
    """None if `sql` is not one query."""
    found = json.loads(_serialize(connection, sql))
    return found["statements"][0]["node"] if len(found.get("statements", ())) == 1 else None


def _serialize(connection: DuckDBPyConnection, sql: str) -> str:
    call = f"system.main.json_serialize_sql({quote_text(sql)}, skip_null := true, skip_empty := true)"
    return str(connection.execute(f"SELECT {call}").fetchall()[0][0])


def render(connection: DuckDBPyConnection, *nodes: Node) -> list[str]:
    """The SQL of some queries or expressions. An expression's is also the name that DuckDB gives its column."""
    queries = [select([{**node, "alias": ""}]) if "class" in node else node for node in nodes]
    texts = (json.dumps({"error": False, "statements": [{"node": query}]}) for query in queries)
    calls = ", ".join(f"system.main.json_deserialize_sql({quote_text(text)})" for text in texts)
    printed = connection.execute(f"SELECT {calls}").fetchall()[0] if nodes else ()
    return [sql.removeprefix("SELECT ") if "class" in node else sql for node, sql in zip(nodes, printed, strict=True)]


def template(connection: DuckDBPyConnection, sql: str, **parts: Node) -> Node:
    """An expression of dpsql's own, with built-ins under their full names, and a node in place of each $name."""
    if (text := _templates.get(sql)) is None:
        if len(_templates) >= _MOST_TEMPLATES:
            _templates.clear()
        parsed = json.loads(_serialize(connection, f"SELECT {sql}"), object_hook=qualify)
        text = _templates[sql] = json.dumps(parsed["statements"][0]["node"]["select_list"][0])

    def fill(node: Node) -> Node:
        if node.get("class") != "PARAMETER":
            return node
        return {**parts[node["identifier"]], "alias": node.get("alias", "")}

    filled: Node = json.loads(text, object_hook=fill)
    return filled


def select(outputs: Sequence[Node], source: Node | None = None) -> Node:
    return {
        "type": "SELECT_NODE",
        "cte_map": {},
        "select_list": list(outputs),
        "from_table": source or {"type": "EMPTY"},
        "aggregate_handling": "STANDARD_HANDLING",
    }


def table(path: Sequence[str], alias: str = "") -> Node:
    parts = dict(zip(("table_name", "schema_name", "catalog_name"), reversed(path), strict=False))
    return {"type": "BASE_TABLE", "alias": alias, "qualified_name": {"path": list(path)}, **parts}


def subquery(query: Node, alias: str = "") -> Node:
    """A query as a table."""
    return {"type": "SUBQUERY", "alias": alias, "subquery": {"node": query}}


def column(*names: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "column_names": list(names)}


def constant(value: str | int) -> Node:
    literal = {"kind": "STRING" if isinstance(value, str) else "INTEGER", "text": str(value)}
    return {"class": "CONSTANT", "type": "VALUE_CONSTANT", "literal": literal}


def call(name: str, *arguments: Node) -> Node:
    """Of a built-in."""
    given = [{"expression": {**argument, "alias": ""}} for argument in arguments]
    flags = dict.fromkeys(("distinct", "is_operator", "export_state"), False)
    order = {"type": "ORDER_MODIFIER"}
    return qualify(
        {
            "class": "FUNCTION",
            "type": "FUNCTION",
            "function_name": name,
            "arguments": given,
            "order_bys": order,
            **flags,
        }
    )


def all_of(conditions: Sequence[Node]) -> Node | None:
    if len(conditions) < 2:
        return conditions[0] if conditions else None
    return {"class": "CONJUNCTION", "type": "CONJUNCTION_AND", "children": list(conditions)}


def conjuncts(condition: Node | None) -> list[Node]:
    if condition is None or condition["type"] != "CONJUNCTION_AND":
        return [condition] if condition else []
    return [term for child in condition["children"] for term in conjuncts(child)]


def copy(node: Node) -> Node:
    copied: Node = json.loads(json.dumps(node))
    return copied


def replace(node: Node, new: Node) -> None:
    """In place, under the same alias."""
    alias, new = node.get("alias", ""), dict(new)
    node.clear()
    node.update(new, alias=alias)


def substituted(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """A copy, with what `change` gives in place of each node for which it gives something."""

    def rebuilt(item: Any) -> Any:
        if isinstance(item, list):
            return [rebuilt(one) for one in item]
        if not isinstance(item, dict):
            return item
        new = change(item) if "class" in item else None
        return {**new, "alias": item.get("alias", "")} if new else {key: rebuilt(value) for key, value in item.items()}

    return dict(rebuilt(node))


def restrict(query: Node, clause: str, condition: Node) -> None:
    """Add a condition to WHERE or HAVING."""
    query[clause] = all_of([*conjuncts(query.get(clause)), condition])


def has_only(node: Node, *understood: str) -> bool:
    """Whether a node has no parts but the understood ones."""
    return all(key in understood or key in _USUAL for key, value in node.items() if value and value != {"map": []})


def is_query(node: Node) -> bool:
    return bool(node["type"].endswith("_NODE"))


def is_column(node: Node) -> bool:
    return node.get("class") == "COLUMN_REF"


def name_of(node: Node) -> str:
    """Of a function, a column or a table, folded and without what qualifies it; empty for anything else."""
    name = node["column_names"][-1] if is_column(node) else node.get("function_name") or node.get("table_name", "")
    return f"macro {fold(name)}" if _USERS_OWN in node else fold(name)


def mark_as_macro(function: Node) -> None:
    """From now on its name is no built-in's. It is printed as before."""
    function[_USERS_OWN] = True


def path_of(node: Node) -> list[str]:
    """Of a table or a function."""
    return list(node["qualified_name"]["path"])


def arguments_of(function: Node) -> list[Node]:
    return [argument["expression"] for argument in function.get("arguments", ())]


def modifier(query: Node, kind: str) -> Node | None:
    return next((one for one in query.get("modifiers", ()) if one["type"] == f"{kind}_MODIFIER"), None)


def ctes_of(query: Node) -> list[Node]:
    return list(query.get("cte_map", {}).get("map", ()))


def children(node: Node) -> Iterator[tuple[str, Node]]:
    """The nodes just under a node, each with the key that leads to it."""
    for key, value in node.items():
        pending = [value] if isinstance(value, dict | list) and key not in _LEAVES else []
        while pending:
            item = pending.pop()
            if isinstance(item, list):
                pending += reversed(item)
            elif isinstance(item, dict):
                kind = item.get("type")
                if "class" in item or (isinstance(kind, str) and (kind in _TABLES or kind.endswith("_NODE"))):
                    yield key, item
                else:
                    pending += reversed(item.values())


def walk(node: Node, into_queries: bool = True) -> Iterator[Node]:
    """A node and all under it, parents first."""
    pending = [node]
    while pending:
        yield (current := pending.pop())
        pending += reversed([child for _, child in children(current) if into_queries or not is_query(child)])


class Parents:
    """The way up a tree, as it was when this was made."""

    def __init__(self, root: Node) -> None:
        self._nodes: list[Node] = []  # while they live, no new node can have the id of one
        self._above: dict[int, tuple[Node, str]] = {}
        self.renew(root)

    def renew(self, node: Node) -> None:
        """Take in what has changed under a node."""
        nodes = list(walk(node))
        self._nodes += nodes
        self._above |= {id(child): (parent, key) for parent in nodes for key, child in children(parent)}

    def of(self, node: Node) -> Node | None:
        return self._above[id(node)][0] if id(node) in self._above else None

    def path(self, node: Node) -> Iterator[tuple[Node, str, Node]]:
        """Each ancestor in turn, with the key and the child that lead back down."""
        while id(node) in self._above:
            parent, key = self._above[id(node)]
            yield parent, key, node
            node = parent

    def query_of(self, node: Node) -> Node | None:
        return next((parent for parent, _, _ in self.path(node) if is_query(parent)), None)
