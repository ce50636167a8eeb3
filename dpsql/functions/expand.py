"""Running a statement's dp_ calls, and putting their results in their place."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.functions.actions import Bins
from dpsql.functions.calls import Call
from dpsql.functions.request import Arguments, Session, find_table, read_request
from dpsql.guard.guard import Guard
from dpsql.guard.names import by_tree
from dpsql.own_sql import with_full_names
from dpsql.quoting import quote_text
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement
from dpsql.store.releases import Record


@dataclass(frozen=True)
class Expander:
    session: Session
    guard: Guard
    bins_table: Callable[[Record], str]  # where the caller's connection can read a release
    rehearse: Callable[[Guard, Statement], None]  # raises if the statement would be refused

    def expand(self, statement: Statement, calls: Sequence[Call], spend: bool) -> Statement:
        """The statement is guarded and bound on empty results first, so one that would fail costs nothing."""
        guard = self.guard.also_protecting(self.targets(statement, calls))
        arguments = [self._evaluate(guard, statement, call.constants) for call in calls]
        dry = self._replace(statement, calls, [self._empty(*pair) for pair in zip(calls, arguments, strict=True)])
        if any("table" in call.arguments or call.name == "dp_retire" for call in calls):
            self.rehearse(guard, dry)
            if spend and not dry.starts("explain"):
                execute(guard.connection, Statement(f"EXPLAIN {dry.sql}", dry.parameters))
        results = [
            self._run(call, given) if spend and not call.described else self._empty(call, given)
            for call, given in zip(calls, arguments, strict=True)
        ]
        return self._replace(statement, calls, results)

    def targets(self, statement: Statement, calls: Sequence[Call]) -> list[Relation]:
        """The tables that the calls will protect. The same statement may not read them: hi=>max(age) would leak."""
        named = (
            self._evaluate(self.guard, statement, {"t": c.arguments["table"]}) for c in calls if "table" in c.arguments
        )
        return [find_table(self.session, found["t"]) for found in named if found]

    def _evaluate(self, guard: Guard, statement: Statement, arguments: dict[str, str]) -> Arguments:
        if not arguments:
            return {}
        query = Statement(
            "SELECT "
            + ", ".join(
                f"{'system.main.to_json' * (name == 'keys')}({sql})::VARCHAR" for name, sql in arguments.items()
            ),
            statement.parameters,
        )
        guard.check(query)
        columns = by_tree(guard.connection, query).columns
        if columns and not any(t.is_("from", "lambda", "for") for t in query.tokens):
            # Caught here, because DuckDB's own error would end the caller's transaction.
            raise DPSQLError(
                f"The arguments of a dp_ function must be constants, and {min(columns)} reads as a column. "
                "Put names in single quotes."
            )
        values = execute(guard.connection, query).fetchall()[0]
        return {name: value for name, value in zip(arguments, values, strict=True) if value is not None}

    def _empty(self, call: Call, arguments: Arguments) -> str:
        if call.function.rows_macro:
            return f"{call.function.rows_macro}('[]')"
        if call.name in ("dp_bins", "dp_range"):  # reading is free
            return self._run(call, arguments)
        request = read_request(self.session, arguments)
        rows = f"_dp_bin_rows('[]', NULL::{request.type.sql}, NULL::{request.by[1].type.sql if request.by else 'TEXT'})"
        return rows if request.by else f"(SELECT * EXCLUDE (key) FROM {rows})"

    def _range(self, call: Call, arguments: Arguments) -> str:
        """The bounds stay as typed, so they may come from the rows of another table."""
        record = self.session.library.releases.named(arguments.get("name", ""))
        if "key" in call.constants or "key" not in call.arguments:
            record.part(arguments.get("key"))
        if "confidence" in call.constants and not re.fullmatch(r"0?\.0*[1-9]\d*", arguments.get("confidence", "")):
            raise DPSQLError("confidence must lie between 0 and 1, such as confidence=>0.95.")
        given = [
            quote_text(self.bins_table(record)),
            quote_text(record.range_facts),
            call.arguments["lo"],
            call.arguments["hi"],
        ]
        given += [f"{name} := {call.arguments[name]}" for name in call.function.named if name in call.arguments]
        return f"_dp_range_in({', '.join(given)})"

    def _run(self, call: Call, arguments: Arguments) -> str:
        if call.name == "dp_range":
            return self._range(call, arguments)
        result = call.function(self.session, arguments)
        if isinstance(result, Bins):
            (query,) = with_full_names(self.guard.connection, result.query(self.bins_table(result.record)))
            return f"({query})"
        return f"{call.function.rows_macro}({quote_text(json.dumps(result))})"

    @staticmethod
    def _replace(statement: Statement, calls: Sequence[Call], relations: Sequence[str]) -> Statement:
        edits = [(call.first, call.end, sql) for call, sql in zip(calls, relations, strict=True)]
        edits += [
            (call.first - 1, call.first, "FROM") for call in calls if statement.tokens[call.first - 1].is_("call")
        ]
        return statement.spliced(edits)
