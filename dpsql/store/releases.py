"""The stored releases, in whichever format the file has."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.histograms.histogram import Histogram
from dpsql.sql.quoting import fold
from dpsql.store import records
from dpsql.store.records import Record
from dpsql.store.series import SoFar, read_so_far, write_so_far
from dpsql.store.store import Cached, Store
from dpsql.store.tables import Tables

if TYPE_CHECKING:  # reading one histogram does not pay for these
    from dpsql.histograms.batches import Batch
    from dpsql.histograms.joint import Ties


class Releases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.all = Cached(store, self._read)  # by folded name, oldest first

    def named(self, name: str) -> Record:
        if record := self.all().get(fold(name)):
            return record
        hint = did_you_mean(name, (record.name for record in self.all().values()))
        raise DPSQLError(f"There is no release {name!r}.{hint or ' FROM dp_releases() lists them.'}")

    def add(self, tables: Tables, record: Record, histograms: Sequence[Histogram], ties: "Ties | None") -> None:
        """Store a release, in the store transaction that charges for it."""
        if record.kind == "series":
            from dpsql.histograms.batches import Batch

            self.add_periods(tables, record, Batch.of(histograms[0]), SoFar())
            return
        self._list(record)
        records.write_release(tables, record, histograms)
        if ties:
            from dpsql.store.ties import write_ties

            write_ties(tables, record.number, ties)

    def add_periods(self, tables: Tables, grown: Record, batch: "Batch", before: SoFar) -> SoFar:
        """Likewise, start a series or add to it. `before` has the totals up to the batch, and the memory after it."""
        self._list(grown)
        if earlier := len(before.totals):
            records.write_batch(tables, grown, batch, earlier)
        else:
            records.write_release(tables, grown, [batch])
        so_far = SoFar(np.append(before.totals, batch.totals), before.memory)
        write_so_far(tables, grown.number, so_far, first=not earlier)
        return so_far

    def retire(self, record: Record) -> None:
        self._list(replace(record, retired=True))
        self._store.rows(f"UPDATE {self._store.schema}.dp_release SET retired = true WHERE number = ?", record.number)

    def so_far(self, series: Record) -> SoFar:
        with self._store.lock:
            return read_so_far(self._store.tables, series.number)

    def histogram(self, record: Record, place: int) -> Histogram:
        with self._store.lock:
            histogram: Histogram = self._reader().read_histogram(self._store.tables, record, place)
        return histogram

    def ties(self, record: Record) -> "Ties":
        from dpsql.store.ties import read_ties

        with self._store.lock:
            return read_ties(self._store.tables, record.number)

    def _list(self, record: Record) -> None:
        self.all.draft()[fold(record.name)] = record

    def _reader(self) -> ModuleType:
        if self._store.version() > 1:
            return records
        from dpsql.store import format1

        return format1

    def _read(self) -> dict[str, Record]:
        found = self._reader().read_records(self._store.tables) if self._store.version() else []
        return {fold(record.name): record for record in found}
