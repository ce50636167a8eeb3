"""Running a statement's dp_ calls, and putting their results in their place."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.functions.actions import Arguments, Session, find_table, read_request
from dpsql.functions.calls import Call
from dpsql.quoting import quote_text
from dpsql.rewrite.guard import Guard
from dpsql.rewrite.reads import read_query
from dpsql.rewrite.tokens import Statement
from dpsql.store.releases import Record

_BIN_COLUMNS = "_dp_bin AS bin, _dp_lo AS lo, _dp_hi AS hi, _dp_count AS count, _dp_prefix AS prefix"


@dataclass(frozen=True)
class Expander:
    session: Session
    guard: Guard
    bins_table: Callable[[Record], str]  # where the caller's connection can read a release

    def expand(self, statement: Statement, calls: Sequence[Call], spend: bool) -> Statement:
        """The statement is guarded and bound on empty results first, so one that would fail costs nothing."""
        guard = self.guard.also_protecting(self.targets(statement, calls))
        arguments = [self._evaluate(guard, statement, call.arguments) for call in calls]
        dry = self._replace(statement, calls, [self._empty(*pair) for pair in zip(calls, arguments, strict=True)])
        if any(call.function.positional for call in calls):
            guard.check(dry)
            if spend and not dry.starts("explain"):
                guard.connection.execute(f"EXPLAIN {dry.sql}", dry.used_parameters())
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
            "SELECT " + ", ".join(f"({sql})::VARCHAR" for sql in arguments.values()), statement.parameters
        )
        guard.check(query)
        reads = read_query(guard.connection, query.sql)
        if reads and reads.columns and not any(t.is_("from", "lambda", "for") for t in query.tokens):
            # Caught here, because DuckDB's own error would end the caller's transaction.
            raise DPSQLError(
                f"The arguments of a dp_ function must be constants, and {min(reads.columns)} reads as a column. "
                "Put names in single quotes."
            )
        values = guard.connection.execute(query.sql, query.used_parameters()).fetchall()[0]
        return {name: value for name, value in zip(arguments, values, strict=True) if value is not None}

    def _empty(self, call: Call, arguments: Arguments) -> str:
        if call.function.rows_macro:
            return f"{call.function.rows_macro}('[]')"
        if call.name == "dp_bins":
            type_ = self.session.library.releases.named(arguments.get("name", "")).axis.type
        else:
            type_ = read_request(self.session, arguments).type
        return f"_dp_bin_rows('[]', NULL::{type_.sql})"

    def _run(self, call: Call, arguments: Arguments) -> str:
        result = call.function(self.session, arguments)
        if isinstance(result, Record):
            return f"(SELECT {_BIN_COLUMNS} FROM {self.bins_table(result)})"
        return f"{call.function.rows_macro}({quote_text(json.dumps(result))})"

    @staticmethod
    def _replace(statement: Statement, calls: Sequence[Call], relations: Sequence[str]) -> Statement:
        edits = [(call.first, call.end, sql) for call, sql in zip(calls, relations, strict=True)]
        edits += [
            (call.first - 1, call.first, "FROM") for call in calls if statement.tokens[call.first - 1].is_("call")
        ]
        return statement.spliced(edits)
