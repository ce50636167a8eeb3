"""The rest of a result as a frame, arrays or Arrow."""

import itertools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import duckdb

from dpsql.connection import Row
from dpsql.python.passing import passing_errors
from dpsql.sql.quoting import quote_name


class Columnar(ABC):
    @abstractmethod
    def _waiting(self) -> duckdb.DuckDBPyConnection:
        """A connection in which the rest of the result waits."""

    @passing_errors
    def df(self) -> Any:
        """As a pandas DataFrame."""
        return self._waiting().df()

    @passing_errors
    def fetchnumpy(self) -> dict[str, Any]:
        """As a NumPy array for each column."""
        return self._waiting().fetchnumpy()

    @passing_errors
    def arrow(self) -> Any:
        """As an Arrow table."""
        waiting = self._waiting()
        with warnings.catch_warnings():  # DuckDB's advice, to use con.sql, would change nothing here
            warnings.filterwarnings("ignore", "Arrow output on a DB-API result")
            return waiting.to_arrow_table()

    def pl(self) -> Any:
        """As a Polars DataFrame, whose columns cannot share a name."""
        table = self.arrow()
        names: list[str] = []
        for name in table.column_names:
            choices = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(1)))
            names.append(next(choice for choice in choices if choice not in names))
        return import_module("polars").DataFrame(table.rename_columns(names))

    fetchdf = fetch_df = to_df = df
    to_arrow_table = fetch_arrow_table = arrow


def select_rows(
    connection: duckdb.DuckDBPyConnection, description: Sequence[Row], rows: Sequence[Row]
) -> duckdb.DuckDBPyConnection:
    """Make rows that are in memory the connection's result, so that DuckDB converts them as it does any."""
    lists = ", ".join(f"system.main.unnest(?::{type_}[]) AS {quote_name(name)}" for name, type_, *_ in description)
    columns = [[row[i] for row in rows] for i in range(len(description))]
    return connection.execute(f"SELECT {lists or 'NULL LIMIT 0'}", columns)
