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
from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.privacy.epsilon import plain
from dpsql.privacy.unit import Unit

Kind = Literal["histogram", "by", "table"]  # the function that made it; `by` shows its first axis as a key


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


def write_release(cursor: DuckDBPyConnection, schema: str, record: Record, histograms: Sequence[Histogram]) -> None:
    marks = ", ".join("?" for _ in fields(record))
    cursor.execute(f"INSERT INTO {schema}.dp_release VALUES ({marks})", astuple(record))
    for place, histogram in enumerate(histograms):
        error = histogram.error
        arrays = (
            histogram.counts.astype("<f8"),
            np.concatenate(error.parents, dtype="<i4"),
            np.concatenate(error.spreads, dtype="<f8"),
        )
        levels = json.dumps([len(level) for level in error.parents])
        row = (record.number, place, levels, *(array.tobytes() for array in arrays))
        cursor.execute(f"INSERT INTO {schema}.dp_cells VALUES (?, ?, 0, ?, ?, ?, ?)", row)


def read_histogram(cursor: DuckDBPyConnection, schema: str, record: Record, place: int) -> Histogram:
    where = f"release = {record.number} AND histogram = {place}"
    ((levels, counts, parents, spreads),) = cursor.execute(
        f"SELECT levels, counts, parents, spreads FROM {schema}.dp_cells WHERE {where}"
    ).fetchall()
    frame, ends = record.frames[place], np.cumsum(json.loads(levels))[:-1]
    error = ErrorTree(np.split(np.frombuffer(parents, "<i4"), ends), np.split(np.frombuffer(spreads, "<f8"), ends))
    return Histogram(frame, np.frombuffer(counts, "<f8").reshape(frame.shape), error)
