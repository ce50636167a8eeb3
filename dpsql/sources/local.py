"""Counting a DuckDB table."""

from contextlib import suppress
from dataclasses import dataclass

import duckdb
from sqlglot import exp

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.interrupts import interruptible
from dpsql.sources.counting import GENERATED, Dialect, Question, T
from dpsql.sql.catalog import Relation, describe


class DuckDBDialect(Dialect):
    name = "duckdb"

    def ticks(self, type_: ColumnType, value: str) -> str:
        return type_.ticks_sql(value)

    def key_index(self, type_: KeyType, value: str) -> str:
        return f"list_position({type_.list_sql()}, CAST({value} AS VARCHAR))"

    def exact_text(self, value: str) -> str:
        return f"encode(CAST({value} AS VARCHAR))"

    def total(self, type_: ColumnType, index: str) -> str:
        """Should one of DuckDB's conversions ever fail, the row counts as NULL, because an error would betray it."""
        return index if type_.kind == "integer" else f"TRY({index})"

    def within(self, turn: str, most: int) -> str:
        """A bare turn <= most makes DuckDB swap the window for an aggregate, which is slower and cannot spill."""
        return f"least({turn}, {most + 1}) <= {most}"

    def adapt(self, node: exp.Expr) -> exp.Expr:
        return node  # the formulas are written in this dialect


@dataclass(frozen=True)
class LocalTable:
    cursor: duckdb.DuckDBPyConnection  # outside the caller's transaction, so it counts committed rows
    relation: Relation

    def columns(self) -> dict[str, str]:
        try:
            types = describe(self.cursor, self.relation.sql)
        except duckdb.CatalogException:
            raise DPSQLError(f"{self.relation.label} is not committed yet. COMMIT, then try again.") from None
        generated = self.cursor.execute(
            "SELECT column_name FROM duckdb_columns() "
            "WHERE database_name = ? AND schema_name = ? AND table_name = ? AND is_generated",
            [self.relation.database, self.relation.schema, self.relation.name],
        ).fetchall()
        return types | {name: GENERATED for (name,) in generated}

    def count(self, question: Question[T]) -> T:
        table = self.relation
        query = question.sql(DuckDBDialect(), (table.database, table.schema, table.name))
        with suppress(duckdb.Error), interruptible(self.cursor):  # its text may quote a row
            return question.read(list(self.cursor.execute(query).fetchnumpy().values()))
        raise DPSQLError(
            f"DuckDB could not count {table.label}. Its message is withheld, as it may quote a row. "
            "Check the file, the disk and memory_limit, then try again."
        )
