"""Rewriting one SELECT onto its histogram: by lookups for each outer row, or over weighted pieces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dpsql.rewrite.aggregates import Aggregate, Bar, find_aggregates, find_bars, ids_under, no_aggregate
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.feeds import Feed, FixedFeed
from dpsql.rewrite.reader import Reader
from dpsql.rewrite.references import output_names
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.reuse import groups_sql, is_correlated, is_reused
from dpsql.rewrite.row_bounds import count_by_row
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.selection import Selection, split_conditions
from dpsql.rewrite.signed import BIAS, leave_out_empty_groups
from dpsql.rewrite.uses import find_uses
from dpsql.rewrite.weighted import Writer
from dpsql.sql import syntax
from dpsql.sql.syntax import Node

_WHOLE_OUTPUTS = ("COLUMN_REF", "CONSTANT", "STAR", "POSITIONAL_REFERENCE")


@dataclass(frozen=True)
class Select:
    """One that reads a protected table, taken apart."""

    scope: Scope
    aggregates: Sequence[Aggregate]
    bars: Sequence[Bar]
    grouped: bool
    taken: Sequence[Node]  # the conditions that take values from an axis
    rest: Sequence[Node]

    @staticmethod
    def of(scope: Scope) -> "Select":
        aggregates = find_aggregates(scope)
        bars, grouped = find_bars(scope, aggregates), _settle_grouping(scope, aggregates)
        for column in filter(scope.is_own, syntax.walk(scope.select)):
            del column["column_names"][:-2]  # the pieces are in no schema
        scope.context.notices += scope.release.bar_notices if len(bars) > 2 * len(scope.context.bars) else ()
        return Select(scope, aggregates, bars, grouped, *split_conditions(scope))

    @cached_property
    def reader(self) -> Reader:
        """From here on, WHERE holds only the rest."""
        scope, selection = self.scope, Selection.of(self.scope, self.taken)
        scope.select["where_clause"] = syntax.all_of(self.rest)
        scope.parents.renew(scope.select)  # the conditions that were taken are no longer around the rest
        return Reader.of(scope, selection, find_uses(scope, self.aggregates), self.aggregates)

    def writer(self) -> Writer:
        measured = [column for use in self.reader.uses for column in use.measured]
        return Writer(self.scope, measured, self.reader.unmatched.make_groups)

    def rewrite(self) -> Feed | FixedFeed:
        scope, aggregates = self.scope, self.aggregates
        may_go_by_row = self.rest and not (self.grouped or self.bars or scope.joins)
        if may_go_by_row and (lookups := count_by_row(scope, aggregates, self.taken, self.rest)):
            return lookups
        feed, table = Feed.of(scope, self.reader)
        gives_many = aggregates and (self.grouped or is_correlated(scope, self.rest))
        groups = groups_sql(scope, aggregates, table) if gives_many and is_reused(scope) else None
        writer, sums_are_signed = self._write_aggregates()
        has_no_notice = not sums_are_signed and BIAS not in scope.context.notices
        feed = replace(feed, tasks=writer.tasks, groups_sql=groups if has_no_notice else None)
        syntax.replace(scope.table, table)
        scope.table["alias"] = table["alias"]
        return feed

    def _write_aggregates(self) -> tuple[Writer, bool]:
        """Also says whether sums over its groups take signed counts, which have no bias."""
        writer, in_bars = self.writer(), [aggregate for bar in self.bars for aggregate in bar.aggregates]
        written, others = [(bar.node, writer.bar(bar)) for bar in self.bars], _without(self.aggregates, in_bars)
        signed = []
        if self.aggregates and self.grouped:
            signed = leave_out_empty_groups(writer, [one for one in others if one.counts])
            others = _without(others, signed)
        elif not (self.aggregates or writer.shows_every_group):
            syntax.restrict(self.scope.select, "having", writer.clearly_has_rows())
        for node, new in [*written, *((aggregate.node, writer.estimate(aggregate)) for aggregate in others)]:
            syntax.replace(node, new)
        return writer, bool(signed)


def _without(aggregates: Sequence[Aggregate], some: Sequence[Aggregate]) -> list[Aggregate]:
    return [aggregate for aggregate in aggregates if not any(aggregate is other for other in some)]


def _settle_grouping(scope: Scope, aggregates: Sequence[Aggregate]) -> bool:
    """Whether the SELECT has groups. SELECT DISTINCT becomes a GROUP BY; with neither, it must have an aggregate."""
    select, distinct = scope.select, syntax.modifier(scope.select, "DISTINCT")
    if select.get("group_expressions"):
        return True
    by_all = select["aggregate_handling"] == "FORCE_AGGREGATES"
    windows = any(node.get("class") == "WINDOW" for node in syntax.walk(select, into_queries=False))
    by_distinct = distinct is not None and not (aggregates or windows or "distinct_on_targets" in distinct)
    grouped = (by_all or by_distinct) and _has_grouping_output(scope, aggregates)
    if not (grouped or aggregates):
        raise no_aggregate(scope.context, select)
    select["aggregate_handling"] = "FORCE_AGGREGATES" if grouped else "STANDARD_HANDLING"
    select.pop("group_sets", None)
    if grouped and not by_all:
        _group_by_outputs(select)
    return grouped


def _group_by_outputs(select: Node) -> None:
    """By their numbers if ORDER BY computes with them, which it cannot under GROUP BY ALL."""
    outputs = select["select_list"]
    if any(syntax.name_of(node) == "unnest" for item in outputs for node in syntax.walk(item, into_queries=False)):
        raise Unanswerable("DISTINCT cannot take an unnest; take the DISTINCT lists in a subquery, and unnest those")
    order = syntax.modifier(select, "ORDER")
    if order and not all(term["expression"]["class"] in _WHOLE_OUTPUTS for term in order["orders"]):
        select["aggregate_handling"] = "STANDARD_HANDLING"
        select["group_expressions"] = [syntax.constant(place + 1) for place in range(len(outputs))]
        select["group_sets"] = [list(range(len(outputs)))]


def _has_grouping_output(scope: Scope, aggregates: Sequence[Aggregate]) -> bool:
    inside = ids_under(aggregates)
    direct, aliases = set(map(id, syntax.walk(scope.select, into_queries=False))), output_names(scope.select)

    def is_grouping(column: Node) -> bool:
        is_alias = len(column["column_names"]) == 1 and syntax.name_of(column) in aliases
        return id(column) not in inside and (scope.is_own(column) or (id(column) in direct and not is_alias))

    return any(
        is_grouping(node) for item in scope.select["select_list"] for node in syntax.walk(item) if is_reference(node)
    )
