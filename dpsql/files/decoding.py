"""A file's bytes as text. Detectors misread short files, so the order is fixed: a mark, UTF-8, then cp1252."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

from dpsql.errors import DPSQLError
from dpsql.files.limits import LONGEST_LINE, check_length

_HEAD, _CHUNK = 2**12, 2**20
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


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    """Past any byte-order marks. Every kind of line ending comes as a line feed."""
    with open_bytes(path) as file:
        text = io.TextIOWrapper(file, encoding)
        start = text.read(8)
        text.seek(0)
        text.read(len(start) - len(start.lstrip("\ufeff")))
        yield text


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    with open_text(path, encoding) as file:
        for line, text in enumerate(iter(partial(file.readline, LONGEST_LINE), ""), 1):
            if len(text) >= LONGEST_LINE // 4:
                check_length(text, line, path)
            yield text


def read_text(path: Path) -> str:
    """A small file, such as a script."""
    try:
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise DPSQLError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def decode(data: bytes, source: str) -> str:
    """No code page is guessed, as there is no option to name another."""
    encoding = _evident(data[:_HEAD]) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data[: error.start].decode(encoding, "ignore") + "\0"
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DPSQLError(f"{source} is not UTF-8 or UTF-16 text, from line {line:,} on. Save it as UTF-8.")
    return text


def choose_encoding(path: Path, given: str | None, careful: bool) -> str:
    """Unless `careful`, only the start of a gzip file is checked."""
    whole = careful or not is_gzipped(path)
    with open_bytes(path) as file:
        head = file.read(_HEAD)
    if not head.strip():
        raise empty_file(path)
    known = _named(given) if given else _evident(head)
    if known is None and b"\0" in head:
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


def _evident(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or the UTF-16 that every other byte being NUL gives away."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 4 and b"\0\0\0" not in head:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _named(given: str) -> str:
    try:
        "".encode(given)
    except LookupError:
        raise DPSQLError(f"There is no encoding {given!r}. Try utf-8, utf-16, cp1250, cp1251 or cp1252.") from None
    return codecs.lookup(given).name.removesuffix("-sig")


def _first_bad_line(path: Path, encoding: str, whole: bool) -> tuple[int | None, bool]:
    """And whether the bad bytes are strays, among more that are good and beyond ASCII."""
    decoder, good, chunks = codecs.getincrementaldecoder(encoding)(), 0, 0
    with open_bytes(path) as file:
        while True:
            chunk = file.read(_CHUNK)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                line = _line_after(path, encoding, chunks)
                line += error.object[: error.start].decode(encoding, "ignore").count("\n")
                text = error.object.decode(encoding, "replace")
                return line, good + _beyond_ascii(text) >= 2 * text.count("\ufffd")
            except UnicodeError:  # UTF-16 with no mark
                return 1, False
            good += _beyond_ascii(text)
            chunks += 1
            if not chunk or (len(chunk) == _CHUNK and not whole):
                return None, False


def _line_after(path: Path, encoding: str, chunks: int) -> int:
    with open_bytes(path) as file:
        texts = codecs.iterdecode((file.read(_CHUNK) for _ in range(chunks)), encoding, "ignore")
        return 1 + sum(text.count("\n") for text in texts)


def _beyond_ascii(text: str) -> int:
    return 0 if text.isascii() else len(text) - len(text.encode("ascii", "ignore"))
