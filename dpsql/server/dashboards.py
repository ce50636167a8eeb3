"""Two habits of tools that write their own SQL for Postgres."""

import re

from duckdb import DuckDBPyConnection

from dpsql.rewrite.constants import is_constant
from dpsql.sql import syntax
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Statement

_TYPES = {"to_date": "DATE", "to_timestamp": "TIMESTAMPTZ"}
_ISO = re.compile(r"'YYYY-MM-DD( HH24:MI:SS(\.(US|MS))?)?'", re.IGNORECASE)
_PLAIN_CLAUSES = ("select_list", "from_table", "where_clause", "modifiers", "aggregate_handling")
_PLAIN_OUTPUTS = ("STAR", "COLUMN_REF", "CONSTANT", "CAST")


def with_typed_times(sql: str) -> str:
    """Superset writes a bound on time as TO_DATE('2024-01-31', 'YYYY-MM-DD'), which DuckDB does not know."""
    if "yyyy" not in sql.lower():
        return sql
    statement, edits = Statement(sql, {}), []
    tokens = statement.tokens
    for first in range(len(tokens) - 5):
        name, opening, text, comma, form, closing = tokens[first : first + 6]
        is_call = name.word in _TYPES and opening.text + comma.text + closing.text == "(,)"
        if is_call and text.kind == "string_const" and _ISO.fullmatch(form.text):
            edits.append((first, first + 6, f"CAST({text.text} AS {_TYPES[name.word]})"))
    return statement.spliced(edits).sql


def asks_only_for_columns(connection: DuckDBPyConnection, sql: str) -> bool:
    """Whether it is a probe such as SELECT * FROM t LIMIT 0, or WHERE 1 = 0, which no table could give a row."""
    query = syntax.parse(connection, sql)
    if query is None or not syntax.has_only(query, *_PLAIN_CLAUSES):
        return False
    if not all(node.get("class") in _PLAIN_OUTPUTS for item in query["select_list"] for node in syntax.walk(item)):
        return False
    limit = (syntax.modifier(query, "LIMIT") or {}).get("limit", {})
    conditions = syntax.conjuncts(query.get("where_clause"))
    return limit.get("literal", {}).get("text") == "0" or any(_is_false(connection, one) for one in conditions)


def _is_false(connection: DuckDBPyConnection, condition: Node) -> bool:
    if not is_constant(condition) or any(node["class"] in ("FUNCTION", "PARAMETER") for node in syntax.walk(condition)):
        return False
    (sql,) = syntax.render(connection, condition)
    return connection.execute(f"SELECT {sql}").fetchall() == [(False,)]
