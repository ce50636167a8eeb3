"""Results as a table, CSV or JSON."""

import csv
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from dpsql.connection import Connection, Row

Printer = Callable[[Connection], None]
_SHOWN = 40
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def harmless(text: str) -> str:
    """Text that cannot steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def print_table(result: Connection) -> None:
    from tabulate import tabulate  # only this format pays for the import

    names, rows = _names(result), result.fetchall()
    if names == ["explain_key", "explain_value"]:
        print("\n".join(harmless(text) for _, text in rows))
        return
    shown = rows if len(rows) <= _SHOWN else [*rows[: _SHOWN // 2], ("…",) * len(names), *rows[-_SHOWN // 2 :]]
    numeric = [any(isinstance(row[i], int | float | Decimal) for row in shown) for i in range(len(names))]
    cells = [[_readable(value) for value in row] for row in shown]
    align = ["right" if is_number else "left" for is_number in numeric] if rows else None
    print(tabulate(cells, [*map(harmless, names)], "rounded_outline", disable_numparse=True, colalign=align))
    if len(rows) > _SHOWN:
        print(f"{len(rows):,} rows, {_SHOWN} shown; --csv gives them all")


def print_csv(result: Connection) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_csv_cell, _names(result)))
    writer.writerows([_csv_cell(value) for value in row] for row in _rows(result))


def print_json(result: Connection) -> None:
    names: list[str] = []
    for name in _names(result):
        while name in names:
            name += "_1"
        names.append(name)
    print(end="[")
    for i, row in enumerate(_rows(result)):
        print(",\n" * bool(i), _json(dict(zip(names, row, strict=True))), sep="", end="")
    print("]")


def _names(result: Connection) -> list[str]:
    return [column[0] for column in result.description or ()]


def _rows(result: Connection) -> Iterator[Row]:
    while batch := result.fetchmany(4096):
        yield from batch


def _text(value: object) -> str:
    if isinstance(value, Decimal):
        text = format(value, "f")
        return text.rstrip("0").rstrip(".") if "." in text else text
    return str(value).lower() if isinstance(value, bool) else str(value)


def _readable(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if 0.01 <= abs(value) < 1e15 or value == 0 else f"{value:.3g}"
    return "NULL" if value is None else harmless(_text(value)).replace("\n", "\\n")


def _csv_cell(value: object) -> str:
    if isinstance(value, str):
        value = "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value  # a spreadsheet would run it
        return harmless(value) if sys.stdout.isatty() else value
    return "" if value is None else _text(value)


def _json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(str(key))}: {_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return "[" + ", ".join(map(_json, value)) + "]"
    if isinstance(value, Decimal):
        return _text(value)
    return json.dumps(str(value) if isinstance(value, float) and not math.isfinite(value) else value, default=str)
