"""Where DuckDB's names, types and definitions differ from those of Postgres."""

from functools import cache
from typing import Any

import duckdb
from sqlalchemy import Column, Integer, Table
from sqlalchemy.dialects.postgresql import base

from dpsql.sql.quoting import quote_text


@cache
def _keywords() -> set[str]:
    with duckdb.connect() as connection:
        listed = connection.execute("SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'")
        return {word for (word,) in listed.fetchall()}


class Preparer(base.PGIdentifierPreparer):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.reserved_words = self.reserved_words | _keywords()


class Compiler(base.PGCompiler):
    def visit_floordiv_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        """DuckDB's / gives a fraction, and its // is what / is between integers in Postgres."""
        left, right = (self.process(side, **options) for side in (binary.left, binary.right))
        whole = isinstance(binary.left.type, Integer) and isinstance(binary.right.type, Integer)
        return f"{left} // {right}" if whole else f"floor({left} / {right})"


class TypeCompiler(base.PGTypeCompiler):
    def visit_float(self, type_: Any, **_: Any) -> str:
        """DuckDB's FLOAT has 32 bits."""
        return "FLOAT" if type_.precision and type_.precision <= 24 else "DOUBLE"

    def visit_JSONB(self, type_: Any, **_: Any) -> str:
        return "JSON"


class DDLCompiler(base.PGDDLCompiler):
    """DuckDB has no SERIAL, so a key that counts up gets a sequence, made and dropped with its table."""

    def get_column_specification(self, column: Column[Any], **options: Any) -> str:
        if column is not _serial(column.table):
            return str(super().get_column_specification(column, **options))  # type: ignore[no-untyped-call]
        type_ = self.dialect.type_compiler_instance.process(column.type)
        default = f"nextval({quote_text(self._sequence(column))})"
        return f"{self.preparer.format_column(column)} {type_} DEFAULT {default} NOT NULL"

    def visit_create_table(self, create: Any, **options: Any) -> str:
        sql, column = str(super().visit_create_table(create, **options)), _serial(create.element)  # type: ignore[no-untyped-call]
        return sql if column is None else f"CREATE SEQUENCE IF NOT EXISTS {self._sequence(column)};{sql}"

    def visit_drop_table(self, drop: Any, **options: Any) -> str:
        sql, column = str(super().visit_drop_table(drop, **options)), drop.element.autoincrement_column  # type: ignore[no-untyped-call]
        is_ours = column is not None and column.default is None
        return f"{sql}; DROP SEQUENCE IF EXISTS {self._sequence(column)}" if is_ours else sql

    def _sequence(self, column: Column[Any]) -> str:
        schema = self.preparer.schema_for_object(column.table)
        name = self.preparer.quote(f"{column.table.name}_{column.name}_seq")
        return f"{self.preparer.quote_schema(schema)}.{name}" if schema else name


def _serial(table: Table) -> Column[int] | None:
    column = table.autoincrement_column
    return column if column is not None and column.default is None and column.server_default is None else None
