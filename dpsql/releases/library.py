"""One database's ledger and releases, shared by all the cursors of a connection."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from dpsql.histograms.histogram import Frame, Histogram
from dpsql.releases.release import Release
from dpsql.sql.catalog import FILE_MARK, SIDE_LEDGER, Catalog, Relation
from dpsql.sql.quoting import fold
from dpsql.store.ledger import Ledger
from dpsql.store.records import Record
from dpsql.store.releases import Releases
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

    def answering(self, table: Relation) -> list[Record]:
        """The releases that answer queries on a table, newest first."""
        own = [account.id for account in self.ledger.of(table)[:1]]
        return [r for r in reversed(self.releases.all().values()) if r.account in own and not r.retired]

    def choose(self, table: Relation, columns: Mapping[str, str]) -> Release | None:
        """Of the releases with these columns and types, the one with the fewest others; among equals, the newest."""

        def holds(frame: Frame, column: str, type_: str) -> bool:
            place = frame.places.get(fold(column))
            return place is not None and (not frame.axes[place].ordered or frame.axes[place].type.sql == type_)

        able = [r for r in self.answering(table) if all(holds(r.frames[0], *pair) for pair in columns.items())]
        return self.open(min(able, key=lambda record: len(record.frames[0].axes))) if able else None

    def open(self, record: Record) -> Release:
        if record.number not in self._open:
            self._open[record.number] = Release(record, partial(self.releases.histogram, record, 0))
        return self._open[record.number]

    def keep(self, record: Record, histograms: Sequence[Histogram]) -> None:
        """A release that was just stored need not be read back."""
        self._open[record.number] = Release(record, lambda: histograms[0])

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
