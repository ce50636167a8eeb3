"""What `con.release(...)` gives: counts for one range, or for millions at once."""

from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpsql.axes.ranges import Ranges
from dpsql.axes.values import Position
from dpsql.errors import DPSQLError, notify
from dpsql.releases.chart import picture
from dpsql.releases.library import Library
from dpsql.releases.release import ABOVE, BELOW
from dpsql.store.releases import Record, bins_sql

Floats = NDArray[np.float64]


class ReleaseView:
    def __init__(
        self, library: Library, record: Record, part: int, locate: Callable[[object], Position | None]
    ) -> None:
        self._library, self._release, self._part, self._locate = library, library.open(record), part, locate
        self._axis, self._type = record.axis, record.axis.type

    def __repr__(self) -> str:
        record = self._release.record
        return f"<release {record.name!r}: {self._axis.bins:,} bins, {record.method}, eps {float(record.eps):g}>"

    def _repr_svg_(self) -> str | None:
        """For Jupyter, which shows the plain repr where there is no matplotlib."""
        try:
            return picture(self._release, [self._part], "svg").decode()
        except DPSQLError:
            return None

    def df(self) -> Any:
        """The bins as a pandas DataFrame, with the columns of dp_bins."""
        table = self._library.releases.table_sql(self._release.record)
        with self._library.store.cursor() as cursor:
            return cursor.execute(f"{bins_sql(self._release.record, self._part, table)} ORDER BY bin ASC").df()

    def count(self, lo: ArrayLike | object, hi: ArrayLike | object) -> Any:
        """The signed, unrounded estimate of the rows from `lo` to `hi`, both inclusive; None leaves an end open.

        Scalars give a float. Arrays broadcast against each other and give an array.
        """
        if np.ndim(lo) == np.ndim(hi) == 0:  # type: ignore[arg-type]
            return self._one_by_one([lo], [hi])[0]
        try:
            los, his = np.broadcast_arrays(np.asarray(lo), np.asarray(hi))
        except ValueError:
            raise DPSQLError("lo and hi must have the same shape, or one of them must be a single value.") from None
        if not los.size:
            return np.zeros(los.shape)
        starts, ends = self._offsets(los, upper=False), self._offsets(his, upper=True)
        if starts is None or ends is None:
            return np.reshape(self._one_by_one(list(los.flat), list(his.flat)), los.shape)
        return self._all_at_once(starts, ends)

    def _one_by_one(self, los: list[Any], his: list[Any]) -> list[float]:
        release, type_ = self._release, self._type
        lookups = []
        for lo, hi in zip(los, his, strict=True):
            first = type_.least if lo is None else self._position(lo)[1]
            last = type_.most if hi is None else self._position(hi)[0]
            lookups.append(release.lookup(Ranges.between(type_, first, last), self._part))
        for notice in release.notices(lookups):
            notify(notice)
        return [release.estimate(lookup) for lookup in lookups]

    def _position(self, value: object) -> Position:
        if isinstance(value, np.datetime64):
            value = value.astype("datetime64[us]").astype(datetime)
        found = self._locate(value.item() if isinstance(value, np.generic) else value)
        if found is None:
            raise DPSQLError(f"A bound must be a {self._type.sql}, or None for an open end; {value!r} is neither.")
        return found

    def _offsets(self, values: NDArray[Any], upper: bool) -> NDArray[Any] | None:
        """Where each range starts, or the point just past its end, in ticks from `lo`; for floats, as values.

        None if NumPy cannot hold that exactly.
        """
        type_, kind = self._type, values.dtype.kind
        if type_.kind == "float":
            if type_.sql == "FLOAT" or kind not in "iuf" or not np.isfinite(values).all():
                return None
            return np.nextafter(values.astype(float), np.inf) if upper else values.astype(float)
        if type_.kind == "category" or max(abs(self._axis.first), abs(self._axis.last)) >= 2**61:
            return None
        if kind == "M" and type_.temporal and not type_.zoned and not np.isnat(values).any():
            unit = "D" if type_.kind == "date" else {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[type_.scale]
            floor = values.astype(f"datetime64[{unit}]")
            ticks = floor.astype(np.int64) + (0 if upper else floor < values)
        elif kind in "iuf" and not type_.temporal:
            if not max(-float(values.min()), float(values.max())) * type_.scale < 2**52:
                return None
            if kind != "f":
                ticks = values.astype(np.int64, copy=False)
                ticks = ticks * type_.scale if type_.scale > 1 else ticks
            else:
                nearest = np.rint(values.astype(float) * type_.scale)
                back = nearest / type_.scale
                ticks = nearest.astype(np.int64) + (-1 * (back > values) if upper else back < values)
        else:
            return None
        offsets: NDArray[Any] = ticks + (upper - self._axis.first)
        return offsets

    def _all_at_once(self, starts: NDArray[Any], ends: NDArray[Any]) -> Floats:
        axis, release, (lo, hi) = self._axis, self._release, self._edges[[0, -1]]
        filled = ends > starts
        if not filled.all():
            starts, ends = np.where(filled, starts, lo), np.where(filled, ends, lo)
        tails = np.zeros(())
        if starts.min() < lo or ends.max() > hi:
            least, most = self._type.least - axis.first, self._type.most - axis.first
            if self._type.kind == "float" or most > 2**62:
                least, most = -np.inf, np.inf  # type: ignore[assignment]
            below, above = (starts <= least) & (ends >= lo), (ends > most) & (starts <= hi)
            for tail, touched, whole in ((BELOW, starts < lo, below), (ABOVE, ends > hi, above)):
                tails = tails + (touched & whole) * release.record.tails[self._part][tail]
                if release.clearly_holds_rows(self._part, tail) and (touched & ~whole).any():
                    notify(release.tail_notice(tail))
            starts, ends = starts.clip(lo, hi), ends.clip(lo, hi)
        counts = self._before(ends)
        counts -= self._before(starts)
        return counts + tails if tails.ndim else counts

    def _before(self, points: NDArray[Any]) -> Floats:
        prefix, edges, last = self._release.prefix[self._part], self._edges, self._axis.bins - 1
        if self._type.kind != "float" and edges[-1] == self._axis.bins:
            return np.asarray(prefix.take(points))
        # Division is right to within a bin; the edges settle it.
        index = np.minimum(((points - edges[0]) / float(self._axis.width)).astype(np.int64), last)
        index = np.minimum(index - (points < edges[index]) + (points >= edges[index + 1]), last)
        start, before = edges[index], prefix[index]
        share = (points - start) / (edges[index + 1] - start)
        if ((points > start) & (share < 1)).any():
            notify(self._release.split_notice)
        return np.asarray(before + share * (prefix[index + 1] - before))

    @cached_property
    def _edges(self) -> NDArray[Any]:
        return self._axis.edges()
