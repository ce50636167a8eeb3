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
from dpsql.files.limits import LONGEST_LINE, check_width
from dpsql.files.missing import looks_missing
from dpsql.files.options import Options
from dpsql.sql.quoting import fold

Row = tuple[int, list[str]]  # the line on which it starts, and its cells
HEAD = 200  # rows
_SCANNED = 2**18  # characters of a line, in looking for the delimiter
_HUGE = 2**20  # characters of a line, from which its cells are counted before they are made
_DELIMITERS = "\t;|,"
_DATA = re.compile(r"[-+($€£]*\d[\d\s.,:/'’+-]*[$€£)%]?|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}")
_TWO = "is followed by what could be a second row of names, or by units"
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass(frozen=True)
class Header:
    line: int  # 0 if there is none
    names: list[str]  # a column without one has ''
    titled: bool  # text above it is left out
    first_row: int  # the line on which the rows start
    skips: bool  # rows between the names and that line are left out


def split(
    lines: Iterable[str], delimiter: str, source: object, strict: bool = True, quotes: bool = True
) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    lines = _not_too_wide(lines, delimiter, source, quotes)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict, quoting=quoting)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise DPSQLError(
                f"Line {line:,} of {source} starts a cell that is longer than the limit of {LONGEST_LINE >> 20} MB. "
                "Shorten it, or close its quote if that is missing."
            ) from None
        raise DPSQLError(
            f"Line {line:,} of {source} has a quoted cell that does not end where a cell should. "
            'Close the quote, and write one inside a cell as ""; or give --delimiter or --no-quotes.'
        ) from None


def _not_too_wide(lines: Iterable[str], delimiter: str, source: object, quotes: bool) -> Iterator[str]:
    for line, text in enumerate(lines, 1):
        if len(text) > _HUGE:
            bare = re.sub('"[^"]*("|$)', "", text) if quotes else text
            check_width(bare.count(delimiter) + 1, f"Line {line:,} of {source}")
        yield text


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that cuts the most rows into the same number of cells."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        return hint[1]
    lines = [line[:_SCANNED] for line in lines]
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


def find_header(head: Sequence[Row], options: Options, source: object) -> Header:
    """A row of data that is taken for the names is lost, and its cells are then public. So in doubt this asks."""
    given = options.header
    for line, cells in head:
        check_width(len(cells), f"Line {line:,} of {source}")
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in head if _filled(cells)]
    rows = [row for row in rows if not (row[0] == 1 and row[1][0].lower().startswith("sep="))]
    if not rows:
        raise empty_file(source)
    if given == 0:
        return Header(0, [""] * len(rows[0][1]), False, *_start(head, 0, options.first_row))
    index = _guess(rows) if given is None else next((i for i, row in enumerate(rows) if row[0] == given), -1)
    if index < 0:
        raise DPSQLError(f"Line {given} of {source} is empty, or is not among its first rows. Mend --header.")
    line, cells = rows[index]
    if options.first_row is not None:
        if options.first_row <= line:
            raise DPSQLError(f"The names are on line {line} of {source}, so --first-row must be a later line.")
        rows = [row for row in rows if not line < row[0] < options.first_row]
    if given is None and (doubt := _doubt(rows, index, options)):
        lines = " or ".join(f"--header {row[0]}" for row in rows[max(index - 1, 0) : index + 1 + (doubt == _TWO)])
        raise DPSQLError(f"Line {line} of {source} {doubt}. Say where the names are: {lines}, or --header 0 for none.")
    has_units = given is not None and _has_units(rows, index, options)
    wanted = rows[index + 2][0] if has_units else options.first_row
    return Header(line, _distinct(cells), index > 0, *_start(head, line, wanted))


def _start(head: Sequence[Row], names: int, wanted: int | None) -> tuple[int, bool]:
    """The first line under the names, from `wanted` on, that is not inside a cell; and whether rows are passed over."""
    starts = [line for line, _ in head if line > names]
    if wanted and wanted > max(starts, default=0):
        raise DPSQLError(f"No row starts on line {wanted:,}, or soon after. Mend --first-row.")
    first = next((line for line in starts if line >= (wanted or 0)), names + 1)
    return first, bool(starts) and first != starts[0]


def _distinct(cells: Sequence[str]) -> list[str]:
    names, taken, repeats = [], set(), Counter[str]()
    for cell in cells:
        name = free = " ".join(cell.split())
        while name and fold(free) in taken:
            repeats[name] += 1
            free = f"{name}_{repeats[name] + 1}"
        names.append(free)
        taken.add(fold(free))
    return names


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


def _doubt(rows: Sequence[Row], index: int, options: Options) -> str | None:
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
    return _TWO if len(rows) > index + 3 and _has_units(rows, index, options) else None


def _has_units(rows: Sequence[Row], index: int, options: Options) -> bool:
    """Whether a second row of text stands between the names and their numbers."""
    if options.first_row is not None or len(rows) <= index + 2:
        return False
    line, cells = rows[index + 1]
    words = ["" if cell in (options.null or ()) else cell for cell in cells]
    return _typed_under([(line, words), *rows[index + 2 :]], 0) >= min(2, _filled(rows[index][1]))


def _typed_under(rows: Sequence[Row], index: int) -> int:
    """How many columns of numbers or dates start under a row that is all text."""
    cells = rows[index][1]
    if any(map(_is_data, cells)):
        return 0
    named = (i for i, cell in enumerate(cells) if cell and not looks_missing(cell))
    columns = (
        [row[i] for _, row in rows[index + 1 :] if i < len(row) and row[i] and not looks_missing(row[i])] for i in named
    )
    return sum(bool(column) and sum(map(_is_data, column)) >= 0.8 * len(column) for column in columns)


def _is_data(cell: str) -> bool:
    return bool(_DATA.fullmatch(cell))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
