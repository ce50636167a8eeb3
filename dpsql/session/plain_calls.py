"""dp_ calls whose arguments are literals or parameters, and so need no query to work them out."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from dpsql.releases.between import BEYOND_SERIES, range_release, range_row
from dpsql.releases.library import Library
from dpsql.rewrite.shapes import Slots
from dpsql.rewrite.turn import Turn
from dpsql.sql.running import Answer
from dpsql.sql.tokens import Parameters, Statement

Spans = Mapping[str, tuple[int, int]]  # the tokens of each argument
_RANGE_COLUMNS = {"estimate": "DOUBLE", "low": "DOUBLE", "high": "DOUBLE", "covers": "VARCHAR"}


class _NotPlainError(Exception):
    pass


@dataclass(frozen=True)
class _Value:
    slot: str | None  # None for NULL
    is_date: bool = False  # DATE stands before it

    def text(self, values: Parameters) -> str | None:
        """As DuckDB would cast it."""
        value = self.slot and values[self.slot]
        if self.is_date:
            with suppress(ValueError):
                if isinstance(value, str) and str(date.fromisoformat(value)) == value:  # Python takes more spellings
                    return value
        elif type(value) in (str, int, float, date) or (type(value) is datetime and not value.tzinfo):
            return str(value)
        elif value is None or type(value) is Decimal:
            return None if value is None else format(value, "f")
        raise _NotPlainError


@dataclass(frozen=True)
class PlainArguments:
    given: Mapping[str, _Value | Mapping[str, _Value]]

    @staticmethod
    def of(statement: Statement, slots: Slots, spans: Spans) -> "PlainArguments | None":
        try:
            return PlainArguments({name: _argument(statement, slots, *span) for name, span in spans.items()})
        except _NotPlainError:
            return None

    def read(self, values: Parameters) -> dict[str, Any] | None:
        """As `read_arguments` gives them. None if a value is not plain."""
        found: dict[str, Any] = {}
        try:
            for name, given in self.given.items():
                if not isinstance(given, _Value):
                    found[name] = {field: value.text(values) for field, value in given.items()}
                elif (text := given.text(values)) is not None:
                    found[name] = text
        except _NotPlainError:
            return None
        return found


def _argument(statement: Statement, slots: Slots, first: int, end: int) -> _Value | dict[str, _Value]:
    tokens = statement.tokens
    if not (tokens[first].is_("{") and statement.closing(first) == end - 1):
        return _value(statement, slots, first, end)
    fields: dict[str, _Value] = {}
    for start, past in statement.items(first):
        name = tokens[start]
        if not tokens[start + 1].is_(":") or name.word in map(str.lower, fields):
            raise _NotPlainError
        fields[name.unquoted] = _value(statement, slots, start + 2, past)
    return fields


def _value(statement: Statement, slots: Slots, first: int, end: int) -> _Value:
    tokens = statement.tokens[first:end]
    if len(tokens) == 1 and tokens[0].is_("null"):
        return _Value(None)
    if len(tokens) == 2 and tokens[0].is_("$"):
        return _Value(slots.open(tokens[1].word))
    is_date = len(tokens) == 2 and tokens[0].is_("date")
    if not tokens or (place := slots.by_span.get(statement.span(first + is_date, end))) is None:
        raise _NotPlainError
    return _Value(slots.open(place), is_date)


def chosen_columns(statement: Statement, first: int, end: int) -> list[str] | None:
    """For a statement that only gives the rows of the call at these tokens, the columns that it names: none for all."""
    before = statement.tokens[:first]
    if end < len(statement.tokens) or not before[-1].is_("from", "call"):
        return None
    if len(before) == 1 or [token.text.lower() for token in before] == ["select", "*", "from"]:
        return []
    names, commas = before[1:-1:2], before[2:-1:2]
    is_list = len(names) == len(commas) + 1 and all(comma.is_(",") for comma in commas)
    return [name.text.lower() for name in names] if before[0].is_("select") and is_list else None


@dataclass(frozen=True)
class PlainRange:
    """FROM dp_range(…), answered from memory."""

    library: Library
    zone: str
    arguments: PlainArguments
    columns: list[tuple[str, str]]

    @staticmethod
    def of(library: Library, zone: str, arguments: PlainArguments, names: list[str]) -> "PlainRange | None":
        if not set(names) <= _RANGE_COLUMNS.keys():
            return None
        return PlainRange(library, zone, arguments, [(name, _RANGE_COLUMNS[name]) for name in names or _RANGE_COLUMNS])

    def run(self, turn: Turn) -> Answer | None:
        if (given := self.arguments.read(turn.values)) is None:
            return None
        release = range_release(self.library, given)
        row = dict(zip(_RANGE_COLUMNS, range_row(release, given, self.zone), strict=True))
        turn.releases = [release]
        if row["covers"] == BEYOND_SERIES:
            turn.notices.append(release.notices(0).periods())
        return Answer(self.columns, [tuple([row[name] for name, _ in self.columns])])
