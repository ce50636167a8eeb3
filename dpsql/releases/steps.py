"""An axis in steps that fit a chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis, Span
from dpsql.axes.timeline import Timeline


def bins_a_step(axis: Axis, most: int) -> int:
    """A round number of neighbouring bins, which leaves at most `most` steps."""
    sizes: list[int] = [lead * 10**power for power in range(9) for lead in (1, 2, 5)]
    return next(size for size in sizes if axis.shown_count <= most * size)


def joined_bins(axis: Axis, most: int) -> list[Span]:
    starts = axis.shown_bins()[1][:: bins_a_step(axis, most)].tolist()
    return list(zip(starts, [*(start - 1 for start in starts[1:]), axis.last], strict=True))


def periods_in(axis: Axis, spans: Sequence[Span]) -> NDArray[np.intp]:
    """A series is drawn in rows a period, so that a short last step does not look like a fall. Other axes give ones."""
    if not isinstance(axis, Timeline):
        return np.ones(len(spans), np.intp)
    return np.diff(axis.place(axis.as_ticks([first for first, _ in spans]))[0], append=axis.bins)


def start_text(axis: Axis, tick: int) -> str:
    if isinstance(axis, Timeline):
        return axis.local_text(tick)
    return axis.type.text(tick).removesuffix(".0").removesuffix(" 00:00:00")


def label(axis: Axis, span: Span) -> str:
    if axis.type.half_open or isinstance(axis, Timeline):
        return f"from {start_text(axis, span[0])}"
    first, last = map(axis.type.text, span)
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
