"""Plain counts, planned once for each shape and then answered with no parser and no DuckDB."""

from dpsql.errors import notify
from dpsql.histograms.lookups import as_count
from dpsql.rewrite.context import Context
from dpsql.rewrite.count import PlainCount, plan_count
from dpsql.rewrite.shapes import lift_literals
from dpsql.session.answers import Answer, Answered
from dpsql.sql.tokens import Parameters, Statement

_MOST_PLANS = 1024
Counted = tuple[Answer, Answered]


class Counts:
    def __init__(self) -> None:
        self._plans: dict[tuple[str, int], PlainCount] = {}  # by shape and number of parameters

    def clear(self) -> None:
        self._plans.clear()

    def recall(self, sql: str, parameters: Parameters) -> Counted | None:
        if not parameters:
            sql, parameters = lift_literals(sql)
        plan = self._plans.get((sql, len(parameters)))
        return _count(plan, parameters) if plan else None

    def learn(self, context: Context, typed: Statement) -> Counted | None:
        words = [token.text.lower() for token in typed.tokens]
        if "count" not in words or words.count("from") - words.count("distinct") > 1 or "group" in words:
            return None
        tables = context.guard.direct_reads(typed)
        shape, parameters = (typed.sql, typed.parameters) if typed.parameters else lift_literals(typed.sql)
        plan = plan_count(context, tables[0], Statement(shape, {}).numbered().sql) if len(tables) == 1 else None
        if plan is None:
            return None
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        self._plans[shape, len(parameters)] = plan
        return _count(plan, parameters)


def _count(plan: PlainCount, parameters: Parameters) -> Counted | None:
    if (box := plan.box(parameters)) is None:
        return None
    estimate, notices = plan.release.count(box)
    for notice in notices:
        notify(notice)
    return Answer({plan.name: "BIGINT"}, [(as_count(estimate),)]), Answered([plan.release], box)
