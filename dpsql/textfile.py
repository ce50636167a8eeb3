"""Small text files, however they were saved."""

import codecs
from pathlib import Path

from dpsql.errors import DPSQLError


def read_text(path: Path) -> str:
    try:
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise DPSQLError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def decode(data: bytes, source: str) -> str:
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise DPSQLError(f"{source} is not UTF-8, nor UTF-16 with a byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
