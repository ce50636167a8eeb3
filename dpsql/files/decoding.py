"""A data file's bytes as text. Detectors misread short files, so the order is fixed: a mark, UTF-8, then cp1252."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from dpsql.errors import DPSQLError

_CHUNK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def empty_file(source: object) -> DPSQLError:
    return DPSQLError(f"{source} is empty. Give a file with a row of names, and rows under it.")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            yield cast(IO[bytes], file)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DPSQLError(f"{path} is a gzip file that is cut short or damaged. Copy it again.") from None


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """Every kind of line ending comes as a line feed."""
    with open_bytes(path) as file:
        text = io.TextIOWrapper(file, encoding, errors="replace")  # choose_encoding is what refuses bad bytes
        if first := text.readline().lstrip("\ufeff"):
            yield first
        yield from text


def choose_encoding(path: Path, given: str | None, whole: bool) -> str:
    """Unless `whole`, only the start of the file is checked."""
    with open_bytes(path) as file:
        head = file.read(4096)
    if not head.strip():
        raise empty_file(path)
    known = _named(given) if given else next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if known is None and b"\0" in head:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if head.count(0) < len(head) / 4 or b"\0\0\0" in head:
            raise DPSQLError(
                f"{path} holds NUL bytes, so it is not text. Give CSV, TSV, Parquet, JSON Lines or a workbook."
            )
    encoding = known or "utf-8"
    line, strays = _first_bad_line(path, encoding, whole)
    if line and not (known or strays):  # strays mean a damaged file, not a code page
        encoding = "cp1252"
        line, _ = _first_bad_line(path, encoding, whole)
    if line:
        raise DPSQLError(f"Line {line:,} of {path} is not {encoding} text. Mend it, or name its code with --encoding.")
    return encoding


def _named(given: str) -> str:
    try:
        "".encode(given)
    except LookupError:
        raise DPSQLError(f"There is no encoding {given!r}. Try utf-8, utf-16, cp1250, cp1251 or cp1252.") from None
    return codecs.lookup(given).name.removesuffix("-sig")


def _first_bad_line(path: Path, encoding: str, whole: bool) -> tuple[int | None, bool]:
    """And whether the bad bytes are strays, among more that are good and beyond ASCII."""
    decoder, line, good = codecs.getincrementaldecoder(encoding)(), 1, 0
    with open_bytes(path) as file:
        while True:
            chunk = file.read(_CHUNK)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                line += error.object[: error.start].decode(encoding, "ignore").count("\n")
                text = error.object.decode(encoding, "replace")
                return line, good + _beyond_ascii(text) >= 2 * text.count("\ufffd")
            except UnicodeError:  # UTF-16 with no mark
                return line, False
            line, good = line + text.count("\n"), good + _beyond_ascii(text)
            if not chunk or (len(chunk) == _CHUNK and not whole):
                return None, False


def _beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))
