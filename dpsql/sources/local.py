"""Counting a DuckDB table."""

from contextlib import suppress
from dataclasses import dataclass

import duckdb
import numpy as np
from numpy.typing import NDArray

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.interrupts import interruptible
from dpsql.sources.counting import GENERATED, Counting, Dialect, counting_query


@dataclass(frozen=True)
class LocalTable:
    cursor: duckdb.DuckDBPyConnection  # outside the caller's transaction, so it counts committed rows
    relation: Relation

    def columns(self) -> dict[str, str]:
        try:
            described = self.cursor.execute(f"DESCRIBE {self.relation.sql}").fetchall()
        except duckdb.CatalogException:
            raise DPSQLError(f"{self.relation.label} is not committed yet. COMMIT, then try again.") from None
        generated = self.cursor.execute(
            "SELECT column_name FROM duckdb_columns() "
            "WHERE database_name = ? AND schema_name = ? AND table_name = ? AND is_generated",
            [self.relation.database, self.relation.schema, self.relation.name],
        ).fetchall()
        return {row[0]: GENERATED if row[:1] in generated else row[1] for row in described}

    def count(self, counting: Counting) -> NDArray[np.int64]:
        table = self.relation
        query = counting_query(Dialect(), (table.database, table.schema, table.name), counting)
        with suppress(duckdb.Error), interruptible(self.cursor):  # its text may quote a row
            found = self.cursor.execute(query).fetchnumpy()
            return counting.spread(found["cell"], found["n"])
        raise DPSQLError(
            f"DuckDB could not count {table.label}. Its message is withheld, as it may quote a row. "
            "Check the file, the disk and memory_limit, then try again."
        )
