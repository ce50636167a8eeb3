"""What a client's text holds: its statements, and the kind of each."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import duckdb

from dpsql.server.catalog import is_for_catalog
from dpsql.server.inference.binding import parameter_numbers
from dpsql.server.settings import KNOWN
from dpsql.server.sqlstate import Failure
from dpsql.sql.tokens import Statement, statements_in

Kind = Literal["empty", "query", "catalog", "temporary", "transaction", "setting", "show", "forget"]
_FIRST_WORDS: dict[Kind, str] = {
    "query": "select from with values table ( explain describe desc summarize pivot unpivot show call",
    "temporary": "create insert update delete merge truncate drop alter",
    "transaction": "begin start commit end rollback abort savepoint release",
    "setting": "set reset",
    "forget": "discard deallocate close unlisten",
}
_KINDS = {word: kind for kind, words in _FIRST_WORDS.items() for word in words.split()}
_PLAINLY_A_QUERY = re.compile(r"\s*(select|from|with)\s", re.IGNORECASE)
_MOST_PARAMETERS = 2**15 - 1


@dataclass(frozen=True)
class Command:
    sql: str

    @cached_property
    def statement(self) -> Statement:
        return Statement(self.sql, {})

    @cached_property
    def words(self) -> list[str]:
        return [token.word for token in self.statement.tokens]

    @cached_property
    def kind(self) -> Kind:
        if _PLAINLY_A_QUERY.match(self.sql):
            return "catalog" if is_for_catalog(self.sql) else "query"
        if not (words := self.words):
            return "empty"
        if words[0] == "show" and (words[1:2] in (["time"], ["transaction"], ["session"]) or _is_setting(words[1:])):
            return "show"
        if words[:2] in (["set", "variable"], ["reset", "variable"]):
            return "temporary"
        if (kind := _KINDS.get(words[0])) is None:
            if words[0] in ("declare", "fetch", "move"):
                raise Failure("0A000", "This server has no cursors. Send the query itself.")
            duckdb.extract_statements(self.sql)  # a typing mistake is not a refusal
            raise Failure("42501", f"This server only answers questions, so {words[0].upper()} is refused.")
        return "catalog" if kind == "query" and is_for_catalog(self.sql) else kind

    @property
    def gives_rows(self) -> bool:
        return self.kind in ("query", "catalog", "show")

    @cached_property
    def parameters(self) -> list[int]:
        """The numbers of those that it uses."""
        numbers = sorted(parameter_numbers(self.statement))
        if numbers and not 1 <= numbers[0] <= numbers[-1] <= _MOST_PARAMETERS:
            raise Failure("42P02", f"Parameters go from $1 to ${_MOST_PARAMETERS}.")
        return numbers


def _is_setting(words: list[str]) -> bool:
    return len(words) == 1 and words[0] in (*KNOWN, "all")


def commands_in(sql: str) -> list[Command]:
    """At least one, which may be empty."""
    if ";" not in sql.rstrip("; \t\r\n"):
        return [Command(sql)]
    return [Command(one) for one in statements_in(sql)] or [Command("")]


def with_main_for_public(command: Command) -> str:
    """Clients know DuckDB's schema `main` as `public`."""
    if "public" not in command.sql.lower():
        return command.sql
    words, tokens = command.words, command.statement.tokens
    places = (i for i in range(len(words) - 1) if words[i] == "public" and tokens[i + 1].text == ".")
    return command.statement.spliced((i, i + 1, "main") for i in places).sql
