"""One statement's way to DuckDB: its dp_ calls are run, then it is answered from a release, refused, or passed on."""

from dataclasses import dataclass
from typing import Any

import duckdb

from dpsql.catalog import STORE_SCHEMA, Catalog, Relation
from dpsql.errors import notify
from dpsql.functions.actions import Session
from dpsql.functions.calls import find_calls
from dpsql.functions.expand import Expander
from dpsql.quoting import quote_name
from dpsql.releases.library import Library
from dpsql.releases.release import Lookup, as_count
from dpsql.rewrite.constants import locator
from dpsql.rewrite.count import PlainCount, plan_count
from dpsql.rewrite.guard import Guard
from dpsql.rewrite.macros import FunctionList
from dpsql.rewrite.parsing import parse
from dpsql.rewrite.refusal import Unanswerable, refusal
from dpsql.rewrite.shapes import lift_literals
from dpsql.rewrite.tokens import Parameters, Statement
from dpsql.store.ledger import plain
from dpsql.store.releases import Record, bins_query, register_arrays
from dpsql.store.store import Store

_MOST_PLANS = 1024


@dataclass
class Answer:
    """A result that was made in memory. Otherwise the result waits in the DuckDB connection."""

    columns: dict[str, str]  # name: type
    rows: list[tuple[Any, ...]]


class Runner:
    def __init__(self, library: Library, connection: duckdb.DuckDBPyConnection) -> None:
        self.library, self.connection = library, connection
        self._functions = FunctionList(connection)
        self._plans: dict[str, tuple[PlainCount, int]] = {}  # by shape, with the number of parameters
        self._generation = Store.generation

    def forget(self) -> None:
        """Drop what was learnt of the catalog, which may be about to change."""
        self._plans.clear()
        self._functions.forget()

    def recall(self, sql: str, parameters: Parameters) -> Answer | None:
        """The answer to a count of a shape seen before, with no parser and no DuckDB."""
        if self._generation != Store.generation:
            self._generation = Store.generation
            self._plans.clear()
        if not parameters:
            sql, parameters = lift_literals(sql)
        plan, expected = self._plans.get(sql, (None, 0))
        if plan is None or len(parameters) != expected:
            return None
        try:
            return _count(plan, plan.lookup(locator(parameters, None)))
        except Unanswerable:
            return None

    def run(self, typed: Statement, kind: str) -> Answer | None:
        if kind == "TRANSACTION":  # it must work in an aborted transaction, where the catalog cannot be read
            self.forget()
            self.connection.execute(typed.sql)
            return None
        guard, statement = self.guard(), typed.numbered()
        if calls := find_calls(statement):
            zone = self.connection.execute("SELECT current_setting('TimeZone')").fetchall()[0][0]
            expander = Expander(Session(self.library, guard.catalog, zone), guard, self._bins_table)
            if statement.starts("prepare") or statement.creates("view", "macro", "function"):  # the macros run later
                guard = guard.also_protecting(expander.targets(statement, calls))
            else:
                try:
                    statement = expander.expand(statement, calls, spend=not _only_looks(statement))
                finally:
                    self._tag(guard.catalog)
                guard = self.guard()
        inner = statement.inner() if statement.starts("explain") else None
        query = statement.piece(*inner) if inner else statement
        if tables := guard.direct_reads(query):
            try:
                plan = plan_count(self.library, tables[0], parse(query.sql))
                lookup = plan.lookup(locator(query.parameters, lambda constant: self.evaluate(guard, constant)))
            except Unanswerable as why:
                raise refusal(self.library, tables[0], str(why), why.columns) from None
            if inner:
                return self._explain(plan, lookup)
            self._remember(typed, tables[0])
            return _count(plan, lookup)
        guard.check(statement)
        if kind != "SELECT":
            self._tag(guard.catalog)  # before a rename can part a table from its name
            self.forget()
        self.connection.execute(statement.sql, statement.used_parameters())
        return None

    def guard(self) -> Guard:
        return Guard(self.library, self.connection, self._functions, self.library.catalog(self.connection))

    def evaluate(self, guard: Guard, query: Statement) -> list[tuple[Any, ...]]:
        guard.check(query)
        return self.connection.execute(query.sql, query.used_parameters()).fetchall()

    def _remember(self, typed: Statement, table: Relation) -> None:
        shape, parameters = (typed.sql, typed.parameters) if typed.parameters else lift_literals(typed.sql)
        try:
            lifted = plan_count(self.library, table, parse(Statement(shape, {}).numbered().sql))
        except Unanswerable:
            return
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        self._plans[shape] = lifted, len(parameters)

    def _explain(self, plan: PlainCount, lookup: Lookup) -> Answer:
        record = plan.release.record
        sql = plan.sql(lookup, self._bins_table(record))
        heading = f"-- Prefix lookups on the release {record.name!r} ({record.method}, eps {plain(record.eps)})"
        rows = [("rewritten", f"{heading}\n{sql}"), *self.connection.execute(f"EXPLAIN {sql}").fetchall()]
        return Answer({"explain_key": "VARCHAR", "explain_value": "VARCHAR"}, rows)

    def _bins_table(self, record: Record) -> str:
        """A transaction that began before a release cannot see its table, so it gets the arrays."""
        stored = self.library.catalog(self.connection).named(record.table)
        if any(table.schema == STORE_SCHEMA and not table.origin for table in stored):
            return self.library.releases.table_sql(record)
        name = f"_dp_arrays_{record.number}"
        register_arrays(self.connection, name, self.library.open(record).arrays)
        return f"({bins_query(record, quote_name(name))})"

    def _tag(self, catalog: Catalog) -> None:
        """Not while the caller is in a transaction: altering a table that it wrote to would fail its COMMIT."""
        if any(self.library.ledger.untagged(table) for table in catalog.relations):
            first, second = (self.connection.execute("SELECT txid_current()").fetchall() for _ in range(2))
            if first != second:
                self.library.ledger.tag(catalog)


def _only_looks(statement: Statement) -> bool:
    ending = [token.text.lower() for token in statement.tokens[-2:]]
    return statement.starts("explain") or (ending == ["limit", "0"] and statement.starts("select", "from", "with"))


def _count(plan: PlainCount, lookup: Lookup) -> Answer:
    for notice in plan.release.notices([lookup]):
        notify(notice)
    return Answer({plan.name: "BIGINT"}, [(as_count(plan.release.estimate(lookup)),)])
