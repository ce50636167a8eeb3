"""Counts whose bounds come from the rows of another table: two lookups in the prefix sums for each row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.axes.axis import Axis
from dpsql.axes.even import double_sql
from dpsql.histograms.error_tree import Floats
from dpsql.rewrite.aggregates import Aggregate
from dpsql.rewrite.comparisons import Bound, bounds
from dpsql.rewrite.feeds import FixedFeed
from dpsql.rewrite.reader import Reader
from dpsql.rewrite.reuse import REUSED, is_correlated, is_reused, may_be_empty
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.selection import Selection
from dpsql.rewrite.uses import Use
from dpsql.rewrite.weighted import as_count
from dpsql.sql import syntax
from dpsql.sql.scratch import Arrays, scratch_path
from dpsql.sql.syntax import Node


def count_by_row(
    scope: Scope, aggregates: Sequence[Aggregate], taken: Sequence[Node], rest: Sequence[Node]
) -> FixedFeed | None:
    """Rewrite the SELECT if it is plain counts between bounds on one column."""
    found = [bounds(condition, scope.is_own) for condition in rest]
    every = [bound for own in found for bound in own]
    places = {scope.own[id(bound.column)] for bound in every}
    if (
        not scope.release.has_bins
        or not all(found)
        or len(places) != 1
        or not all(aggregate.counts_all for aggregate in aggregates)
    ):
        return None
    (place,) = places
    on_axis = [one for one in scope.conditions if (settled := scope.on_one_axis(one)) and settled[0] == place]
    constant = [bounds(condition, scope.is_own) for condition in on_axis]
    outside = [clause for key, clause in syntax.children(scope.select) if key != "where_clause"]
    elsewhere = (node for part in (*outside, *(bound.value for bound in every)) for node in syntax.walk(part))
    if not all(constant) or any(map(scope.is_own, elsewhere)) or not scope.frame.axes[place].ordered:
        return None
    every += [bound for own in constant for bound in own]
    context, axis, turn = scope.context, scope.frame.axes[place], scope.context.turn()
    selection = Selection.of(scope, [one for one in taken if not any(one is own for own in on_axis)], opening=False)
    uses = [Use(joined=at == place) for at in range(len(scope.frame.axes))]  # every bin of that column, on its own
    pieces = Reader.of(scope, selection, uses, aggregates).read(turn)
    assert pieces is not None
    lookups = _Lookups(scope, axis, pieces.weights if len(pieces.weights) else np.zeros(axis.cells), scratch_path())
    context.notices += turn.notices + _notices(scope, place, every)
    if is_correlated(scope, rest) and is_reused(scope) and may_be_empty(pieces, pieces.possible()[:, None].tolist()):
        context.notices.append(REUSED)
    every, source = _with_subqueries_apart(every)
    _without_table(scope, aggregates, lookups.count(every), source)
    context.holds_arrays = True
    return FixedFeed(lookups.path, lookups.arrays(), turn.sources)


def _notices(scope: Scope, place: int, every: Sequence[Bound]) -> list[str]:
    axis, release = scope.frame.axes[place], scope.release
    notices = [] if axis.single_valued else [release.notices(place).split("may fall")]
    for cell in axis.tails if axis.counts_tails else ():  # a series has had its notice
        if any(bound.upper == (cell >= axis.lead) for bound in every):
            notices += [
                f"From a range that reaches past the bounds: {text}" for text in release.notices(place).left_out([cell])
            ]
    return notices


def _with_subqueries_apart(every: Sequence[Bound]) -> tuple[list[Bound], Node | None]:
    """The lookups repeat a bound many times. So one that holds a subquery becomes a column of a table of one row."""
    outputs: list[Node] = []
    found = []
    for bound in every:
        if any(map(syntax.is_query, syntax.walk(bound.value))):
            outputs.append({**bound.value, "alias": (name := f"_dp_bound_{len(outputs)}")})
            bound = bound._replace(value=syntax.column(name))
        found.append(bound)
    return found, syntax.subquery(syntax.select(outputs)) if outputs else None


def _without_table(scope: Scope, counts: Sequence[Aggregate], value: Node, source: Node | None) -> None:
    select = scope.select
    for count in counts:
        syntax.replace(count.node, value)
    select["from_table"], select["where_clause"] = source or {"type": "EMPTY"}, select.pop("having", None)
    # As a scalar subquery it would be joined back to every distinct outer row, at far more than the lookups cost.
    (subquery, _, _), (_, clause, _) = [*scope.parents.path(select), ({}, "", {}), ({}, "", {})][:2]
    outputs = select["select_list"]
    plain = len(outputs) == 1 and not (select["where_clause"] or select.get("modifiers") or syntax.ctes_of(select))
    windows = any(node.get("class") == "WINDOW" for node in syntax.walk(select))
    if subquery.get("subquery_type") == "SCALAR" and clause == "select_list" and plain and not (windows or source):
        syntax.replace(subquery, outputs[0])


@dataclass(frozen=True)
class _Lookups:
    scope: Scope
    axis: Axis
    counts: Floats  # of each cell
    path: list[str]

    def arrays(self) -> Arrays:
        """The sums of the first bins, and the edges as distances from the first."""
        axis = self.axis
        prefix = np.append(0, self.counts[axis.layout.inside].cumsum())
        edges = axis.type.distance(axis.edges[:1], axis.edges)
        return {"_dp_edge": np.arange(len(edges)), "_dp_prefix": prefix, "_dp_start": edges}

    def count(self, every: Sequence[Bound]) -> Node:
        axis, sql = self.axis, self.scope.context.sql
        lower, upper = ([bound for bound in every if bound.upper == side] for side in (False, True))
        prefix, edges = self._lists()
        start = syntax.call("greatest", syntax.constant(0), *(self._cut(bound, edges) for bound in lower))
        end = syntax.call("least", syntax.constant(axis.bins), *(self._cut(bound, edges) for bound in upper))
        through, before = self._before(prefix, syntax.call("greatest", start, end)), self._before(prefix, start)
        total = sql("$through - $before", through=through, before=before)
        for cell, (first, last) in axis.tails.items():
            ends = [sql(axis.type.literal(tick)) for tick in (first, last)]
            covers = syntax.all_of([self._holds(ends[bound.upper], bound) for bound in every]) or {}
            count = double_sql(float(self.counts[cell]))
            total = sql(f"$total + CASE WHEN $covers THEN {count} ELSE 0 END", total=total, covers=covers)
        known = syntax.all_of([sql("$x IS NOT NULL", x=bound.value) for bound in every]) or {}
        return as_count(self.scope.context, sql("CASE WHEN $known THEN $total ELSE 0 END", known=known, total=total))

    def _lists(self) -> tuple[Node, Node]:
        """Those two arrays. Lists count from 1."""
        context = self.scope.context
        listed = (context.sql(f"(SELECT list({name} ORDER BY _dp_edge ASC))") for name in ("_dp_prefix", "_dp_start"))
        prefixes, starts = listed
        for node in (prefixes, starts):
            node["subquery"]["node"]["from_table"] = syntax.table(self.path)
        return prefixes, starts

    def _holds(self, value: Node, bound: Bound) -> Node:
        sign = ("<" if bound.upper else ">") + "=" * bound.inclusive
        return self.scope.context.sql(f"$value {sign} $bound", value=value, bound=bound.value)

    def _cut(self, bound: Bound, edges: Node) -> Node:
        """Where a range starts or ends, in bins and a fraction of one."""
        axis, type_ = self.axis, self.axis.type
        near = f"CAST($bound AS {type_.sql})"
        ticks = near if type_.kind == "float" else type_.ticks_sql(near)
        index = axis.index_sql(near, ticks)
        passed = f"{near} {'<=' if bound.upper == bound.inclusive else '<'} $bound"  # is `near` below the cut?
        if axis.single_valued:
            inside = f"{index} + CAST({passed} AS INTEGER)"
        else:
            if type_.kind == "float":
                moved = f"CASE WHEN {passed} THEN nextafter({near}, CAST('inf' AS {type_.sql})) ELSE {near} END"
                offset = f"CAST({moved} AS DOUBLE) - {double_sql(type_.float_value(axis.first))}"
            else:
                offset = f"CAST({ticks} AS HUGEINT) - {axis.first} + CAST({passed} AS INTEGER)"
            start, end = (f"$edges[CAST({index} AS BIGINT) + {step}]" for step in (1, 2))
            one_value = f"WHEN {end} <= {start} THEN CAST({passed} AS INTEGER)"  # too narrow for a distance to show
            share = f"WHEN {offset} >= {end} THEN 1 ELSE ({offset} - {start}) / ({end} - {start})"
            inside = f"{index} + CASE {one_value} {share} END"
        first, last = type_.literal(axis.first), type_.literal(axis.last)
        sql = f"CASE WHEN $bound < {first} THEN 0 WHEN $bound > {last} THEN {axis.bins} ELSE {inside} END"
        return self.scope.context.sql(sql, bound=bound.value, edges=edges)

    def _before(self, prefix: Node, cut: Node) -> Node:
        whole, next_ = (f"$prefix[CAST({way}($cut) AS BIGINT) + 1]" for way in ("floor", "ceil"))
        shared = f"{whole} + ($cut - floor($cut)) * ({next_} - {whole})"
        sql = "$prefix[CAST($cut AS BIGINT) + 1]" if self.axis.single_valued else shared
        return self.scope.context.sql(sql, prefix=prefix, cut=cut)
