"""Counting a DuckDB table."""

import math
from contextlib import suppress
from dataclasses import dataclass

import duckdb

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.interrupts import interruptible
from dpsql.sources.counting import GENERATED, Counting, Question, T
from dpsql.sources.dialect import MOST_DRAWN, Dialect
from dpsql.sql.catalog import Relation
from dpsql.sql.parsed import run_parsed
from dpsql.sql.quoting import quote_text

_GENERATED = """SELECT column_name FROM duckdb_columns()
    WHERE database_name = ? AND schema_name = ? AND table_name = ? AND is_generated"""
# DuckDB counts groups of small whole numbers in an array, not a hash table, up to 2^12 of them. This allows 2^18.
_LARGER_ARRAY, _MANY_CELLS = "SET perfect_ht_threshold = 18", 2**10


class DuckDBDialect(Dialect):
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
        table = self.relation
        try:
            listed = run_parsed(self.cursor, f"FROM pragma_table_info({quote_text(table.sql)})").fetchall()
        except duckdb.CatalogException:
            raise DPSQLError(f"{table.label} is not committed yet. COMMIT, then try again.") from None
        types = {name: type_ for _, name, type_, *_ in listed}
        if all(default is None for *_, default, _ in listed):  # a generated column's expression shows as its default
            return types
        generated = run_parsed(self.cursor, _GENERATED, [table.database, table.schema, table.name]).fetchall()
        return types | {name: GENERATED for (name,) in generated}

    def count(self, question: Question[T]) -> T:
        table = self.relation
        query = question.sql(DuckDBDialect(), (table.database, table.schema, table.name))
        if isinstance(question, Counting) and math.prod(axis.cells for _, axis in question.columns) > _MANY_CELLS:
            with suppress(duckdb.InvalidInputException):  # the caller may have locked the settings
                run_parsed(self.cursor, _LARGER_ARRAY)
        with suppress(duckdb.Error), interruptible(self.cursor):  # its text may quote a row
            return question.read(list(run_parsed(self.cursor, query).fetchnumpy().values()))
        raise DPSQLError(
            f"DuckDB could not count {table.label}. Its message is withheld, as it may quote a row. "
            "Check the file, the disk and memory_limit, then try again."
        )
