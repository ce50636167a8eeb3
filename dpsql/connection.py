"""What every door opens: a DuckDB connection that answers from releases and guards the rows."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import duckdb
from duckdb import sqltypes

from dpsql.axes.values import value_text
from dpsql.errors import DPSQLError
from dpsql.files.names import is_data_file, ledger_path
from dpsql.files.options import Options
from dpsql.passwords import hide_passwords, without_passwords
from dpsql.releases.library import Library
from dpsql.session.attachments import Attachments
from dpsql.session.macros import Macros
from dpsql.session.opening import connect_to, not_a_database, opening
from dpsql.session.runner import Runner
from dpsql.sql.catalog import Catalog
from dpsql.sql.quoting import fold
from dpsql.sql.running import Answer
from dpsql.sql.tokens import Parameters, Statement

if TYPE_CHECKING:
    from dpsql.files.load import Loaded
    from dpsql.releases.view import ReleaseView

Row = tuple[Any, ...]
Params = Sequence[object] | Mapping[str, object] | None
_LONGEST, _DEEPEST = 10**6, 200
_TOO_DEEP = "The SQL is nested too deeply to be checked. Flatten it, with IN lists or CTEs."


@dataclass(frozen=True)
class Opened:
    """A connection, with the parts of it that the shell needs and that are not public."""

    con: "Connection"
    library: Library
    runner: Runner
    loaded: "Loaded | None"  # how a data file was read, unless it is protected

    def catalog(self) -> Catalog:
        return self.library.catalog(self.runner.connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.con.close()


def open_session(
    path: str, read_only: bool, options: Options | None, config: Mapping[str, Any] | None = None
) -> Opened:
    """Without `options`, a data file's rows are not read. `config` holds DuckDB's settings."""
    if not os.path.exists(path) and (
        re.match(r"postgres(ql)?(\+\w+)?:|spark:", path) or without_passwords(path) != path
    ):
        raise DPSQLError(
            "That is a server's address, where a file is wanted. Open a file for the ledger, "
            "then use con.attach('warehouse', URL), or --attach warehouse=URL."
        )
    is_data, library, loaded = is_data_file(path), None, None
    if is_data:
        from dpsql.files import direct
    with opening(path):
        raw = connect_to(":memory:", False, config) if is_data else connect_to(path, read_only, config)
    try:
        with suppress(duckdb.InvalidInputException):  # the caller may have locked the settings
            raw.execute("SET GLOBAL autoinstall_known_extensions = false")
        with opening(ledger_path(path) if is_data else path):
            library = direct.attach_ledger(raw, path, read_only) if is_data else Library(raw)
        if library.file and options:
            loaded = direct.load_file(library, library.file, options)
            loaded = None if library.ledger.of(library.file.table) else loaded  # it follows from the rows
        elif not is_data and library.store.path is None and os.path.isfile(path):
            raise not_a_database(path)  # DuckDB took it for a data file, and shows it as a view in memory
        library.stand_ins.restore()
        attachments = Attachments(library)
        con = Connection(Runner(library, attachments, Macros.of(raw, library, attachments), raw), first=True)
        return Opened(con, library, con._runner, loaded)
    except BaseException:
        if library:
            library.drop_if_unused()
        raw.close()
        raise


class Connection:
    """Like DuckDB's, one serves one thread at a time; `cursor` gives another to the same database."""

    def __init__(self, runner: Runner, first: bool = False) -> None:
        self._runner, self._raw, self._library = runner, runner.connection, runner.library
        self._first = first
        self._answer: Answer | None = None
        self._fetched = 0  # of its rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def raw(self) -> duckdb.DuckDBPyConnection:
        """The DuckDB connection underneath: exact rows and no guard, for the curator."""
        with suppress(duckdb.ConnectionException):  # it is closed
            self._runner.install_macros()
        self._runner.forget()
        return self._raw

    def execute(self, sql: str, params: Params = None) -> Self:
        """Run one statement or several. The parameters and the result are the last one's."""
        parameters = _by_name(params)
        self._answer, self._fetched = Answer([], []), 0  # a failure must not leave an earlier result to be fetched
        if len(sql) > _LONGEST // 4 and len(sql.encode()) > _LONGEST:
            raise DPSQLError("The SQL is over 1 MB long. Pass large values as parameters, or put them in a table.")
        try:
            self._answer = self._runner.answer if self._runner.recall(sql, parameters) else self._run(sql, parameters)
        except RecursionError:
            raise DPSQLError(_TOO_DEEP) from None
        except duckdb.Error as error:
            hide_passwords(error, sql)
            raise
        return self

    def _run(self, sql: str, parameters: Parameters) -> Answer | None:
        if "\0" in sql:
            raise DPSQLError("The SQL holds a NUL character. Take it out, or pass the text as a parameter.")
        if sum(map(sql.count, "([{")) > _DEEPEST and any(token.depth > _DEEPEST for token in Statement(sql, {}).tokens):
            raise DPSQLError(_TOO_DEEP)
        try:
            statements = self._raw.extract_statements(sql)
        except duckdb.ParserException as error:
            raise DPSQLError(_TOO_DEEP) if "expression depth" in str(error).lower() else error from None
        answer: Answer | None = Answer([], [])
        for statement in statements:
            given = parameters if statement is statements[-1] else {}
            _check_parameters(statement, given)
            answer = self._run_one(
                Statement(sql if len(statements) == 1 else statement.query, given), statement.type.name
            )
        return answer

    def _run_one(self, statement: Statement, kind: str) -> Answer | None:
        return self._runner.run(statement, kind)

    @property
    def description(self) -> list[Row] | None:
        if self._answer is None:
            return list(self._raw.description or ()) or None
        return [(name, _sql_type(type_), *[None] * 5) for name, type_ in self._answer.columns] or None

    def fetchone(self) -> Row | None:
        rows = self.fetchmany(1)
        return rows[0] if rows else None

    def fetchmany(self, size: int = 1) -> list[Row]:
        if self._answer is None:
            return self._raw.fetchmany(size)
        rows = self._answer.rows[self._fetched : self._fetched + size]
        self._fetched += len(rows)
        return rows

    def fetchall(self) -> list[Row]:
        return self._raw.fetchall() if self._answer is None else Connection.fetchmany(self, len(self._answer.rows))

    def cursor(self) -> "Connection":
        return Connection(self._runner.cursor())

    def close(self) -> None:
        if self._first:
            self._runner.attachments.close()
            self._library.drop_if_unused()
        self._runner.end_statement()
        self._answer = None
        self._raw.close()

    def attach(self, name: str, source: object) -> None:
        """Reach the tables of a postgresql:// URL or a SparkSession as name.table. Only counts ever come back."""
        self._runner.attachments.attach(name, source)
        self._runner.forget()

    def release(
        self,
        table: str | None = None,
        column: str | Sequence[str] | None = None,
        *,
        name: str | None = None,
        key: object = None,
    ) -> "ReleaseView":
        """The release that answers queries on some columns, or the one of a given name; with `key`, a part of it."""
        from dpsql.releases.view import ReleaseView
        from dpsql.session.finding import find_release

        catalog = self._runner.catalog(result_waits=self._answer is None)
        columns = None if column is None else [column] if isinstance(column, str) else list(column)
        record = find_release(self._runner, catalog, table, columns, name, key is not None)
        release = self._library.open(record, columns or list(record.columns))
        return ReleaseView(
            self._library, release, release.key_tick(None if key is None else value_text(key)), catalog.zone
        )


@cache
def _sql_type(name: str) -> Any:
    """`sqltype` would open a database of its own, so the common ones are taken ready-made."""
    return getattr(sqltypes, name) if hasattr(sqltypes, name) else duckdb.sqltype(name)


def _by_name(params: Params) -> Parameters:
    if isinstance(params, list | tuple):
        return {str(position): value for position, value in enumerate(params, 1)}
    if isinstance(params, Mapping):
        return {fold(str(name)): value for name, value in params.items()}
    if params is not None:
        raise DPSQLError("Parameters must be a list, a tuple or a dict, such as [30, 45].")
    return {}


def _check_parameters(statement: duckdb.Statement, given: Parameters) -> None:
    wanted = {fold(name) for name in statement.named_parameters}
    if wanted != given.keys() and statement.type.name != "PREPARE":
        names = [", ".join(f"${name}" for name in sorted(group)) or "none" for group in (wanted, given)]
        raise DPSQLError(f"The statement has the parameters {names[0]}, but was given {names[1]}. Give one value each.")
