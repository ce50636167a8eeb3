"""What a statement names: at most, going by its words; or exactly, where DuckDB gives its syntax tree."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.guard import allowed
from dpsql.sql.quoting import fold, quote_text
from dpsql.sql.tokens import Statement, Token

# A word that is missing here costs a closer look, never a leak.
_NEVER_BEFORE_A_TABLE = ("select", "where", "by", "as", "and", "or", "when", "then", "else", "add", "=", "<", ">")
_WRITES = ("INSERT_QUERY_NODE", "UPDATE_QUERY_NODE", "DELETE_QUERY_NODE", "COPY_QUERY_NODE")


@dataclass
class Names:
    exact: bool
    tables: list[list[str]] = field(default_factory=list)  # their paths; if exact, without the query's own CTEs
    described: list[list[str]] = field(default_factory=list)  # likewise under DESCRIBE or SHOW; known only if exact
    functions: set[str] = field(default_factory=set)
    table_functions: set[str] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)
    writes: bool = False  # known only if exact
    disguised: bool = False  # a word is escaped or in pieces, so it could be any name


def by_words(statement: Statement) -> Names:
    """Any word may name a table or a function. This needs no knowledge of the statement's kind."""
    pairs = list(itertools.pairwise(statement.tokens))
    return Names(
        exact=False,
        tables=[[statement.tokens[i].word] for i in possible_tables(statement)],
        functions=set(statement.words),
        table_functions={token.word for token, after in pairs if after.text == "("},
        disguised=any(_is_disguised(*pair) for pair in pairs),
    )


def possible_tables(statement: Statement) -> Iterator[int]:
    """Every token but those that surely name no table."""
    tokens = statement.tokens
    in_list = False  # of plain words, as in sum(a) or t (a, b)
    for i, (before, token) in enumerate(itertools.pairwise(tokens), 1):
        if before.is_("("):
            name = tokens[i - 2]
            in_list = i > 1 and name.kind == "identifier" and name.word not in allowed.TABLE_FUNCTIONS
        else:
            in_list &= before.is_(",") != token.is_(",")
        is_condition = before.is_("on") and not statement.starts("create", "comment")
        if not (in_list or is_condition or before.is_(*_NEVER_BEFORE_A_TABLE)):
            yield i


def _is_disguised(token: Token, after: Token) -> bool:
    escaped = after.kind == "string_const" and after.text[0] != "'" and "\\" in after.text
    return escaped or token.kind == after.kind == "string_const" or token.text + after.text[0] in ('&"', "&'")


def by_tree(connection: DuckDBPyConnection, statement: Statement) -> Names:
    """DuckDB has trees for queries, and for the writes that can be a CTE. The rest go by their words."""
    is_write = statement.find("insert", "update", "delete", "truncate", "copy") is not None
    tree = _tree(connection, statement.sql)
    if tree is None and is_write:
        tree = _tree(connection, f"WITH _dp_write AS ({statement.text(0, len(statement.tokens))}) SELECT 1")
    if tree is None:
        return by_words(statement)
    names = Names(exact=True)
    pending: list[tuple[Any, frozenset[str], bool]] = [(tree, frozenset(), False)]
    while pending:
        node, ctes, described = pending.pop()
        if isinstance(node, list):
            pending += ((item, ctes, described) for item in node)
        elif isinstance(node, dict):
            described |= node.get("show_type") in ("DESCRIBE", "SHOW")
            _note(names, node, ctes, described)
            pending += ((child, visible, described) for child, visible in _children(node, ctes))
    return names


def _tree(connection: DuckDBPyConnection, sql: str) -> Any:
    serialize = f"SELECT system.main.json_serialize_sql({quote_text(sql)}, skip_null := true, skip_empty := true)"
    return json.loads(connection.execute(serialize).fetchall()[0][0]).get("statements")


def _note(names: Names, node: dict[str, Any], ctes: frozenset[str], described: bool) -> None:
    kind = node.get("type")
    names.writes |= kind in _WRITES
    if "function_name" in node:
        names.functions.add(fold(node["function_name"]))
    elif kind == "TABLE_FUNCTION":
        names.table_functions.add(fold(node["function"]["function_name"]))
    elif kind == "COLUMN_REF":
        names.columns.add(fold(node["column_names"][-1]))
    elif "qualified_name" in node and "class" not in node:  # whatever kind of node it is
        path = node["qualified_name"].get("path", [""])
        if kind != "BASE_TABLE" or len(path) > 1 or fold(path[0]) not in ctes:
            (names.described if described else names.tables).append(path)


def _children(node: dict[str, Any], ctes: frozenset[str]) -> Iterator[tuple[Any, frozenset[str]]]:
    """A CTE hides a table from later CTEs and the main query; from itself only in a recursive step."""
    for entry in node.get("cte_map", {}).get("map", ()):
        yield entry["value"], ctes
        ctes |= {fold(entry["key"])}
    for key, child in node.items():
        if key == "right" and node.get("type") == "RECURSIVE_CTE_NODE":
            yield child, ctes | {fold(node["cte_name"])}
        elif key in ("table", "info"):  # what is written is never a CTE
            yield child, frozenset()
        elif key != "cte_map":
            yield child, ctes


def first_arguments(statement: Statement, function: str) -> Iterator[Statement]:
    """Of each call of a function."""
    tokens = statement.tokens
    for i, (token, after) in enumerate(itertools.pairwise(tokens)):
        if after.text == "(" and token.word == function:
            yield statement.piece(*next(statement.items(i + 1), (0, 0)))


def texts(argument: Statement) -> list[str] | None:
    """What a plain string, a parameter or a list of them says. None if it is computed."""
    found: list[str] = []
    before = "["
    for token in argument.tokens:
        value = argument.parameters.get(token.word) if before == "$" else None
        values = value if isinstance(value, list | tuple) else [value]
        if token.text[0] == "'" and before in ("[", ","):
            found.append(token.unquoted)
        elif all(isinstance(item, str | PathLike) for item in values):
            found += map(str, values)
        elif not token.is_("[", "]", ",", "$") or (token.text == "[" and found):
            return None
        before = token.text
    return found
