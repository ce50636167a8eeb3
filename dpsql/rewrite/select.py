"""Rewriting one SELECT onto its histogram: by lookups for each outer row, or over weighted pieces."""

from collections.abc import Sequence

from dpsql.axes.ranges import Ranges
from dpsql.histograms.pieces import Pieces
from dpsql.releases.notices import ONLY_CLEAR
from dpsql.rewrite.aggregates import Aggregate, find_aggregates, find_bars, no_aggregate
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.references import output_names
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.relation import is_wide, pieces_table
from dpsql.rewrite.row_bounds import count_by_row
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.signed import leave_out_empty_groups
from dpsql.rewrite.uses import Use, find_uses
from dpsql.rewrite.weighted import Writer
from dpsql.rewrite.wide_bins import is_even_in_bins
from dpsql.sql import syntax
from dpsql.sql.syntax import Node

_WHOLE_OUTPUTS = ("COLUMN_REF", "CONSTANT", "STAR", "POSITIONAL_REFERENCE")


def rewrite_select(scope: Scope) -> None:
    select, aggregates = scope.select, find_aggregates(scope)
    bars, grouped = find_bars(scope, aggregates), _settle_grouping(scope, aggregates)
    for column in filter(scope.is_own, syntax.walk(select)):
        del column["column_names"][:-2]  # the pieces are in no schema
    chosen, rest = _split_conditions(scope)
    if rest and not (grouped or bars or scope.joins) and count_by_row(scope, aggregates, chosen, rest):
        return
    select["where_clause"] = syntax.all_of(rest)
    scope.parents.renew(select)  # the conditions that were taken are no longer around the rest
    uses = find_uses(scope, aggregates)
    pieces = scope.read([use.wanted(chosen.get(place)) for place, use in enumerate(uses)])
    table = pieces_table(scope, pieces, uses)
    scope.context.notices += _notices(scope, aggregates, uses, pieces, table)

    scope.context.notices += scope.release.bar_notices if len(bars) > 2 * len(scope.context.bars) else ()

    writer = Writer(scope, pieces, [column for use in uses for column in use.measured])
    in_bars = [aggregate for bar in bars for aggregate in bar.aggregates]
    written, others = [(bar.node, writer.bar(bar)) for bar in bars], _without(aggregates, in_bars)
    if not aggregates:
        syntax.restrict(select, "having", writer.clearly_has_rows())
    elif grouped:
        others = _without(others, leave_out_empty_groups(writer, [one for one in others if one.counts]))
    for node, new in [*written, *((aggregate.node, writer.estimate(aggregate)) for aggregate in others)]:
        syntax.replace(node, new)
    syntax.replace(scope.table, table)
    scope.table["alias"] = table["alias"]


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
    inside = {id(node) for aggregate in aggregates for node in syntax.walk(aggregate.node)}
    direct, aliases = set(map(id, syntax.walk(scope.select, into_queries=False))), output_names(scope.select)

    def is_grouping(column: Node) -> bool:
        is_alias = len(column["column_names"]) == 1 and syntax.name_of(column) in aliases
        return id(column) not in inside and (scope.is_own(column) or (id(column) in direct and not is_alias))

    return any(
        is_grouping(node) for item in scope.select["select_list"] for node in syntax.walk(item) if is_reference(node)
    )


def _split_conditions(scope: Scope) -> tuple[dict[int, Ranges], list[Node]]:
    """The values that WHERE takes from each axis, and the conditions that are left for DuckDB."""
    taken: dict[int, list[Ranges]] = {}
    rest = []
    for condition in scope.conditions:
        if found := not scope.outer_join and scope.on_one_axis(condition):
            taken.setdefault(found[0], []).append(scope.truth(*found).true)
        else:
            rest.append(condition)
    return {place: Ranges.intersection(scope.frame.axes[place].type, sets) for place, sets in taken.items()}, rest


def _notices(
    scope: Scope, aggregates: Sequence[Aggregate], uses: Sequence[Use], pieces: Pieces, table: Node
) -> list[str]:
    found = []
    for place, (use, slices) in enumerate(zip(uses, pieces.slices, strict=True)):
        taken = (
            set(slices.atoms.cell[[0, -1, *[-2] * (len(slices.piece) > 1)]].tolist()) if len(slices.piece) else set()
        )
        notices = scope.release.notices(place)
        blind = {cell for aggregate in aggregates for at, cell in aggregate.blind if at == place}
        found += notices.left_out(sorted(blind & taken))
        found += notices.at_bound(sorted(use.at_bound & taken), _outermost_fraction(aggregates))
        if is_wide(scope, place) and use.measured:
            found += notices.middles()
        if is_wide(scope, place) and (use.joined or (use.opaque and not is_even_in_bins(scope, use.opaque, table))):
            found.append(notices.told_apart())
    if not aggregates or any(aggregate.statistic.only_clear for aggregate in aggregates):
        found.append(ONLY_CLEAR)
    return found


def _outermost_fraction(aggregates: Sequence[Aggregate]) -> float:
    """How near an end of the rows the aggregates look: a half for a median alone, and nothing for a sum."""
    fractions: list[float] = []
    for aggregate in aggregates:
        given = 0.5 if syntax.name_of(aggregate.node) == "median" else aggregate.fractions or 0
        fractions += [] if aggregate.counts else map(float, given if isinstance(given, list) else [given])
    return min((min(abs(fraction), 1 - abs(fraction)) for fraction in fractions), default=0)
