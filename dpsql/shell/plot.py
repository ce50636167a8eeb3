"""`dpsql plot` and `.plot`."""

import argparse
import bisect
import math
import warnings
from pathlib import Path

from dpsql.connection import open_session
from dpsql.errors import DPSQLError, DPSQLWarning
from dpsql.releases.chart import along, bars, is_heat_map, picture, title, with_empty_ends_joined
from dpsql.releases.heat_map import HeatMap, in_a_square, summed_over
from dpsql.releases.library import Library
from dpsql.releases.release import Release
from dpsql.releases.steps import label, start_text
from dpsql.shell.parser import Parser
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import columns_of, cut, harmless, one_line, report, width

_LINES, _MOST_PARTS = 25, 12
_SHADES = " ·░▒▓█"
_EIGHTHS = " ▏▎▍▌▋▊▉"


def parser() -> Parser:
    parser = Parser("dpsql plot", "Draw a release, with its error band.")
    parser.add_argument("database", metavar="DB")
    parser.add_argument("release", nargs="?", metavar="RELEASE", help="default: the newest")
    parser.add_argument("out", metavar="OUT", type=Path, help="a .png or .svg file")
    parser.add_argument("--key", help="only this key's part")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.set_defaults(run=_plot)
    return parser


def _plot(options: argparse.Namespace) -> bool:
    out: Path = options.out
    if out.suffix.lower() not in (".png", ".svg"):
        raise DPSQLError(f"{out} must end in .png or .svg, such as: dpsql plot DB RELEASE ages.png")
    with open_session(options.database, True, None) as opened:
        release, parts = _choose(opened.library, options.release, options.key)
        with warnings.catch_warnings(record=True, action="always", category=DPSQLWarning) as notices:
            data = picture(release, parts, out.suffix.lower()[1:])
    for notice in notices:
        report("Notice", notice.message)
    try:
        with out.open("wb" if options.overwrite else "xb") as file:
            file.write(data)
    except FileExistsError:
        raise DPSQLError(f"{out} exists. Add --overwrite, or name a new file.") from None
    except OSError as error:
        raise DPSQLError(f"{out} cannot be written: {error.strerror}. Check the folder and the disk.") from None
    print(harmless(f"{out} shows {release.record.name}."))
    return True


def dot_plot(shell: Shell, name: str | None = None, key: str | None = None) -> None:
    release, parts = _choose(shell.opened.library, name, key)
    if release.record.kind == "series" or not is_heat_map(release, parts):
        _bar_charts(shell, release, parts)
    if is_heat_map(release, parts):
        _heat_map(shell, release)


def _heat_map(shell: Shell, release: Release) -> None:
    """Shades go by square roots, so that a thin region shows beside a peak."""
    (x, y), room = release.frame.axes[:2], columns_of(shell.out) or 80
    heat = HeatMap.of(release, max(room * 2 // 3 - 2, 4), _LINES if y.ordered else 200)
    labels = [cut(one_line(label(y, span)), room // 3) for span in heat.down]
    left, top = max(map(width, labels)), max(heat.counts.max(), 1)
    each = min(max((room - left - 3) // len(heat.across), 1), 12)
    floors = [top * (step / len(_SHADES)) ** 2 for step in range(1, len(_SHADES))]
    heading = "" if release.record.kind == "series" else title(release, None)  # it follows the series' bars
    shell.say(one_line(heading + summed_over(release)).removeprefix(", "))
    shell.say(one_line(release.frame.columns[1]))
    for text, row in reversed(list(zip(labels, heat.counts, strict=True))):
        shades = "".join(_SHADES[bisect.bisect(floors, count)] * each for count in row)
        shell.say(f"{' ' * (left - width(text))}{text} │{shades}".rstrip())
    shell.say(f"{' ' * left} └{'─' * each * len(heat.across)}")
    names = [one_line(start_text(x, first)) for first, _ in heat.across]
    names = [cut(name, 20) for name in names]
    apart = max(map(width, names)) // each + 1
    marks = "".join(name + " " * (apart * each - width(name)) for name in names[::apart])
    shell.say(cut(f"{' ' * left}  {marks}".rstrip(), room))
    shell.say(f"{' ' * left}  {one_line(release.frame.columns[0])}")
    legend = "  ".join(f"{shade} {math.ceil(floor):,}+" for shade, floor in zip(_SHADES[1:], floors, strict=True))
    shell.say(f"{in_a_square(release)}: {legend} · 95%: ±{heat.reach:,.0f} in the fullest")


def _bar_charts(shell: Shell, release: Release, parts: list[int | None]) -> None:
    axis = release.frame.axes[along(release)]
    most = 200 if axis.type.kind == "category" else _LINES if len(parts) == 1 else _LINES // 2
    charts = [bars(release, part, most) for part in parts]
    if len(parts) == 1:
        charts = [with_empty_ends_joined(release, parts[0], charts[0])]
    room, every = columns_of(shell.out) or 80, [bar for chart in charts for bar in chart]
    labels = [cut(one_line(label(axis, bar.span)), room // 3) for bar in charts[0]]
    figures = {bar: (f"{bar.count:z,.0f}", f"±{(bar.high - bar.low) / 2:,.0f}") for bar in every}
    left, counts, reaches = (max(map(width, texts)) for texts in (labels, *zip(*figures.values(), strict=True)))
    length, top = max(room - left - counts - reaches - 5, 4), max(1, *(bar.count for bar in every))
    for part, chart in zip(parts, charts, strict=True):
        heading = one_line(title(release, part)) + " · rows a period" * (release.record.kind == "series")
        shell.say("\n" * (part != parts[0]) + f"{heading} · ± is 95% ({release.record.covers})")
        for text, bar in zip(labels, chart, strict=True):
            full, rest = divmod(round(8 * length * max(bar.count, 0) / top), 8)
            drawn, (count, reach) = ("█" * full + _EIGHTHS[rest]).rstrip(), figures[bar]
            shell.say(f"{' ' * (left - width(text))}{text} │{drawn:<{length}} {count:>{counts}} {reach}")


def _choose(library: Library, name: str | None, key: str | None) -> tuple[Release, list[int | None]]:
    live = [record for record in library.releases.all().values() if not record.retired]
    if name is None and not live:
        raise DPSQLError("There is no release to draw. Publish one with dp_histogram.")
    release = library.named(live[-1].name if name is None else name)
    record = release.record
    if not release.has_bins:
        parts = ", ".join(f"{record.name}.{column}" for column in record.columns)
        raise DPSQLError(f"{record.name} is a whole table. Name a column to draw: {parts}")
    if key is None and record.kind == "by":
        keys = release.frame.axes[0].bins
        return release, list(range(keys)) if keys <= _MOST_PARTS else [None]
    return release, [release.key_tick(key)]
