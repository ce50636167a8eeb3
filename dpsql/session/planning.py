"""From a statement to the plans that may answer it, with no protected table left in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dpsql.guard.mentions import by_tree
from dpsql.guard.refused import Refused
from dpsql.rewrite.context import Context
from dpsql.rewrite.count import plan_count
from dpsql.rewrite.shapes import Slot
from dpsql.rewrite.turn import Plan, Turn
from dpsql.session.plans import AsTyped, KeptPlan, reads_a_clock, rests_on_its_tree
from dpsql.sql import syntax
from dpsql.sql.running import Answer
from dpsql.sql.tokens import Statement


@dataclass(frozen=True)
class Planned:
    plan: Plan | None  # None if it holds for this once
    turn: Turn
    result: Answer | Statement
    is_guarded: bool = False  # otherwise nothing that the user wrote goes to DuckDB
    is_rewritten: bool = False


def first_to_run(context: Context, plans: Sequence[Plan | None] | Iterator[Plan]) -> Planned | None:
    for plan in filter(None, plans):
        if result := plan.run(turn := context.turn()):
            return Planned(plan, turn, result)
    return None


def rewrite(context: Context) -> Planned:
    """Whatever the rules made, the guard has the last word."""
    planned = first_to_run(context, _plans(context))
    assert planned is not None
    if isinstance(planned.result, Statement):
        _check(context, planned.result)
    return replace(planned, is_guarded=True, is_rewritten=not isinstance(planned.plan, AsTyped))


def _check(context: Context, statement: Statement) -> None:
    try:
        context.guard.check(statement)
    except Refused as refused:
        if not is_definition(statement):
            raise
        reason = "no view, macro or prepared statement may read it, though CREATE TABLE … AS can keep an answer"
        raise Refused(refused.table, reason) from None


def _plans(context: Context) -> Iterator[Plan]:
    statement = context.statement
    arranged = statement.with_ctes_inside()
    first, end = arranged.inner() or (0, len(arranged.tokens))
    query = arranged.piece(first, end)
    if is_definition(statement) or not (tables := context.guard.direct_reads(query)):
        yield AsTyped()
        return
    from dpsql.rewrite.feeds import Rewritten
    from dpsql.rewrite.query import plan_query

    count = plan_count(context, query) if statement.starts("explain") else None
    if lookups := count and count.lookups_sql(context.slots.values):
        yield Rewritten(lookups, (), context.used, (), ()).within(arranged, first, end)
    for plan in plan_query(context, query, tables):
        yield plan.within(arranged, first, end) if isinstance(plan, Rewritten) and arranged.inner() else plan


def keeping_of(planned: Planned, context: Context, typed: Statement) -> tuple[KeptPlan, set[Slot]] | None:
    """A query's plan and its free slots, if it holds for as long as the catalog and the ledger do."""
    plan, statement, guard = planned.plan, context.statement, context.guard
    if plan is None:
        return None
    if not planned.is_guarded:
        return KeptPlan(plan, names_tables=False), context.slots.free
    names = by_tree(guard.connection, statement)
    if not rests_on_its_tree(statement, names, guard):
        return None
    kept = KeptPlan(plan, names_tables=not all(map(guard.table, names.tables)))
    if not isinstance(plan, AsTyped):
        return None if reads_a_clock(names, guard) or context.holds_arrays else (kept, context.slots.free)
    if statement.sql != typed.numbered().sql or (guard.active and guard.is_suspect(statement)):
        return None
    root = syntax.parse(guard.connection, statement.text(0, len(statement.tokens)))
    return (kept, set(context.slots.under(root))) if root else None  # constants; a quoted table name is none


def is_definition(statement: Statement) -> bool:
    """One that runs later would go on answering from a release that has been displaced or retired."""
    return statement.starts("prepare") or statement.creates("view", "macro", "function")
