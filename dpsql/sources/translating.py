"""The dialects of engines other than DuckDB, into which sqlglot translates the axes' formulas."""

from typing import ClassVar

import sqlglot
from sqlglot import exp

from dpsql.sources.dialect import Dialect, Formula


class Translating(Dialect):
    name: ClassVar[str]  # as sqlglot knows it

    def quoted(self, *parts: str) -> str:
        return ".".join(exp.to_identifier(part, quoted=True).sql(self.name) for part in parts)

    def written(self, formula: Formula, value: str, ticks: str) -> str:
        own, tree = {"_value": value, "_ticks": ticks}, sqlglot.parse_one(formula("_value", "_ticks"), dialect="duckdb")
        for node in reversed(list(tree.walk())):  # leaves first, and the root last
            new = exp.Var(this=own[node.name]) if isinstance(node, exp.Column) else self.adapt(node)
            if new is not node:
                node.replace(new)
        return new.sql(self.name, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE)

    def adapt(self, node: exp.Expr) -> exp.Expr:
        """A node that sqlglot would translate into something else, or into something inexact."""
        if isinstance(node, exp.DataType) and node.is_type("int128"):
            return exp.DataType.build("DECIMAL(38, 0)")
        return node
