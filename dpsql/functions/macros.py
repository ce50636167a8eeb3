"""The dp_ functions as DuckDB macros over one Python function."""

import json
import re
import uuid
from dataclasses import replace

import duckdb

from dpsql.catalog import Catalog, Relation
from dpsql.errors import DPSQLError
from dpsql.functions.attachments import Attachments
from dpsql.macro_files import macro_sql
from dpsql.own_sql import with_full_names
from dpsql.releases.library import Library

_FILES = ("call", "dp_ledger", "dp_methods", "dp_range", "dp_histogram", "dp_bins")
_CALL = "_dp_python_function"  # stands for its name, which differs from one connection to the next
_MACRO = re.compile(r"^(CREATE [^;]*?\)\s+AS)(\s+TABLE\s)?((?:--.*|'[^']*'|[^;'])*);", re.MULTILINE)


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add the dp_ functions to a DuckDB connection of your own. Its queries are neither rewritten nor guarded."""
    if not isinstance(connection, duckdb.DuckDBPyConnection):
        raise DPSQLError("register takes a connection from duckdb.connect; one from dpsql.connect has the functions.")
    library = Library(connection)
    install_macros(connection, library, install_function(connection, library, Attachments(library)))


def install_function(connection: duckdb.DuckDBPyConnection, library: Library, attachments: Attachments) -> str:
    """Gives its name, which is unique because all connections to one database share their functions."""

    def call(message: str) -> str:
        return _answer(library, attachments, message)

    name = f"_dp_call_{uuid.uuid4().hex}"
    # With side effects, EXPLAIN, DESCRIBE and LIMIT 0 do not call it, and so spend nothing.
    connection.create_function(name, call, ["VARCHAR"], "VARCHAR", side_effects=True)
    return name


def install_macros(connection: duckdb.DuckDBPyConnection, library: Library, function: str) -> None:
    """A macro's body is bound among the caller's macros, so it calls built-ins by their full names."""
    macros = _MACRO.findall(macro_sql(_FILES, library.store.schema, temporary=True).replace("{call}", _CALL))
    queries = with_full_names(connection, *(body if table else f"SELECT {body}" for _, table, body in macros))
    definitions = [
        head + (table + query if table else query.removeprefix("SELECT"))
        for (head, table, _), query in zip(macros, queries, strict=True)
    ]
    connection.execute(";\n".join(definitions).replace(_CALL, function))


def _answer(library: Library, attachments: Attachments, message: str) -> str:
    from dpsql.functions.actions import FUNCTIONS, Bins  # connecting does not pay for the methods
    from dpsql.functions.request import Session

    call = json.loads(message)
    arguments = {name: value for name, value in (call["arguments"] or {}).items() if value is not None}
    with library.store.cursor() as cursor:  # the caller's connection is busy with the query that called us
        here = (call["database"], call["schema"])
        relations = [
            replace(r, rank=1 if (r.database, r.schema) == here else 2 if r.rank else None)
            for r in library.catalog(cursor).relations
        ]
        relations += [Relation("temp", "main", name, "memory:temp", rank=0) for name in call["temporary"] or ()]
        session = Session(library, Catalog(relations), call["zone"], attachments)
        try:
            result = FUNCTIONS[call["function"]](session, arguments)
        finally:
            if "table" in arguments:
                library.ledger.tag(session.catalog)
        if not isinstance(result, Bins):
            return json.dumps(result)
        rows = f"SELECT COLUMNS(*)::VARCHAR FROM ({result.query(library.releases.table_sql(result.record))})"
        return "[" + ",".join(row for (row,) in cursor.execute(f"SELECT to_json(r) FROM ({rows}) r").fetchall()) + "]"
