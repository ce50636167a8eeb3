"""A release as it is stored: a row of `dp_release`, and for each histogram its axes and its arrays."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from dpsql.axes.axis import Axis, Stored, restore_axis
from dpsql.histograms.error_tree import ErrorTree, Floats
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.privacy.epsilon import plain
from dpsql.privacy.unit import Unit
from dpsql.sql.quoting import fold
from dpsql.store.tables import Tables

if TYPE_CHECKING:
    from dpsql.histograms.batches import Batch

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
    def _stored_frames(self) -> list[list[tuple[str, Stored]]]:
        return list(json.loads(self.frames_json))

    @cached_property
    def frames(self) -> list[Frame]:
        return [
            Frame(tuple(column for column, _ in stored), tuple(restore_axis(axis) for _, axis in stored))
            for stored in self._stored_frames
        ]

    @cached_property
    def arguments(self) -> dict[str, object]:
        return dict(json.loads(self.call))

    @cached_property
    def columns(self) -> dict[str, str]:
        """Their names and types."""
        return {column: axis["type"] for stored in self._stored_frames for column, axis in stored}

    @cached_property
    def found_bounds(self) -> dict[str, list[str]]:
        """For each column, those of lo and hi that a search gave."""
        return {column: axis.get("found", []) for stored in self._stored_frames for column, axis in stored}

    def holds(self, columns: Mapping[str, str]) -> bool:
        """By their names and types. Keys serve a column of any type."""
        axes = {fold(name): axis for one in self.frames for name, axis in zip(one.columns, one.axes, strict=True)}
        return all(
            (axis := axes.get(fold(name))) and (not axis.ordered or axis.type.sql == sql)
            for name, sql in columns.items()
        )

    @property
    def unit(self) -> Unit | None:
        return Unit(self.unit_column, self.max_rows) if self.unit_column and self.max_rows else None

    @property
    def terms(self) -> str:
        delta = f", δ {float(self.delta):g}" * bool(Decimal(self.delta))
        return f"{self.method}, ε {plain(self.eps)}{delta}" + f" per {self.unit_column}" * bool(self.unit)


def frames_json(frames: Sequence[Frame], found_bounds: Mapping[str, list[str]]) -> str:
    def stored(name: str, axis: Axis) -> Stored:
        return axis.stored | {"found": found} if (found := found_bounds.get(name)) else axis.stored

    return json.dumps(
        [[[name, stored(name, axis)] for name, axis in zip(f.columns, f.axes, strict=True)] for f in frames]
    )


def read_records(tables: Tables) -> list[Record]:
    return [Record(*row) for row in tables.rows(f"FROM {tables.schema}.dp_release ORDER BY number ASC")]


def write_release(tables: Tables, record: Record, histograms: Sequence["Histogram | Batch"]) -> None:
    tables.insert("dp_release", [getattr(record, field.name) for field in fields(record)])
    for place, histogram in enumerate(histograms):
        _write_cells(tables, (record.number, place, 0), histogram)


def write_batch(tables: Tables, grown: Record, batch: "Batch", first_period: int) -> None:
    tables.run(
        f"UPDATE {tables.schema}.dp_release SET eps = ?, max_rows = ?, published_at = ?, frames = ? WHERE number = ?",
        *(grown.eps, grown.max_rows, grown.published_at, grown.frames_json, grown.number),
    )
    _write_cells(tables, (grown.number, 0, first_period), batch)


def _write_cells(tables: Tables, key: tuple[int, int, int], cells: "Histogram | Batch") -> None:
    error = cells.error
    arrays = (
        cells.counts.astype("<f8", copy=False),
        np.concatenate(error.parents, dtype="<i4"),
        np.concatenate([*error.spreads, *([] if error.seen is None else [error.seen])], dtype="<f8"),
    )
    levels = json.dumps([len(level) for level in error.parents])
    tables.insert("dp_cells", (*key, levels, *(array.tobytes() for array in arrays)))


def read_histogram(tables: Tables, record: Record, place: int) -> Histogram:
    """A series is read as far as it had grown when `record` was."""
    frame = record.frames[place]
    rows = tables.rows(
        f"SELECT levels, counts, parents, spreads FROM {tables.schema}.dp_cells "
        "WHERE release = ? AND histogram = ? AND batch < ? ORDER BY batch ASC",
        *(record.number, place, max(frame.axes[0].bins, 1)),
    )
    stored = [_arrays(frame, *row) for row in rows]
    if record.kind != "series":
        return Histogram(frame, *stored[0])
    from dpsql.histograms.batches import Batch, joined

    return joined(frame, [Batch(*arrays) for arrays in stored])


def _arrays(frame: Frame, levels: str, counts: bytes, parents: bytes, spreads: bytes) -> tuple[Floats, ErrorTree]:
    """After the last level's spreads, `seen` may follow."""
    ends = np.cumsum(json.loads(levels))
    *by_level, seen = np.split(np.frombuffer(spreads, "<f8"), ends)
    error = ErrorTree(np.split(np.frombuffer(parents, "<i4"), ends[:-1]), by_level, seen if len(seen) else None)
    return np.frombuffer(counts, "<f8").reshape(-1, *frame.shape[1:]), error
