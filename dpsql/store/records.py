"""A release as it is stored: a row of `dp_release`, and for each histogram its axes and its arrays."""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Literal

import numpy as np
from duckdb import DuckDBPyConnection

from dpsql.axes.axis import restore_axis
from dpsql.histograms.batches import Batch, joined
from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.privacy.epsilon import plain
from dpsql.privacy.unit import Unit

Kind = Literal["histogram", "by", "table", "series"]  # the function that made it; `by` shows its first axis as a key


@dataclass(frozen=True)
class Record:
    number: int
    name: str
    account: str
    kind: Kind
    method: str
    eps: Decimal
    delta: str
    covers: str
    published_at: datetime
    retired: bool
    call: str
    unit_column: str | None
    max_rows: int | None
    frames_json: str

    @cached_property
    def frames(self) -> list[Frame]:
        return [
            Frame(tuple(column for column, _ in stored), tuple(restore_axis(axis) for _, axis in stored))
            for stored in json.loads(self.frames_json)
        ]

    @property
    def columns(self) -> dict[str, str]:
        """Their names and types."""
        pairs = (pair for frame in self.frames for pair in zip(frame.columns, frame.axes, strict=True))
        return {column: axis.type.sql for column, axis in pairs}

    @property
    def unit(self) -> Unit | None:
        return Unit(self.unit_column, self.max_rows) if self.unit_column and self.max_rows else None

    @property
    def terms(self) -> str:
        delta = f", δ {float(self.delta):g}" * bool(Decimal(self.delta))
        return f"{self.method}, ε {plain(self.eps)}{delta}" + f" per {self.unit_column}" * bool(self.unit)


def frames_json(frames: Sequence[Frame]) -> str:
    return json.dumps([[[name, axis.stored] for name, axis in zip(f.columns, f.axes, strict=True)] for f in frames])


def read_records(cursor: DuckDBPyConnection, schema: str) -> list[Record]:
    return [Record(*row) for row in cursor.execute(f"FROM {schema}.dp_release ORDER BY number ASC").fetchall()]


def write_release(
    cursor: DuckDBPyConnection, schema: str, record: Record, histograms: Sequence[Histogram | Batch]
) -> None:
    marks = ", ".join("?" for _ in fields(record))
    cursor.execute(f"INSERT INTO {schema}.dp_release VALUES ({marks})", astuple(record))
    for place, histogram in enumerate(histograms):
        _write_cells(cursor, schema, (record.number, place, 0), histogram)


def write_batch(cursor: DuckDBPyConnection, schema: str, grown: Record, batch: Batch, first_period: int) -> None:
    cursor.execute(
        f"UPDATE {schema}.dp_release SET eps = ?, max_rows = ?, published_at = ?, frames = ? WHERE number = ?",
        (grown.eps, grown.max_rows, grown.published_at, grown.frames_json, grown.number),
    )
    _write_cells(cursor, schema, (grown.number, 0, first_period), batch)


def _write_cells(cursor: DuckDBPyConnection, schema: str, key: tuple[int, int, int], cells: Histogram | Batch) -> None:
    error = cells.error
    arrays = (
        cells.counts.astype("<f8"),
        np.concatenate(error.parents, dtype="<i4"),
        np.concatenate(error.spreads, dtype="<f8"),
    )
    levels = json.dumps([len(level) for level in error.parents])
    row = (*key, levels, *(array.tobytes() for array in arrays))
    cursor.execute(f"INSERT INTO {schema}.dp_cells VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def read_histogram(cursor: DuckDBPyConnection, schema: str, record: Record, place: int) -> Histogram:
    """A series is read as far as it had grown when `record` was."""
    frame = record.frames[place]
    where = f"release = {record.number} AND histogram = {place} AND batch < {max(frame.axes[0].bins, 1)}"
    rows = cursor.execute(
        f"SELECT levels, counts, parents, spreads FROM {schema}.dp_cells WHERE {where} ORDER BY batch ASC"
    ).fetchall()
    batches = [_batch(frame, *row) for row in rows]
    return joined(frame, batches) if record.kind == "series" else Histogram(frame, batches[0].counts, batches[0].error)


def _batch(frame: Frame, levels: str, counts: bytes, parents: bytes, spreads: bytes) -> Batch:
    ends = np.cumsum(json.loads(levels))[:-1]
    error = ErrorTree(np.split(np.frombuffer(parents, "<i4"), ends), np.split(np.frombuffer(spreads, "<f8"), ends))
    return Batch(np.frombuffer(counts, "<f8").reshape(-1, *frame.shape[1:]), error)
