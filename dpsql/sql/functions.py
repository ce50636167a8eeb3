"""The functions that a connection knows. Listing them is slow, so the list is kept while it can be trusted."""

import re
from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from dpsql.sql.quoting import fold

_SYNTAX = {"unnest", "unlist", "cast", "try_cast", "coalesce", "extract", "exists", "try", "grouping"}


@dataclass(frozen=True)
class Functions:
    built_in: frozenset[str]
    of_tables: frozenset[str]
    aggregates: frozenset[str]  # with the macros that call one
    volatile: frozenset[str]  # likewise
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
            "SELECT DISTINCT function_name, function_type, internal, macro_definition, stability = 'VOLATILE' "
            "FROM system.main.duckdb_functions()"
        ).fetchall()
        macros: dict[str, list[str]] = defaultdict(list)
        calls: dict[str, set[str]] = defaultdict(set)
        for name, kind, internal, body, _ in rows:
            if body is not None:
                calls[fold(name)] |= set(re.findall(r'(\w+)"?\(', fold(body)))
                if not internal:
                    macros[fold(name)].append(body if kind == "table_macro" else f"SELECT {body}")
        built_in = [(fold(name), kind) for name, kind, internal, body, _ in rows if internal or body is None]
        return Functions(
            frozenset(name for name, _ in built_in) | _SYNTAX,
            frozenset(name for name, kind in built_in if kind.startswith("table")),
            _with_callers({name for name, kind in built_in if kind == "aggregate"}, calls),
            _with_callers({fold(row[0]) for row in rows if row[4]} - {"error"}, calls),
            dict(macros),
        )


def _with_callers(names: set[str], calls: dict[str, set[str]]) -> frozenset[str]:
    while more := {macro for macro, called in calls.items() if called & names} - names:
        names = names | more
    return frozenset(names)
