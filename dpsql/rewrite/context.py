"""What the rules share while they rewrite one query."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlglot import exp

from dpsql.axes.grid import Grid
from dpsql.axes.ranges import Ranges
from dpsql.catalog import Relation, describe
from dpsql.guard.guard import Guard
from dpsql.releases.library import Library
from dpsql.releases.release import Release
from dpsql.rewrite.comparisons import Truth
from dpsql.rewrite.constants import Locate, locator
from dpsql.rewrite.parsing import shown, to_sql
from dpsql.rewrite.predicates import Selected, select
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.wide_bins import at, is_even_in_bins
from dpsql.sql.running import execute
from dpsql.sql.tokens import Parameters, Statement
from dpsql.store.releases import Record


@dataclass
class Context:
    library: Library
    guard: Guard
    parameters: Parameters
    bins_table: Callable[[Record], str]
    notices: list[str] = field(default_factory=list)
    used: list[Record] = field(default_factory=list)
    _columns: dict[Relation, dict[str, str]] = field(default_factory=dict)

    @cached_property
    def locate(self) -> Locate:
        return locator(self.parameters, lambda query: self.evaluate(query.sql))

    def evaluate(self, sql: str) -> list[tuple[Any, ...]]:
        query = Statement(sql, self.parameters)
        self.guard.check(query)
        return execute(self.guard.connection, query).fetchall()

    def columns(self, table: Relation) -> dict[str, str]:
        """Their names and types."""
        if table not in self._columns:
            self._columns[table] = describe(self.guard.connection, table.sql)
        return self._columns[table]

    def select(self, release: Release, conditions: Sequence[exp.Expr]) -> list[Selected]:
        return select(release, conditions, self.locate, self._probe)

    def _probe(self, condition: exp.Expr, axis: Grid) -> Truth:
        everything = Ranges().complement(axis.type)
        if not condition.find(exp.Column):
            (value,) = self.evaluate(f"SELECT CAST({to_sql(condition)} AS BOOLEAN)")[0]
            return Truth(everything if value else Ranges(), everything if value is False else Ranges())
        columns = condition.find_all(exp.Column)
        if not (axis.single_valued or all(is_even_in_bins(self.evaluate, axis, c, closed=False) for c in columns)):
            raise Unanswerable(f"{shown(condition)} may differ within a bin; compare the column itself with constants")
        # Each bin is tried at its first value; then the very last value, which may differ from its bin; then NULL.
        values = f"SELECT i, {axis.start_sql('i')} AS _dp_value FROM range({axis.bins}) r(i)"
        values += f" UNION ALL VALUES ({axis.bins}, {axis.type.literal(axis.last)}), (-1, NULL)"
        rows = self.evaluate(
            f"SELECT i, CAST({at(condition, axis.type.sorting_sql('_dp_value'))} AS BOOLEAN) FROM ({values})"
        )

        def span(i: int) -> tuple[int, int]:
            return (axis.last, axis.last) if i == axis.bins else (axis.start(i), min(axis.end(i), axis.last) - 1)

        sides = ([i for i, value in rows if value is side] for side in (True, False))
        return Truth(*(Ranges.of((span(i) for i in side if i >= 0), -1 in side) for side in sides))
