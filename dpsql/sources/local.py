"""Counting a DuckDB table."""

from contextlib import suppress
from dataclasses import dataclass

import duckdb

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.interrupts import interruptible
from dpsql.sources.counting import GENERATED, MOST_DRAWN, Dialect, Question, T
from dpsql.sql.catalog import Relation, describe
from dpsql.sql.quoting import quote_text


class DuckDBDialect(Dialect):
    name = "duckdb"

    def ticks(self, type_: ColumnType, value: str) -> str:
        return type_.ticks_sql(value)

    def key(self, type_: KeyType, key: str) -> str:
        text = quote_text(key)
        return f"encode({text})" if type_.sql == "VARCHAR" else f"CAST({text} AS {type_.sql})"

    def exact_text(self, value: str, enum: bool = False) -> str:
        return f"encode(CAST({value} AS VARCHAR))"

    def draw(self, person: str, salt: int) -> str:
        return f"CAST(hash(xor(hash({person}), CAST({salt} AS UBIGINT))) & {MOST_DRAWN} AS BIGINT)"

    def total(self, type_: ColumnType, index: str) -> str:
        """Should one of DuckDB's conversions ever fail, the row counts as NULL, because an error would betray it."""
        return index if type_.kind == "integer" else f"TRY({index})"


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
