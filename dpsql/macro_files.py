"""The text of the macros in udfs/."""

from functools import cache
from pathlib import Path

from dpsql.quoting import quote_text


@cache
def macro_sql(names: tuple[str, ...], store: str, temporary: bool) -> str:
    """Some of the files, each after those that it uses, for a store in the schema `store`."""
    package = Path(__file__).parent
    folder = package / "udfs" if (package / "udfs").is_dir() else package.parent / "udfs"  # installed, or a checkout
    sql = "\n".join((folder / f"{name}.sql").read_text(encoding="utf-8") for name in names)
    return sql.replace("{temp}", "TEMP" * temporary).replace("{store}", quote_text(store))
