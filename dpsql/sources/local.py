"""Counting a DuckDB table."""

from dataclasses import dataclass

import duckdb
import numpy as np
from numpy.typing import NDArray

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.sources.counting import GENERATED, TAILS, Cells, counting_query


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

    def count(self, column: str, cells: Cells, by: tuple[str, Cells] | None = None) -> NDArray[np.int64]:
        found = None
        try:
            found = self.cursor.execute(counting_query(self.relation.sql, column, cells, by)).fetchnumpy()
        except (duckdb.InterruptException, RuntimeError):  # DuckDB's two ways to report Ctrl-C
            raise KeyboardInterrupt from None
        except duckdb.Error:
            pass  # its text may quote a row, so it must not be the context of ours
        if found is None:
            raise DPSQLError(
                f"DuckDB could not count {self.relation.label}. Its message is withheld, as it may quote a row. "
                "Check the file, the disk and memory_limit, then try again."
            )
        counts = np.zeros((cells.bins + TAILS) * (by[1].bins + TAILS if by else 1), dtype=np.int64)
        counts[np.asarray(found["cell"], dtype=np.int64)] = found["n"]
        return counts
