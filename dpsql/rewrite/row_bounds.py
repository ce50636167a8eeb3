"""Counts whose bounds come from the rows of another table: two lookups in the prefix sums for each row."""

from collections.abc import Sequence

from sqlglot import exp

from dpsql.axes.grid import Grid, double_sql
from dpsql.releases.release import ABOVE, BELOW
from dpsql.rewrite.aggregates import Aggregate, as_count_sql
from dpsql.rewrite.comparisons import Bound, bounds
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import to_sql
from dpsql.rewrite.scope import Scope


def count_by_row(context: Context, scope: Scope, aggregates: Sequence[Aggregate]) -> str | None:
    """SQL for the count, if the SELECT is one plain count between bounds. None if it is anything else."""
    release, axis = scope.release, scope.release.axis
    if axis.type.kind == "category" or any(a.kind != "count" or a.filter or a.argument for a in aggregates):
        return None
    found: list[Bound] = []
    on_keys = []
    for condition in scope.conditions:
        if scope.is_closed(condition) and not any(map(scope.is_value, condition.find_all(exp.Column))):
            on_keys.append(condition)
            continue
        own = bounds(condition, scope.is_value)
        if not own or any(map(scope.is_own, (node for bound in own for node in bound.value.walk()))):
            return None
        if any(isinstance(bound.value, exp.Any | exp.All) for bound in own):
            return None
        found += own
    selected = context.select(release, on_keys)
    context.notices += release.notices([one.lookup(release) for one in selected])
    parts = [one.part for one in selected if one.sure.spans]
    if not axis.single_valued:
        context.notices.append(
            release.split_notice.replace("A bound falls", "A bound may fall").replace(", so", "; then")
        )
    lower, upper = ([bound for bound in found if bound.upper == side] for side in (False, True))
    start = f"greatest({', '.join(['0', *(_cut(axis, bound) for bound in lower)])})"
    end = f"least({', '.join([str(axis.bins), *(_cut(axis, bound) for bound in upper)])})"
    sums = context.bins_table(release.record)
    if release.record.by:
        wanted = f"_dp_part IN ({', '.join(map(str, [-1, *parts]))})"
        sums = f"(SELECT _dp_bin, sum(_dp_prefix) AS _dp_prefix FROM {sums} WHERE {wanted} GROUP BY _dp_bin)"
    prefix = f"(SELECT list(_dp_prefix ORDER BY _dp_bin ASC) FROM {sums} WHERE {bool(parts)})"
    total = f"{_before(axis, prefix, f'greatest({start}, {end})')} - {_before(axis, prefix, start)}"
    for tail, open_, closed in ((BELOW, lower, upper), (ABOVE, upper, lower)):
        if open_ and any(release.clearly_holds_rows(part, tail) for part in parts):
            context.notices.append(f"From a range that reaches past the bounds: {release.tail_notice(tail)}")
        count = sum(release.record.tails[part][tail] for part in parts)
        if count and (not open_ or axis.type.kind in ("integer", "decimal")):  # other types end in infinities
            total += f" + CASE WHEN {_covers(axis, tail, [*open_, *closed])} THEN {double_sql(count)} ELSE 0 END"
    known = " AND ".join(f"({to_sql(bound.value)}) IS NOT NULL" for bound in found)
    return as_count_sql(f"CASE WHEN {known} THEN {total} ELSE 0 END")


def _holds(value: str, bound: Bound) -> str:
    return f"{value} {'<' if bound.upper else '>'}{'=' * bound.inclusive} ({to_sql(bound.value)})"


def _covers(axis: Grid, tail: int, all_bounds: Sequence[Bound]) -> str:
    """Whether both ends of a tail satisfy every bound."""
    type_, tests = axis.type, []
    for bound in all_bounds:
        if bound.upper == (tail == ABOVE):
            tests.append(_holds(type_.literal(type_.most if tail == ABOVE else type_.least), bound))
        else:
            near = min(axis.last + 1, type_.most) if tail == ABOVE else max(axis.first - 1, type_.least)
            tests.append(_holds(type_.literal(near), bound))
    return " AND ".join(tests)


def _cut(axis: Grid, bound: Bound) -> str:
    """Where a range starts or ends, in bins and a fraction of one."""
    type_, value = axis.type, f"({to_sql(bound.value)})"
    near = f"CAST({value} AS {type_.sql})"
    index = axis.index_sql(near, type_.ticks_sql(near))
    below = f"CAST({near} {'<=' if bound.upper == bound.inclusive else '<'} {value} AS INTEGER)"  # is `near` passed?
    if axis.single_valued:
        inside = f"{index} + {below}"
    else:
        start, end = axis.start_sql(index), axis.end_sql(index)
        if type_.kind == "float":
            inside = f"{index} + ({near} - {start}) / ({end} - {start})"
        else:
            offset, size = (f"({type_.ticks_sql(x)} - {type_.ticks_sql(start)})" for x in (near, end))
            inside = f"{index} + least(({offset} + {below}) / ({size} + {int(not type_.half_open)}), 1)"
    first, last = type_.literal(axis.first), type_.literal(axis.last)
    return f"CASE WHEN {value} < {first} THEN 0 WHEN {value} > {last} THEN {axis.bins} ELSE {inside} END"


def _before(axis: Grid, prefix: str, cut: str) -> str:
    """Lists count from 1, so item i is the sum of i bins."""
    if axis.single_valued:
        return f"coalesce({prefix}[CAST({cut} AS BIGINT)], 0)"
    whole = f"coalesce({prefix}[CAST(floor({cut}) AS BIGINT)], 0)"
    return f"({whole} + ({cut} - floor({cut})) * (coalesce({prefix}[CAST(ceil({cut}) AS BIGINT)], 0) - {whole}))"
