"""An axis in steps that fit a chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpsql.axes.axis import Axis, Span


def bins_a_step(axis: Axis, most: int) -> int:
    """A round number of neighbouring bins, which leaves at most `most` steps."""
    sizes: list[int] = [lead * 10**power for power in range(9) for lead in (1, 2, 5)]
    return next(size for size in sizes if axis.shown_count <= most * size)


def joined_bins(axis: Axis, most: int) -> list[Span]:
    starts = axis.shown_bins()[1][:: bins_a_step(axis, most)].tolist()
    return list(zip(starts, [*(start - 1 for start in starts[1:]), axis.last], strict=True))


def label(axis: Axis, span: Span) -> str:
    first = axis.type.text(span[0])
    if axis.type.half_open:
        return f"from {first.removesuffix('.0').removesuffix(' 00:00:00')}"
    last = axis.type.text(span[1])
    return first if first == last else f"{first} to {last}"


def positions(axis: Axis, spans: Sequence[Span]) -> Any:
    """The edges of the steps, as matplotlib takes them."""
    type_ = axis.type
    ticks = [*(first for first, _ in spans), axis.last + (not type_.half_open)]
    edges = np.array([type_.float_value(tick) if type_.kind == "float" else tick / type_.scale for tick in ticks])
    if not type_.temporal:
        return edges
    microseconds = edges * (86400e6 if type_.kind == "date" else 1e6)
    return microseconds.astype("datetime64[us]").clip(max=np.datetime64("9999-12-31"))
