"""One file's rows as text, with their line numbers: delimited text, or a sheet of a workbook."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.files.decoding import choose_encoding, empty_file, open_bytes, open_text, read_lines
from dpsql.files.header import HEAD, Header, Row, find_delimiter, find_header, split
from dpsql.files.limits import LONGEST_LINE, check_width
from dpsql.files.options import Options

_NO_ROW = re.compile(r"\s*(\(\d+ rows?( affected)?\)|\x1a)?\s*")  # or the last line of psql, sqlcmd or DOS
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: Header
    read: Callable[[], Iterator[Row]]
    form: str  # for a person
    delimiter: str | None = None
    encoding: str | None = None  # of text
    regular: bool = False  # DuckDB can split its rows
    name: str | None = None  # in a workbook
    numbers: set[int] = field(default_factory=set)  # the columns in which reading has met a workbook's decimals

    @property
    def plain(self) -> bool:
        """DuckDB can read it as it is."""
        return self.regular and self.encoding == "utf-8" and self.header.line == 1 and not self.header.skips

    def line_of(self, place: int, text: str) -> int | None:
        """Where a column holds a text."""
        rows = itertools.chain(self._lines_with(text), self.rows())
        return next((line for line, cells in rows if cells[place].strip() == text), None)

    def _lines_with(self, text: str) -> Iterator[Row]:
        """Whole rows that stand on one line. Searching is much quicker than splitting every line."""
        if not (self.regular and self.encoding and self.delimiter):
            return
        with open_text(self.path, self.encoding) as file:
            start = 1
            while chunk := file.read(2**18) + file.readline():
                for line, row in enumerate(chunk.split("\n") if text in chunk else (), start):
                    if text in row and line >= self.header.first_row:
                        _, cells = next(split([row], self.delimiter, self.path, strict=False))
                        if len(cells) == len(self.header.names):
                            yield line, cells
                start += chunk.count("\n")

    def rows(self) -> Iterator[Row]:
        """The rows under the header, each as wide as it is."""
        names, width = self.header.names, len(self.header.names)
        for line, cells in self.read():
            if line < self.header.first_row or (len(cells) < width > 1 and _NO_ROW.fullmatch("".join(cells))):
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip() or (cells and any(names[len(cells) :])):
                    where = f"ends before the column {names[len(cells)]}" if len(cells) < width else "runs past them"
                    raise DPSQLError(
                        f"Line {line:,} of {self.path} has {len(cells)} cells for {width} columns, and {where}. "
                        "Mend the line: a cell that holds the delimiter needs quotes."
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells


def text_sheet(path: Path, options: Options, careful: bool) -> Sheet:
    encoding = choose_encoding(path, options.encoding, careful)
    lines = list(_head(read_lines(path, encoding), _head_size(options)))
    delimiter = options.delimiter or find_delimiter(lines)
    quotes = not options.no_quotes
    head = list(split(lines, delimiter, path, strict=False, quotes=quotes))
    # R's write.table gives each row a quoted name, and that column none.
    by_r = len(head) > 2 and options.header in (None, 1) and all(line.startswith('"') for line in lines)
    if by_r := by_r and all(len(cells) == len(head[0][1]) + 1 and cells[-1] for _, cells in head[1:]):
        head[0][1].insert(0, "")
    header = find_header(head, replace(options, header=1) if by_r else options, path)
    padded = any(f'{delimiter} "' in line for line in lines)  # DuckDB would not see that as a quote
    regular = quotes and head[-1][0] > header.line and not (padded or by_r or careful)
    form = encoding + f", {_DELIMITERS.get(delimiter, repr(delimiter))}" * (len(header.names) > 1)
    return Sheet(
        path,
        header,
        lambda: split(read_lines(path, encoding), delimiter, path, quotes=quotes),
        form,
        delimiter,
        encoding,
        regular,
    )


def workbook_sheet(path: Path, options: Options) -> Sheet:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise DPSQLError("A workbook needs python-calamine: pip install '.[xlsx]' in dpsql's folder.") from None
    try:
        with open_bytes(path) as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).start}
    except CalamineError:
        raise DPSQLError(
            f"{path} is damaged, has a password, or is no workbook. Save it as xlsx, or unzip it."
        ) from None
    if not sheets:
        raise empty_file(path)
    name = next((name for name in sheets if name.lower() == (options.sheet or "").lower()), None)
    if name is None and options.sheet is not None:
        hint = did_you_mean(options.sheet, sheets) or f" It has: {', '.join(sheets)}."
        raise DPSQLError(f"{path} has no sheet {options.sheet!r} with cells in it.{hint}")
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and not _is_remarks(sheet)] or list(sheets)
    if name is None and len(tables) > 1:
        raise DPSQLError(f"{path} has several sheets: {', '.join(sheets)}. Choose one with --sheet.")
    name = name or tables[0]
    check_width(sheets[name].width, path)
    numbers: set[int] = set()

    def read() -> Iterator[Row]:
        for line, row in enumerate(sheets[name].iter_rows(), 1):
            numbers.update(i for i, cell in enumerate(row) if isinstance(cell, float) and not cell.is_integer())
            yield line, [*map(_text, row)]

    head = list(itertools.islice(read(), _head_size(options)))
    return Sheet(
        path,
        find_header(head, options, path),
        read,
        f"sheet {name}" + f", one of {len(sheets)}" * (len(sheets) > 1),
        name=name,
        numbers=numbers,
    )


def _head_size(options: Options) -> int:
    return HEAD + max(options.header or 0, options.first_row or 0)


def _head(lines: Iterable[str], count: int) -> Iterator[str]:
    """Fewer, if they are long."""
    size = 0
    for number, line in enumerate(itertools.islice(lines, count)):
        yield line
        size += len(line)
        if size > LONGEST_LINE // 8 and number > count - HEAD + 4:
            return


def _is_remarks(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(), HEAD)
    return bool(sheet.width == 1) and all(isinstance(cell, str) for row in rows for cell in row)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
