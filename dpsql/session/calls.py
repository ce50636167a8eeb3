"""Finding the calls of dp_ functions in a statement.

dpsql.connect runs them before the statement, rather than inside it: errors then arrive as themselves and leave the
caller's transaction alone, and a million bins are read from their table rather than through Python.
"""

import itertools
from dataclasses import dataclass

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.session.actions import FUNCTIONS, Function
from dpsql.sql.tokens import Statement

_BEFORE_A_TABLE = ("from", "join", "call", "lateral", ",", "(", "describe", "summarize", "pivot", "unpivot", "using")


@dataclass(frozen=True)
class Call:
    name: str
    first: int  # its tokens
    end: int
    arguments: dict[str, str]  # as SQL
    spans: dict[str, tuple[int, int]]  # their tokens
    described: bool  # it stands under a DESCRIBE

    @property
    def function(self) -> Function:
        return FUNCTIONS[self.name]

    @property
    def changes(self) -> bool:
        """Whether it may write to the ledger."""
        return "table" in self.arguments or self.name == "dp_retire"

    @property
    def constants(self) -> set[str]:
        """The arguments that are plainly the same for every row, and the name, which has to be."""
        return {name for name, sql in self.arguments.items() if name == "name" or _is_literal(sql)}


def _is_literal(sql: str) -> bool:
    """Words may be a type before a text, a field before a colon, or NULL."""
    tokens = Statement(sql, {}).tokens
    return all(
        token.kind not in ("identifier", "keyword")
        or token.is_("null", "true", "false")
        or (after is not None and (after.kind == "string_const" or after.text == ":"))
        for token, after in itertools.zip_longest(tokens, tokens[1:])
    )


def find_calls(statement: Statement) -> list[Call]:
    """The outermost calls, in order."""
    tokens = statement.tokens
    calls: list[Call] = []
    for i in range(1, len(tokens) - 1):
        named = tokens[i + 1].text == "(" and tokens[i].kind != "string_const" and tokens[i].word in FUNCTIONS
        if named and tokens[i - 1].is_(*_BEFORE_A_TABLE) and not (calls and i < calls[-1].end):
            end = statement.closing(i + 1) + 1
            spans = _bind(tokens[i].word, statement, list(statement.items(i + 1)))
            arguments = {name: statement.text(*span) for name, span in spans.items()}
            calls.append(Call(tokens[i].word, i, end, arguments, spans, _is_described(statement, i)))
    return calls


def _bind(name: str, statement: Statement, pieces: list[tuple[int, int]]) -> dict[str, tuple[int, int]]:
    function, tokens = FUNCTIONS[name], statement.tokens
    positional: list[tuple[int, int]] = []
    named: dict[str, tuple[int, int]] = {}
    for first, end in pieces:
        value = next((i for i in (first + 2, first + 3) if statement.text(first + 1, min(i, end)) in ("=>", ":=")), 0)
        key = tokens[first].word
        if not value:
            positional.append((first, end))
        elif key not in function.named:
            raise DPSQLError(f"{name} has no argument {key!r}.{did_you_mean(key, function.named)} {_usage(name)}")
        elif key in named:
            raise DPSQLError(f"{name} was given {key} twice. Keep one.")
        else:
            named[key] = value, end
    if len(positional) != len(function.positional):
        raise DPSQLError(f"{name} takes {len(function.positional)} arguments by position. {_usage(name)}")
    return dict(zip(function.positional, positional, strict=True)) | named


def _usage(name: str) -> str:
    function = FUNCTIONS[name]
    return f"Call it as {name}({', '.join([*map(repr, function.positional), *(f'{n}=>…' for n in function.named)])})."


def _is_described(statement: Statement, call: int) -> bool:
    tokens, depth = statement.tokens, statement.tokens[call].depth
    for i in reversed(range(call)):
        depth = min(depth, tokens[i].depth)
        if (
            tokens[i].depth == depth
            and tokens[i].is_("describe", "desc", "show")
            and (i == 0 or tokens[i - 1].is_("("))
        ):
            return True
    return False
