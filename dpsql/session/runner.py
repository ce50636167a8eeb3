"""One statement's way to DuckDB: dp_ calls are run, protected tables give way to releases, and the guard checks.

What a plain count does not need is imported where it is used, so that the first answer comes sooner.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
from dpsql.session.answers import Answer, Answered
from dpsql.session.attachments import Attachments
from dpsql.session.macros import Macros
from dpsql.session.plain_counts import Counts
from dpsql.session.upkeep import Upkeep
from dpsql.sql.catalog import Catalog
from dpsql.sql.functions import FunctionList
from dpsql.sql.running import execute
from dpsql.sql.scratch import Scratch
from dpsql.sql.tokens import Parameters, Statement
from dpsql.store.store import Store

if TYPE_CHECKING:
    from dpsql.session.calls import Call

_LEAVE_THE_CATALOG = ("SELECT", "INSERT", "UPDATE", "DELETE", "MERGE_INTO")
_MAY_GIVE_ROWS = ("CALL", "EXECUTE", "EXPLAIN", "PRAGMA", "MULTI")


class Runner:
    _changes = 0  # to any catalog, through any cursor

    def __init__(
        self, library: Library, attachments: Attachments, macros: Macros, connection: duckdb.DuckDBPyConnection
    ) -> None:
        macros.install(connection)
        self.library, self.attachments, self.connection = library, attachments, connection
        self.upkeep, self.scratch = Upkeep(library, connection), Scratch(connection, macros.callbacks)
        self.answered, self._adds_bars = Answered(), False
        self._macros, self._functions, self._counts = macros, FunctionList(connection), Counts()
        self._seen = (Store.generation, Runner._changes)
        self._catalog: Catalog | None = None
        self._has_frames = False

    def cursor(self) -> "Runner":
        return Runner(self.library, self.attachments, self._macros, self.connection.cursor())

    @contextmanager
    def adding_bars(self, wanted: bool) -> Iterator[None]:
        """Within it, a query's estimates are followed by the ends of their bars. `answered` says which have them."""
        self._adds_bars = wanted
        try:
            yield
        finally:
            self._adds_bars = False

    def forget(self) -> None:
        """Drop what was learnt of the catalog, which may have changed."""
        Runner._changes += 1
        self._catalog = None

    def catalog(self, result_waits: bool) -> Catalog:
        """A query on the connection would drop a waiting result, so then it is the catalog that its statement saw."""
        return self._catalog if result_waits and self._catalog else self.library.catalog(self.connection)

    def _refresh(self) -> None:
        if self._seen != (now := (Store.generation, Runner._changes)):
            if self._seen[1] != now[1]:
                self._functions.forget()
            self._seen = now
            self._counts.clear()

    def recall(self, sql: str, parameters: Parameters) -> Answer | None:
        """The answer to a count of a shape seen before."""
        self._refresh()
        if (counted := self._counts.recall(sql, parameters)) is None:
            return None
        answer, self.answered = counted
        return answer

    def end_statement(self) -> None:
        """Take back what the last statement was lent."""
        self.scratch.clear()
        if self._has_frames:
            self._has_frames = False
            self.forget()

    def run(self, typed: Statement, kind: str, frames: Mapping[str, object] | None = None) -> Answer | None:
        """`frames` are tables, by their names, for this statement alone."""
        self.end_statement()
        for name, frame in (frames or {}).items():
            self.scratch.lend(name, frame)
            self._has_frames = True
            self.forget()
        self._refresh()
        self.answered = Answered()
        if kind == "TRANSACTION":  # it must work in an aborted transaction, where the catalog cannot be read
            self.connection.execute(typed.sql)
            self.forget()
            return None
        try:
            return self._run(typed, kind)
        except Refused as refused:
            raise refusal(self.library, refused.table, refused.reason) from None

    def _run(self, typed: Statement, kind: str) -> Answer | None:
        self.attachments.discover(typed, self.connection)
        if file := self.library.file:
            typed = with_table_for_path(typed, file.path, file.table.name)
        statement, guard = typed.numbered(), self._guard()
        if calls := calls_in(statement):
            statement, guard = self._expand(statement, calls, guard)
        elif kind == "SELECT" and (counted := self._counts.learn(self._context(guard, statement), typed)):
            answer, self.answered = counted
            return answer
        context = self._context(guard, statement)
        context.adds_bars = self._adds_bars and kind == "SELECT"
        rewritten = _rewrite(context, statement)
        self.answered.bars = context.bars
        self.answered.releases += context.used
        if kind != "SELECT":
            self.upkeep.before_write(statement, guard.catalog)
        for notice in dict.fromkeys(context.notices):
            notify(notice)
        execute(self.connection, rewritten)
        if kind not in _LEAVE_THE_CATALOG:
            self.forget()
        self._catalog = guard.catalog if kind in (*_LEAVE_THE_CATALOG, *_MAY_GIVE_ROWS) else None
        return self._explained(context, rewritten) if kind == "EXPLAIN" and context.used else None

    def _context(self, guard: Guard, statement: Statement) -> Context:
        return Context(guard, self.library, self.scratch, statement.parameters)

    def _guard(self) -> Guard:
        library, file, catalog = self.library, self.library.file, self.library.catalog(self.connection)
        protected = [r for r in catalog.relations if not r.internal and library.ledger.protects(r)]
        opened = OpenedFile(file.path, file.table, in_ledger=bool(library.ledger.of(file.table))) if file else None
        publish_only = set(library.stand_ins.databases)
        return Guard(self.connection, catalog, self._functions, protected, library.store.path, opened, publish_only)

    def _expand(self, statement: Statement, calls: "list[Call]", guard: Guard) -> tuple[Statement, Guard]:
        from dpsql.session.caller import Caller
        from dpsql.session.expand import Expander

        def rehearse(guard: Guard, dry: Statement) -> None:
            _rewrite(self._context(guard, dry), dry)

        caller = Caller(self.library, guard.catalog, self.attachments)
        expander = Expander(caller, guard, self.scratch, self.answered.releases, rehearse)
        if _is_kept(statement):  # the macros will make the calls, when it is used
            return statement, guard.also_protecting(expander.targets(statement, calls))
        try:
            statement = expander.expand(statement, calls, spend=not _only_looks(statement))
        finally:
            self.upkeep.tag(guard.catalog)
        return statement, self._guard() if any(call.changes for call in calls) else guard

    def _explained(self, context: Context, rewritten: Statement) -> Answer:
        releases = dict.fromkeys(f"{release.record.name!r} ({release.record.terms})" for release in context.used)
        sources = "".join(f"\n-- {' '.join(source.splitlines())}" for source in dict.fromkeys(context.sources))
        text = f"-- Answered from {', '.join(releases)}{sources}\n{rewritten.text(*rewritten.inner() or (0, 0))}"
        columns = {"explain_key": "VARCHAR", "explain_value": "VARCHAR"}
        return Answer(columns, [("rewritten", text), *self.connection.fetchall()])


def _rewrite(context: Context, statement: Statement) -> Statement:
    """The statement with no protected table left in it. Whatever the rules made, the guard has the last word."""
    arranged = statement.with_ctes_inside()
    first, end = arranged.inner() or (0, len(arranged.tokens))
    query = arranged.piece(first, end)
    if not _is_kept(statement) and (tables := context.guard.direct_reads(query)):
        plan = plan_count(context, tables[0], query.sql) if statement.starts("explain") else None
        if not (sql := plan and plan.lookups_sql(query.parameters)):
            from dpsql.rewrite.query import rewrite_query

            sql = rewrite_query(context, query, tables)
        statement = arranged.spliced([(first, end, sql)])
    context.guard.check(statement)
    return statement


def calls_in(statement: Statement) -> "list[Call]":
    if "dp_" not in statement.sql.lower():
        return []
    from dpsql.session.calls import find_calls

    return find_calls(statement)


def _is_kept(statement: Statement) -> bool:
    """A definition that runs later would go on answering from a release that has been displaced or retired."""
    return statement.starts("prepare") or statement.creates("view", "macro", "function")


def _only_looks(statement: Statement) -> bool:
    ending = [token.text.lower() for token in statement.tokens[-2:]]
    return statement.starts("explain") or (ending == ["limit", "0"] and statement.starts("select", "from", "with"))
