"""A result as a table for reading: rounded, and cut to fit."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any, TextIO

from dpsql.session.estimates import NOISE_NOTE, Estimated
from dpsql.shell.terminal import columns_of, cut, one_line, width

_SHOWN, _NARROWEST = 40, 12


def as_text(value: object) -> str:
    if isinstance(value, Decimal):
        text = format(value, "f")
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, bytes):
        return "".join(chr(byte) if 32 <= byte < 127 else f"\\x{byte:02X}" for byte in value)
    if value is None:
        return "NULL"
    return str(value).lower() if isinstance(value, bool) else str(value)


def print_box(names: Sequence[str], rows: Iterable[Sequence[Any]], out: TextIO) -> None:
    rows = iter(rows)
    head = list(islice(rows, _SHOWN // 2))
    tail = deque(enumerate(rows, len(head) + 1), _SHOWN // 2)
    total, shown = tail[-1][0] if tail else len(head), [*head, *(row for _, row in tail)]
    values = [[row[i] for row in shown] for i in range(len(names))]
    numeric = [any(type(value) in (int, float, Decimal, Estimated) for value in column) for column in values]
    columns = [[one_line(name), *_readable(column)] for name, column in zip(names, values, strict=True)]
    for column in columns if total > _SHOWN else ():
        column.insert(1 + len(head), "…")
    kept, hidden = _fit(columns, numeric, columns_of(out))
    print(*_framed(kept), sep="\n", file=out)
    if any(isinstance(value, Estimated) and value.may_be_noise for column in values for value in column):
        print(NOISE_NOTE, file=out)
    if total > _SHOWN:
        print(f"{total:,} rows; {total - _SHOWN:,} are not shown. CSV and JSON have them all.", file=out)
    if hidden:
        print(f"{len(names)} columns; {hidden} left out. .mode line shows them all.", file=out)


def _framed(columns: Sequence[tuple[list[str], bool]]) -> list[str]:
    """The lines of the box. Importing a library for this would add a tenth to the time of a first answer."""
    sizes = [max(map(width, texts)) for texts, _ in columns]

    def padded(text: str, size: int, is_number: bool) -> str:
        gap = " " * (size - width(text))
        return gap + text if is_number else text + gap

    def rule(left: str, joint: str, right: str) -> str:
        return left + joint.join("─" * (size + 2) for size in sizes) + right

    cells = ([padded(text, size, right) for text in texts] for (texts, right), size in zip(columns, sizes, strict=True))
    header, *rows = (f"│ {' │ '.join(row)} │" for row in zip(*cells, strict=True))
    return [rule("╭", "┬", "╮"), header, rule("├", "┼", "┤"), *rows, rule("╰", "┴", "╯")]


def _readable(values: Sequence[Any]) -> list[str]:
    """Values line up on the right, and any bars after them on the left."""
    plain = _plain([None if isinstance(value, Estimated) else value for value in values])
    if not any(isinstance(value, Estimated) for value in values):
        return plain
    pairs = [
        value.texts(lambda end: one_line(as_text(end))) if isinstance(value, Estimated) else (text, "")
        for value, text in zip(values, plain, strict=True)
    ]
    widest = max(width(bar) for _, bar in pairs)
    return [f"{text} {bar}" + " " * (widest - width(bar)) for text, bar in pairs]


def _plain(values: Sequence[Any]) -> list[str]:
    """A column of floats has two decimals, unless all are short as they stand, as the edges of bins are."""
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    digits = next((d for d in range(7) if all(round(value, d) == value for value in floats)), None)
    small = digits is None and all(abs(value) < 1 for value in floats)

    def readable(value: object) -> str:
        if not isinstance(value, float):
            return one_line(as_text(value))
        if small or abs(value) >= 1e15 or (digits is None and 0 < abs(value) < 0.005):
            return f"{value:.3g}" if abs(value) >= 1e-4 else f"{value:.1g}"
        return f"{value:z.{2 if digits is None else digits}f}"

    return [readable(value) for value in values]


def _fit(columns: list[list[str]], numeric: list[bool], room: int | None) -> tuple[list[tuple[list[str], bool]], int]:
    """Long text is cut first, then columns in the middle are left out; it says how many. A number is never cut."""
    if room is None:
        return list(zip(columns, numeric, strict=True)), 0
    full = [max(map(width, column)) for column in columns]
    least = [
        max([min(size, _NARROWEST), *map(width, column[1:] if is_number else ())])
        for column, size, is_number in zip(columns, full, numeric, strict=True)
    ]
    kept, gap = list(range(len(columns))), 0

    def spare(sizes: Sequence[int]) -> int:
        return room - 1 - 4 * bool(gap) - sum(sizes[i] + 3 for i in kept)

    while spare(least) < 0 and len(kept) > 1:
        del kept[gap := (len(kept) + 1) // 2]
    sizes = least
    for limit in range(_NARROWEST, room):
        wider = [max(low, min(size, limit)) for low, size in zip(least, full, strict=True)]
        sizes = wider if spare(wider) >= 0 else sizes
    fitted = []
    for i in kept:
        name, *cells = columns[i]
        if width(name) > sizes[i]:  # names often differ at their ends
            name = cut(name, sizes[i] - width(name[-3:])) + name[-3:]
        fitted.append(([name, *(cut(text, sizes[i]) for text in cells)], numeric[i]))
    if gap:
        fitted.insert(gap, (["…"] * len(columns[0]), False))
    return fitted, len(columns) - len(kept)
