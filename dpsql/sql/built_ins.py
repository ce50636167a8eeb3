"""dpsql's own SQL means DuckDB's built-ins, whatever a user has defined under their names.

DuckDB looks a name up among temporary macros, then on the search path, and only then among its own. That goes for
operators too, and for count(*), which is count_star(). There are two ways round it:

- `own_cursor` has no temporary macros, and puts the built-ins first on its path. Any SQL is safe there.
- `with_full_names` is for the SQL that has to run on the caller's connection. It cannot reach what DuckDB itself adds
  while binding, so such SQL avoids the built-ins that are macros, such as array_to_string, and keywords that are
  calls, such as current_user. Nor can it reach x[1] and x.field, but there DuckDB refuses a macro with an error.
"""

import json
from collections.abc import Iterable
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.sql.quoting import quote_name, quote_text

_BUILT_IN = ("system", "main")
_OURS = ("dp_", "_dp_")
_spelled: dict[tuple[str, ...], list[str]] = {}


def own_cursor(connection: DuckDBPyConnection, database: str) -> DuckDBPyConnection:
    """A new cursor. It finds the tables of `database` by bare names, but creates only under whole ones."""
    cursor = connection.cursor()
    path = f"{quote_name(*_BUILT_IN)},{quote_name(database, 'main')}"
    cursor.execute(f"SET search_path = {quote_text(path)}")
    return cursor


def with_full_names(connection: DuckDBPyConnection, *queries: str) -> list[str]:
    """Fixed SELECTs, with system.main before every function, operator and table function but dpsql's own."""
    if queries not in _spelled:
        serialized = _each(connection, "json_serialize_sql({}, skip_default := true)", queries)
        trees = [json.dumps(json.loads(text, object_hook=qualify)) for text in serialized]
        _spelled[queries] = _each(connection, "json_deserialize_sql({})", trees)
    return _spelled[queries]


def _each(connection: DuckDBPyConnection, call: str, texts: Iterable[str]) -> list[str]:
    calls = ", ".join(f"system.main.{call.format(quote_text(text))}" for text in texts)
    return list(connection.execute(f"SELECT {calls}").fetchall()[0])


def qualify(node: dict[str, Any]) -> dict[str, Any]:
    if node.get("error") is True:
        raise ValueError(node["error_message"])
    name = node.get("function_name")
    if name and not name.startswith(_OURS):
        node["catalog"], node["schema"] = _BUILT_IN
        node["qualified_name"] = {"path": [*_BUILT_IN, name]}
        if node.get("is_operator"):
            node["is_operator"] = False
    return node
