"""Reading and writing the store's tables. A statement costs far more than a row, so new rows go in together."""

from collections.abc import Sequence
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.sql.parsed import run_parsed

Row = Sequence[object]


class Tables:
    def __init__(self, cursor: DuckDBPyConnection, schema: str) -> None:
        self._cursor, self.schema = cursor, schema
        self._waiting: dict[str, list[Row]] = {}

    def run(self, sql: str, *parameters: object) -> DuckDBPyConnection:
        """It sees every row that was inserted before it."""
        self._flush()
        return run_parsed(self._cursor, sql, parameters)

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self.run(sql, *parameters).fetchall()

    def insert(self, table: str, row: Row) -> None:
        """Within a transaction. The row waits for the next statement, which may be the COMMIT."""
        self._waiting.setdefault(table, []).append(row)

    def roll_back(self) -> None:
        self._waiting = {}
        self.run("ROLLBACK")

    def _flush(self) -> None:
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, {}
        *first, last = (self._insert_sql(table, rows) for table, rows in waiting.items())
        others = ", ".join(f"into{number} AS ({insert})" for number, insert in enumerate(first))
        values = [value for rows in waiting.values() for row in rows for value in row]
        run_parsed(self._cursor, f"WITH {others} {last}" if others else last, values)

    def _insert_sql(self, table: str, rows: Sequence[Row]) -> str:
        marks = f"({', '.join('?' * len(rows[0]))})"
        return f"INSERT INTO {self.schema}.{table} VALUES {', '.join([marks] * len(rows))}"
