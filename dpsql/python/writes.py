"""What writing rows from Python needs to know of a statement."""

import inspect
from collections.abc import Iterator, Sequence
from itertools import chain

from dpsql.connection import Params
from dpsql.sql.tokens import Statement

_BATCH_VALUES = 2000
_WIDER = {"REAL": "DOUBLE", "INTEGER": "BIGINT"}


def insert_batches(statement: Statement, rows: Sequence[Params]) -> Iterator[tuple[str, list[object]]] | None:
    """Statements that each add many of the rows, if this one is a plain INSERT INTO t (a, b) VALUES (?, ?).

    No value can change what the guard says of such a statement.
    """
    values, tokens = statement.find("values"), statement.tokens
    if not (values and statement.starts("insert") and tokens[1].is_("into")) or statement.find(
        "select", "from", "with"
    ):
        return None
    marks = "".join(token.text for token in tokens[values + 1 :])
    width = marks.count("?")
    whole = [row for row in rows if isinstance(row, list | tuple) and len(row) == width]
    if not width or marks != f"({','.join('?' * width)})" or len(whole) < len(rows):
        return None
    head, size = statement.text(0, values + 1), max(_BATCH_VALUES // width, 1)
    batches = (whole[start : start + size] for start in range(0, len(whole), size))
    return ((f"{head} {','.join([marks] * len(batch))}", list(chain.from_iterable(batch))) for batch in batches)


def with_types_of_pandas(statement: Statement) -> Statement:
    """to_sql takes a bare connection for SQLite's, where REAL and INTEGER have 64 bits. In DuckDB they have 32."""
    if not statement.creates("table"):
        return statement
    caller = inspect.currentframe()
    while caller and caller.f_globals.get("__name__", "").startswith("dpsql."):
        caller = caller.f_back
    if caller is None or caller.f_globals.get("__name__") != "pandas.io.sql":
        return statement
    narrow = ((i, token.text) for i, token in enumerate(statement.tokens) if token.text in _WIDER)
    return statement.spliced((i, i + 1, _WIDER[text]) for i, text in narrow)
