"""The plain count, SELECT COUNT(*) FROM t WHERE …, which is answered from memory with no query at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.histograms import lookups
from dpsql.releases.release import Box, Release
from dpsql.rewrite.comparisons import Comparison, Truth, plain_truth
from dpsql.rewrite.context import Context
from dpsql.rewrite.predicates import Predicate, truth_of
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.scope import bind
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import quote_name
from dpsql.sql.syntax import Parents
from dpsql.sql.tokens import Parameters

_MOST_SHOWN = 100


@dataclass(frozen=True)
class PlainCount:
    release: Release
    name: str  # of the result's column
    predicates: Sequence[Sequence[Predicate]]  # for each axis

    def box(self, parameters: Parameters) -> Box | None:
        """None if a constant needs DuckDB's help."""
        try:
            pairs = zip(self.release.frame.axes, self.predicates, strict=True)
            return [_values(axis.type, own, parameters) if own else None for axis, own in pairs]
        except Unanswerable:
            return None

    def lookups_sql(self, parameters: Parameters) -> str | None:
        """The answer as a sum of entries of the summed-area table, for EXPLAIN. None if those are too many."""
        if (box := self.box(parameters)) is None:
            return None
        sides = [lookups.place(axis, values) for axis, values in zip(self.release.frame.axes, box, strict=True)]
        if math.prod(len(side.terms) for side in sides) > _MOST_SHOWN:
            return None
        table, lines = self.release.histogram.summed, []
        for index, factor in reversed(lookups.corners(sides)):
            share = "" if abs(factor) == 1 else f"{abs(factor):.17g} * "
            lines.append(f"    {'-' if factor < 0 else '+'} {share}{table.item(index)!r}  -- prefix{list(index)}\n")
        return f"SELECT CAST(greatest(round(0e0\n{''.join(lines)}), 0) AS BIGINT) AS {quote_name(self.name)}"


def _values(type_: ColumnType, predicates: Sequence[Predicate], parameters: Parameters) -> Ranges:
    def settle(compared: Comparison) -> Truth:
        if truth := plain_truth(compared, type_, parameters):
            return truth
        raise Unanswerable("only DuckDB can tell")

    sets = [truth_of(found, type_, settle).true for found in predicates]
    return sets[0] if len(sets) == 1 else Ranges.intersection(type_, sets)


def plan_count(context: Context, table: Relation, sql: str) -> PlainCount | None:
    """None if the query is anything more."""
    root = syntax.parse(context.connection, sql)
    if root is None or not syntax.has_only(root, "select_list", "from_table", "where_clause", "aggregate_handling"):
        return None
    count, *more = root["select_list"]
    if more or root["from_table"]["type"] != "BASE_TABLE" or syntax.name_of(count) not in ("count_star", "count"):
        return None
    if count["type"] != "FUNCTION" or count.keys() & {"filter", "arguments", "schema"} or count["export_state"]:
        return None
    macros = context.functions(root).macros
    if any(syntax.name_of(node) in macros for node in syntax.walk(root) if "function_name" in node):
        return None
    try:
        scope = bind(context, Parents(root), root["from_table"], table)
    except Unanswerable:
        return None
    found = [one for condition in scope.conditions if (one := scope.on_one_axis(condition))]
    if len(found) < len(scope.conditions) or not scope.release.has_bins:
        return None
    predicates = [[one for at, one in found if at == place] for place in range(len(scope.frame.axes))]
    return PlainCount(scope.release, count.get("alias") or f"{syntax.name_of(count)}()", predicates)
