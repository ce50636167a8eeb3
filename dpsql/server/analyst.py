"""One client's statements: each goes to the export, to pg_catalog, or to the connection's own state."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import duckdb

from dpsql.connection import Row
from dpsql.errors import DPSQLError, DPSQLWarning
from dpsql.server import describing
from dpsql.server.catalog import PgCatalog
from dpsql.server.dashboards import asks_only_for_columns, with_typed_times
from dpsql.server.locked import open_locked, served_tables
from dpsql.server.settings import SPELLED, Settings, named_in, seconds_of
from dpsql.server.sqlstate import Failure, Fatal
from dpsql.server.statements import Command, with_main_for_public
from dpsql.server.terms import Limits
from dpsql.server.transactions import Transaction
from dpsql.server.values import TEXT, oid_of
from dpsql.server.watchdog import Watchdog
from dpsql.sql.quoting import fold, quote_name, quote_text
from dpsql.sql.running import execute
from dpsql.sql.tokens import Parameters, Statement

Columns = tuple[tuple[str, int], ...]  # names and oids
BATCH = 1024  # rows


@dataclass
class Result:
    columns: Columns | None = None
    rows: list[Row] = field(default_factory=list)
    more: Callable[[int], list[Row]] | None = None  # gives those that still wait in DuckDB
    tag: str = ""  # empty for a SELECT's, which counts its rows

    def take(self, most: int) -> list[Row]:
        if not self.rows and self.more:
            self._fetch()
        taken, self.rows = self.rows[:most], self.rows[most:]
        return taken

    def keep(self) -> None:
        """Before DuckDB is used for something else."""
        while self.more:
            self._fetch()

    def _fetch(self) -> None:
        assert self.more
        batch = self.more(BATCH)
        self.rows += batch
        self.more = self.more if batch else None


class Analyst:
    def __init__(self, watchdog: Watchdog, limits: Limits, startup: Mapping[str, str]) -> None:
        self._watchdog, self._limits = watchdog, limits
        self.notices: list[str] = []
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DPSQLWarning)
        warnings.showwarning = lambda message, *_, **__: self.notices.append(str(message))
        self._parameter_oids = lru_cache(256)(self._infer)
        watchdog.run(self._open)
        self.settings = watchdog.run(Settings, self._opened.catalog().zone, startup, self._apply)
        self.notices += self.settings.passed_over
        self.transaction = Transaction(self.settings, lambda sql: self._opened.con.execute(sql))

    def _open(self) -> None:
        self._export = self._watchdog.export
        self._opened = open_locked(self._export, self._limits)
        self._schemas = {fold(relation.schema) for relation in self._opened.catalog().relations}
        self._catalog: PgCatalog | None = None
        self._has_temporaries = False
        self._watchdog.engines = [self._opened.runner.connection]
        self._parameter_oids.cache_clear()

    def _open_again(self) -> None:
        try:
            self._opened.con.close()
            self._open()
            for name in ("timezone", "search_path"):
                self._apply(name, self.settings.values[name])
        except BaseException:
            raise Fatal("08006", "The releases could not be opened again. Connect again.") from None

    def _refresh(self) -> None:
        if self._export is self._watchdog.export:
            return
        if self._has_temporaries:
            self._export = self._watchdog.export
            self.notices.append("The releases have changed. Connect again to see them: your temporary tables will go.")
        else:
            self._open_again()

    def _apply(self, name: str, value: str) -> None:
        con = self._opened.con
        if name == "statement_timeout":
            self._watchdog.seconds = min(seconds_of(value) or self._limits.seconds, self._limits.seconds)
        elif name == "timezone":
            con.execute(f"SET TimeZone = {quote_text(value)}")
            self._catalog = None
        elif name == "search_path":
            named = [fold(part.strip(' "')) for part in value.split(",")]
            schemas = [*(schema for schema in named if schema in self._schemas - {"_dpsql"}), "main"]
            con.execute(f"SET search_path = {quote_text(','.join(map(quote_name, schemas)))}")

    @property
    def _pg_catalog(self) -> PgCatalog:
        if self._catalog is None:
            tables, values = served_tables(self._opened), self.settings.values
            database, user = self._opened.library.store.home, values["session_authorization"]
            self._catalog = PgCatalog(tables, database, user, values, self._limits.config)
            self._watchdog.engines = [self._opened.runner.connection, self._catalog.connection]
        return self._catalog

    def _in_duckdb(self, command: Command) -> tuple[duckdb.DuckDBPyConnection, str]:
        """The connection that a statement is for, and its SQL there."""
        self._refresh()
        if command.kind == "catalog":
            return self._pg_catalog.connection, self._pg_catalog.translated(command.sql)
        sql = command.sql if "public" in self._schemas else with_main_for_public(command)
        return self._opened.runner.connection, with_typed_times(sql)

    def parameter_oids(self, command: Command, given: Sequence[int]) -> Sequence[int]:
        count = max(len(given), *command.parameters[-1:], 0)
        padded = (*given, *[0] * (count - len(given)))
        return padded if all(padded) else self._parameter_oids(command, padded)

    def _infer(self, command: Command, given: Sequence[int]) -> Sequence[int]:
        return describing.parameter_oids(*self._in_duckdb(command), given)

    def columns(self, command: Command, oids: Sequence[int]) -> Columns | None:
        """Without running it."""
        if command.kind == "show":
            return self._show(command).columns
        return tuple(describing.result_columns(*self._in_duckdb(command), oids)) if command.gives_rows else None

    def run(self, command: Command, parameters: Parameters) -> Result:
        kind = command.kind
        if kind == "transaction":
            return Result(tag=self.transaction.run(command.words))
        self.transaction.require_sound()
        if kind == "query":
            return self._ask(self._in_duckdb(command)[1], parameters)
        if kind == "catalog":
            connection, sql = self._in_duckdb(command)
            return _waiting(execute(connection, Statement(sql, parameters)))
        if kind == "temporary":
            return self._write(command, parameters)
        return self._show(command) if kind == "show" else self._set(command)

    def _ask(self, sql: str, parameters: Parameters) -> Result:
        try:
            con = self._opened.con.execute(sql, parameters)
        except DPSQLError:
            connection = self._opened.runner.connection
            if parameters or not asks_only_for_columns(connection, sql):
                raise
            return Result(tuple(describing.result_columns(connection, sql, ())))
        if answer := self._opened.runner.answer:
            return Result(tuple((name, _oid_by_name(type_)) for name, type_ in answer.columns), answer.rows)
        return _waiting(con)

    def _write(self, command: Command, parameters: Parameters) -> Result:
        """The export is open read-only, so DuckDB lets only temporary things be written."""
        verb, sql = command.words[0].upper(), self._in_duckdb(command)[1]
        if "secret" in command.words[:5] and verb in ("CREATE", "DROP"):
            raise Failure("42501", "This server only answers questions, so secrets are refused.")
        self.transaction.before_write()
        rows = self._opened.con.execute(sql, parameters).fetchall()
        self._has_temporaries = True
        count = len(rows) if "returning" in command.words or not rows else rows[0][0]
        tags = {"INSERT": f"INSERT 0 {count}"} | {word: f"{word} {count}" for word in ("UPDATE", "DELETE", "MERGE")}
        return Result(tag=tags.get(verb, verb))

    def _show(self, command: Command) -> Result:
        name, _ = named_in(command.statement)
        if name == "all":
            return Result((("name", TEXT), ("setting", TEXT)), sorted(self.settings.values.items()), tag="SHOW")
        if name not in self.settings.values:
            raise Failure("42704", f"There is no setting {name!r}.")
        return Result(((SPELLED.get(name, name), TEXT),), [(self.settings.values[name],)], tag="SHOW")

    def _set(self, command: Command) -> Result:
        if command.words[:2] == ["set", "local"]:
            self.transaction.before_local(named_in(command.statement)[0])
        self.settings.run(command.statement)
        if self.transaction.status == "I":
            self.transaction.end(keep=True)
        return Result(tag=command.words[0].upper())

    def discard(self) -> None:
        """As if it had just connected."""
        if self.transaction.status != "I":
            raise Failure("25001", "DISCARD cannot run inside a transaction.")
        self.settings.run(Statement("RESET ALL", {}))
        if self._has_temporaries:
            self._open_again()


@cache
def _oid_by_name(type_: str) -> int:
    return oid_of(duckdb.sqltype(type_))


def _waiting(cursor: Any) -> Result:
    return Result(tuple((name, oid_of(type_)) for name, type_, *_ in cursor.description or ()), more=cursor.fetchmany)
