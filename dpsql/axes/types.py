"""Column types, each mapped onto consecutive integers ("ticks") in DuckDB's sort order.

A tick is the smallest step of a type: 1 for integers, 0.01 for DECIMAL(9, 2), a day, a microsecond, or the
gap between neighbouring floats. On ticks `x < c` is `x <= c - 1`, so every range is closed.
"""

import math
import re
import struct
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dpsql.sql.quoting import quote_text

Kind = Literal["integer", "decimal", "date", "timestamp", "float", "category"]
Ticks = NDArray[Any]  # int64, or Python's integers where those would not do
EPOCH = datetime(1970, 1, 1)
_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}
_TICKS_A_SECOND = {
    "TIMESTAMP_S": 1,
    "TIMESTAMP_MS": 10**3,
    "TIMESTAMP": 10**6,
    "TIMESTAMP WITH TIME ZONE": 10**6,
    "TIMESTAMP_NS": 10**9,
}
_FLOAT_FORMATS = {"FLOAT": ("<f", "<i"), "DOUBLE": ("<d", "<q")}


@dataclass(frozen=True)
class ColumnType:
    sql: str
    kind: Kind
    least: int  # the ticks of the lowest and the highest value, infinities and NaN included
    most: int
    scale: int = 1  # ticks in 1 for a decimal, in a second for a timestamp

    @property
    def temporal(self) -> bool:
        return self.kind in ("date", "timestamp")

    @property
    def zoned(self) -> bool:
        return self.sql.endswith("TIME ZONE")

    @property
    def half_open(self) -> bool:
        """Whether a bin ends just before the next one's `lo` rather than at a `hi` of its own."""
        return self.kind in ("float", "timestamp")

    @property
    def limits(self) -> tuple[int, int]:
        """The widest bounds that keep the bin arithmetic from overflowing: ticks, or for floats values."""
        if self.kind == "float":
            return (-(10**37), 10**37) if self.sql == "FLOAT" else (-(10**300), 10**300)
        if self.temporal:
            first, last = (1678, 2261) if self.sql == "TIMESTAMP_NS" else (1, 9999)
            end = datetime(last, 12, 31, 23, 59, 59)
            return math.ceil(self.moment_ticks(datetime(first, 1, 1))), math.floor(self.moment_ticks(end))
        return max(self.least, -(2**98)), min(self.most, 2**98)

    def moment_ticks(self, moment: datetime) -> Fraction:
        """Where a naive (or UTC) moment lies among the ticks of a date or timestamp."""
        seconds = Fraction((moment - EPOCH) // timedelta(microseconds=1), 10**6)
        return seconds / 86400 if self.kind == "date" else seconds * self.scale

    def float_tick(self, value: float) -> int:
        """The tick of the nearest float. IEEE floats sort as their bits do, by sign; NaN comes last."""
        if math.isnan(value):
            return self.most
        real, whole = _FLOAT_FORMATS[self.sql]
        magnitude: int = struct.unpack(whole, struct.pack(real, abs(value)))[0]
        return -magnitude if value < 0 else magnitude

    def float_value(self, tick: int) -> float:
        real, whole = _FLOAT_FORMATS[self.sql]
        if tick == self.most:
            return math.nan
        return math.copysign(struct.unpack(real, struct.pack(whole, abs(tick)))[0], tick)

    def float_ticks(self, values: NDArray[Any]) -> Ticks:
        real, whole = _FLOAT_FORMATS[self.sql]
        magnitudes = np.abs(values).astype(real).view(whole).astype(np.int64)
        return np.asarray(np.where(values < 0, -magnitudes, magnitudes))

    def float_values(self, ticks: Ticks) -> NDArray[np.float64]:
        real, whole = _FLOAT_FORMATS[self.sql]
        return np.asarray(np.copysign(np.abs(ticks).astype(whole).view(real).astype(float), ticks))

    def distance(self, starts: Ticks, ends: Ticks) -> NDArray[np.float64]:
        """How far apart ticks are, for sharing out a bin."""
        if self.kind == "float":
            return self.float_values(ends) - self.float_values(starts)
        return np.asarray(ends - starts, dtype=float)

    def middle(self, lows: Ticks, highs: Ticks) -> Ticks:
        if self.kind == "float":
            halfway = self.float_values(lows) / 2 + self.float_values(highs) / 2
            return np.asarray(np.clip(self.float_ticks(halfway), lows, highs))
        return np.asarray(lows + (highs - lows) // 2)

    def array(self, ticks: Ticks) -> NDArray[Any]:
        """Ticks in a form that DuckDB can scan. `from_array_sql` gives their values."""
        if self.kind == "float":
            return self.float_values(ticks)
        return ticks.astype(str).astype(object) if ticks.dtype == object else ticks

    def from_array_sql(self, item: str) -> str:
        if self.kind in ("float", "integer"):
            return f"CAST({item} AS {self.sql})"
        return self.value_sql(f"CAST({item} AS {'BIGINT' if self.most < 2**63 else 'HUGEINT'})")

    def text(self, tick: int) -> str:
        """A value within `limits`, as DuckDB reads it."""
        if self.kind == "float":
            return repr(self.float_value(tick))
        if self.kind == "date":
            return (date(1970, 1, 1) + timedelta(days=tick)).isoformat()
        digits = len(str(self.scale)) - 1
        if self.kind == "timestamp":
            seconds, rest = divmod(tick, self.scale)
            fraction = f".{rest:0{digits}}" if rest else ""
            return f"{EPOCH + timedelta(seconds=seconds)}{fraction}{'+00' if self.zoned else ''}"
        return format(Decimal(f"{tick}e-{digits}"), "f")

    def spelled(self, tick: int) -> str:
        """As `text`, but also for the infinities of time."""
        infinite = self.temporal and tick in (self.least, self.most)
        return "-" * (tick < 0) + "infinity" if infinite else self.text(tick)

    def literal(self, tick: int) -> str:
        return f"CAST({quote_text(self.spelled(tick))} AS {self.sql})"

    def sorting_sql(self, value: str, beyond_keys: bool = True) -> str:
        """A value as queries see it."""
        return value

    def ticks_sql(self, value: str) -> str:
        """SQL for the ticks of a finite value of this type, which is not a float."""
        if self.kind == "date":
            return f"({value} - DATE '1970-01-01')"
        if self.kind == "timestamp":
            if self.scale < 10**6:  # left to itself DuckDB would widen these to nanoseconds, which overflow
                return f"(epoch_us(CAST({value} AS TIMESTAMP)) // {10**6 // self.scale})"
            return f"epoch_ns({value})" if self.scale == 10**9 else f"epoch_us({value})"
        if self.scale == 1:
            return value
        if self.most * self.scale < 10**18:
            return f"CAST(CAST({value} AS DECIMAL(18, {len(str(self.scale)) - 1})) * {self.scale} AS BIGINT)"
        return f"CAST(replace(CAST({value} AS VARCHAR), '.', '') AS HUGEINT)"  # a product could overflow

    def value_sql(self, ticks: str) -> str:
        """The inverse of `ticks_sql`."""
        if self.kind == "date":
            return f"(DATE '1970-01-01' + CAST({ticks} AS INTEGER))"
        if self.kind == "timestamp":
            make = (
                "make_timestamp_ns" if self.scale == 10**9 else "make_timestamptz" if self.zoned else "make_timestamp"
            )
            ticks = f"{make}(CAST({ticks} AS BIGINT) * {max(10**6 // self.scale, 1)})"
        elif self.scale > 1:
            ticks = f"CAST({ticks} AS DECIMAL(38, 0)) * {self.text(1).removeprefix('0')}"
        return f"CAST({ticks} AS {self.sql})"


@cache
def column_type(sql: str) -> ColumnType | None:
    """The type that DuckDB calls `sql`, or None if it cannot be put into bins."""
    if bits := _BITS.get(sql):
        return ColumnType(sql, "integer", -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    if bits := _BITS.get(sql.removeprefix("U")):
        return ColumnType(sql, "integer", 0, 2**bits - 1)
    if decimal := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql):
        most = 10 ** int(decimal[1]) - 1
        return ColumnType(sql, "decimal", -most, most, 10 ** int(decimal[2]))
    if sql == "DATE":
        return ColumnType(sql, "date", 1 - 2**31, 2**31 - 1)
    if sql in _TICKS_A_SECOND:
        return ColumnType(sql, "timestamp", 1 - 2**63, 2**63 - 1, _TICKS_A_SECOND[sql])
    if sql in _FLOAT_FORMATS:
        infinity = ColumnType(sql, "float", 0, 0).float_tick(math.inf)
        return ColumnType(sql, "float", -infinity, infinity + 1)
    return None


def known_type(sql: str) -> ColumnType:
    type_ = column_type(sql)
    assert type_ is not None, sql
    return type_


def public_type(sql: str) -> str:
    """A column's type without an ENUM's labels, which are not public, and without its collation."""
    if sql.startswith("ENUM(") and sql.endswith(")"):
        return "ENUM"
    return "nested" if "ENUM(" in sql else sql.partition(" COLLATE")[0]
