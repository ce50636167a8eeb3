"""A query less its literals. Queries of one shape share a plan, which spares them the parser."""

import re
from collections.abc import Callable
from datetime import date

from dpsql.rewrite.constants import number
from dpsql.sql.tokens import Parameters

_WHERE = re.compile(r"(?i)\swhere\s")
_LITERAL = re.compile(
    r""""[^"]*"|(?<![\w.'])'([^']*)'(?!')|(?<![\w.])([0-9]+(?:\.[0-9]+)?)(?![\w.])|\b(?i:date) +'([0-9-]{10})'(?!')"""
)
_READERS: list[Callable[[str], object]] = [str, number, date.fromisoformat]  # one for each group
_UNUSUAL = re.compile(r"--|/\*|[$?\\]")


def lift_literals(sql: str) -> tuple[str, Parameters]:
    """`sql` with a parameter for each plain literal after WHERE; unchanged if it holds anything subtle."""
    where = _WHERE.search(sql)
    if not where or _UNUSUAL.search(sql) or "'" in sql[: where.end()] or sql.count('"', 0, where.end()) % 2:
        return sql, {}
    values: dict[str, object] = {}

    def lift(match: re.Match[str]) -> str:
        if match.lastindex is None:
            return match[0]
        name = str(len(values) + 1)
        try:
            values[name] = _READERS[match.lastindex - 1](match[match.lastindex])
        except ValueError:
            return match[0]
        return f"${name}"

    return sql[: where.end()] + _LITERAL.sub(lift, sql[where.end() :]), values
