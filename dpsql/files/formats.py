"""Which reader a file needs. Its first bytes say more than its name."""

import re
from collections.abc import Sequence
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.files.contents import Contents, sheet_contents
from dpsql.files.decoding import open_bytes
from dpsql.files.options import Options
from dpsql.files.sheets import text_sheet, workbook_sheet
from dpsql.files.typed import json_contents, parquet_contents


def read_contents(
    cursor: duckdb.DuckDBPyConnection, paths: Sequence[Path], options: Options, scratch: Path, careful: bool
) -> Contents:
    """If `careful`, text is decoded and split line by line, which is slow but can say where a fault lies."""
    found = [(_kind(path), path) for path in paths]
    kinds = dict(found)
    if len(kinds) > 1 and kinds.keys() & {"parquet", "json"}:
        raise DPSQLError(f"{' and '.join(map(str, kinds.values()))} have different formats. Load one, then --append.")
    if "parquet" in kinds:
        return parquet_contents(cursor, paths, options, scratch)
    if "json" in kinds:
        return json_contents(cursor, paths, options, scratch, careful)
    sheets = [
        workbook_sheet(path, options) if kind == "workbook" else text_sheet(path, options, careful)
        for kind, path in found
    ]
    return sheet_contents(sheets, scratch)


def _kind(path: Path) -> str:
    with open_bytes(path) as file:
        head = file.read(256)
    if head[8:12] == b"DUCK":
        raise DPSQLError(f"{path} is a database, not a file of rows. Open it with: dpsql {path}")
    if head.startswith(b"PAR1") and not head[4:5].isalnum():
        return "parquet"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return "json" if re.match(rb'\s*(\{\s*["}]|\[\s*\{)', text) or re.search(r"(?i)json[l.gz]*$", path.name) else "text"
