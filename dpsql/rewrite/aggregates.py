"""Finding a SELECT's aggregates, and writing each over weighted cells instead of rows."""

from dataclasses import dataclass

from sqlglot import exp

from dpsql.quoting import fold
from dpsql.rewrite.constants import is_constant
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import only, shown, to_sql
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.scope import Scope, own_nodes

_KINDS = {
    **dict.fromkeys(["count", "count_star"], "count"),
    **dict.fromkeys(["count_if", "countif"], "count_if"),
    **dict.fromkeys(["avg", "mean"], "avg"),
    **dict.fromkeys(["quantile", "quantile_disc", "percentile_disc"], "quantile_disc"),
    **dict.fromkeys(["median", "quantile_cont", "percentile_cont"], "quantile_cont"),
    "sum": "sum",
}
WEIGHT = "coalesce(_dp_weight, 1)"  # an outer join's row with no match counts once


@dataclass(frozen=True)
class Aggregate:
    node: exp.Expr  # with its FILTER
    kind: str
    argument: exp.Expr | None
    filter: exp.Expr | None
    fraction: str = "0.5"

    @property
    def counts(self) -> bool:
        return self.kind in ("count", "count_if")


def function_name(node: exp.Expr) -> str:
    return fold(node.name if isinstance(node, exp.Anonymous) else to_sql(node).partition("(")[0])


def find_aggregates(context: Context, scope: Scope) -> list[Aggregate]:
    """Any other aggregate would run on cells as if they were rows, so it is refused, as is a function that may vary."""
    nodes = [
        node for node in own_nodes(scope.select) if isinstance(node, exp.Func) and not isinstance(node, exp.Connector)
    ]
    names = {id(node): function_name(node) for node in nodes}
    known = context.guard.functions.covering({name for name in names.values() if name.isidentifier()})
    found = []
    for node in nodes:
        name = names[id(node)]
        whole: exp.Expr = node
        while isinstance(whole.parent, exp.Filter | exp.WithinGroup | exp.IgnoreNulls) and whole.arg_key == "this":
            whole = whole.parent
        if isinstance(whole.parent, exp.Window) and whole.arg_key == "this":
            continue
        if name in known.volatile:
            raise Unanswerable(f"{shown(node)} cannot be worked out from bins")
        if isinstance(node, exp.AggFunc) or name in known.aggregates:
            found.append(_read(context, node, whole, _KINDS.get(name)))
    if not found and not scope.select.args.get("group"):
        raise Unanswerable(f"SELECT {shown(scope.select.expressions[0])} with no aggregate would show its rows")
    return found


def _read(context: Context, node: exp.Expr, whole: exp.Expr, kind: str | None) -> Aggregate:
    arguments = list(node.expressions if isinstance(node, exp.Anonymous) else node.iter_expressions())
    if isinstance(node.parent, exp.WithinGroup):
        (order, *more) = node.parent.expression.expressions
        kind, arguments = None if more or order.args.get("desc") else kind, [order.this, *arguments]
    first, rest = (arguments[0], arguments[1:]) if arguments else (None, [])
    takes_fraction = kind is not None and kind.startswith("quantile") and function_name(node) != "median"
    if (
        kind is None
        or isinstance(first, exp.Distinct | exp.Order)
        or (kind != "count" and (first is None or first.is_star))
        or len(rest) != takes_fraction
        or not all(map(is_constant, rest))
        or (first is not None and first.is_star and not (isinstance(first, exp.Star) and only(first)))
    ):
        raise Unanswerable(f"{shown(whole)} is not a count, sum, average or quantile of all rows")
    condition = whole.expression.this if isinstance(whole, exp.Filter) else None
    fraction = to_sql(rest[0]) if rest else "0.5"
    values = context.evaluate(f"SELECT {fraction}")[0][0] if rest else 0.5
    if isinstance(values, list) and not fraction.startswith("["):
        fraction = f"[{', '.join(f'({fraction})[{i + 1}]' for i in range(len(values)))}]"
    if any(str(value).startswith("-") for value in (values if isinstance(values, list) else [values])):
        raise Unanswerable(f"{shown(whole)} counts from the top; use 1 minus the fraction")
    return Aggregate(whole, kind, None if isinstance(first, exp.Star) else first, condition, fraction)


def as_count_sql(signed: str) -> str:
    return f"CAST(greatest(round({signed}), 0) AS BIGINT)"


def signed_count(aggregate: Aggregate) -> str:
    tests = [to_sql(aggregate.filter)] if aggregate.filter else []
    if aggregate.argument:
        tests.append(f"({to_sql(aggregate.argument)})" + " IS NOT NULL" * (aggregate.kind == "count"))
    where = f" FILTER (WHERE ({') AND ('.join(tests)}))" if tests else ""
    return f"coalesce(sum({WEIGHT}){where}, 0)"


def weighted(aggregate: Aggregate, value: str, within_bounds: bool) -> str:
    """A sum, average or quantile of `value`, which stands for the argument in a cell."""
    tests = [
        f"({value}) IS NOT NULL",
        *["coalesce(_dp_inside, true)"] * within_bounds,
        *([to_sql(aggregate.filter)] if aggregate.filter else []),
    ]
    where = f"FILTER (WHERE ({') AND ('.join(tests)}))"
    rows, total = f"sum({WEIGHT}) {where}", f"sum(CAST({value} AS DOUBLE) * {WEIGHT}) {where}"
    if aggregate.kind == "sum":
        result = f"cast_to_type({total}, sum({value}) {where})"
    elif aggregate.kind == "avg":
        result = f"{total} / {rows}"
    else:
        result = _quantile(aggregate, value, where, rows)
    return f"CASE WHEN {rows} >= 0.5 THEN {result} END"


def _quantile(aggregate: Aggregate, value: str, where: str, rows: str) -> str:
    """The value at a rank is the first at which the running sum of the weights reaches it. Ranks are DuckDB's."""

    def at(rank: str) -> str:
        step = f"CASE WHEN _dp_a.w >= {rank} - 0.5 THEN _dp_a ELSE {{'v': _dp_b.v, 'w': _dp_a.w + _dp_b.w}} END"
        return f"cast_to_type(list_reduce(_dp_s.cells, lambda _dp_a, _dp_b: {step}).v, _dp_s.sample)"

    if aggregate.kind == "quantile_disc":
        one = at("greatest(1, _dp_s.n - floor(_dp_s.n - _dp_s.n * _dp_q))")
    else:
        place = "((_dp_s.n - 1) * CAST(_dp_q AS DOUBLE))"
        low, high = at(f"floor({place}) + 1"), at(f"ceil({place}) + 1")
        one = f"cast_to_type({low} + ({high} - {low}) * ({place} - floor({place})), _dp_s.sample)"
    many = aggregate.fraction.startswith("[")
    each = f"list_transform({aggregate.fraction if many else f'[{aggregate.fraction}]'}, lambda _dp_q: {one})"
    state = (
        f"{{'cells': list_sort(list({{'v': {value}, 'w': {WEIGHT}}}) {where}, 'ASC'), "
        f"'n': CAST(round({rows}) AS BIGINT), 'sample': {aggregate.kind}({value}, 0.5) {where}}}"
    )
    return f"list_transform([{state}], lambda _dp_s: {each}{'' if many else '[1]'})[1]"
