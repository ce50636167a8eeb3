"""The dp_ functions as DuckDB macros over two Python functions: one that may spend, and one that only reads."""

import json
import re
import uuid
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import duckdb

from dpsql.errors import DPSQLError
from dpsql.releases.library import Library
from dpsql.session.attachments import Attachments
from dpsql.sql.built_ins import with_full_names
from dpsql.sql.catalog import Catalog, Relation
from dpsql.sql.macro_files import macro_sql
from dpsql.sql.quoting import quote_name, quote_text
from dpsql.sql.scratch import Callbacks
from dpsql.sql.watch import Watch

_FILES = ("call", "dp_ledger", "dp_methods", "dp_histogram", "dp_reading", "dp_publish", "dp_series")
_CALL, _TASK = "_dp_python_call", "_dp_python_task"  # stand for names that differ from one connection to the next
_MACRO = re.compile(r"^(CREATE [^;]*?\)\s+AS)(\s+TABLE\s)?((?:--.*|'[^']*'|[^;'])*);", re.MULTILINE)


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add the dp_ functions to a DuckDB connection of your own. Its queries are neither rewritten nor guarded."""
    if not isinstance(connection, duckdb.DuckDBPyConnection):
        raise DPSQLError("register takes a connection from duckdb.connect; one from dpsql.connect has the functions.")
    library = Library(connection)
    Macros.of(connection, library, Attachments(library)).install(connection, Watch())


@dataclass(frozen=True)
class Macros:
    call: str  # the name of the function that may spend
    callbacks: Callbacks

    @staticmethod
    def of(connection: duckdb.DuckDBPyConnection, library: Library, attachments: Attachments) -> "Macros":
        def call(message: str) -> str:
            return _answer(library, attachments, message)

        name, callbacks = f"_dp_call_{uuid.uuid4().hex}", Callbacks(connection)
        # With side effects, EXPLAIN, DESCRIBE and LIMIT 0 do not call it, and so spend nothing.
        connection.create_function(name, call, ["VARCHAR"], "VARCHAR", side_effects=True)
        callbacks.tasks.update(range=partial(_range, library), bins_type=partial(_bins_type, library))
        callbacks.tasks["synthetic_sql"] = partial(_synthetic_sql, library)
        return Macros(name, callbacks)

    def install(self, connection: duckdb.DuckDBPyConnection, watch: Watch) -> None:
        """A macro's body is bound among the caller's macros, so it calls built-ins by their full names."""
        macros = _MACRO.findall(macro_sql(*_FILES).replace("{call}", _CALL).replace("{task}", _TASK))
        queries = with_full_names(connection, *(body if table else f"SELECT {body}" for _, table, body in macros))
        definitions = [
            head + (table + query if table else query.removeprefix("SELECT"))
            for (head, table, _), query in zip(macros, queries, strict=True)
        ]
        with watch.lock, watch.harmless(connection, len(definitions)):
            connection.execute(";\n".join(definitions).replace(_CALL, self.call).replace(_TASK, self.callbacks.name))


def read_arguments(text: str) -> dict[str, Any]:
    """Numbers stay as they were written."""
    given = json.loads(text, parse_int=str, parse_float=str, parse_constant=str) or {}
    return {name: value for name, value in given.items() if value is not None}


def _range(library: Library, message: str) -> list[list[str | None]]:
    from dpsql.releases.between import range_release, range_row

    given = read_arguments(message)
    row = range_row(range_release(library, given), given, given["zone"])
    return [[None if value is None else str(value) for value in row]]


def _synthetic_sql(library: Library, message: str) -> list[list[str | None]]:
    from dpsql.releases.synthetic import Synthetic

    given = read_arguments(message)
    rows = Synthetic.of(library.whole(library.releases.named(given.get("name", ""))), given.get("rows"))
    arguments = ", ".join(f"'{name}': {quote_text(value)}" for name, value in given.items())
    return [[rows.from_json_sql(f"_dp_call('dp_synthetic', {{{arguments}}})")]]


def _bins_type(library: Library, name: str | None) -> list[list[str | None]]:
    """A query whose one column has the type of a release's `lo`."""
    from dpsql.releases.bins import Bins

    form = Bins(library.named(name or "")).form
    fields = ", ".join(
        f"{quote_name(column)} {type_.sql}" for column, type_ in zip(form.names, form.types, strict=True)
    )
    return [[f"SELECT NULL::{f'STRUCT({fields})' if form.structs else form.types[-1].sql}"]]


def _answer(library: Library, attachments: Attachments, message: str) -> str:
    from dpsql.session.actions import FUNCTIONS  # connecting does not pay for these
    from dpsql.session.caller import Caller

    call = read_arguments(message)
    arguments = {name: value for name, value in call.get("arguments", {}).items() if value is not None}
    with library.store.cursor() as cursor:  # the caller's connection is busy with the query that called us
        here = (call["database"], call["schema"])
        relations = [
            replace(r, rank=1 if (r.database, r.schema) == here else 2 if r.rank else None)
            for r in library.catalog(cursor).relations
        ]
        relations += [Relation("temp", "main", name, "memory:temp", rank=0) for name in call.get("temporary", ())]
        caller = Caller(library, Catalog(relations, call["zone"]), attachments)
        try:
            result = FUNCTIONS[call["function"]].ready(caller, arguments)()
        finally:
            if "table" in arguments:
                library.ledger.tag(caller.catalog)
        if isinstance(result, list):
            return json.dumps(result)
        cursor.register("_dp_arrays", result.arrays())
        rows = f"SELECT COLUMNS(*)::VARCHAR FROM ({result.select()} FROM _dp_arrays)"
        return "[" + ",".join(row for (row,) in cursor.execute(f"SELECT to_json(r) FROM ({rows}) r").fetchall()) + "]"
