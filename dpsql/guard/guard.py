"""The guard: whatever reaches DuckDB through dpsql.connect has first been shown to read no protected table.

A statement none of whose words can lead to one passes at once. For the rest, DuckDB's bound plan decides. Where there
is no plan, or a plan would not show it, a doubt that the syntax tree leaves standing is a refusal.
"""

import itertools
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, replace

import duckdb

from dpsql.errors import DPSQLError
from dpsql.guard import allowed, writes
from dpsql.guard.doubts import Doubt, Search
from dpsql.guard.mentions import Names, by_tree, by_words
from dpsql.guard.plan import bind, count_refusals, read_refusals, write_refusals
from dpsql.guard.refused import Refused, unsure
from dpsql.guard.scene import Scene, is_own
from dpsql.sql.catalog import Relation
from dpsql.sql.tokens import Statement

_MISTAKES = {"binder": duckdb.BinderException, "catalog": duckdb.CatalogException}


@dataclass(frozen=True)
class Guard(Scene):
    """It keeps nothing of a statement, so one guard can judge many."""

    publish_only: Set[str] = frozenset()  # the databases that stand for other engines

    @property
    def active(self) -> bool:
        return bool(self.protected) or self.files.has_data_file  # a file outlasts DROP TABLE

    def also_protecting(self, tables: Sequence[Relation]) -> "Guard":
        return replace(self, protected=list(dict.fromkeys([*self.protected, *tables])))

    def table(self, path: Sequence[str]) -> Relation | None:
        """The protected table that a name in a query means."""
        return next((r for r in self.catalog.resolve(path) if r in self.protected), None)

    def direct_reads(self, query: Statement) -> list[Relation]:
        """The protected tables that a query names itself. If there are any, the query is safe to DESCRIBE."""
        if not self.active or not self.is_suspect(query):
            return []
        names = by_tree(self.connection, query)
        is_query = names.exact and not names.writes
        tables = [table for path in names.tables if is_query and (table := self.table(path))]
        if tables:
            _raise_first(self.files.refusals(query))
            hidden = (doubt.refusal for doubt in self._doubts(query, names) if not doubt.shows_in_plan)
            _raise_first(refusal for refusal in hidden if not isinstance(refusal, Refused))
        return tables

    def check(self, statement: Statement) -> None:
        """Raise unless the statement is safe to run: Refused if it would reach a table, else a plain DPSQLError."""
        inner = statement.inner()
        if inner and statement.starts("explain", "prepare"):
            self.check(statement.piece(*inner))
        elif inner and statement.creates("table", "view"):
            self._check_one(statement.spliced([(*inner, "SELECT 1")]))
            self.check(statement.piece(*inner))
        elif statement.starts("call"):
            self._check_one(statement.spliced([(0, 1, "FROM")]))
        else:
            self._check_one(statement)

    def _check_one(self, statement: Statement) -> None:
        writes.check_definition(statement, self.catalog, self.publish_only)
        _raise_first(self.files.refusals(statement))
        if writes.may_change_ledger(statement, self.catalog):
            self._check_ledger(statement)
        if not self.active or (statement.starts("pragma") and statement.tokens[1].word in allowed.PRAGMAS):
            return
        self._check_kind(statement)
        if self.is_suspect(statement):
            self._check_kept(statement)
            self._check_plan(statement)

    def _check_ledger(self, statement: Statement) -> None:
        """A write may read a release, if its plan shows that it writes elsewhere."""
        if writes.defines(statement) or statement.starts("set", "use", "pragma", "detach"):
            raise writes.ledger_is_closed()
        plan = bind(self.connection, statement)
        if plan.error:
            raise writes.ledger_is_closed()
        _raise_first(write_refusals(self, plan))

    def _check_kind(self, statement: Statement) -> None:
        """Some statements reach every table and name none. EXPORT makes its folder as soon as it is bound."""
        if statement.starts("select", "from", "with"):
            return
        kinds = {one.type.name for one in self.connection.extract_statements(statement.sql)}
        copies_database = statement.starts("copy") and statement.tokens[1].is_("from")
        if copies_database or not kinds <= ({"SET"} if statement.starts("pragma") else allowed.STATEMENTS):
            raise unsure(statement.text(0, min(len(statement.tokens), 3)).rstrip("("), self.protected)

    def is_suspect(self, statement: Statement) -> bool:
        names = by_words(statement)
        unknown = names.table_functions - self.functions.covering(set()).built_in
        calls = (token.word for token in statement.tokens if token.kind == "identifier")
        may_be_new_macro = any(name in unknown and not is_own(name) for name in calls)
        return may_be_new_macro or any(Search(self, exact=False).doubts(statement, names))

    def _doubts(self, statement: Statement, names: Names) -> list[Doubt]:
        return list(Search(self, exact=True).doubts(statement, names))

    def _check_kept(self, statement: Statement) -> None:
        """The plan of a macro's or a trigger's definition does not hold its body."""
        if statement.creates("trigger"):
            body = statement
        elif statement.creates("macro", "function") and (start := statement.find("as")):
            is_table = statement.tokens[start + 1].is_("table")
            body = statement.spliced([(0, start + 1 + is_table, "" if is_table else "SELECT")])
        else:
            return
        refusals = (doubt.refusal for doubt in self._doubts(body, by_tree(self.connection, body)))
        _raise_first(refusal for refusal in refusals if isinstance(refusal, Refused))

    def _check_plan(self, statement: Statement) -> None:
        names = by_tree(self.connection, statement)
        doubts = self._doubts(statement, names)
        hidden = [doubt.refusal for doubt in doubts if not doubt.shows_in_plan]
        if not writes.defines(statement):  # a definition may yet turn out to run no query
            _raise_first(hidden)
        plan = bind(self.connection, statement)
        if plan.error:
            names_a_table = names.exact and any(isinstance(doubt.refusal, Refused) for doubt in doubts)
            if doubts and plan.error_type in _MISTAKES and not (hidden or names_a_table or statement.parameters):
                raise _MISTAKES[plan.error_type](f"{plan.error_type.title()} Error: {plan.error}")
            _raise_first(doubt.refusal for doubt in doubts)
            return
        for refusal in itertools.chain(write_refusals(self, plan), read_refusals(self, plan)):
            raise _with_its_way(refusal, doubts)
        if doubts:  # SHOW ALL TABLES scans the row counts too, but shows none
            _raise_first(count_refusals(self, plan, statement))
        if plan.runs_a_query:
            _raise_first(hidden)


def _raise_first(refusals: Iterable[DPSQLError]) -> None:
    for refusal in refusals:
        raise refusal


def _with_its_way(refusal: DPSQLError, doubts: Sequence[Doubt]) -> DPSQLError:
    """A plan says which table is reached. A doubt also says through what."""
    for doubt in doubts:
        if isinstance(doubt.refusal, Refused) and isinstance(refusal, Refused) and doubt.refusal.table == refusal.table:
            return doubt.refusal
    return refusal
