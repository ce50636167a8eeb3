"""Text on its way to a terminal: made harmless, measured, dimmed, and rid of passwords."""

import os
import re
import shutil
import sys
import textwrap
from typing import TextIO

from dpsql.passwords import without_passwords

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def harmless(text: str) -> str:
    """Text that cannot steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def one_line(text: str) -> str:
    return harmless(text).replace("\n", "\\n")


def columns_of(stream: TextIO) -> int | None:
    """None for a file or a pipe."""
    return max(shutil.get_terminal_size().columns, 20) if stream.isatty() else None


def width(text: str) -> int:
    if text.replace("±", "").isascii():  # which spares a plain answer the import
        return len(text)
    from wcwidth import wcswidth

    return max(wcswidth(text), 0)


def cut(text: str, most: int) -> str:
    if width(text) <= most:
        return text
    text = text[: most - 1]
    while width(text) > most - 1:
        text = text[:-1]
    return text + "…"


def is_coloured(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def report(kind: str, message: object) -> None:
    _tell(f"{kind}: {message}", "31" if kind == "Error" else "33")


def remark(message: str) -> None:
    _tell(message, "2")


def _tell(message: str, style: str) -> None:
    sys.stdout.flush()
    text, most = harmless(without_passwords(message)), columns_of(sys.stderr)
    if most:  # lines that DuckDB points into must stay whole
        wrap = textwrap.TextWrapper(most, break_on_hyphens=False, break_long_words=False).fill
        text = "\n".join(line if line.startswith(("LINE ", " ")) else wrap(line) for line in text.split("\n"))
    print(f"\x1b[{style}m{text}\x1b[0m" if is_coloured(sys.stderr) else text, file=sys.stderr)
