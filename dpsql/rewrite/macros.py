"""The functions that a connection knows. Listing them is slow, so the list is kept while it can be trusted."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from dpsql.quoting import fold


@dataclass(frozen=True)
class Functions:
    built_in: frozenset[str]
    of_tables: frozenset[str]
    macros: dict[str, list[str]]  # each user macro's bodies, as queries


class FunctionList:
    def __init__(self, connection: DuckDBPyConnection) -> None:
        self._connection = connection
        self._known: Functions | None = None

    def forget(self) -> None:
        self._known = None

    def covering(self, names: Set[str]) -> Functions:
        """Up to date for `names`: it is read again unless all are built in and no macro hid one."""
        known = self._known
        if known is None or not names <= known.built_in or names & known.macros.keys():
            known = self._known = self._read()
        return known

    def _read(self) -> Functions:
        rows = self._connection.execute(
            "SELECT DISTINCT function_name, function_type, CASE WHEN NOT internal THEN macro_definition END "
            "FROM system.main.duckdb_functions()"
        ).fetchall()
        macros = defaultdict(list)
        for name, kind, body in rows:
            if body is not None:
                macros[fold(name)].append(body if kind == "table_macro" else f"SELECT {body}")
        return Functions(
            frozenset(fold(name) for name, _, body in rows if body is None) | {"unnest", "unlist"},
            frozenset(fold(name) for name, kind, body in rows if body is None and kind.startswith("table")),
            dict(macros),
        )
