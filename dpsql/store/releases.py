"""The stored releases, in whichever format the file has."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.histograms.batches import Batch
from dpsql.histograms.histogram import Histogram
from dpsql.histograms.joint import Ties
from dpsql.sql.quoting import fold
from dpsql.store import format1, records
from dpsql.store.records import Record
from dpsql.store.series import SoFar, read_so_far, write_so_far
from dpsql.store.store import Cached, Store
from dpsql.store.ties import read_ties, write_ties


class Releases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.all = Cached(store, self._read)  # by folded name, oldest first

    def named(self, name: str) -> Record:
        if record := self.all().get(fold(name)):
            return record
        hint = did_you_mean(name, (record.name for record in self.all().values()))
        raise DPSQLError(f"There is no release {name!r}.{hint or ' FROM dp_releases() lists them.'}")

    def add(
        self, cursor: DuckDBPyConnection, record: Record, histograms: Sequence[Histogram], ties: Ties | None
    ) -> None:
        """Store a release, in the store transaction that charges for it."""
        if record.kind == "series":
            self.add_periods(cursor, record, Batch.of(histograms[0]), SoFar())
            return
        records.write_release(cursor, self._store.schema, record, histograms)
        if ties:
            write_ties(cursor, self._store.schema, record.number, ties)

    def add_periods(self, cursor: DuckDBPyConnection, grown: Record, batch: Batch, before: SoFar) -> SoFar:
        """Likewise, start a series or add to it. `before` has the totals up to the batch, and the memory after it."""
        schema, earlier = self._store.schema, len(before.totals)
        if earlier:
            records.write_batch(cursor, schema, grown, batch, earlier)
        else:
            records.write_release(cursor, schema, grown, [batch])
        so_far = SoFar(np.append(before.totals, batch.totals), before.memory)
        write_so_far(cursor, schema, grown.number, so_far, first=not earlier)
        return so_far

    def so_far(self, series: Record) -> SoFar:
        with self._store.reading() as cursor:
            return read_so_far(cursor, self._store.schema, series.number)

    def retire(self, record: Record) -> None:
        self._store.rows(f"UPDATE {self._store.schema}.dp_release SET retired = true WHERE number = ?", record.number)

    def histogram(self, record: Record, place: int) -> Histogram:
        with self._store.reading() as cursor:
            histogram: Histogram = self._reader().read_histogram(cursor, self._store.schema, record, place)
        return histogram

    def ties(self, record: Record) -> Ties:
        with self._store.reading() as cursor:
            return read_ties(cursor, self._store.schema, record.number)

    def _reader(self) -> ModuleType:
        return format1 if self._store.version() == 1 else records

    def _read(self) -> dict[str, Record]:
        with self._store.reading() as cursor:
            found = self._reader().read_records(cursor, self._store.schema) if self._store.exists() else []
        return {fold(record.name): record for record in found}
