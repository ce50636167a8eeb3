"""What `con.release(...)` gives: counts for one range or box, or for millions at once."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis
from dpsql.axes.ranges import Ranges
from dpsql.axes.types import Ticks
from dpsql.axes.values import array_ticks
from dpsql.errors import DPSQLError, notify
from dpsql.histograms import lookups
from dpsql.histograms.error_tree import Floats
from dpsql.releases.between import bounds_by_place, box_between
from dpsql.releases.bins import Bins
from dpsql.releases.chart import picture
from dpsql.releases.library import Library
from dpsql.releases.release import Release

Terms = list[tuple[Any, Any]]  # indexes of the summed-area table on one axis, and their factors: numbers or arrays


class ReleaseView:
    def __init__(self, library: Library, release: Release, key: int | None, zone: str) -> None:
        self._library, self._release, self._key, self._zone = library, release, key, zone

    def __repr__(self) -> str:
        record = self._release.record
        return (
            f"<release {record.name!r}: {self._release.shown_size:,} bins, {record.method}, eps {float(record.eps):g}>"
        )

    def _repr_svg_(self) -> str | None:
        """For Jupyter, which shows the plain repr where there is no matplotlib."""
        try:
            return picture(self._release, [self._key], "svg").decode()
        except DPSQLError:
            return None

    def df(self) -> Any:
        """The bins as a pandas DataFrame, with the columns of dp_bins."""
        bins = Bins(self._release, self._key)
        with self._library.store.cursor() as cursor:
            cursor.register("_dp_arrays", bins.arrays())
            return cursor.execute(f"{bins.form.select()} FROM _dp_arrays ORDER BY bin ASC").df()

    def count(self, lo: object, hi: object) -> Any:
        """The signed, unrounded estimate of the rows from `lo` to `hi`, both inclusive; None leaves an end open.

        Scalars give a float. Arrays broadcast against each other and give an array. On several columns, give dicts.
        """
        bounds = bounds_by_place(self._release, lo, hi)
        ends = [end for pair in bounds.values() for end in pair]
        if not any(np.ndim(end) for end in ends):
            return self._one_by_one([bounds])[0]
        try:
            arrays = np.broadcast_arrays(*map(np.asarray, ends))
        except ValueError:
            raise DPSQLError("The bounds must have the same shape, or else be single values.") from None
        shape, pairs = arrays[0].shape, dict(zip(bounds, zip(arrays[::2], arrays[1::2], strict=True), strict=True))
        if not arrays[0].size:
            return np.zeros(shape)
        counts = self._all_at_once(bounds, pairs) if self._release.has_bins else None
        if counts is None:
            each = [{place: [a[index], b[index]] for place, (a, b) in pairs.items()} for index in np.ndindex(shape)]
            return np.reshape(self._one_by_one(each), shape)
        return counts

    def _one_by_one(self, each: list[dict[int, list[Any]]]) -> list[float]:
        found = [self._release.count(box_between(self._release, bounds, self._key, self._zone)) for bounds in each]
        for notice in dict.fromkeys(notice for _, notices in found for notice in notices):
            notify(notice)
        return [estimate for estimate, _ in found]

    def _all_at_once(self, bounds: dict[int, list[Any]], pairs: dict[int, tuple[Any, Any]]) -> Floats | None:
        """None if NumPy cannot place the bounds exactly."""
        axes = self._release.frame.axes
        ticks = {
            place: [
                _ticks(axes[place], None if given is None else array, bool(side))
                for side, (given, array) in enumerate(zip(bounds[place], pair, strict=True))
            ]
            for place, pair in pairs.items()
        }
        sides: list[Terms] = []
        for place, axis in enumerate(axes):
            if place not in ticks:
                one_key = None if place or self._key is None else Ranges(((self._key, self._key),))
                side = lookups.place(axis, one_key)
                sides.append(list(side.terms))
                for notice in self._release.notices(place).of_lookups(side):
                    notify(notice)
            elif (first := ticks[place][0]) is None or (last := ticks[place][1]) is None:
                return None
            else:
                sides.append(self._terms(place, *np.broadcast_arrays(first, last, pairs[place][0])[:2]))
        table, counts = self._release.histogram.summed, np.zeros(next(iter(pairs.values()))[0].shape)
        for corner in itertools.product(*sides):
            index, factors = zip(*corner, strict=True)
            found = table.take(index[0]) if table.ndim == 1 else table[index]
            found *= math.prod(factors)
            counts += found
        return counts

    def _terms(self, place: int, first: Ticks, last: Ticks) -> Terms:
        """As lookups.place gives them, for a range at each index."""
        axis, notices = self._release.frame.axes[place], self._release.notices(place)
        terms: Terms = []
        filled = first <= last
        if first.min() < axis.first or last.max() > axis.last or not filled.all():
            for cell, (lowest, highest) in axis.tails.items():
                whole: NDArray[np.bool_] = (first <= lowest) & (last >= highest) & axis.counts_tails
                terms += [(cell, -1.0 * whole), (cell + 1, 1.0 * whole)] * bool(whole.any())
                if (filled & (first <= highest) & (last >= lowest) & ~whole).any():
                    for notice in notices.left_out([cell]):
                        notify(notice)
            first = first.clip(axis.first, axis.last + 1)
            last = np.maximum(last.clip(max=axis.last), first - 1)
        for sign, ends in ((-1.0, first), (1.0, last + 1)):
            index, shares = axis.place(ends)
            index += axis.lead
            if shares is None:
                terms.append((index, sign))
            else:
                terms += [(index, sign * (1 - shares)), (index + (shares > 0), sign * shares)]
                notify(notices.split())
        return terms


def _ticks(axis: Axis, values: NDArray[Any] | None, upper: bool) -> Ticks | None:
    if axis.as_ticks([]).dtype == object:
        return None
    if values is not None:
        return array_ticks(axis.type, values, upper)
    end = axis.type.most if upper else axis.type.least
    return np.array(end) if abs(end) < 2**63 else None
