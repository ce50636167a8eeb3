"""One database's ledger and releases, shared by all the cursors of a connection."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb
from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError
from dpsql.histograms.histogram import Histogram
from dpsql.releases.release import Release
from dpsql.sql.catalog import FILE_MARK, SIDE_LEDGER, Catalog, Relation
from dpsql.sql.quoting import fold
from dpsql.store.ledger import Ledger
from dpsql.store.records import Record
from dpsql.store.releases import Releases
from dpsql.store.stand_ins import StandIns
from dpsql.store.store import Store

if TYPE_CHECKING:  # reading one histogram does not pay for these
    from dpsql.histograms.joint import Ties
    from dpsql.releases.whole import Whole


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
        self._wholes: dict[int, Whole] = {}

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
        """Of the releases with these columns and types, the one with the fewest others; among equals, the newest.

        A model comes after any histogram.
        """
        able = [self.open(record, list(columns)) for record in self.answering(table) if record.holds(columns)]
        return min(able, key=lambda release: release.columns_beyond(len(columns)), default=None)

    def growth_notices(self, table: Relation, columns: Mapping[str, str], chosen: Release) -> list[str]:
        series = [record for record in self.answering(table) if record.kind == "series" and record.holds(columns)]
        if not series:
            return []
        from dpsql.releases.growth import growth_notices

        return growth_notices(chosen.record, series)

    def named(self, name: str, columns: Sequence[str] = ()) -> Release:
        """A whole table's release has a part for each column, under the name 'release.column'."""
        if fold(name) not in self.releases.all():
            for record in self.releases.all().values():
                if record.kind == "table" and fold(name).startswith(f"{fold(record.name)}."):
                    return self.open(record, [name[len(record.name) + 1 :]])
        record = self.releases.named(name)
        return self.open(record, columns or list(record.columns))

    def open(self, record: Record, columns: Sequence[str] = ()) -> Release:
        """Of a whole table, the part that has these columns."""
        if record.kind == "table":
            return self.whole(record).over(columns)
        if record.number not in self._open or self._open[record.number].record != record:  # a series grows
            self._open[record.number] = Release(record, record.frames[0], partial(self.releases.histogram, record, 0))
        return self._open[record.number]

    def whole(self, record: Record) -> "Whole":
        from dpsql.releases.whole import Whole

        if record.kind != "table":
            raise DPSQLError(f"The release {record.name!r} is one histogram. Name one that dp_publish made.")
        if record.number not in self._wholes:
            loads = partial(self.releases.histogram, record), partial(self.releases.ties, record)
            self._wholes[record.number] = Whole(record, *loads)
        return self._wholes[record.number]

    def parts(self, record: Record) -> list[Release]:
        """One for each histogram of full fineness."""
        return self.whole(record).singles if record.kind == "table" else [self.open(record)]

    def keep(self, record: Record, histograms: Sequence[Histogram], ties: "Ties | None") -> None:
        """A release that was just stored need not be read back."""
        if ties:
            from dpsql.releases.whole import Whole

            self._wholes[record.number] = Whole(record, histograms.__getitem__, lambda: ties)
        else:
            self._open[record.number] = Release(record, histograms[0].frame, lambda: histograms[0])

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
