"""A release as a table of weighted cells, which stands in for the rows under GROUP BY, joins and sums.

A cell is a bin, a share of one, or a tail. It holds one value, and all rows in it must behave as that value does.
So bins are cut wherever the query compares the column with a constant. Any other use of the column is opaque:
it is exact on bins of one value, approximate on wider ones, and cannot place a tail.
"""

import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from dpsql.axes.grid import Grid, double_sql
from dpsql.axes.keys import KeyType
from dpsql.axes.ranges import Ranges
from dpsql.quoting import fold, quote_name
from dpsql.releases.release import ABOVE, BELOW, NULL, Release
from dpsql.rewrite.comparisons import Comparison, comparison
from dpsql.rewrite.context import Context
from dpsql.rewrite.predicates import Selected
from dpsql.rewrite.scope import Scope


@dataclass
class Uses:
    """What a query does with one column, beyond choosing rows."""

    cuts: set[int] = field(default_factory=set)  # ticks at which a comparison changes its answer
    opaque: bool = False

    def can_place(self, axis: Grid, tail: int) -> bool:
        first, last = (axis.type.least, axis.first - 1) if tail == BELOW else (axis.last + 1, axis.type.most)
        return not self.opaque and not any(first < cut <= last for cut in self.cuts)


def compared(column: exp.Expr) -> Comparison | None:
    """The comparison with constants that a column stands in, if it does."""
    parent = column.parent
    while isinstance(parent, exp.Paren):
        parent = parent.parent
    return comparison(parent) if parent else None


def find_uses(context: Context, scope: Scope, columns: Iterable[exp.Column]) -> dict[str, Uses]:
    """By the folded name of each of the release's columns."""
    axes = {fold(name): axis for name, axis in scope.release.record.columns.items()}
    uses = {name: Uses() for name in axes}
    for column in columns:
        use, type_, plain = uses[fold(column.name)], axes[fold(column.name)].type, compared(column)
        if plain and not (plain.orders and type_.kind == "category"):
            truth = plain.truth(type_, context.locate)
            use.cuts |= {cut for first, last in truth.true.spans + truth.false.spans for cut in (first, last + 1)}
        elif not isinstance(column.parent, exp.Count):
            use.opaque = True
    for name in {fold(name.name) for join in scope.joins for name in join.args.get("using") or ()} & uses.keys():
        uses[name].opaque = True
    return uses


def cells_sql(context: Context, release: Release, selected: Sequence[Selected], uses: dict[str, Uses]) -> str:
    record, axis = release.record, release.axis
    use, cuts = uses[fold(record.column)], sorted(uses[fold(record.column)].cuts)
    runs, singles = [], []  # whole bins (part, first, end); and (part, value, middle, weight, inside)
    for one in selected:
        lookup = one.lookup(release)
        if one.other_keys and record.by and not uses[fold(record.by_column or "")].can_place(record.by, ABOVE):
            context.notices += [release.others_notice(record.by_column)] * release.part_holds_rows(one.part)
            continue
        for tail in lookup.tails:
            if tail == NULL or use.can_place(axis, tail):
                value = "NULL" if tail == NULL else _beyond(axis, tail)
                singles.append((one.part, value, "NULL", record.tails[one.part][tail], tail == NULL))
            else:
                lookup.left_out.append(tail)
        context.notices += release.notices([lookup])
        for first, last in _pieces(one.sure, axis, cuts):
            (start, before), (end, taken) = axis.cut(first), axis.cut(last + 1)
            shares = [(start, first, min(last, axis.end(start) - 1), (taken if end == start else 1) - before)] * bool(
                before
            )
            if taken and not (before and end == start):
                shares.append((end, axis.start(end), last, taken))
            for index, low, high, share in shares:
                context.notices.append(release.split_notice)
                low_sql, weight = axis.type.literal(low), share * release.arrays["_dp_count"].item(one.part, index)
                singles.append((one.part, low_sql, _middle(axis, low_sql, axis.type.literal(high)), weight, True))
            if start + bool(before) < end:
                runs.append((one.part, start + bool(before), end))
    return _relation(context, release, runs, singles)


def _pieces(values: Ranges, axis: Grid, cuts: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The spans within the bounds, cut."""
    for first, last in values.spans:
        first, last = max(first, axis.first), min(last, axis.last)
        if first <= last:
            inner = cuts[bisect.bisect_right(cuts, first) : bisect.bisect_right(cuts, last)]
            yield from zip([first, *inner], [*(cut - 1 for cut in inner), last], strict=True)


def _beyond(axis: Grid, tail: int) -> str:
    """A value in a tail."""
    type_ = axis.type
    if isinstance(type_, KeyType):
        return type_.other_sql()
    if type_.temporal or type_.kind == "float":
        return f"CAST('{'-' * (tail == BELOW)}infinity' AS {type_.sql})"
    return type_.literal(type_.least if tail == BELOW else type_.most)


def _middle(axis: Grid, low: str, high: str) -> str:
    """What stands for the values of a cell in a sum, an average or a quantile."""
    if axis.single_valued:
        return low
    if axis.type.temporal:
        return axis.type.value_sql(f"({axis.type.ticks_sql(low)} // 2 + {axis.type.ticks_sql(high)} // 2)")
    return f"CAST({low} AS DOUBLE) / 2 + CAST({high} AS DOUBLE) / 2"


def _relation(
    context: Context,
    release: Release,
    runs: Sequence[tuple[int, int, int]],
    singles: Sequence[tuple[int, str, str, float, bool]],
) -> str:
    record, axis = release.record, release.axis
    parts, starts, ends = ([run[i] for run in runs] for i in range(3))
    sql = f"""
        SELECT _dp_part, _dp_lo AS _dp_value, {_middle(axis, "_dp_lo", "_dp_hi")} AS _dp_middle,
            _dp_count AS _dp_weight, true AS _dp_inside
        FROM {context.bins_table(record)} JOIN (
            SELECT _dp_part, unnest(range(_dp_start, _dp_end)) AS _dp_bin FROM (
                SELECT unnest('{parts}'::INTEGER[]) AS _dp_part,
                    unnest('{starts}'::INTEGER[]) AS _dp_start, unnest('{ends}'::INTEGER[]) AS _dp_end
            )
        ) USING (_dp_part, _dp_bin)"""
    if singles:
        rows = (
            f"({part}, {value}, {middle}, {double_sql(weight)}, {inside})"
            for part, value, middle, weight, inside in singles
        )
        sql += f" UNION ALL VALUES {', '.join(rows)}"
    key = ""
    if record.by and record.by_column:
        other = f"WHEN _dp_part = {record.by.bins} THEN {_beyond(record.by, ABOVE)}"
        key = record.by.type.sorting_sql(f"CASE {other} ELSE {record.by.start_sql('_dp_part')} END")
        key += f" AS {quote_name(record.by_column)}, "
    value = f"{axis.type.sorting_sql('_dp_value')} AS {quote_name(record.column)}"
    return f"(SELECT {key}{value}, _dp_middle, _dp_weight, _dp_inside FROM ({sql}) WHERE abs(_dp_weight) > 1e-9)"
