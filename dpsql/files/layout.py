"""Finding the delimiter and the header among a file's first rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dpsql.errors import DPSQLError
from dpsql.files.decoding import empty_file
from dpsql.quoting import fold

Row = tuple[int, list[str]]  # the line on which it starts, and its cells
HEAD = 200  # rows
LONGEST_LINE = 2**25
_DELIMITERS = "\t;|,"
_DATA = re.compile(r"[-+($€£]*\d[\d\s.,:/'’+-]*[$€£)%]?|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}")
_TWO = "is followed by what could be a second row of names"
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass(frozen=True)
class Header:
    line: int  # 0 if there is none
    names: list[str]  # a column without one has ''
    titled: bool  # text above it is left out


def split(
    lines: Iterable[str], delimiter: str, source: object, strict: bool = True, quotes: bool = True
) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE // 4))
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict, quoting=quoting)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DPSQLError(
            f"Line {line:,} of {source} has a quoted cell that does not end where a cell should. "
            'Close the quote, and write one inside a cell as ""; or give --delimiter or --no-quotes.'
        ) from None


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that cuts the most rows into the same number of cells."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        return hint[1]
    scores = {}
    for delimiter in _DELIMITERS:
        rows = []
        with suppress(DPSQLError):
            rows = [cells for _, cells in split(lines, delimiter, "", strict=False) if _filled(cells)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        for width, count in widths.most_common(1):
            first = next(cells for cells in rows if len(cells) > 1)
            # Decimal commas cut rows evenly too, but they leave no row of names.
            named = not all(_is_data(cell.strip()) for cell in first)
            if first is rows[0] or (named and 2 * count >= len(rows)):
                scores[delimiter] = (named, count / len(rows), width)
    unused = (delimiter for delimiter in "\t;|" if not any(delimiter in line for line in lines))
    return max(scores, key=scores.__getitem__) if scores else next(unused, ",")


def find_header(head: Sequence[Row], given: int | None, source: object) -> Header:
    """A row of data that is taken for the names is lost, and its cells are then public. So in doubt this asks."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in head if _filled(cells)]
    rows = [row for row in rows if not (row[0] == 1 and row[1][0].lower().startswith("sep="))]
    if not rows:
        raise empty_file(source)
    if given == 0:
        return Header(0, [""] * len(rows[0][1]), False)
    index = _guess(rows) if given is None else next((i for i, row in enumerate(rows) if row[0] == given), -1)
    if index < 0:
        raise DPSQLError(f"Line {given} of {source} is empty, or is not among its first rows. Mend --header.")
    line, cells = rows[index]
    if given is None and (doubt := _doubt(rows, index)):
        lines = " or ".join(f"--header {row[0]}" for row in rows[max(index - 1, 0) : index + 1 + (doubt == _TWO)])
        raise DPSQLError(f"Line {line} of {source} {doubt}. Say where the names are: {lines}, or --header 0 for none.")
    names: list[str] = []
    for name in (" ".join(cell.split()) for cell in cells):
        tries = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
        names.append(name and next(free for free in tries if fold(free) not in map(fold, names)))
    return Header(line, names, index > 0)


def _guess(rows: Sequence[Row]) -> int:
    """The first row that fills most of the table's width. A title is narrower, or has a gap under it."""
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    used = len({i for _, cells in rows if len(cells) == width for i, cell in enumerate(cells) if cell})
    for i, ((line, cells), (next_line, below)) in enumerate(itertools.pairwise(rows[:30])):
        filled = _filled(cells) + (not cells[0] and len(cells) == width)  # pandas leaves its index unnamed
        gap, names_below = next_line > line + 1, not any(map(_is_data, below))
        remark = next(filter(None, cells)).startswith("#") and len(cells) != width
        narrower = filled < _filled(below) and (gap or len(cells) < len(below)) and names_below
        if not (remark or narrower or (2 * filled <= used and filled < 3) or (gap and _typed_under(rows, i + 1))):
            return i
    return len(rows) - 1 if 1 < len(rows) <= 30 and _filled(rows[-1][1]) > _filled(rows[0][1]) else 0


def _doubt(rows: Sequence[Row], index: int) -> str | None:
    (line, cells), below = rows[index], rows[index + 1][1] if index + 1 < len(rows) else []
    for cell, under in itertools.zip_longest(cells, below, fillvalue=""):
        if _is_data(cell) and not (_YEAR.fullmatch(cell) and not _YEAR.fullmatch(under) and len(cells) > 1):
            return "could be a row of data"
    if len({fold(cell) for cell in cells if cell}) < _filled(cells):
        return "has one name twice, or is a row of data"
    if index and not _typed_under(rows, index):
        above_line, above = rows[index - 1]
        if above_line == line - 1 and not above[0].startswith("#") and (_filled(above) > 1 or _filled(cells) < 3):
            return "could be the names under a title, or a row of data"
    return _TWO if len(rows) > index + 3 and _typed_under(rows, index + 1) >= min(2, _filled(cells)) else None


def _typed_under(rows: Sequence[Row], index: int) -> int:
    """How many columns of numbers or dates start under a row that is all text."""
    cells = rows[index][1]
    if any(map(_is_data, cells)):
        return 0
    named = (i for i, cell in enumerate(cells) if cell and not _is_gap(cell))
    columns = (
        [row[i] for _, row in rows[index + 1 :] if i < len(row) and row[i] and not _is_gap(row[i])] for i in named
    )
    return sum(bool(column) and sum(map(_is_data, column)) >= 0.8 * len(column) for column in columns)


def _is_data(cell: str) -> bool:
    return bool(_DATA.fullmatch(cell))


def _is_gap(cell: str) -> bool:
    return cell.lower() in ("na", "n/a", "#n/a", "null", "nan", "none", "?", ".", "\\n") or not cell.strip("-")


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
