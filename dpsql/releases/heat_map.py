"""The first two columns of a release as a grid of counts, and that grid as a heat map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dpsql.axes.axis import Span
from dpsql.axes.ranges import Ranges
from dpsql.histograms.error_tree import Floats
from dpsql.releases.release import Release
from dpsql.releases.steps import joined_bins, periods_in, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS, _MOST_KEYS = 128, 40


@dataclass(frozen=True)
class HeatMap:
    """The first column runs across and the second down. Any others are summed over."""

    across: list[Span]
    down: list[Span]
    counts: Floats  # a row for each of `down`
    reach: float  # of the fullest square's error bar

    @staticmethod
    def of(release: Release, most_across: int, most_down: int) -> "HeatMap":
        axes, counts = release.frame.axes, release.histogram.counts
        counts, spans = counts.sum(axis=tuple(range(2, counts.ndim))), []
        for place, (axis, most) in enumerate(zip(axes, (most_across, most_down), strict=False)):
            spans.append(joined_bins(axis, most))
            starts, _ = axis.place(axis.as_ticks([first for first, _ in spans[-1]]))
            counts = np.add.reduceat(counts.take(axis.lead + np.arange(axis.bins), axis=place), starts, axis=place)
        periods = periods_in(axes[0], spans[0])
        counts = counts / periods[:, None]
        fullest = np.unravel_index(counts.argmax(), counts.shape)
        box = [Ranges((own[index],)) for own, index in zip(spans, fullest, strict=True)]
        reach = sum(release.margins([*box, *(None for _ in axes[2:])])) / 2 / periods[fullest[0]]
        return HeatMap(spans[0], spans[1], counts.T, float(reach))


def in_a_square(release: Release) -> str:
    return "rows a period" if release.record.kind == "series" else "rows in a square"


def summed_over(release: Release) -> str:
    others = release.frame.columns[2:]
    return f", summed over {', '.join(others)}" if others else ""


def draw_heat_map(plot: "Axes", release: Release, title: str) -> None:
    from matplotlib.colors import PowerNorm

    x, y = release.frame.axes[:2]
    heat = HeatMap.of(release, *(_MOST_STEPS if axis.ordered else 10**4 for axis in (x, y)))
    # By square roots, so that a thin region shows beside a peak.
    norm = PowerNorm(0.5, vmin=0, vmax=max(heat.counts.max(), 1))
    mesh = plot.pcolormesh(
        positions(x, heat.across), positions(y, heat.down), np.maximum(heat.counts, 0), norm=norm, cmap="Blues"
    )
    mesh.set_rasterized(True)
    plot.figure.colorbar(mesh, label=f"{in_a_square(release)} (95%: ±{heat.reach:,.0f} in the fullest)")
    for axis, side in ((x, plot.xaxis), (y, plot.yaxis)):
        if not axis.ordered:
            shown = range(0, axis.bins, -(-axis.bins // _MOST_KEYS))
            side.set_ticks([tick + 0.5 for tick in shown], [axis.type.text(tick) for tick in shown])
    plot.tick_params(axis="x", labelrotation=30 if x.type.temporal else 0 if x.ordered else 90)
    plot.set(
        title=(title + summed_over(release)).removeprefix(", "),
        xlabel=release.frame.columns[0],
        ylabel=release.frame.columns[1],
    )
