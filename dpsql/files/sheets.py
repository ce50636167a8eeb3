"""One file's rows as text, with their line numbers: delimited text, or a sheet of a workbook."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.files.decoding import choose_encoding, open_bytes, read_lines
from dpsql.files.layout import HEAD, Header, Row, find_delimiter, find_header, split
from dpsql.files.options import Options

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: Header
    read: Callable[[], Iterator[Row]]
    form: str  # for a person
    delimiter: str | None = None
    plain: bool = False  # DuckDB can read it as it is

    def rows(self) -> Iterator[Row]:
        """The rows under the header, each as wide as it is."""
        names, width = self.header.names, len(self.header.names)
        for line, cells in self.read():
            if line <= self.header.line or (len(cells) < max(width, 2) and width > 1 and not "".join(cells).strip()):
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
    lines = list(itertools.islice(read_lines(path, encoding), HEAD + (options.header or 0)))
    delimiter = options.delimiter or find_delimiter(lines)
    header = find_header(list(split(lines, delimiter, path, strict=False)), options.header, path)
    # DuckDB does not see a quote that follows padding as a quote.
    plain = encoding == "utf-8" and header.line == 1 and not any(f'{delimiter} "' in line for line in lines)
    form = encoding + f", {_DELIMITERS.get(delimiter, repr(delimiter))}" * (len(header.names) > 1)
    return Sheet(
        path, header, lambda: split(read_lines(path, encoding), delimiter, path), form, delimiter, plain and not careful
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
        raise DPSQLError(f"{path} is damaged, has a password, or is no workbook. Save it again as xlsx.") from None
    if not sheets:
        raise DPSQLError(f"{path} is empty. Give a file with a row of names, and rows under it.")
    name = next((name for name in sheets if name.lower() == (options.sheet or "").lower()), None)
    if name is None and options.sheet is not None:
        hint = did_you_mean(options.sheet, sheets) or f" It has: {', '.join(sheets)}."
        raise DPSQLError(f"{path} has no sheet {options.sheet!r} with cells in it.{hint}")
    tables = [name for name, sheet in sheets.items() if min(sheet.height, sheet.width) > 1] or list(sheets)
    if name is None and len(tables) > 1:
        raise DPSQLError(f"{path} has several sheets: {', '.join(sheets)}. Choose one with --sheet.")
    name = name or tables[0]

    def read() -> Iterator[Row]:
        return ((line, [*map(_text, row)]) for line, row in enumerate(sheets[name].iter_rows(), 1))

    head = list(itertools.islice(read(), HEAD + (options.header or 0)))
    return Sheet(
        path,
        find_header(head, options.header, path),
        read,
        f"sheet {name}" + f", one of {len(sheets)}" * (len(sheets) > 1),
    )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))  # or 1.234 might pass for thousands
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
