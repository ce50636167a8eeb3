"""Binding a query with samples in the place of its parameters' values."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
from duckdb import DuckDBPyConnection, StatementType, sqltypes

from dpsql.errors import DPSQLError
from dpsql.server.values import oids
from dpsql.session.runner import calls_in
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement

Known = Mapping[int, int]  # oids, by the parameter's number
MOST_TRIED = 32  # parameters that get a binding of their own
# Not every error: a cancelled statement must stay cancelled.
UNBOUND = (
    *(duckdb.ProgrammingError, duckdb.DataError, duckdb.NotSupportedError),
    *(duckdb.PermissionException, duckdb.IOException, duckdb.TransactionException),
)
_MOST_PARAMETERS = 65_535
_BINS_OF_ANY_RELEASE = "(SELECT * EXCLUDE (key) FROM _dp_bin_rows('[]', '', ''))"
_SAMPLES: dict[int, object] = {
    oids.BOOL: True,
    oids.BYTEA: b"",
    oids.INT2: 1,
    oids.INT4: 1,
    oids.INT8: duckdb.Value(1, sqltypes.BIGINT),
    oids.OID: duckdb.Value(1, sqltypes.BIGINT),
    oids.FLOAT4: 0.5,
    oids.FLOAT8: 0.5,
    oids.NUMERIC: Decimal("0.5"),
    oids.DATE: date(2000, 1, 1),
    oids.TIME: time(),
    oids.TIMETZ: time(tzinfo=UTC),
    oids.TIMESTAMP: datetime(2000, 1, 1),
    oids.TIMESTAMPTZ: datetime(2000, 1, 1, tzinfo=UTC),
    oids.INTERVAL: timedelta(1),
    oids.UUID: uuid.UUID(int=0),
}


def parameter_numbers(statement: Statement) -> set[int]:
    pairs = zip(statement.tokens, statement.tokens[1:], strict=False) if "$" in statement.sql else ()
    digits = (after.text for mark, after in pairs if mark.text == "$" and after.text.isdecimal())
    return {int(text) for text in digits if len(text) < 10 and 0 < int(text) <= _MOST_PARAMETERS}


def as_query(connection: DuckDBPyConnection, statement: Statement) -> Statement | None:
    """The SELECT that a statement runs or explains, if there is one."""
    if len(found := connection.extract_statements(statement.sql)) != 1:
        return None
    kind = found[0].type
    if kind == StatementType.EXPLAIN and (inner := statement.inner()):
        return as_query(connection, statement.piece(*inner))
    if statement.starts("call"):
        return _with_bins_known(statement.spliced([(0, 1, "FROM")]))
    if kind == StatementType.SELECT:
        return _with_bins_known(statement)
    if kind.name == "MULTI" and statement.words & {"pivot", "pivot_wider"}:
        raise DPSQLError(
            "This client asks for the columns before the query runs, and a PIVOT finds its own by running. "
            "List them, as in PIVOT … ON sex IN ('f', 'm')."
        )
    return None


def _with_bins_known(query: Statement) -> Statement:
    """The edges of bins have their release's type. While its name is a parameter, they are text."""
    calls = (call for call in calls_in(query) if call.name == "dp_bins")
    unnamed = (call for call in calls if parameter_numbers(Statement(call.arguments["name"], {})))
    return query.spliced((call.first, call.end, _BINS_OF_ANY_RELEASE) for call in unnamed)


def columns_of(connection: DuckDBPyConnection, query: Statement, known: Known) -> list[tuple[str, int]]:
    """A function may refuse a sample and take the real value: a small int8, say, or a text that is a pattern."""
    samples = {str(number): sample_of(oid) for number, oid in known.items()}
    try:
        return _described(connection, query, samples)
    except UNBOUND as error:
        milder = {name: _milder(sample) for name, sample in samples.items()}
        try:
            columns = _described(connection, query, milder)
        except UNBOUND:
            raise error from None
    for name in list(samples)[:MOST_TRIED]:
        with suppress(*UNBOUND):
            columns = _described(connection, query, milder | {name: samples[name]})
            milder[name] = samples[name]
    return columns


def sample_of(oid: int) -> object:
    return [sample_of(item)] if (item := oids.item_of(oid)) else _SAMPLES.get(oid, "day")


def _milder(sample: object) -> object:
    if isinstance(sample, duckdb.Value):
        return sample.object
    return None if isinstance(sample, str) else sample


def _described(connection: DuckDBPyConnection, query: Statement, samples: dict[str, object]) -> list[tuple[str, int]]:
    rows = execute(connection, Statement(f"DESCRIBE {query.sql}", samples)).fetchall()
    return [(name, oids.oid_of(connection.sqltype(type_))) for name, type_, *_ in rows]
