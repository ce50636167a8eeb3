"""One statement's way to DuckDB: dp_ calls are run, protected tables give way to releases, and the guard checks.

What a plain count does not need is imported where it is used, so that the first answer comes sooner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import duckdb

from dpsql.catalog import STORE_SCHEMA, Catalog
from dpsql.errors import DPSQLError, notify
from dpsql.functions.attachments import Attachments
from dpsql.guard.files import OpenedFile, with_table_for_path
from dpsql.guard.guard import Guard
from dpsql.guard.refused import Refused
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.releases.release import Lookup, as_count
from dpsql.rewrite.context import Context
from dpsql.rewrite.count import PlainCount, plan_count
from dpsql.rewrite.refusal import refusal
from dpsql.rewrite.shapes import lift_literals
from dpsql.sql.functions import FunctionList
from dpsql.sql.running import execute
from dpsql.sql.tokens import Parameters, Statement
from dpsql.store.ledger import plain
from dpsql.store.releases import Record, bins_query, register_arrays
from dpsql.store.store import Store

if TYPE_CHECKING:
    from dpsql.functions.calls import Call

_LEAVE_THE_CATALOG = ("SELECT", "INSERT", "UPDATE", "DELETE", "MERGE_INTO")
_MOST_PLANS = 1024
_MOST_SHOWN = 50  # ranges that EXPLAIN spells out as lookups


@dataclass
class Answer:
    """A result that was made in memory. Otherwise the result waits in the DuckDB connection."""

    columns: dict[str, str]  # name: type
    rows: list[tuple[Any, ...]]


@dataclass
class Answered:
    """Where the last answer came from."""

    releases: list[Record] = field(default_factory=list)
    lookups: Sequence[Lookup] | None = None  # of a plain count


class Runner:
    _changes = 0  # to any catalog, through any cursor

    def __init__(self, library: Library, attachments: Attachments, connection: duckdb.DuckDBPyConnection) -> None:
        self.library, self.attachments, self.connection = library, attachments, connection
        self._functions = FunctionList(connection)
        self._plans: dict[tuple[str, int], PlainCount] = {}  # by shape and number of parameters
        self._seen = (Store.generation, Runner._changes)
        self._catalog = Catalog([])  # as the present statement sees it
        self.answered = Answered()

    def forget(self) -> None:
        """Drop what was learnt of the catalog, which may have changed."""
        Runner._changes += 1

    def _refresh(self) -> None:
        if self._seen != (now := (Store.generation, Runner._changes)):
            if self._seen[1] != now[1]:
                self._functions.forget()
            self._seen = now
            self._plans.clear()

    def recall(self, sql: str, parameters: Parameters) -> Answer | None:
        """The answer to a count of a shape seen before, with no parser and no DuckDB."""
        self._refresh()
        if not parameters:
            sql, parameters = lift_literals(sql)
        plan = self._plans.get((sql, len(parameters)))
        return self._count(plan, parameters) if plan else None

    def run(self, typed: Statement, kind: str) -> Answer | None:
        try:
            return self._run(typed, kind)
        except Refused as refused:
            raise refusal(self.library, refused.table, refused.reason) from None

    def _run(self, typed: Statement, kind: str) -> Answer | None:
        self._refresh()
        self.answered = Answered()
        if kind == "TRANSACTION":  # it must work in an aborted transaction, where the catalog cannot be read
            self.connection.execute(typed.sql)
            self.forget()
            return None
        self.attachments.discover(typed, self.connection)
        if file := self.library.file:
            typed = with_table_for_path(typed, file.path, file.table.name)
        statement, guard = self._expand(typed.numbered())
        context = Context(self.library, guard, statement.parameters, self._bins_table)
        if kind == "SELECT" and (answer := self._plain_count(context, typed)):
            return answer
        rewritten = self._rewrite(context, statement)
        self.answered.releases += context.used
        if kind != "SELECT":
            self._tag(guard.catalog)  # before a rename can part a table from its name
            self.library.ledger.follow(guard.catalog)
            self._check_rename(statement)
        for notice in dict.fromkeys(context.notices):
            notify(notice)
        execute(self.connection, rewritten)
        if kind not in _LEAVE_THE_CATALOG:
            self.forget()
        if kind != "EXPLAIN" or not context.used:
            return None
        releases = dict.fromkeys(f"{r.name!r} ({r.method}, eps {plain(r.eps)})" for r in context.used)
        text = f"-- Answered from {', '.join(releases)}\n{rewritten.text(*rewritten.inner() or (0, 0))}"
        return Answer(
            {"explain_key": "VARCHAR", "explain_value": "VARCHAR"}, [("rewritten", text), *self.connection.fetchall()]
        )

    def _guard(self) -> Guard:
        self._catalog = self.library.catalog(self.connection)
        return self._guard_of(self._catalog)

    def _guard_of(self, catalog: Catalog) -> Guard:
        library, file = self.library, self.library.file
        protected = [r for r in catalog.relations if not r.internal and library.ledger.protects(r)]
        opened = OpenedFile(file.path, file.table, in_ledger=bool(library.ledger.of(file.table))) if file else None
        publish_only = set(library.stand_ins.databases)
        return Guard(self.connection, catalog, self._functions, protected, library.store.path, opened, publish_only)

    def _expand(self, statement: Statement) -> tuple[Statement, Guard]:
        guard = self._guard()
        if not (calls := calls_in(statement)):
            return statement, guard
        from dpsql.functions.expand import Expander
        from dpsql.functions.request import Session

        zone = self.connection.execute("SELECT system.main.current_setting('TimeZone')").fetchall()[0][0]
        expander = Expander(
            Session(self.library, guard.catalog, zone, self.attachments), guard, self._read_by_call, self._rehearse
        )
        if _is_kept(statement):  # the macros will make the calls, when it is used
            return statement, guard.also_protecting(expander.targets(statement, calls))
        try:
            statement = expander.expand(statement, calls, spend=not _only_looks(statement))
        finally:
            self._tag(guard.catalog)
        if self._catalog is not guard.catalog:  # it was read again for a new release
            return statement, self._guard_of(self._catalog)
        return statement, self._guard() if any("table" in call.arguments for call in calls) else guard

    def _read_by_call(self, record: Record) -> str:
        self.answered.releases.append(record)
        return self._bins_table(record)

    def _rehearse(self, guard: Guard, statement: Statement) -> None:
        self._rewrite(Context(self.library, guard, statement.parameters, self._bins_table), statement)

    def _rewrite(self, context: Context, statement: Statement) -> Statement:
        """The statement with no protected table left in it. Whatever the rules made, the guard has the last word."""
        first, end = statement.inner() or (0, len(statement.tokens))
        query = statement.piece(first, end)
        if not _is_kept(statement) and (tables := context.guard.direct_reads(query)):
            plan = plan_count(context, tables[0], query.sql) if statement.starts("explain") else None
            lookups = plan and plan.lookups(query.parameters)
            if plan and lookups and sum(len(lookup.spans) for lookup in lookups) <= _MOST_SHOWN:
                sql = plan.sql(lookups, self._bins_table(plan.release.record))
            else:
                from dpsql.rewrite.query import rewrite_query

                sql = rewrite_query(context, query, tables)
            statement = statement.spliced([(first, end, sql)])
        context.guard.check(statement)
        return statement

    def _plain_count(self, context: Context, typed: Statement) -> Answer | None:
        words = [token.text.lower() for token in typed.tokens]
        if "count" not in words or words.count("from") - words.count("distinct") > 1 or calls_in(typed):
            return None
        tables = context.guard.direct_reads(typed)
        shape, parameters = (typed.sql, typed.parameters) if typed.parameters else lift_literals(typed.sql)
        plan = plan_count(context, tables[0], Statement(shape, {}).numbered().sql) if len(tables) == 1 else None
        if plan is None:
            return None
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        self._plans[shape, len(parameters)] = plan
        return self._count(plan, parameters)

    def _bins_table(self, record: Record) -> str:
        """A transaction that began before a release cannot see its table, so it gets a copy of its own."""
        if not self._holds(record):
            self._catalog = self.library.catalog(self.connection)
        if self._holds(record):
            return self.library.releases.table_sql(record)
        name = f"_dp_copy_{record.number}"
        register_arrays(self.connection, "_dp_arrays", self.library.open(record).arrays)
        self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {name} AS {bins_query(record, '_dp_arrays')}")
        self.connection.unregister("_dp_arrays")
        return f"temp.main.{name}"

    def _tag(self, catalog: Catalog) -> None:
        """Not while the caller is in a transaction: altering a table that it wrote to would fail its COMMIT."""
        if any(self.library.ledger.untagged(table) for table in catalog.relations) and not self.in_transaction():
            self.library.ledger.tag(catalog)

    def _check_rename(self, statement: Statement) -> None:
        """A table that has no tag yet is known by its name alone."""
        if statement.starts("alter") and statement.find("rename"):
            words = {token.word for token in statement.tokens}
            for table in self.library.catalog(self.connection).relations:
                if words & {fold(table.name), fold(table.schema)} and self.library.ledger.untagged(table):
                    raise DPSQLError(f"{table.label} would lose its protection if it were renamed now. COMMIT first.")

    def in_transaction(self) -> bool:
        first, second = (self.connection.execute("SELECT system.main.txid_current()").fetchall() for _ in range(2))
        return first == second

    def _holds(self, record: Record) -> bool:
        home = (self.library.store.home, STORE_SCHEMA)
        return any((table.database, table.schema) == home for table in self._catalog.named(record.table))

    def _count(self, plan: PlainCount, parameters: Parameters) -> Answer | None:
        if (lookups := plan.lookups(parameters)) is None:
            return None
        for notice in plan.release.notices(lookups):
            notify(notice)
        self.answered = Answered([plan.release.record], lookups)
        return Answer({plan.name: "BIGINT"}, [(as_count(sum(map(plan.release.estimate, lookups))),)])


def calls_in(statement: Statement) -> "list[Call]":
    if "dp_" not in statement.sql.lower():
        return []
    from dpsql.functions.calls import find_calls

    return find_calls(statement)


def _is_kept(statement: Statement) -> bool:
    """A definition that runs later would go on answering from a release that has been displaced or retired."""
    return statement.starts("prepare") or statement.creates("view", "macro", "function")


def _only_looks(statement: Statement) -> bool:
    ending = [token.text.lower() for token in statement.tokens[-2:]]
    return statement.starts("explain") or (ending == ["limit", "0"] and statement.starts("select", "from", "with"))
