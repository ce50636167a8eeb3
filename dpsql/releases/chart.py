"""A release as a chart: in the terminal, or through matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dpsql.axes.axis import Span
from dpsql.axes.ranges import Ranges
from dpsql.errors import DPSQLError, notify
from dpsql.releases.heat_map import draw_heat_map
from dpsql.releases.release import Release
from dpsql.releases.steps import bins_a_step, joined_bins, label, periods_in, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 256
_UNSEEN = 0.01  # of the longest bar
_LETTERS_ACROSS, _LONGEST_NAME, _INCHES_A_NAME = 70, 40, 0.2


@dataclass(frozen=True)
class Bar:
    span: Span
    count: float
    low: float
    high: float


def along(release: Release) -> int:
    """The place of the axis that bars run along: a series' time, or else the last."""
    return 0 if release.record.kind == "series" else len(release.frame.axes) - 1


def bars(release: Release, key: int | None, most: int) -> list[Bar]:
    return _bars_of(release, key, joined_bins(release.frame.axes[along(release)], most))


def _bars_of(release: Release, key: int | None, spans: Sequence[Span]) -> list[Bar]:
    place, found = along(release), []
    box: list[Ranges | None] = [None if key is None else Ranges(((key, key),)) for _ in release.frame.axes]
    for span, periods in zip(spans, periods_in(release.frame.axes[place], spans).tolist(), strict=True):
        box[place] = Ranges((span,))
        found.append(Bar(span, *(figure / periods for figure in release.bar(box))))
    return found


def with_empty_ends_joined(release: Release, key: int | None, steps: list[Bar]) -> list[Bar]:
    """Bounds leave room to spare, which would otherwise take up much of a chart."""
    top = max(bar.count for bar in steps)
    full = [place for place, bar in enumerate(steps) if bar.low > 0 or bar.count > _UNSEEN * top]
    if not full or release.record.kind == "series" or not release.frame.axes[-1].ordered:
        return steps
    before, after = (
        _bars_of(release, key, [(end[0].span[0], end[-1].span[1])]) if end else []
        for end in (steps[: full[0]], steps[full[-1] + 1 :])
    )
    return [*before, *steps[full[0] : full[-1] + 1], *after]


def is_heat_map(release: Release, keys: Sequence[int | None]) -> bool:
    return len(release.frame.axes) > 1 and None in keys


def title(release: Release, key: int | None) -> str:
    record, frame = release.record, release.frame
    which = "" if key is None else f", {frame.columns[0]} = {frame.axes[0].type.text(key)}"
    return f"{record.name}{which}: {record.terms}"


def picture(release: Release, parts: Sequence[int | None], format_: str) -> bytes:
    """A PNG or an SVG, with a panel for each key, or else as a heat map."""
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        raise DPSQLError("A picture needs matplotlib: pip install '.[plots]' in dpsql's folder.") from None
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        if is_heat_map(release, parts) and release.record.kind == "series":
            figure = Figure(figsize=(8, 7), layout="constrained")
            totals, cells = figure.subplots(2, sharex=True, height_ratios=(2, 3))
            _draw(totals, release, None)
            totals.set_xlabel("")
            totals.legend(frameon=False)
            draw_heat_map(cells, release, "")
        elif is_heat_map(release, parts):
            figure = Figure(figsize=(8, 6), layout="constrained")
            draw_heat_map(figure.add_subplot(), release, title(release, None))
        else:
            across = math.ceil(len(parts) / 4)
            down = math.ceil(len(parts) / across)
            height = max(2.5, _INCHES_A_NAME * len(_names_down(release)))
            figure = Figure(figsize=(8 * across, 1.5 + height * down), layout="constrained")
            for place, part in enumerate(parts, 1):
                shared = figure.axes[0] if place > 1 else None
                _draw(figure.add_subplot(down, across, place, sharey=shared), release, part)
            handles = figure.axes[0].get_legend_handles_labels()
            figure.legend(*handles, loc="outside lower right", ncols=2, frameon=False)
        with warnings.catch_warnings(record=True, action="always") as caught:
            figure.savefig(data := io.BytesIO(), format=format_, dpi=120)
    if any("missing from" in str(warning.message) for warning in caught):
        notify("The font lacks some of the letters. Set font.family in matplotlibrc to one that has them.")
    return data.getvalue()


def _draw(axes: "Axes", release: Release, part: int | None) -> None:
    axis, steps = release.frame.axes[along(release)], bars(release, part, _MOST_STEPS)
    counts, lows, highs = np.array([(bar.count, bar.low, bar.high) for bar in steps]).T
    band = f"95% ({release.record.covers})"
    run = bins_a_step(axis, _MOST_STEPS)
    step = "period" if release.record.kind == "series" else "bin" if run == 1 else f"{run:,} bins"
    labels = [release.frame.columns[along(release)], f"rows per {step}"]
    errors, places = [counts - lows, highs - counts], range(len(steps))
    if names := _names_down(release):
        axes.barh(places, counts, xerr=errors, capsize=2, tick_label=names, label=f"estimate, {band}")
        axes.set_ylim(len(steps) - 0.5, -0.5)
        labels.reverse()
    elif axis.type.kind == "category":
        names = [label(axis, bar.span) for bar in steps]
        axes.bar(places, counts, yerr=errors, capsize=3, tick_label=names, label=f"estimate, {band}")
    else:
        edges = positions(axis, [bar.span for bar in steps])
        if axis.type.temporal:
            axes.tick_params(axis="x", labelrotation=30)
        axes.fill_between(edges, [*lows, lows[-1]], [*highs, highs[-1]], step="post", alpha=0.3, lw=0, label=band)
        axes.step(edges, [*counts, counts[-1]], where="post", lw=1, label="estimate")
    axes.set(title=title(release, part), xlabel=labels[0], ylabel=labels[1])


def _names_down(release: Release) -> list[str]:
    """Of categories that do not fit side by side, and so get a line each; otherwise none."""
    axis = release.frame.axes[along(release)]
    names = [] if axis.ordered else [label(axis, span) for span in joined_bins(axis, _MOST_STEPS)]
    if len(names) * (max(map(len, names), default=0) + 2) <= _LETTERS_ACROSS:
        return []
    return [name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in names]
