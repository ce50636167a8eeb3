"""What the rules share while they rewrite one query."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.guard.guard import Guard
from dpsql.releases.library import Library
from dpsql.releases.release import Release
from dpsql.rewrite.constants import UNKNOWN, python_value
from dpsql.rewrite.shapes import Slots
from dpsql.rewrite.turn import Turn
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation, definition_of, describe
from dpsql.sql.functions import Functions
from dpsql.sql.quoting import fold
from dpsql.sql.scratch import Scratch
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters, Statement

BARS = {"dp_low": "min", "dp_high": "max"}  # each end is that aggregate of an expression's scenarios

_LONGEST_SHOWN = 80


@dataclass
class Context:
    guard: Guard
    library: Library
    scratch: Scratch
    statement: Statement
    adds_bars: bool = False
    in_memory: bool = False  # the answer need not come through DuckDB
    bars: list[int] = field(default_factory=list)  # the outputs that were given them
    notices: list[str] = field(default_factory=list)  # those that hold for any values of the slots
    used: list[Release] = field(default_factory=list)
    holds_arrays: bool = False  # the plan does, as large as a histogram, so it is not worth keeping
    _called: set[str] = field(default_factory=set)  # the functions that have been looked up

    @property
    def connection(self) -> DuckDBPyConnection:
        return self.guard.connection

    @property
    def parameters(self) -> Parameters:
        return self.statement.parameters

    @cached_property
    def slots(self) -> Slots:
        return Slots(self.statement)

    def turn(self) -> Turn:
        """A plan's first."""
        return Turn(
            self.connection, self.scratch, self.statement.sql, self.parameters, self.slots.values, self.guard.check
        )

    def sql(self, text: str, /, **parts: Node) -> Node:
        return syntax.template(self.connection, text, **parts)

    def shown(self, node: Node) -> str:
        """An expression, short enough for a message."""
        (sql,) = syntax.render(self.connection, node)
        return sql if len(sql) <= _LONGEST_SHOWN else f"{sql[: _LONGEST_SHOWN - 1]}…"

    def query(self, outputs: Sequence[Node], source: Node | None = None) -> str:
        return syntax.render(self.connection, syntax.select(outputs, source))[0]

    def evaluate(self, outputs: Sequence[Node], source: Node | None = None) -> list[tuple[Any, ...]]:
        return self.turn().evaluate(self.query(outputs, source))

    def value(self, constant: Node) -> Any:
        value = python_value(constant, self.parameters)
        return self.evaluate([constant])[0][0] if value is UNKNOWN else value

    def columns(self, table: Relation) -> dict[str, str]:
        """Their names and types."""
        return self.guard.catalog.fact(("columns", table), lambda: describe(self.connection, table.sql))

    def collation(self, table: Relation, column: str) -> str:
        """How a column's text is compared; empty for byte by byte. DESCRIBE does not say."""
        sql = self.guard.catalog.fact(("definition", table), lambda: definition_of(self.connection, table))
        definition, current = Statement(sql, {}), ""
        for i, token in enumerate(definition.tokens):
            if token.depth == 1 and definition.tokens[i - 1].is_("(", ","):
                current = token.word
            elif token.depth == 1 and token.is_("collate") and current == fold(column):
                return ".".join(part.word for part in definition.tokens[i + 1 : definition.name_end(i + 1) : 2])
        return self.settings["default_collation"]

    def functions(self, root: Node) -> Functions:
        """Up to date for the calls under a node."""
        calls = (syntax.name_of(node) for node in syntax.walk(root) if "function_name" in node)
        new = {name for name in calls if not name.startswith(("_dp_", "macro "))} - {*self._called, *BARS}
        self._called |= new
        return self.guard.functions.covering(new)

    @property
    def settings(self) -> dict[str, str]:
        return self.guard.catalog.fact("settings", self._read_settings)

    def _read_settings(self) -> dict[str, str]:
        names = ("default_collation", "default_order", "default_null_order")
        calls = ", ".join(f"system.main.current_setting('{name}')" for name in names)
        values = self.connection.execute(f"SELECT {calls}").fetchall()[0]
        return {name: fold(value or "") for name, value in zip(names, values, strict=True)}
