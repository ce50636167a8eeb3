"""The functions that a connection knows. Listing them is slow, so the list is kept while it can be trusted."""

import re
from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from dpsql.sql.quoting import fold, quote_name, quote_text
from dpsql.sql.syntax import CLOCKS

_SYNTAX = {"unnest", "unlist", "cast", "try_cast", "coalesce", "extract", "exists", "try", "grouping"}
_CLOCK = re.compile(r"now|today|age|(get_)?current_\w+|transaction_timestamp|txid_current")


@dataclass(frozen=True)
class Functions:
    built_in: frozenset[str]
    of_tables: frozenset[str]
    aggregates: frozenset[str]  # with the macros that call one
    volatile: frozenset[str]  # likewise
    unsteady: frozenset[str]  # may give another result next time: those, the clocks, and functions in Python
    plain: frozenset[str]  # give one value for one row, and may stand in TRY
    macros: dict[str, list[str]]  # each user macro's bodies, as queries


@dataclass
class Kept:
    """Its owner drops it when the catalog changes."""

    functions: Functions | None = None


class FunctionList:
    def __init__(self, connection: DuckDBPyConnection, kept: Kept | None = None) -> None:
        self._connection, self._kept = connection, kept or Kept()

    def covering(self, names: Set[str]) -> Functions:
        """Up to date for `names`: it is read again unless all are built in and no macro hid one."""
        known = self._kept.functions
        if known is None or not names <= known.built_in or names & known.macros.keys():
            known = self._kept.functions = self._read()
        return known

    def are_built_in(self, names: Set[str]) -> bool:
        """Without the list, if it has not been read: DuckDB will not plan to drop one of its own."""
        if known := self._kept.functions:
            return names <= known.built_in and not names & known.macros.keys()
        drops = (quote_text(f"DROP MACRO {quote_name(name)}") for name in names)
        plans = ", ".join(f"system.main.json_serialize_plan({drop})" for drop in drops)
        return all("Cannot drop internal" in plan for plan in self._connection.execute(f"SELECT {plans}").fetchall()[0])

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
        volatile = {fold(row[0]) for row in rows if row[4]}
        in_python = {fold(name) for name, _, internal, body, _ in rows if not internal and body is None}
        clocks = {name for name, _ in built_in if _CLOCK.fullmatch(name)}
        clocks |= {fold(name) for name, _, _, body, _ in rows if body and CLOCKS & set(re.findall(r"\w+", fold(body)))}
        scalars = {name for name, kind in built_in if kind == "scalar"}
        return Functions(
            built_in=frozenset(name for name, _ in built_in) | _SYNTAX,
            of_tables=frozenset(name for name, kind in built_in if kind.startswith("table")),
            aggregates=_with_callers({name for name, kind in built_in if kind == "aggregate"}, calls),
            volatile=_with_callers(volatile - {"error"}, calls),
            unsteady=_with_callers((volatile - {"error"}) | clocks | in_python, calls),
            plain=frozenset(scalars - volatile - in_python - calls.keys()),
            macros=dict(macros),
        )


def _with_callers(names: set[str], calls: dict[str, set[str]]) -> frozenset[str]:
    while more := {macro for macro, called in calls.items() if called & names} - names:
        names = names | more
    return frozenset(names)
