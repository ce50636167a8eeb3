"""The dp_ calls of one statement, from its text to their results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dpsql.guard.guard import Guard
from dpsql.rewrite.context import Context
from dpsql.session.attachments import Attachments
from dpsql.session.caller import Caller
from dpsql.session.calls import Call
from dpsql.session.expand import Expander, in_memory
from dpsql.session.plain_calls import PlainArguments, PlainRange, chosen_columns
from dpsql.session.planning import Planned, first_to_run, is_definition, rewrite
from dpsql.session.upkeep import Upkeep
from dpsql.sql.tokens import Statement
from dpsql.sql.watch import Watch


@dataclass(frozen=True)
class Calling:
    attachments: Attachments
    upkeep: Upkeep
    watch: Watch
    guard: Callable[[], Guard]  # as it is now

    def _expander(self, context: Context) -> Expander:
        caller = Caller(context.library, context.guard.catalog, self.attachments)
        return Expander(caller, context.guard, context.scratch, self.watch)

    def alone(self, context: Context, call: Call) -> Planned | None:
        """If the statement is one call on plain arguments. None of its text goes to DuckDB, so it needs no guard."""
        statement = context.statement
        names = chosen_columns(statement, call.first, call.end)
        plain = None if names is None else PlainArguments.of(statement, context.slots, call.spans)
        if plain is None or names is None:
            return None
        if call.name == "dp_range":
            return first_to_run(context, [PlainRange.of(context.library, context.guard.catalog.zone, plain, names)])
        if names or (arguments := plain.read(context.slots.values)) is None:
            return None
        if call.changes:  # a transaction that has failed would refuse the result, so it must do so before any charge
            context.connection.execute("SELECT 1").fetchall()
        expander, turn = self._expander(context), context.turn()
        try:
            result = expander.run(call.function.ready(expander.caller, arguments))
        finally:
            self.upkeep.tag(context.guard.catalog)
        turn.releases = expander.read
        return Planned(None, turn, in_memory(result) or Statement(f"FROM {expander.rows(call, result)}", {}))

    def among_sql(self, context: Context, calls: Sequence[Call]) -> Planned:
        statement, expander = context.statement, self._expander(context)

        def rehearse(guard: Guard, dry: Statement) -> None:
            rewrite(Context(guard, context.library, context.scratch, dry))

        if is_definition(statement):  # the macros will make the calls, when it is used
            guard = context.guard.also_protecting(expander.targets(statement, calls))
        else:
            try:
                statement = expander.expand(statement, calls, rehearse, spend=not _only_looks(statement))
            finally:
                self.upkeep.tag(context.guard.catalog)
            guard = self.guard() if any(call.changes for call in calls) else context.guard
        planned = rewrite(Context(guard, context.library, context.scratch, statement, context.adds_bars))
        planned.turn.releases = [*expander.read, *planned.turn.releases]
        return replace(planned, plan=None)


def _only_looks(statement: Statement) -> bool:
    ending = [token.text.lower() for token in statement.tokens[-2:]]
    return statement.starts("explain") or (ending == ["limit", "0"] and statement.starts("select", "from", "with"))
