"""The plain count, SELECT COUNT(*) FROM t WHERE …, which is answered from memory with no query at all."""

import math
from dataclasses import dataclass

from dpsql.histograms import lookups
from dpsql.releases.release import Release
from dpsql.rewrite.context import Context
from dpsql.rewrite.predicates import plainly_true
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.scope import bind
from dpsql.rewrite.selection import Selection
from dpsql.rewrite.turn import Turn
from dpsql.sql import syntax
from dpsql.sql.quoting import quote_name
from dpsql.sql.running import Answer
from dpsql.sql.syntax import Node, Parents
from dpsql.sql.tokens import Parameters, Statement

_MOST_SHOWN = 100


@dataclass(frozen=True)
class PlainCount:
    release: Release
    name: str  # of the result's column
    selection: Selection
    notices: list[str]  # whatever its bounds are

    def run(self, turn: Turn) -> Answer | None:
        if (box := self.selection.box(turn.values)) is None:
            return None
        estimate, notices = self.release.count(box)
        turn.notices = notices + self.notices
        turn.releases, turn.box = [self.release], box
        return Answer([(self.name, "BIGINT")], [(lookups.as_count(estimate),)])

    def lookups_sql(self, values: Parameters) -> str | None:
        """The answer as a sum of entries of the summed-area table, for EXPLAIN. None if those are too many."""
        if (box := self.selection.box(values)) is None:
            return None
        sides = [lookups.place(axis, taken) for axis, taken in zip(self.release.frame.axes, box, strict=True)]
        if math.prod(len(side.terms) for side in sides) > _MOST_SHOWN:
            return None
        table, lines = self.release.histogram.summed, []
        for index, factor in reversed(lookups.corners(sides)):
            share = "" if abs(factor) == 1 else f"{abs(factor):.17g} * "
            lines.append(f"    {'-' if factor < 0 else '+'} {share}{table.item(index)!r}  -- prefix{list(index)}\n")
        return f"SELECT CAST(greatest(round(0e0\n{''.join(lines)}), 0) AS BIGINT) AS {quote_name(self.name)}"


def plan_count(context: Context, query: Statement) -> PlainCount | None:
    """None if the query is anything more. None of it goes to DuckDB, so it needs no guard."""
    words = [token.text.lower() for token in query.tokens]
    if "count" not in words or "group" in words or words.count("from") - words.count("distinct") != 1:
        return None
    root = syntax.parse(context.connection, query.text(0, len(words))) if _names_protected(context, query) else None
    if root is None or not _is_count(root) or not (table := context.guard.table(syntax.path_of(root["from_table"]))):
        return None
    calls = {syntax.name_of(node) for node in syntax.walk(root) if "function_name" in node}
    if not context.guard.functions.are_built_in(calls):
        return None
    try:
        scope = bind(context, Parents(root), root["from_table"], table)
    except Unanswerable:
        return None
    for condition in scope.conditions:
        found = scope.on_one_axis(condition)
        if not found or plainly_true(found[1], scope.frame.axes[found[0]].type, context.parameters) is None:
            return None
    if not scope.release.has_bins:
        return None
    (count,) = root["select_list"]
    name = count.get("alias") or f"{syntax.name_of(count)}()"
    return PlainCount(scope.release, name, Selection.of(scope, scope.conditions), list(context.notices))


def _names_protected(context: Context, query: Statement) -> bool:
    guard = context.guard
    return any(table in guard.protected for word in query.words for table in guard.catalog.named(word))


def _is_count(root: Node) -> bool:
    if not syntax.has_only(root, "select_list", "from_table", "where_clause", "aggregate_handling"):
        return False
    count, *more = root["select_list"]
    if more or root["from_table"]["type"] != "BASE_TABLE" or syntax.name_of(count) not in ("count_star", "count"):
        return False
    return count["type"] == "FUNCTION" and not (
        count.keys() & {"filter", "arguments", "schema"} or count["export_state"]
    )
