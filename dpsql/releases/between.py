"""The box between two bounds, as dp_range and Release.count take them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpsql.axes.keys import KeyType
from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.axes.values import Position, position, text_position, value_text
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.histograms import lookups
from dpsql.releases.library import Library
from dpsql.releases.release import Box, Release
from dpsql.sql.quoting import fold

BEYOND_SERIES = "published periods only"


def bounds_by_place(release: Release, lo: object, hi: object) -> dict[int, list[Any]]:
    """The low and the high bound of each axis that has one. A struct or a dict gives them by column."""
    frame = release.frame
    found: dict[int, list[Any]] = {}
    alone = len(frame.axes) == 1 + (release.record.kind == "by")
    for side, bound in enumerate((lo, hi)):
        if not isinstance(bound, Mapping):
            if not alone and bound is not None:
                example = ", ".join(f"{column}: …" for column in frame.columns)
                raise DPSQLError(f"{release.record.name!r} has several columns. Give bounds by name, as {{{example}}}.")
            bound = {frame.columns[-1]: bound} if alone else {}
        for column, value in bound.items():
            if (place := frame.places.get(fold(str(column)))) is None:
                hint = did_you_mean(str(column), frame.columns) or f" Its columns are {', '.join(frame.columns)}."
                raise DPSQLError(f"The release {release.record.name!r} has no column {column!r}.{hint}")
            found.setdefault(place, [None, None])[side] = value
    return found


def box_between(release: Release, bounds: Mapping[int, list[Any]], key: int | None, zone: str) -> Box:
    """Both ends are inclusive, and None is open. A column with no bound at all counts its NULLs too."""
    box: list[Ranges | None] = [None] * len(release.frame.axes)
    for place, (lo, hi) in bounds.items():
        type_ = release.frame.axes[place].type
        first = type_.least if lo is None else _position(type_, lo, zone)[1]
        last = type_.most if hi is None else _position(type_, hi, zone)[0]
        box[place] = Ranges.between(type_, first, last)
    if key is not None:
        box[0] = Ranges(((key, key),))
    return box


def _position(type_: ColumnType, value: object, zone: str) -> Position:
    if isinstance(value, np.generic):
        value = (value.astype("datetime64[us]") if isinstance(value, np.datetime64) else value).item()
    exact = None if isinstance(value, str) else position(type_, value)
    if found := exact or text_position(type_, value_text(value), zone):
        return found
    wanted = "one of the keys" if type_.kind == "category" else f"a {type_.sql}"
    raise DPSQLError(f"A bound must be {wanted}, or NULL or None for an open end; {value!r} is neither.")


def range_release(library: Library, given: Mapping[str, Any]) -> Release:
    """Of a whole table, the part that has the columns of the bounds."""
    named = [column for side in ("lo", "hi") if isinstance(given.get(side), dict) for column in given[side]]
    return library.named(str(given.get("name", "")), named)


def range_row(release: Release, given: Mapping[str, Any], zone: str) -> tuple[float, float | None, float | None, str]:
    """What dp_range gives. Its arguments come as the texts of their values."""
    try:
        confidence = float(given.get("confidence", 0.95))
    except (TypeError, ValueError):
        confidence = 0
    if not 0 < confidence < 1:
        raise DPSQLError("confidence must lie between 0 and 1, such as confidence=>0.95.")
    bounds = bounds_by_place(release, given.get("lo"), given.get("hi"))
    for place, ends in bounds.items():
        type_ = release.frame.axes[place].type
        if isinstance(type_, KeyType) and (
            wrong := {value_text(end) for end in ends if end is not None} - {*type_.keys}
        ):
            raise DPSQLError(f"{min(wrong)!r} is not one of the keys of {release.record.name!r}. dp_bins lists them.")
    by_name = "key" not in given and release.record.kind == "by" and 0 in bounds
    box = box_between(release, bounds, None if by_name else release.key_tick(given.get("key")), zone)
    estimate, low, high = release.bar(box, confidence)
    if math.isnan(low):
        return estimate, None, None, "nothing"
    time = release.frame.axes[0]
    beyond = not time.counts_tails and lookups.place(time, box[0]).left_out
    return estimate, float(low), float(high), BEYOND_SERIES if beyond else release.record.covers
