"""One database's ledger and releases, shared by all the cursors of a connection."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from dpsql.catalog import FILE_MARK, SIDE_LEDGER, Catalog, Relation
from dpsql.quoting import fold
from dpsql.releases.release import Release
from dpsql.store.ledger import Ledger
from dpsql.store.releases import Record, Releases
from dpsql.store.stand_ins import StandIns
from dpsql.store.store import Store


@dataclass(frozen=True)
class DataFile:
    """A file that was opened in place of a database."""

    path: Path
    table: Relation

    @staticmethod
    def of(path: Path, name: str) -> "DataFile":
        return DataFile(path.absolute(), Relation("memory", "main", name, "", FILE_MARK))


class Library:
    def __init__(self, connection: DuckDBPyConnection, file: DataFile | None = None) -> None:
        self.store, self.file = Store(connection, SIDE_LEDGER if file else None), file
        self.ledger = Ledger(self.store)
        self.releases = Releases(self.store)
        self.stand_ins = StandIns(self.store, self.ledger)
        self._open: dict[int, Release] = {}

    def catalog(self, connection: DuckDBPyConnection) -> Catalog:
        return Catalog.read(connection, self.store.main)

    def published(self, table: Relation) -> list[Record]:
        """Every release of a table, oldest first."""
        accounts = {account.id for account in self.ledger.of(table)}
        return [record for record in self.releases.all().values() if record.account in accounts]

    def answering(self, table: Relation, column: str | None = None) -> list[Record]:
        """The releases that answer queries on a table or one of its columns, newest first."""
        own = [account.id for account in self.ledger.of(table)[:1]]
        records = (r for r in reversed(self.releases.all().values()) if r.account in own and not r.retired)
        return [record for record in records if column is None or fold(record.column) == fold(column)]

    def open(self, record: Record) -> Release:
        if record.number not in self._open:
            self._open[record.number] = Release(record, self.releases)
        return self._open[record.number]

    def drop_if_unused(self) -> None:
        """A data file that was only looked at is left with nothing beside it. The ledger goes while it is locked."""
        store = self.store
        with suppress(OSError, duckdb.Error):
            if not (self.file and store.path) or store.read_only:
                return
            if not store.rows(
                f"FROM duckdb_tables() WHERE database_name = '{SIDE_LEDGER}' AND table_name <> 'dp_file'"
            ):
                store.rows(f"CHECKPOINT {SIDE_LEDGER}")
                Path(store.path).unlink()
