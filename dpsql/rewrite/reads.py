"""What a query names, from the syntax tree of DuckDB's own parser."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import duckdb

from dpsql.quoting import fold, quote_text

Node = dict[str, Any]
_WRITES = ("INSERT_QUERY_NODE", "UPDATE_QUERY_NODE", "DELETE_QUERY_NODE", "MERGE_QUERY_NODE", "COPY_QUERY_NODE")


@dataclass
class Reads:
    tables: list[Node] = field(default_factory=list)  # without the query's own CTEs
    table_functions: list[Node] = field(default_factory=list)
    functions: set[str] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)
    every_column: bool = False  # a star, a column by position, or columns renamed by position
    writes: bool = False
    text: str = ""


def read_query(connection: duckdb.DuckDBPyConnection, sql: str) -> Reads | None:
    """None if `sql` is not one query."""
    serialize = f"SELECT system.main.json_serialize_sql({quote_text(sql)}, skip_null := true, skip_empty := true)"
    text = connection.execute(serialize).fetchall()[0][0]
    tree = json.loads(text)
    if tree.get("error") or len(tree.get("statements", ())) != 1:
        return None
    reads = Reads(text=fold(text))
    pending: list[tuple[Any, frozenset[str]]] = [(tree, frozenset())]
    while pending:
        node, ctes = pending.pop()
        if isinstance(node, list):
            pending += ((item, ctes) for item in node)
        elif isinstance(node, dict):
            _note(reads, node, ctes)
            pending += _children(node, ctes)
    return reads


def path_of(table: Node) -> list[str]:
    return list(table["qualified_name"]["path"])


def _note(reads: Reads, node: Node, ctes: frozenset[str]) -> None:
    kind = node.get("type")
    if kind == "BASE_TABLE":
        path = path_of(node)
        if len(path) > 1 or fold(path[0]) not in ctes:
            reads.tables.append(node)
    elif kind == "TABLE_FUNCTION":
        reads.table_functions.append(node)
    elif kind == "COLUMN_REF":
        reads.columns.add(fold(node["column_names"][-1]))
    elif kind in _WRITES:
        reads.writes = True
        reads.tables += [node["table"]] if "qualified_name" in node.get("table", ()) else []  # a target is never a CTE
    if "function_name" in node:
        reads.functions.add(fold(node["function_name"]))
    if kind in ("STAR", "POSITIONAL_REFERENCE", "PIVOT") or "column_name_alias" in node:
        reads.every_column = True


def _children(node: Node, ctes: frozenset[str]) -> Iterator[tuple[Any, frozenset[str]]]:
    """A CTE hides a table from later CTEs and the main query; from itself only in a recursive step."""
    if node.get("type") == "SHOW_REF" and node.get("show_type") == "DESCRIBE":
        return
    for entry in node.get("cte_map", {}).get("map", ()):
        yield entry["value"], ctes
        ctes |= {fold(entry["key"])}
    for key, child in node.items():
        if key == "right" and node.get("type") == "RECURSIVE_CTE_NODE":
            yield child, ctes | {fold(node["cte_name"])}
        elif key != "cte_map" and isinstance(child, dict | list):
            yield child, ctes
