"""The formats of a result. All but the box are whole and unrounded."""

import csv
import json
import math
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, TextIO

from dpsql.shell.box import as_text, print_box
from dpsql.shell.terminal import harmless, one_line, width

Rows = Iterable[Sequence[Any]]


def print_csv(names: Sequence[str], rows: Rows, out: TextIO) -> None:
    watched = out.isatty()

    def cell(value: object) -> str:
        if isinstance(value, str):
            runs = value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))  # in a spreadsheet
            return "'" * runs + (harmless(value) if watched else value)
        return "" if value is None else as_text(value)

    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(cell, names))
    writer.writerows(map(cell, row) for row in rows)


def print_json(names: Sequence[str], rows: Rows, out: TextIO) -> None:
    keys: list[str] = []
    for name in names:
        while name in keys:
            name += "_1"
        keys.append(name)
    out.write("[")
    for i, row in enumerate(rows):
        out.write(",\n" * bool(i) + _json(dict(zip(keys, row, strict=True))))
    out.write("]\n")


def print_lines(names: Sequence[str], rows: Rows, out: TextIO) -> None:
    labels = [one_line(name) for name in names]
    widest = max(map(width, labels))
    for i, row in enumerate(rows):
        out.write("\n" * bool(i))
        for label, value in zip(labels, row, strict=True):
            out.write(f"{' ' * (widest - width(label))}{label} = {one_line(as_text(value))}\n")


def _json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(str(key))}: {_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return "[" + ", ".join(map(_json, value)) + "]"
    if isinstance(value, Decimal):
        return as_text(value)
    return json.dumps(str(value) if isinstance(value, float) and not math.isfinite(value) else value, default=as_text)


MODES: dict[str, Callable[[Sequence[str], Rows, TextIO], None]] = {
    "box": print_box,
    "csv": print_csv,
    "json": print_json,
    "line": print_lines,
}
