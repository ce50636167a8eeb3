"""A call that publishes columns, once its arguments have been checked."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Protocol

import numpy as np

from dpsql.axes.axis import Axis
from dpsql.axes.choose import choose_axis
from dpsql.axes.even import even_axis
from dpsql.axes.keys import Keys, KeyType
from dpsql.axes.layout import Layout
from dpsql.axes.periods import Periods
from dpsql.axes.shape import MOST_BINS, Shape
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.histograms.histogram import Frame
from dpsql.methods.joint.terms import Hint
from dpsql.methods.table import Method
from dpsql.privacy.epsilon import plain
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.store.records import Kind, Record

_MOST_CELLS = 4 * MOST_BINS  # with the tails


@dataclass(frozen=True)
class Column:
    name: str
    type: ColumnType  # a KeyType with no keys, where those are to be found
    shape: Shape = field(default_factory=Shape)

    @property
    def keyed(self) -> bool:
        return isinstance(self.type, KeyType)

    @property
    def known(self) -> bool:
        """Whether its bounds or keys need no search."""
        return bool(self.type.keys) if isinstance(self.type, KeyType) else self.shape.bounded

    @property
    def sought(self) -> list[str]:
        """The bounds that need a search."""
        bounds = {"lo": self.shape.lo, "hi": self.shape.hi}
        return [] if self.keyed or self.known else [name for name, given in bounds.items() if given is None]

    @property
    def sized(self) -> bool:
        """Whether its number of bins is not left to a default."""
        return self.keyed or self.shape.sized

    def axis(self, room: int | None = None) -> Axis:
        return self._whole_axis if room is None or self.keyed else choose_axis(self.type, self.shape, room)

    @cached_property
    def _whole_axis(self) -> Axis:
        return Keys(self.type) if isinstance(self.type, KeyType) else choose_axis(self.type, self.shape)

    def least_layout(self, alone: bool) -> Layout:
        """As far as it is known before any search."""
        if self.known and (self.sized or alone):
            return self.axis().layout
        return Layout(self.shape.bins or 1, 0, self.shape.bins or 1, not self.keyed)

    def spelled(self, alone: bool) -> object:
        """Its bins in one spelling. Days in which no clock changes are even bins."""
        shape = self.shape
        if not (self.known and (self.sized or alone)):
            return [str(part) for part in (shape.lo, shape.hi, shape.width, shape.bins)]
        axis = self.axis()
        if isinstance(axis, Periods) and not axis.period.months and shape.lo is not None and shape.hi is not None:
            span, width = shape.hi - shape.lo, axis.period.ticks(self.type)
            even = even_axis(self.type, shape.lo, shape.hi, min(width, span), math.ceil(span / width))
            axis = even if np.array_equal(even.edges, axis.edges) else axis
        return axis.stored


class Queries(Protocol):
    """Those that the curator of a whole table expects."""

    def cuts(self, column: str, axis: Axis) -> set[int]: ...

    def hints(self, frame: Frame) -> list[Hint]: ...


@dataclass(frozen=True)
class Request:
    table: Relation
    types: Mapping[str, str]  # of all the table's columns
    kind: Kind
    columns: Sequence[Column]
    eps: Decimal
    delta: Decimal
    method: Method
    workload: str  # for a whole table, a digest of its queries
    name: str | None
    expected: Queries | None = None

    @property
    def alone(self) -> bool:
        """Whether default bins need not share their room with other columns."""
        return self.kind == "by" or (len(self.columns) == 1 and self.kind != "series")

    @cached_property
    def call(self) -> dict[str, object]:
        """The arguments in one spelling, so that the same call is known again."""
        return self.spelled(self.columns)

    def is_that_of(self, record: Record) -> bool:
        """A call may name the release that it once made with no name."""
        return (record.arguments | {"name": fold(record.name)} if self.name else record.arguments) == self.call

    def spelled(self, given: Sequence[Column]) -> dict[str, object]:
        columns = [[fold(column.name), column.type.sql, column.spelled(self.alone)] for column in given]
        digest = hashlib.sha256(json.dumps(columns).encode()).hexdigest()  # an export may not name one that is left out
        return {
            "kind": self.kind,
            "columns": digest if self.kind == "table" else columns,
            "eps": plain(self.eps),
            "delta": plain(self.delta_spent),
            "name": self.name and fold(self.name),
            "method": self.method.name,
            "workload": self.workload,
        }

    @property
    def delta_spent(self) -> Decimal:
        return self.delta if any(column.keyed and not column.known for column in self.columns) else Decimal(0)

    def check_size(self, layouts: Sequence[Layout]) -> None:
        self.method.check(layouts)
        bins = [layout.bins for layout in layouts]
        if math.prod(bins) > MOST_BINS or math.prod(layout.cells for layout in layouts) > _MOST_CELLS:
            sizes = " × ".join(f"{number:,}" for number in bins)
            raise DPSQLError(
                f"{sizes} bins make too many cells: the most is {MOST_BINS:,} (2^24), or {_MOST_CELLS:,} with the "
                "tails. Give fewer columns, fewer keys, or wider bins."
            )
