"""A statement less its literals. Statements of one shape share a plan, which spares them the parser and the guard.

A *slot* is a literal or a parameter. The pattern only proposes literals: one is *free*, and may differ when the plan is
used again, only if DuckDB read the same characters as a constant, and the plan reads it anew wherever it stands.
"""

import re
from collections import Counter
from functools import cached_property

from dpsql.rewrite.constants import number
from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import ODD_SPACE, Statement

_LITERAL = re.compile(r"(?=[-'0-9])(?<![\w.'$])('(?:[^'\\\0]|'')*+'|(?:(?<=[\s(,])-)?[0-9]+(?:\.[0-9]+)?)(?![\w.'])")
_LONGEST = 20_000  # characters; a longer statement has no literal slots
Slot = int | str  # a literal's place in the result of `split`, or a parameter's name


def split(sql: str) -> list[str]:
    """The shape's parts at even places, and the literals between them."""
    return _LITERAL.split(sql) if len(sql) <= _LONGEST else [sql]


def literal_value(text: str) -> object:
    return text[1:-1].replace("''", "'") if text[0] == "'" else number(text)


def slot_name(slot: Slot) -> str:
    """Under which a plan finds its value. No parameter can have a literal's."""
    return slot if isinstance(slot, str) else f"\0{slot}"


class Slots:
    """Those of the statement that is being planned."""

    def __init__(self, statement: Statement) -> None:
        self._statement, self.parts = statement, split(statement.sql)
        self.values = dict(statement.parameters)
        self._uses: Counter[Slot] = Counter()
        self._opened: Counter[Slot] = Counter()

    @property
    def read(self) -> set[Slot]:
        """Those whose values the plan needs."""
        return set(self._opened)

    @property
    def free(self) -> set[Slot]:
        return {slot for slot, times in self._opened.items() if times >= self._uses[slot]}

    @cached_property
    def by_span(self) -> dict[tuple[int, int], int]:
        """By where their characters start and end."""
        if ODD_SPACE.search(self._statement.sql):  # the parser's places would be off
            return {}
        spans, start = {}, 0
        for place, part in enumerate(self.parts):
            if place % 2:
                spans[start, start + len(part)] = place
            start += len(part)
        return spans

    @cached_property
    def _by_end(self) -> dict[int, int]:
        """As the syntax tree counts: in bytes, and from the first token, where the text that is parsed must start."""
        sql, first = self._statement.sql, self._statement.tokens[0].start
        return {len(sql[first:end].encode()): place for (_, end), place in self.by_span.items() if end > first}

    def of(self, node: Node) -> Slot | None:
        """That of a parameter, a constant, or one with its type in front, such as DATE '2024-01-01'."""
        if node.get("class") == "PARAMETER":
            return fold(node["identifier"])
        constant = node["child"] if node.get("class") == "CAST" else node
        if constant.get("class") != "CONSTANT" or (constant is not node and constant.get("query_location_length")):
            return None
        place = self._by_end.get(node.get("query_location", -1) + node.get("query_location_length", 0))
        if place is None:
            return None
        text, literal = self.parts[place], constant["literal"]
        kinds, wanted = (("STRING",), literal_value(text)) if text[0] == "'" else (("INTEGER", "NUMERIC"), text)
        return place if literal["kind"] in kinds and literal.get("text", "") == wanted else None

    def under(self, node: Node) -> list[Slot]:
        return [slot for part in syntax.walk(node) if (slot := self.of(part)) is not None]

    def note_uses(self, node: Node) -> None:
        self._uses.update(self.under(node))

    def open(self, slot: Slot) -> str:
        """Note one place where the plan reads a slot anew. Gives its name."""
        self._opened[slot] += 1
        if isinstance(slot, int):
            self.values[slot_name(slot)] = literal_value(self.parts[slot])
        return slot_name(slot)

    def opened(self, expression: Node) -> Node:
        """A copy in which each slot is a parameter."""

        def parameter(node: Node) -> Node | None:
            if (slot := self.of(node)) is None:
                return None
            new = {"class": "PARAMETER", "type": "VALUE_PARAMETER", "identifier": self.open(slot)}
            return {**node, "child": new} if node["class"] == "CAST" else new

        return syntax.substituted(expression, parameter)
