"""Finding the delimiter and the header among a file's first rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dpsql.errors import DPSQLError
from dpsql.quoting import fold

Row = tuple[int, list[str]]  # the line on which it starts, and its cells
HEAD = 200  # rows
LONGEST_LINE = 2**25
_DELIMITERS = "\t;|,"
_DATA = re.compile(r"[-+($€£]*\d[\d\s.,:/'’+-]*[$€£)%]?")
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass(frozen=True)
class Header:
    line: int  # 0 if there is none
    names: list[str]  # a column without one has ''
    titled: bool  # text above it is left out


def split(lines: Iterable[str], delimiter: str, source: object, strict: bool = True) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE // 4))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DPSQLError(
            f"Line {line:,} of {source} has a quoted cell that does not end where a cell should. "
            'Close the quote, and write one inside a cell as "".'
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
            named = not all(_DATA.fullmatch(cell.strip()) for cell in first)
            if 2 * count >= len(rows) or first is rows[0]:
                scores[delimiter] = (named, count / len(rows), width) if named or first is rows[0] else None
    scored = {delimiter: score for delimiter, score in scores.items() if score}
    unused = (delimiter for delimiter in "\t;|" if not any(delimiter in line for line in lines))
    return max(scored, key=scored.__getitem__) if scored else next(unused, ",")


def find_header(head: Sequence[Row], given: int | None, source: object) -> Header:
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in head if _filled(cells)]
    rows = [row for row in rows if not (row[0] == 1 and row[1][0].lower().startswith("sep="))]
    if not rows:
        raise DPSQLError(f"{source} is empty. Give a file with a row of names, and rows under it.")
    if given == 0:
        return Header(0, [""] * len(rows[0][1]), False)
    if given is None:
        index = _guess(rows)
        if any(_DATA.fullmatch(cell) and not _YEAR.fullmatch(cell) for cell in rows[index][1]) or all(
            _DATA.fullmatch(cell) for cell in rows[index][1]
        ):
            line = rows[index][0]
            raise DPSQLError(
                f"Line {line} of {source} could be the column names or a row of data. "
                f"Say which with --header {line} or --header 0, or give the line of the names."
            )
    elif (index := next((i for i, row in enumerate(rows) if row[0] == given), -1)) < 0:
        raise DPSQLError(f"Line {given} of {source} is empty, or is not among its first rows. Mend --header.")
    line, cells = rows[index]
    names = [" ".join(cell.split()) for cell in cells]
    if twice := [name for name, count in Counter(map(fold, filter(None, names))).items() if count > 1]:
        raise DPSQLError(f"Line {line} of {source} names two columns {twice[0]!r}. Rename one.")
    return Header(line, names, index > 0)


def _guess(rows: Sequence[Row]) -> int:
    """The first row that fills most of the table's width. A title is narrower, or has a gap under it."""
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    used = len({i for _, cells in rows if len(cells) == width for i, cell in enumerate(cells) if cell})
    for i, ((line, cells), (next_line, below)) in enumerate(itertools.pairwise(rows[:30])):
        filled, names_below = _filled(cells), not any(_DATA.fullmatch(cell) for cell in below)
        if used == 1:
            title = names_below and i + 2 < len(rows) and any(_DATA.fullmatch(cell) for cell in rows[i + 2][1])
            title = title and (next_line > line + 1 or " " in cells[0]) and not _is_gap(below)
        else:
            filled += not cells[0] and len(cells) == width  # pandas leaves its index unnamed
            apart = next_line > line + 1 or len(cells) < len(below)
            remark = next(filter(None, cells)).startswith("#") and len(cells) != width
            title = remark or (filled < _filled(below) and apart and names_below) or (2 * filled <= used and filled < 3)
        if not title:
            return i
    return len(rows) - 1 if 1 < len(rows) <= 30 and _filled(rows[-1][1]) > _filled(rows[0][1]) else 0


def _is_gap(cells: Sequence[str]) -> bool:
    return "".join(cells).lower() in ("na", "n/a", "#n/a", "null", "nan", "none", "-", "?")


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
