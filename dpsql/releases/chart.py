"""A release as a chart: in the terminal, or through matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dpsql.axes.ranges import Ranges
from dpsql.errors import DPSQLError, notify
from dpsql.releases.release import Release

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 256


@dataclass(frozen=True)
class Bar:
    first: int  # ticks, both inclusive
    last: int
    bins: int
    count: float
    low: float
    high: float


def bars(release: Release, key: int | None, most: int) -> list[Bar]:
    """Along the last axis. Neighbouring bins are joined, a round number at a time, to leave at most `most`."""
    axis = release.frame.axes[-1]
    bins, starts = axis.shown_count, [*axis.shown_bins()[1].tolist(), axis.last + 1]
    run = next(size for power in range(9) for lead in (1, 2, 5) if bins <= most * (size := lead * 10**power))
    others = [None if key is None else Ranges(((key, key),))] * (len(release.frame.axes) - 1)
    found = []
    for first in range(0, bins, run):
        span = starts[first], starts[min(first + run, bins)] - 1
        found.append(Bar(*span, run, *release.bar([*others, Ranges((span,))])))
    return found


def label(release: Release, bar: Bar) -> str:
    type_ = release.frame.axes[-1].type
    first = type_.text(bar.first)
    if type_.half_open:
        return f"from {first.removesuffix('.0').removesuffix(' 00:00:00')}"
    last = type_.text(bar.last)
    return first if first == last else f"{first} to {last}"


def title(release: Release, key: int | None) -> str:
    record, frame = release.record, release.frame
    which = "" if key is None else f", {frame.columns[0]} = {frame.axes[0].type.text(key)}"
    return f"{record.name}{which}: {record.terms}"


def picture(release: Release, parts: Sequence[int | None], format_: str) -> bytes:
    """A PNG or an SVG, with a panel for each part."""
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        raise DPSQLError("A picture needs matplotlib: pip install '.[plots]' in dpsql's folder.") from None
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        across = math.ceil(len(parts) / 4)
        down = math.ceil(len(parts) / across)
        figure = Figure(figsize=(8 * across, 1.5 + 2.5 * down), layout="constrained")
        for place, part in enumerate(parts, 1):
            _draw(figure.add_subplot(down, across, place, sharey=figure.axes[0] if place > 1 else None), release, part)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2, frameon=False)
        with warnings.catch_warnings(record=True, action="always") as caught:
            figure.savefig(data := io.BytesIO(), format=format_, dpi=120)
    if any("missing from" in str(warning.message) for warning in caught):
        notify("The font lacks some of the letters. Set font.family in matplotlibrc to one that has them.")
    return data.getvalue()


def _draw(axes: "Axes", release: Release, part: int | None) -> None:
    axis, steps = release.frame.axes[-1], bars(release, part, _MOST_STEPS)
    counts, lows, highs = np.array([(bar.count, bar.low, bar.high) for bar in steps]).T
    band = f"95% ({release.record.covers})"
    if axis.type.kind == "category":
        names = [label(release, bar) for bar in steps]
        axes.bar(names, counts, yerr=[counts - lows, highs - counts], capsize=3, label=f"estimate, {band}")
        axes.tick_params(axis="x", labelrotation=90 * (sum(map(len, names)) > 70))
    else:
        ticks = [*(bar.first for bar in steps), axis.last + (not axis.type.half_open)]
        edges: Any = [axis.type.float_value(t) if axis.type.kind == "float" else t / axis.type.scale for t in ticks]
        if axis.type.temporal:
            microseconds = np.array(edges) * (86400e6 if axis.type.kind == "date" else 1e6)
            edges = microseconds.astype("datetime64[us]").clip(max=np.datetime64("9999-12-31"))
            axes.tick_params(axis="x", labelrotation=30)
        axes.fill_between(edges, [*lows, lows[-1]], [*highs, highs[-1]], step="post", alpha=0.3, lw=0, label=band)
        axes.step(edges, [*counts, counts[-1]], where="post", lw=1, label="estimate")
    run = steps[0].bins
    axes.set(title=title(release, part), xlabel=release.frame.columns[-1])
    axes.set_ylabel("rows per bin" if run == 1 else f"rows per {run:,} bins")
