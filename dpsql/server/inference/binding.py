"""Binding a query with samples in the place of its parameters' values."""

from duckdb import DuckDBPyConnection, StatementType

from dpsql.errors import DPSQLError
from dpsql.guard.plan import bind
from dpsql.server.inference import samples
from dpsql.server.inference.samples import Known
from dpsql.server.values import oids
from dpsql.session.runner import calls_in
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement

MOST_TRIED = 32  # parameters that get a binding of their own
_BINS_OF_ANY_RELEASE = "(SELECT * EXCLUDE (key) FROM _dp_bin_rows('[]', '', ''))"


def parameter_numbers(statement: Statement) -> set[int]:
    pairs = zip(statement.tokens, statement.tokens[1:], strict=False) if "$" in statement.sql else ()
    return {int(after.text[:10]) for mark, after in pairs if mark.text == "$" and after.text.isdecimal()}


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


def binds(connection: DuckDBPyConnection, query: Statement) -> bool:
    """An error would end the connection's transaction, so the question is put to the plan, which only reports one."""
    return not bind(connection, query).error


def columns_of(connection: DuckDBPyConnection, query: Statement, known: Known) -> list[tuple[str, int]]:
    values = {str(number): samples.value_of(oid) for number, oid in _accepted(connection, query, known).items()}
    rows = execute(connection, Statement(f"DESCRIBE {query.sql}", values)).fetchall()
    return [(name, oids.oid_of(connection.sqltype(type_))) for name, type_, *_ in rows]


def _accepted(connection: DuckDBPyConnection, query: Statement, known: Known) -> Known:
    """A function may refuse a sample and take the real value. Those samples give way to milder ones."""

    def accepts(tried: Known) -> bool:
        return binds(connection, samples.spelt_out(query, tried))

    accepted = samples.mildest(known)
    if accepted == known or accepts(known) or not accepts(accepted):
        return known
    for number in [number for number in known if known[number] != accepted[number]][:MOST_TRIED]:
        if accepts(accepted | {number: known[number]}):
            accepted[number] = known[number]
    return accepted
