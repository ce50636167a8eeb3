"""The text of the macros in udfs/."""

from functools import cache
from pathlib import Path


@cache
def macro_sql(*names: str) -> str:
    """Some of the files, each after those that it uses."""
    package = Path(__file__).parent.parent
    folder = package / "udfs" if (package / "udfs").is_dir() else package.parent / "udfs"  # installed, or a checkout
    return "\n".join((folder / f"{name}.sql").read_text(encoding="utf-8") for name in names)
