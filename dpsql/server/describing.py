"""The types of a statement's parameters and result, before it has values. The statement is bound and never run."""

from collections.abc import Sequence

from duckdb import DuckDBPyConnection

from dpsql.server.values import oids as pg
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement


def parameter_oids(connection: DuckDBPyConnection, sql: str, given: Sequence[int]) -> list[int]:
    statement = Statement(sql, {}).numbered()
    pairs = zip(statement.tokens, statement.tokens[1:], strict=False)
    count = max((int(after.text) for mark, after in pairs if mark.text == "$" and after.text.isdecimal()), default=0)
    return [oid or pg.TEXT for oid in [*given, *[0] * (min(count, 65535) - len(given))]]


def result_columns(connection: DuckDBPyConnection, sql: str, oids: Sequence[int]) -> list[tuple[str, int]]:
    statement = Statement(sql, {}).numbered()
    if statement.starts("explain"):
        return [("explain_key", pg.TEXT), ("explain_value", pg.TEXT)]
    values = {str(number): 1 if oid in pg.INTEGER_LAYOUTS else None for number, oid in enumerate(oids, 1)}
    rows = execute(connection, Statement(f"DESCRIBE {statement.sql}", values)).fetchall()
    return [(name, pg.oid_of(connection.sqltype(type_))) for name, type_, *_ in rows]
