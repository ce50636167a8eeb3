"""What follows from a data file's name."""

import os
import re
from pathlib import Path

_SUFFIX = re.compile(r"(?i)\.(csv|tsv|tab|psv|parquet|json|jsonl|ndjson|xlsx|xlsm|xlsb|xls|ods)(\.gz)?$")
_RESERVED = ("all", "case", "check", "default", "end", "group", "order", "pivot", "select", "table", "union")


def is_data_file(path: str) -> bool:
    return bool(_SUFFIX.search(path))


def ledger_path(path: str | Path) -> str:
    """A link and its file share one."""
    return f"{os.path.realpath(path)}.dpsql"


def table_name(path: Path) -> str:
    """A name that needs no quotes: "Visits 2024.csv.gz" gives Visits_2024."""
    name = re.sub(r"\W+", "_", Path(re.sub(r"(?i)\.gz$", "", path.name)).stem).strip("_") or "data"
    return f"t_{name}" if name[0].isdigit() or name.lower() in _RESERVED else name
