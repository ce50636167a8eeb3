"""Running a statement's dp_ calls, and putting their results in their place."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from dpsql.errors import DPSQLError, notify
from dpsql.guard.guard import Guard
from dpsql.guard.mentions import by_tree
from dpsql.releases.between import BEYOND_SERIES, range_release, range_row
from dpsql.releases.bins import Bins
from dpsql.releases.release import Release
from dpsql.rewrite.shapes import Slots
from dpsql.session.actions import Ready, Result
from dpsql.session.caller import Arguments, Caller, as_text
from dpsql.session.calls import Call
from dpsql.session.macros import read_arguments
from dpsql.session.plain_calls import PlainArguments
from dpsql.sql.built_ins import with_full_names
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import quote_name, quote_text
from dpsql.sql.running import Answer, execute
from dpsql.sql.scratch import Scratch
from dpsql.sql.syntax import CLOCKS
from dpsql.sql.tokens import Statement
from dpsql.sql.watch import Watch
from dpsql.store.formats import FORMAT

Rehearsal = Callable[[Guard, Statement], None]  # raises if the statement would be refused
_MOST_IN_MEMORY = 2**13  # bins; DuckDB is quicker at making more rows


@dataclass(frozen=True)
class Expander:
    caller: Caller
    guard: Guard
    scratch: Scratch
    watch: Watch
    read: list[Release] = field(default_factory=list)  # gets the releases that the calls show

    def expand(self, statement: Statement, calls: Sequence[Call], rehearse: Rehearsal, spend: bool) -> Statement:
        """The statement is guarded and bound on empty results first, so one that would fail costs nothing."""
        guard = self.guard.also_protecting(self.targets(statement, calls))
        checked = [(call, self._check(guard, statement, call)) for call in calls]
        if any(call.changes for call in calls):
            dry = _replace(
                statement, [(call, self._no_rows(call, ready) if ready else None) for call, ready in checked]
            )
            rehearse(guard, dry)
            if spend and not dry.starts("explain"):
                with self.watch.harmless(guard.connection):
                    execute(guard.connection, Statement(f"EXPLAIN {dry.sql}", dry.parameters)).fetchall()

        def relation(call: Call, ready: Ready) -> str:
            return self.rows(call, self.run(ready)) if spend and not call.described else self._no_rows(call, ready)

        return _replace(statement, [(call, relation(call, ready) if ready else None) for call, ready in checked])

    def run(self, ready: Ready) -> Result:
        """The store's statements change the catalog only when they make or upgrade its tables."""
        is_made = self.caller.library.store.version() == FORMAT
        with self.watch.harmless(self.guard.connection, None) if is_made else nullcontext():
            result = ready()
        self.read.extend([result.release] if isinstance(result, Bins) else ())
        return result

    def targets(self, statement: Statement, calls: Sequence[Call]) -> list[Relation]:
        """The tables that the calls will protect. The same statement may not read them: hi=>max(age) would leak."""
        named = (self._evaluate(self.guard, statement, call, {"table"} & call.arguments.keys()) for call in calls)
        return [self.caller.table(as_text(found["table"])) for found in named if found]

    def _check(self, guard: Guard, statement: Statement, call: Call) -> Ready | None:
        if call.function.check:
            return call.function.ready(self.caller, self._evaluate(guard, statement, call, call.arguments))
        # dp_range is left to its macro, as its bounds may come from a table. What is constant is checked here,
        # where an error arrives as itself.
        given = self._evaluate(guard, statement, call, call.constants)
        release = range_release(self.caller.library, given)
        self.read.append(release)
        if call.constants == call.arguments.keys():
            *_, covers = range_row(release, given, self.caller.catalog.zone)
            if covers == BEYOND_SERIES:
                notify(release.notices(0).periods())
        return None

    def _evaluate(self, guard: Guard, statement: Statement, call: Call, names: Iterable[str]) -> Arguments:
        """Some of a call's arguments. DuckDB is asked only for those that are not plain."""
        found: dict[str, Any] = {}
        slots, others = Slots(statement), {}
        for name in names:
            plain = PlainArguments.of(statement, slots, {name: call.spans[name]})
            if (value := plain and plain.read(slots.values)) is None:
                others[name] = call.arguments[name]
            found |= value or {}
        return found | self._ask(guard, statement, others) if others else found

    def _ask(self, guard: Guard, statement: Statement, arguments: dict[str, str]) -> dict[str, Any]:
        values = ", ".join(f"({sql}\n) AS _dp_{name}" for name, sql in arguments.items())
        fields = ", ".join(f"'{name}': _dp_argument(_dp_{name})" for name in arguments)
        given = Statement(f"SELECT {values}", statement.parameters)
        guard.check(given)
        columns = by_tree(guard.connection, given).columns - CLOCKS
        if columns and not any(token.is_("from", "lambda", "for") for token in given.tokens):
            # Caught here, because DuckDB's own error would end the caller's transaction.
            raise DPSQLError(
                f"The arguments of a dp_ function must be constants, and {min(columns)} reads as a column. "
                "Put names in single quotes."
            )
        (outer,) = with_full_names(guard.connection, f"SELECT CAST(to_json({{{fields}}}) AS VARCHAR)")
        query = Statement(f"{outer} FROM ({given.sql})", statement.parameters)
        return read_arguments(execute(guard.connection, query).fetchall()[0][0])

    def _no_rows(self, call: Call, ready: Ready) -> str:
        if ready.form is None:
            return f"{call.function.rows_macro}('[]')"
        return f"({with_full_names(self.guard.connection, ready.form.no_rows())[0]})"

    def rows(self, call: Call, result: Result) -> str:
        """As a relation in SQL."""
        if isinstance(result, list):
            return f"{call.function.rows_macro}({quote_text(json.dumps(result))})"
        (select,) = with_full_names(self.guard.connection, result.select())
        return f"({select} FROM {quote_name(*self.scratch.table(result.arrays()))})"


def in_memory(result: Result) -> Answer | None:
    """The bins of one column of numbers."""
    if not isinstance(result, Bins) or result.form.structs or result.form.keyed:
        return None
    (type_,) = result.form.types
    if result.release.frame.bins > _MOST_IN_MEMORY or not (type_.kind == "integer" or type_.sql == "DOUBLE"):
        return None
    arrays = result.arrays()
    values = [arrays[f"_dp_{name}"] for name in ("bin", "lo_0", "hi_0", "count", "prefix")]
    if values[1].dtype == object:  # too large for NumPy, and so texts
        return None
    columns = [("bin", "INTEGER"), ("lo", type_.sql), ("hi", type_.sql), ("count", "DOUBLE"), ("prefix", "DOUBLE")]
    return Answer(columns, list(zip(*(array.tolist() for array in values), strict=True)))


def _replace(statement: Statement, relations: Sequence[tuple[Call, str | None]]) -> Statement:
    edits = [(call.first, call.end, sql) for call, sql in relations if sql]
    after_call = (call.first for call, _ in relations if statement.tokens[call.first - 1].is_("call"))
    return statement.spliced([*edits, *((first - 1, first, "FROM") for first in after_call)])
