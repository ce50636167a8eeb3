"""A statement as DuckDB's own lexer sees it, so that pieces can be cut out and the rest left as typed."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import duckdb

from dpsql.sql.quoting import fold

Parameters = Mapping[str, object]  # by name, or by position as "1", "2", …
# DuckDB's parser takes these for spaces, and its lexer alone does not.
ODD_SPACE = re.compile(r"[\xa0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")
_BEFORE_A_TABLE = (
    *("from", "join", "using", "table", "describe", "show", "summarize"),
    *("pivot", "unpivot", "pivot_wider", "pivot_longer"),
)
_AFTER_TABLES = ("select", "where", "group", "order", "having", "qualify", "window", "values", "set", "returning")


@dataclass(frozen=True, slots=True)
class Token:
    kind: str  # keyword, identifier, string_const, numeric_const or operator
    start: int
    text: str
    depth: int  # brackets stand at the depth of what is around them

    @property
    def unquoted(self) -> str:
        text = self.text
        if text[0] in "\"'":
            return text[1:-1].replace(text[0] * 2, text[0])
        if self.kind == "string_const":
            return re.sub(r"(?s)\A(\$\w*\$|[A-Za-z]')(.*)(\1|')\Z", r"\2", text)
        return text

    @property
    def word(self) -> str:
        """The name that this token could be. DuckDB takes a string for a table's name too."""
        return fold(self.unquoted)

    def is_(self, *texts: str) -> bool:
        """Whether this is one of some lower-case keywords or signs, unquoted."""
        return self.text.lower() in texts


@dataclass(frozen=True)
class Statement:
    sql: str
    parameters: Parameters

    @cached_property
    def tokens(self) -> list[Token]:
        plain = ODD_SPACE.sub(" ", self.sql)
        data = plain.encode()
        marks = duckdb.tokenize(plain)
        tokens: list[Token] = []
        start, depth = len(data[: marks[0][0]].decode()) if marks else 0, 0
        for (offset, kind), end in zip(marks, [*(mark[0] for mark in marks[1:]), len(data)], strict=False):
            padded = data[offset:end].decode()
            text = self.sql[start : start + len(padded.rstrip())]
            if kind.name != "comment" and text.strip(";"):
                depth -= text in (")", "]", "}")
                tokens.append(Token(kind.name, start, text, depth))
                depth += text in ("(", "[", "{")
            start += len(padded)
        return tokens

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(token.word for token in self.tokens)

    def starts(self, *keywords: str) -> bool:
        return bool(self.tokens) and self.tokens[0].is_(*keywords)

    def span(self, first: int, end: int) -> tuple[int, int]:
        """The characters of the tokens from `first` up to `end`."""
        last = self.tokens[end - 1]
        return self.tokens[first].start, last.start + len(last.text)

    def text(self, first: int, end: int) -> str:
        return self.sql[slice(*self.span(first, end))] if first < end else ""

    def piece(self, first: int, end: int) -> "Statement":
        text = self.text(first, end)
        return self if text == self.sql else Statement(text, self.parameters)

    def spliced(self, edits: Iterable[tuple[int, int, str]]) -> "Statement":
        """With runs of tokens replaced."""
        pieces, done = [], 0
        for first, end, text in sorted(edits):
            start, stop = self.span(first, end)
            pieces += [self.sql[done:start], text]
            done = stop
        return Statement("".join(pieces) + self.sql[done:], self.parameters)

    def closing(self, opening: int) -> int:
        depth = self.tokens[opening].depth
        return next(i for i in range(opening + 1, len(self.tokens)) if self.tokens[i].depth <= depth)

    def items(self, opening: int) -> Iterator[tuple[int, int]]:
        """The runs of tokens between the commas in a pair of brackets."""
        tokens, first, closing = self.tokens, opening + 1, self.closing(opening)
        for i in range(first, closing + 1):
            if i == closing or (tokens[i].text == "," and tokens[i].depth == tokens[opening].depth + 1):
                if first < i:
                    yield first, i
                first = i + 1

    def find(self, *keywords: str) -> int | None:
        """The first of some keywords outside all brackets."""
        return next((i for i, token in enumerate(self.tokens) if not token.depth and token.is_(*keywords)), None)

    def name_end(self, first: int) -> int:
        """The token just past a name with dots in it."""
        end = first + 1
        while end + 1 < len(self.tokens) and self.tokens[end].text == ".":
            end += 2
        return end

    def table_places(self) -> Iterator[int]:
        """The tokens at which a table's name is likely to start. What must miss none asks the syntax tree too."""
        tokens, listing, calls = self.tokens, {0: False}, {0: False}  # by depth: in a FROM clause; in trim( … FROM … )
        expected = False
        for i, token in enumerate(tokens):
            depth, was_expected = token.depth, expected
            if expected and any(near.is_(":") for near in tokens[i : i + 2]):  # FROM alias: table
                continue
            opens = not i or tokens[i - 1].is_("(")
            takes_a_table = token.is_(*_BEFORE_A_TABLE) or (opens and token.is_("desc", "copy"))
            if expected and not token.is_("(", "lateral", "select", "from", "with", "values"):
                yield i
            if token.is_("(", "[", "{"):
                expected = listing[depth + 1] = was_expected and token.is_("(")
                calls[depth + 1] = i > 0 and tokens[i - 1].is_("extract", "trim", "substring", "overlay")
            elif takes_a_table and not (calls.get(depth) or (i and tokens[i - 1].is_("distinct"))):
                expected = listing[depth] = True
            else:
                ends_list = token.is_(*_AFTER_TABLES) and not (i and tokens[i - 1].is_("as", "."))
                listing[depth] = listing.get(depth, False) and not ends_list
                expected = listing[depth] and token.is_(",", "lateral")

    def numbered(self) -> "Statement":
        """With $1, $2, … for each ?, so that a piece keeps its own parameters."""
        marks = [i for i, token in enumerate(self.tokens) if token.text == "?"] if "?" in self.sql else []
        return self.spliced((i, i + 1, f"${n} ") for n, i in enumerate(marks, 1)) if marks else self

    def used_parameters(self) -> dict[str, object]:
        if not self.parameters:
            return {}
        names = {after.word for mark, after in zip(self.tokens, self.tokens[1:], strict=False) if mark.text == "$"}
        names |= {str(number + 1) for number in range(sum(token.text == "?" for token in self.tokens))}
        return {name: value for name, value in self.parameters.items() if name in names}

    def inner(self) -> tuple[int, int] | None:
        """The tokens of the statement or query that this one wraps, if it wraps one."""
        tokens, end = self.tokens, len(self.tokens)
        first = None
        if self.starts("explain"):
            first = 1 + tokens[1].is_("analyze", "analyse")
            if tokens[first].is_("(") and tokens[first + 1].is_("format", "analyze", "analyse"):
                first = self.closing(first) + 1
        elif self.starts("prepare") or self.creates("table", "view"):
            first = (keyword := self.find("as")) and keyword + 1
            for ending in (["with", "data"], ["with", "no", "data"]):
                if [token.text.lower() for token in tokens[-len(ending) :]] == ending:
                    end -= len(ending)
        elif self.starts("insert") and not self.find("default"):
            conflict = self.find("conflict")
            end = conflict - 1 if conflict else self.find("returning") or end
            first = self._query_start()
        elif self.starts("copy") and tokens[1].is_("("):
            first, end = 2, self.closing(1)
        return (first, end) if first and first < end else None

    def _query_start(self) -> int | None:
        """Of an INSERT. Its query may stand in brackets."""
        insert = self.find("insert") or 0
        for i in range(insert, len(self.tokens)):
            depth = self.tokens[i].depth
            if self.tokens[i].is_("select", "from", "with", "values") and all(
                t.is_("(") for t in self.tokens[i - depth : i]
            ):
                return i - depth
        return None

    def with_ctes_inside(self) -> "Statement":
        """WITH … INSERT INTO t query, as INSERT INTO t WITH … query."""
        insert = self.find("insert") if self.starts("with") else None
        moved = self.piece(insert, len(self.tokens)) if insert else self
        if not (insert and (inner := moved.inner())):
            return self
        return moved.spliced([(*inner, f"{self.text(0, insert)} FROM ({moved.text(*inner)})")])

    def creates(self, *kinds: str) -> bool:
        modifiers = ("or", "replace", "temp", "temporary")
        kind = next((token for token in self.tokens[1:5] if not token.is_(*modifiers)), None)
        return self.starts("create") and kind is not None and kind.is_(*kinds)


def statements_in(sql: str) -> Iterator[str]:
    data, first = sql.encode(), None
    for start, kind in duckdb.tokenize(sql):
        if data.startswith(b";", start):
            if first is not None:
                yield data[first:start].decode()
            first = None
        elif first is None and kind.name != "comment":
            first = start
    if first is not None:
        yield data[first:].decode()
