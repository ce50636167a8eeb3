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
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation, definition_of, describe
from dpsql.sql.functions import Functions
from dpsql.sql.quoting import fold
from dpsql.sql.running import execute
from dpsql.sql.scratch import Scratch, Task
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters, Statement

BARS = {"dp_low": "min", "dp_high": "max"}  # each end is that aggregate of an expression's scenarios

_LONGEST_SHOWN = 80


@dataclass
class Context:
    guard: Guard
    library: Library
    scratch: Scratch
    parameters: Parameters
    adds_bars: bool = False
    bars: list[int] = field(default_factory=list)  # the outputs that were given them
    notices: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # what answers, in releases that hold several things
    used: list[Release] = field(default_factory=list)
    _columns: dict[Relation, dict[str, str]] = field(default_factory=dict)
    _called: set[str] = field(default_factory=set)  # the functions that have been looked up

    @property
    def connection(self) -> DuckDBPyConnection:
        return self.guard.connection

    def sql(self, text: str, /, **parts: Node) -> Node:
        return syntax.template(self.connection, text, **parts)

    def callback(self, task: Task, argument: Node) -> Node:
        """An expression for the rows of texts that a task gives."""
        name = syntax.constant(self.scratch.task(task))
        return self.sql(f"{self.scratch.callbacks.name}($task, $argument)", task=name, argument=argument)

    def shown(self, node: Node) -> str:
        """An expression, short enough for a message."""
        (sql,) = syntax.render(self.connection, node)
        return sql if len(sql) <= _LONGEST_SHOWN else f"{sql[: _LONGEST_SHOWN - 1]}…"

    def evaluate(self, outputs: Sequence[Node], source: Node | None = None) -> list[tuple[Any, ...]]:
        """Run a query of the rewriter's own, guarded: it holds the user's expressions."""
        query = Statement(syntax.render(self.connection, syntax.select(outputs, source))[0], self.parameters)
        self.guard.check(query)
        return execute(self.connection, query).fetchall()

    def value(self, constant: Node) -> Any:
        value = python_value(constant, self.parameters)
        return self.evaluate([constant])[0][0] if value is UNKNOWN else value

    def columns(self, table: Relation) -> dict[str, str]:
        """Their names and types."""
        if table not in self._columns:
            self._columns[table] = describe(self.connection, table.sql)
        return self._columns[table]

    def collation(self, table: Relation, column: str) -> str:
        """How a column's text is compared; empty for byte by byte. DESCRIBE does not say."""
        definition, current = Statement(definition_of(self.connection, table), {}), ""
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

    @cached_property
    def settings(self) -> dict[str, str]:
        names = ("default_collation", "default_order")
        calls = ", ".join(f"system.main.current_setting('{name}')" for name in names)
        values = self.connection.execute(f"SELECT {calls}").fetchall()[0]
        return {name: fold(value or "") for name, value in zip(names, values, strict=True)}
