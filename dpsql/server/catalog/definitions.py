"""The catalog's tables and functions, by name, as the .sql files beside this one define them."""

import re
from importlib.resources import files

_DEFINED = re.compile(r"^(?:CREATE (TABLE|VIEW|MACRO)|INSERT INTO) (\w+).*?;$", re.MULTILINE | re.DOTALL)
_STANDARD = "information_schema"


def _read(*names: str) -> list[re.Match[str]]:
    texts = [files(__package__).joinpath(name).read_text(encoding="utf-8") for name in names]
    return [statement for text in texts for statement in _DEFINED.finditer(text)]


def _by_name(statements: list[re.Match[str]]) -> dict[str, str]:
    scripts: dict[str, str] = {}
    for statement in statements:
        scripts[statement[2]] = scripts.get(statement[2], "") + statement[0]
    return scripts


def _place(stored_name: str) -> tuple[str, str]:
    if stored_name.startswith(_STANDARD):
        return _STANDARD, stored_name.removeprefix(f"{_STANDARD}_")
    return "pg_catalog", stored_name


_STATEMENTS = _read("tables.sql", "rows.sql", "functions.sql")
SCRIPTS = _by_name(_STATEMENTS)
FUNCTIONS = frozenset(statement[2] for statement in _STATEMENTS if statement[1] == "MACRO")
# From Postgres's schema and name to the name under which the table is kept.
RELATIONS = {_place(s[2]): s[2] for s in _STATEMENTS if s[1] in ("TABLE", "VIEW") and not s[2].startswith("_")}
