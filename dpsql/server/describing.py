"""The types of a statement's parameters and result, before it has values. The statement is bound and never run."""

from collections.abc import Sequence

import duckdb
from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError
from dpsql.server.inference.binding import as_query, columns_of, parameter_numbers
from dpsql.server.inference.parameters import infer
from dpsql.server.values import TEXT
from dpsql.sql.tokens import Statement


def parameter_oids(connection: DuckDBPyConnection, sql: str, given: Sequence[int]) -> list[int]:
    """One for each parameter. An oid of 0 is inferred, and is text where nothing says more."""
    statement = Statement(sql, {}).numbered()
    numbers = parameter_numbers(statement)
    known = {number: oid for number, oid in enumerate(given, 1) if oid}
    if numbers - known.keys():
        try:
            query = as_query(connection, statement)
            known = infer(connection, query, known) if query else known
        except duckdb.InterruptException:
            raise
        except (duckdb.Error, DPSQLError, RecursionError):
            pass  # binding or running it will say what is wrong
    return [known.get(number, TEXT) for number in range(1, max([len(given), *numbers]) + 1)]


def result_columns(connection: DuckDBPyConnection, sql: str, oids: Sequence[int]) -> list[tuple[str, int]]:
    """The name and the oid of each column; none for a statement that is no query."""
    statement = Statement(sql, {}).numbered()
    query = as_query(connection, statement)
    columns = columns_of(connection, query, dict(enumerate(oids, 1))) if query else []
    return [("explain_key", TEXT), ("explain_value", TEXT)] if statement.starts("explain") else columns
