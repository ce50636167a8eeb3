"""Keeping the ledger tied to its tables, as statements rename and drop them."""

from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError
from dpsql.releases.library import Library
from dpsql.sql.catalog import Catalog
from dpsql.sql.quoting import fold
from dpsql.sql.tokens import Statement


@dataclass(frozen=True)
class Upkeep:
    library: Library
    connection: DuckDBPyConnection

    def before_write(self, statement: Statement, catalog: Catalog) -> None:
        self.tag(catalog)  # before a rename can part a table from its name
        self.library.ledger.follow(catalog)
        self._check_rename(statement)

    def tag(self, catalog: Catalog) -> None:
        """Not while the caller is in a transaction: altering a table that it wrote to would fail its COMMIT."""
        if any(self.library.ledger.untagged(table) for table in catalog.relations) and not self.in_transaction():
            self.library.ledger.tag(catalog)

    def in_transaction(self) -> bool:
        first, second = (self.connection.execute("SELECT system.main.txid_current()").fetchall() for _ in range(2))
        return first == second

    def _check_rename(self, statement: Statement) -> None:
        """A table that has no tag yet is known by its name alone."""
        if statement.starts("alter") and statement.find("rename"):
            words = {token.word for token in statement.tokens}
            for table in self.library.catalog(self.connection).relations:
                if words & {fold(table.name), fold(table.schema)} and self.library.ledger.untagged(table):
                    raise DPSQLError(f"{table.label} would lose its protection if it were renamed now. COMMIT first.")
