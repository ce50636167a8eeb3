"""Rewriting one SELECT onto its release: by constants, by lookups for each outer row, or over weighted cells."""

from collections.abc import Sequence

from sqlglot import exp

from dpsql.quoting import fold, quote_name
from dpsql.releases.release import ABOVE, BELOW, as_count
from dpsql.rewrite import signed
from dpsql.rewrite.aggregates import WEIGHT, Aggregate, as_count_sql, find_aggregates, signed_count, weighted
from dpsql.rewrite.cells import cells_sql, compared, find_uses
from dpsql.rewrite.constants import is_constant
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import only, shown, to_sql, verbatim
from dpsql.rewrite.predicates import Selected
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.row_bounds import count_by_row
from dpsql.rewrite.scope import Scope, own_nodes
from dpsql.rewrite.wide_bins import is_even_in_bins


def rewrite_select(context: Context, scope: Scope) -> None:
    select, aggregates = scope.select, find_aggregates(context, scope)
    for column in scope.own.values():
        column.set("db", None)
        column.set("catalog", None)
    if _is_one_group(scope, aggregates):
        select.set("group", None)
    closed = [c for c in scope.conditions if scope.is_closed(c) and not scope.outer_join]
    rest = [c for c in scope.conditions if not any(c is other for other in closed)]
    if not (select.args.get("group") or scope.joins):
        if not rest:
            aggregates = [a for a in aggregates if not _answer_as_constant(context, scope, a, closed)]
        elif not _inner_mentions(scope) and (count := count_by_row(context, scope, aggregates)):
            _without_table(scope, aggregates, count)
            return
        if not aggregates:
            select.set("where", None)
            scope.table.replace(verbatim("(SELECT 1)"))
            return
    _over_cells(context, scope, aggregates, closed, rest)


def _is_one_group(scope: Scope, aggregates: Sequence[Aggregate]) -> bool:
    """GROUP BY ALL with only aggregates to show, or GROUP BY (), gives one row even for no rows."""
    select, group = scope.select, scope.select.args.get("group")
    if not group or not group.args.get("all"):
        return group is not None and to_sql(group).split()[2:] == ["()"]
    inside = {id(node) for aggregate in aggregates for node in aggregate.node.walk()}
    direct, aliases = set(map(id, own_nodes(select))), {fold(item.alias) for item in select.expressions}

    def is_grouping(column: exp.Column) -> bool:
        elsewhere = id(column) not in direct or (not column.table and fold(column.name) in aliases)
        return id(column) not in inside and (scope.is_own(column) or bool(scope.joins) or not elsewhere)

    return not any(is_grouping(column) for item in select.expressions for column in item.find_all(exp.Column))


def _answer_as_constant(context: Context, scope: Scope, count: Aggregate, where: Sequence[exp.Expr]) -> bool:
    if not count.counts or not scope.is_closed(count.node):
        return False
    if count.kind == "count" and count.argument and not (scope.is_own(count.argument) or is_constant(count.argument)):
        return False
    conditions = [*where, *([count.filter] if count.filter else [])]

    def estimate(*more: exp.Expr) -> int:
        lookups = [one.lookup(scope.release) for one in context.select(scope.release, [*conditions, *more])]
        context.notices += scope.release.notices(lookups)
        return as_count(sum(map(scope.release.estimate, lookups)))

    argument = count.argument and count.argument.copy()
    if argument is None:
        value = f"{estimate()}::BIGINT"
    elif count.kind == "count":
        value = f"{estimate(exp.Not(this=exp.Is(this=exp.Paren(this=argument), expression=exp.Null())))}::BIGINT"
    else:  # count_if is NULL where no row makes its argument true or false
        true = estimate(argument)
        value = f"{true if true or estimate(exp.Not(this=argument.copy())) else 'NULL'}::HUGEINT"
    count.node.replace(verbatim(f"({value} + 0 * count(*))"))  # still an aggregate, so there is still one row
    return True


def _without_table(scope: Scope, counts: Sequence[Aggregate], sql: str) -> None:
    select = scope.select
    for count in counts:
        count.node.replace(verbatim(sql))
    select.set("from_", None)
    having = select.args.get("having")
    select.set("where", having and exp.Where(this=having.this))
    select.set("having", None)
    # As a scalar subquery it would be joined back to every distinct outer row, at far more than the lookups cost.
    subquery = select.parent
    scalar = isinstance(subquery, exp.Subquery) and isinstance(subquery.parent, exp.Alias) and only(subquery, "this")
    if (
        scalar
        and subquery
        and only(select, "expressions")
        and len(select.expressions) == 1
        and not select.find(exp.Window)
    ):
        subquery.replace(exp.Paren(this=select.expressions[0].unalias()))


def _over_cells(
    context: Context,
    scope: Scope,
    aggregates: Sequence[Aggregate],
    closed: Sequence[exp.Expr],
    rest: Sequence[exp.Expr],
) -> None:
    select, release = scope.select, scope.release
    selected = context.select(release, closed)
    select.set("where", exp.Where(this=exp.and_(*rest, copy=False)) if rest else None)
    measured = {id(node) for aggregate in aggregates for node in _measured(scope, aggregate)}
    used = [
        node
        for node in select.walk()
        if isinstance(node, exp.Column) and scope.is_own(node) and id(node) not in measured
    ]
    uses = find_uses(context, scope, [*used, *_inner_mentions(scope)])
    if not release.axis.single_valued:
        name, column = release.record.name, release.record.column
        if measured:
            context.notices.append(f"Each bin of {name!r} holds many values, so its middle stands for all of its rows.")
        if uses[fold(column)].opaque and _splits_bins(context, scope, used, selected):
            context.notices.append(
                f"A bin of {name!r} holds values of {column} that this query tells apart, "
                "so all of its rows are counted under its lowest one."
            )
    for one in selected if measured else ():
        tails = (tail for tail in one.lookup(release).tails if tail in (BELOW, ABOVE))
        context.notices += [release.tail_notice(tail) for tail in tails if release.clearly_holds_rows(one.part, tail)]
    cells = cells_sql(context, release, selected, uses)
    unrounded = _sum_signed(context, scope, [a for a in aggregates if a.counts]) if select.args.get("group") else []
    for aggregate in aggregates:
        if not any(aggregate is other for other in unrounded):
            aggregate.node.replace(verbatim(_aggregate_sql(scope, aggregate)))
    scope.table.replace(verbatim(f"{cells} AS {quote_name(scope.table.alias_or_name)}"))


def _measured(scope: Scope, aggregate: Aggregate) -> list[exp.Expr]:
    """Where a sum, average or quantile takes the column's value, rather than comparing it with a constant."""
    nodes = aggregate.argument.walk() if aggregate.argument and not aggregate.counts else ()
    return [node for node in nodes if scope.is_value(node) and not compared(node)]


def _splits_bins(context: Context, scope: Scope, used: Sequence[exp.Column], selected: Sequence[Selected]) -> bool:
    axis = scope.release.axis
    opaque = [c for c in used if scope.is_value(c) and not compared(c) and not isinstance(c.parent, exp.Count)]
    closed = any(one.sure.holds(axis.last) for one in selected)
    return not (opaque and all(is_even_in_bins(context.evaluate, axis, column, closed) for column in opaque))


def _inner_mentions(scope: Scope) -> list[exp.Column]:
    """Bare names in subqueries that may or may not mean the release's columns."""
    names, direct = {fold(name) for name in scope.release.record.columns}, set(map(id, own_nodes(scope.select)))
    nodes = scope.select.walk(prune=lambda node: isinstance(node, exp.With))
    return [
        n for n in nodes if isinstance(n, exp.Column) and id(n) not in direct and not n.table and fold(n.name) in names
    ]


def _aggregate_sql(scope: Scope, aggregate: Aggregate) -> str:
    if aggregate.counts:
        count = as_count_sql(signed_count(aggregate))
        if aggregate.kind == "count":
            return count
        return f"CASE WHEN {to_sql(aggregate.node)} IS NOT NULL THEN CAST({count} AS HUGEINT) END"
    assert aggregate.argument is not None
    if aggregate.kind in ("sum", "avg") and scope.release.axis.type.temporal and scope.is_value(aggregate.argument):
        raise Unanswerable(f"{shown(aggregate.node)} adds up moments in time; ask for their median")
    values, holder = _measured(scope, aggregate), exp.Paren(this=aggregate.argument)
    for node in values:
        middle = exp.column("_dp_middle")  # NULL where an outer join's USING takes the value from the other table
        node.replace(exp.Coalesce(this=middle, expressions=[node.copy()]) if scope.outer_join else middle)
    return weighted(aggregate, to_sql(holder), bool(values))


def _sum_signed(context: Context, scope: Scope, counts: Sequence[Aggregate]) -> list[Aggregate]:
    """Leave out the empty groups, but only after any sum over them. Gives the counts that it has written itself."""
    select = scope.select
    unmatched = " OR count(_dp_weight) < count(*)" * scope.outer_join
    filled = verbatim(f"sum({WEIGHT}) >= 0.5 OR count(*) = 0{unmatched}")  # a ROLLUP's total stands for no rows too
    if outer := signed.outer_sums(select, counts, context.guard.functions.covering(set()).aggregates):
        count, sums = outer
        count.node.replace(verbatim(signed_count(count)))
        reader, total = sums[0].find_ancestor(exp.Select), to_sql(sums[0])
        if reader and signed.is_grouped(reader):
            reader.having(verbatim(f"{total} >= 0.5"), copy=False)
        for node in sums:
            node.replace(verbatim(f"CASE WHEN {total} IS NOT NULL THEN CAST({as_count_sql(total)} AS HUGEINT) END"))
        return [count]
    if windows := signed.window_sums(select, counts):
        for window, count in windows:
            count.node.replace(verbatim(signed_count(count)))
            rounded = exp.Anonymous(this="round")
            window.replace(
                exp.Cast(
                    this=exp.Anonymous(this="greatest", expressions=[rounded, verbatim("0")]),
                    to=exp.DataType.build("INT128"),
                )
            )
            rounded.set("expressions", [window])
        select.set("qualify", exp.Qualify(this=filled))
        return [count for _, count in windows]
    context.notices += [signed.BIAS] * signed.is_summed(select)
    select.having(exp.Paren(this=filled), copy=False)
    return []
