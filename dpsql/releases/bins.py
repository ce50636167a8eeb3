"""A release as dp_histogram and dp_bins show it: a row for each bin, or for each cell of several columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.types import ColumnType
from dpsql.histograms.error_tree import Floats
from dpsql.histograms.histogram import Histogram
from dpsql.releases.release import Release
from dpsql.sql.quoting import quote_name


@dataclass(frozen=True)
class Form:
    """The columns of such rows."""

    names: Sequence[str]
    types: Sequence[ColumnType]
    keyed: bool  # the first axis is shown as `key`, and the others are counted for each key
    structs: bool
    with_key: bool = True

    def select(self) -> str:
        """From a table of `Bins.arrays`."""
        shown = range(self.keyed, len(self.names))

        def end(side: str) -> str:
            values = [self.types[place].from_array_sql(f"_dp_{side}_{place}") for place in shown]
            fields = (f"{quote_name(self.names[place])} := {value}" for place, value in zip(shown, values, strict=True))
            return f"struct_pack({', '.join(fields)})" if self.structs else values[0]

        key = f"{self.types[0].from_array_sql('_dp_lo_0')} AS key, " * (self.keyed and self.with_key)
        ends = f"{end('lo')} AS lo, {end('hi')} AS hi"
        return f"SELECT {key}_dp_bin AS bin, {ends}, _dp_count AS count, _dp_prefix AS prefix"

    def no_rows(self) -> str:
        ends = "".join(f", NULL AS _dp_{side}_{place}" for place in range(len(self.names)) for side in ("lo", "hi"))
        return f"{self.select()} FROM (SELECT 0 AS _dp_bin, 0e0 AS _dp_count, 0e0 AS _dp_prefix{ends} LIMIT 0)"


@dataclass(frozen=True)
class Bins:
    release: Release
    key: int | None = None  # only the bins of one key
    as_structs: bool = False  # even for one column

    @property
    def form(self) -> Form:
        if not self.release.has_bins:
            _ = self.release.histogram  # says what to ask for instead
        frame, keyed = self.release.frame, self.release.record.kind == "by"
        structs = self.as_structs or len(frame.axes) > 1 + keyed
        return Form(frame.columns, [axis.type for axis in frame.axes], keyed, structs, self.key is None)

    def select(self) -> str:
        return self.form.select()

    def arrays(self) -> dict[str, NDArray[Any]]:
        counts, keyed = shown_counts(self.release.histogram), self.form.keyed
        keys = slice(None) if self.key is None else slice(self.key, self.key + 1)
        prefix = counts = counts[keys]
        for place in range(keyed, counts.ndim):
            prefix = prefix.cumsum(axis=place)
        each = counts[0].size if keyed else counts.size
        bins = np.tile(np.arange(each, dtype=np.int32), counts.size // each)
        arrays = {"_dp_bin": bins, "_dp_count": counts.ravel(), "_dp_prefix": prefix.ravel()}
        for place, axis in enumerate(self.release.frame.axes):
            along = [-1 if other == place else 1 for other in range(counts.ndim)]
            for side, ticks in zip(("lo", "hi"), axis.shown_bins()[1:], strict=True):
                values = axis.type.array(ticks if place else ticks[keys])
                arrays[f"_dp_{side}_{place}"] = np.broadcast_to(values.reshape(along), counts.shape).flatten()
        return arrays


def shown_counts(histogram: Histogram) -> Floats:
    """Without the tails."""
    counts = histogram.counts[tuple(axis.layout.inside for axis in histogram.frame.axes)]
    for place, axis in enumerate(histogram.frame.axes):
        if axis.shown_count < axis.bins:
            counts = np.add.reduceat(counts, axis.shown_bins()[0], axis=place)
    return counts
