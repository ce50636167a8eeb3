"""Running a statement's dp_ calls, and putting their results in their place."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dpsql.errors import DPSQLError, notify
from dpsql.guard.guard import Guard
from dpsql.guard.mentions import by_tree
from dpsql.releases.between import BEYOND_SERIES, range_release, range_row
from dpsql.releases.bins import Bins
from dpsql.releases.release import Release
from dpsql.session.actions import Ready
from dpsql.session.caller import Arguments, Caller, as_text
from dpsql.session.calls import Call
from dpsql.session.macros import read_arguments
from dpsql.sql.built_ins import with_full_names
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import quote_name, quote_text
from dpsql.sql.running import execute
from dpsql.sql.scratch import Scratch
from dpsql.sql.syntax import CLOCKS
from dpsql.sql.tokens import Statement


@dataclass(frozen=True)
class Expander:
    caller: Caller
    guard: Guard
    scratch: Scratch
    read: list[Release]  # gets the releases that the calls show
    rehearse: Callable[[Guard, Statement], None]  # raises if the statement would be refused

    def expand(self, statement: Statement, calls: Sequence[Call], spend: bool) -> Statement:
        """The statement is guarded and bound on empty results first, so one that would fail costs nothing."""
        guard = self.guard.also_protecting(self.targets(statement, calls))
        checked = [(call, self._check(guard, statement, call)) for call in calls]
        if any(call.changes for call in calls):
            dry = _replace(
                statement, [(call, self._no_rows(call, ready) if ready else None) for call, ready in checked]
            )
            self.rehearse(guard, dry)
            if spend and not dry.starts("explain"):
                execute(guard.connection, Statement(f"EXPLAIN {dry.sql}", dry.parameters)).fetchall()
        results = [
            (call, (self._rows if spend and not call.described else self._no_rows)(call, ready) if ready else None)
            for call, ready in checked
        ]
        return _replace(statement, results)

    def targets(self, statement: Statement, calls: Sequence[Call]) -> list[Relation]:
        """The tables that the calls will protect. The same statement may not read them: hi=>max(age) would leak."""
        tables = ({"table": call.arguments["table"]} for call in calls if "table" in call.arguments)
        named = (self._evaluate(self.guard, statement, table) for table in tables)
        return [self.caller.table(as_text(found["table"])) for found in named if found]

    def _check(self, guard: Guard, statement: Statement, call: Call) -> Ready | None:
        if call.function.check:
            return call.function.ready(self.caller, self._evaluate(guard, statement, call.arguments))
        # dp_range is left to its macro, as its bounds may come from a table. What is constant is checked here,
        # where an error arrives as itself.
        given = self._evaluate(guard, statement, call.constants)
        release = range_release(self.caller.library, given)
        self.read.append(release)
        if call.constants.keys() == call.arguments.keys():
            *_, covers = range_row(release, given, self.caller.catalog.zone)
            if covers == BEYOND_SERIES:
                notify(release.notices(0).periods())
        return None

    def _evaluate(self, guard: Guard, statement: Statement, arguments: dict[str, str]) -> Arguments:
        if not arguments:
            return {}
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

    def _rows(self, call: Call, ready: Ready) -> str:
        result = ready()
        if isinstance(result, list):
            return f"{call.function.rows_macro}({quote_text(json.dumps(result))})"
        if isinstance(result, Bins):
            self.read.append(result.release)
        (select,) = with_full_names(self.guard.connection, result.select())
        return f"({select} FROM {quote_name(*self.scratch.table(result.arrays()))})"


def _replace(statement: Statement, relations: Sequence[tuple[Call, str | None]]) -> Statement:
    edits = [(call.first, call.end, sql) for call, sql in relations if sql]
    after_call = (call.first for call, _ in relations if statement.tokens[call.first - 1].is_("call"))
    return statement.spliced([*edits, *((first - 1, first, "FROM") for first in after_call)])
