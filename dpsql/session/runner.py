"""One statement's way to DuckDB: dp_ calls are run, protected tables give way to releases, and the guard checks.

What a plain count does not need is imported where it is used, so that the first answer comes sooner.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

import duckdb

from dpsql.errors import notify
from dpsql.guard.guard import Guard
from dpsql.guard.paths import OpenedFile, with_table_for_path
from dpsql.guard.refused import Refused
from dpsql.releases.library import Library
from dpsql.rewrite.context import Context
from dpsql.rewrite.count import plan_count
from dpsql.rewrite.refusal import refusal
from dpsql.rewrite.turn import Turn
from dpsql.session.attachments import Attachments
from dpsql.session.knowledge import Knowledge, Sight
from dpsql.session.macros import Macros
from dpsql.session.planning import Planned, first_to_run, keeping_of, rewrite
from dpsql.session.upkeep import Upkeep
from dpsql.sql.catalog import Catalog
from dpsql.sql.functions import FunctionList
from dpsql.sql.running import Answer, execute
from dpsql.sql.scratch import Scratch
from dpsql.sql.tokens import Parameters, Statement

if TYPE_CHECKING:
    from dpsql.session.calls import Call

WRITES = ("INSERT", "UPDATE", "DELETE", "MERGE_INTO")
_MAY_GIVE_ROWS = ("SELECT", *WRITES, "CALL", "EXECUTE", "EXPLAIN", "PRAGMA", "MULTI")


class Runner:
    def __init__(
        self,
        library: Library,
        attachments: Attachments,
        macros: Macros,
        connection: duckdb.DuckDBPyConnection,
        first: Sight | None = None,
    ) -> None:
        self.library, self.attachments, self.connection = library, attachments, connection
        self.sight, self.upkeep = Sight(library, connection, first), Upkeep(library, connection)
        self.scratch = Scratch(connection, macros.callbacks, self.sight.watch)
        self.turn = Turn(connection, self.scratch, "", {}, {})  # the last statement's
        self.answer: Answer | None = None  # its result, unless that waits in DuckDB
        self._macros, self._has_macros, self._has_frames, self._adds_bars = macros, False, False, False
        self._catalog: Catalog | None = None

    def cursor(self) -> "Runner":
        return Runner(self.library, self.attachments, self._macros, self.connection.cursor(), self.sight)

    def install_macros(self) -> None:
        """Put off until a statement goes to DuckDB: so never inside a transaction, and never while a result waits."""
        if not self._has_macros:
            self._macros.install(self.connection, self.sight.watch)
            self._has_macros = True

    @contextmanager
    def adding_bars(self, wanted: bool) -> Iterator[None]:
        """Within it, a query's estimates are followed by the ends of their bars. `turn` says which have them."""
        self._adds_bars = wanted
        try:
            yield
        finally:
            self._adds_bars = False

    def forget(self) -> None:
        """Drop what was learnt of the catalog, which may have changed."""
        self.sight.forget()
        self._catalog = None

    def catalog(self, result_waits: bool) -> Catalog:
        """A query on the connection would drop a waiting result, so then it is the catalog that its statement saw."""
        return self._catalog if result_waits and self._catalog else self.sight.verified()[1]

    def end_statement(self) -> None:
        """Take back what the last statement was lent."""
        self.scratch.clear()
        if self._has_frames:
            self._has_frames = False
            self.forget()

    def recall(self, sql: str, parameters: Parameters) -> bool:
        """Run a statement whose shape has a plan. Says whether it did."""
        self.end_statement()
        known = self.sight.current()
        if (found := known.plans.find(sql, parameters, self._adds_bars)) is None:
            return False
        kept, values = found
        if kept.names_tables and self.sight.verified()[0] is not known:
            return False
        turn = Turn(self.connection, self.scratch, sql, parameters, values)
        if (result := kept.plan.run(turn)) is None:
            return False
        self._deliver(turn, result)
        self._catalog = known.catalog
        return True

    def _deliver(self, turn: Turn, result: Answer | Statement) -> None:
        self.turn = turn
        for notice in dict.fromkeys(turn.notices) if turn.notices else ():
            notify(notice)
        if isinstance(result, Answer):
            self.answer = result
            return
        self.install_macros()
        execute(self.connection, result)
        self.answer = None

    def run(self, typed: Statement, kind: str, frames: Mapping[str, object] | None = None) -> Answer | None:
        """`frames` are tables, by their names, for this statement alone."""
        self.end_statement()
        for name, frame in (frames or {}).items():
            self.scratch.lend(name, frame)
            self._has_frames = True
            self.forget()
        self.turn, self.answer = Turn(self.connection, self.scratch, typed.sql, {}, {}), None
        if kind == "TRANSACTION":  # it must work in an aborted transaction, where the catalog cannot be read
            self._transact(typed)
            return None
        try:
            self._run(typed, kind)
        except Refused as refused:
            raise refusal(self.library, refused.table, refused.reason) from None
        return self.answer

    def _transact(self, statement: Statement) -> None:
        self.install_macros()
        self._catalog, failure = None, None
        with self.sight.watch.harmless(self.connection):
            try:
                self.connection.execute(statement.sql)
            except duckdb.TransactionException as error:
                failure = error
        if failure is None and statement.starts("begin", "start"):
            self.sight.begin()
        elif failure is None:
            self.sight.end()
        else:
            if "no transaction is active" not in str(failure):
                self.forget()
            raise failure

    def _run(self, typed: Statement, kind: str) -> None:
        notices = self.attachments.discover(typed, self.connection)
        for notice in notices:
            notify(notice)
        file = self.library.file
        statement = (with_table_for_path(typed, file.path, file.table.name) if file else typed).numbered()
        known, catalog = self.sight.verified()
        context = Context(self._guard(known, catalog), self.library, self.scratch, statement)
        context.adds_bars, context.in_memory = self._adds_bars and kind == "SELECT", kind == "SELECT"
        planned = self._plan(context)
        if kind == "SELECT":
            keeping = None if self._has_frames or notices else keeping_of(planned, context, typed)
            self._deliver(planned.turn, planned.result)
            if keeping:
                known.plans.keep(typed, self._adds_bars, context.slots, *keeping)
        else:
            self._run_other(planned, kind)
        self._catalog = catalog if kind in _MAY_GIVE_ROWS else None

    def _plan(self, context: Context) -> Planned:
        calls = calls_in(context.statement)
        if not calls:
            if context.in_memory and (counted := first_to_run(context, [plan_count(context, context.statement)])):
                return counted
            self.install_macros()
            return rewrite(context)
        from dpsql.session.calling import Calling

        calling = Calling(self.attachments, self.upkeep, self.sight.watch, lambda: self._guard(*self.sight.verified()))
        if planned := calling.alone(context, calls[0]):
            return planned
        self.install_macros()
        return calling.among_sql(context, calls)

    def _run_other(self, planned: Planned, kind: str) -> None:
        """Any statement but a query. Writing rows changes no catalog."""
        if isinstance(statement := planned.result, Statement):
            self.upkeep.before_write(statement, self.sight.verified()[1])
        try:
            with self.sight.watch.harmless(self.connection) if kind in WRITES else nullcontext():
                self._deliver(planned.turn, statement)
        finally:
            if kind not in WRITES:
                self.forget()
        if kind == "EXPLAIN" and planned.is_rewritten and isinstance(statement, Statement):
            self.answer = self._explained(planned, statement)

    def _guard(self, known: Knowledge, catalog: Catalog) -> Guard:
        library, file = self.library, self.library.file
        if known.protected is None:
            known.protected = [r for r in catalog.relations if not r.internal and library.ledger.protects(r)]
        opened = OpenedFile(file.path, file.table, in_ledger=bool(library.ledger.of(file.table))) if file else None
        functions, publish_only = FunctionList(self.connection, known.functions), set(library.stand_ins.databases)
        return Guard(self.connection, catalog, functions, known.protected, library.store.path, opened, publish_only)

    def _explained(self, planned: Planned, rewritten: Statement) -> Answer:
        releases = dict.fromkeys(f"{one.record.name!r} ({one.record.terms})" for one in planned.turn.releases)
        sources = "".join(f"\n-- {' '.join(source.splitlines())}" for source in dict.fromkeys(planned.turn.sources))
        text = f"-- Answered from {', '.join(releases)}{sources}\n{rewritten.text(*rewritten.inner() or (0, 0))}"
        columns = [("explain_key", "VARCHAR"), ("explain_value", "VARCHAR")]
        return Answer(columns, [("rewritten", text), *self.connection.fetchall()])


def calls_in(statement: Statement) -> "list[Call]":
    if not re.search(r"(?i)dp_(?!low|high)", statement.sql):
        return []
    from dpsql.session.calls import find_calls

    return find_calls(statement)
