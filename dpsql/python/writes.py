"""What writing rows from Python needs to know of a statement."""

import inspect
from collections.abc import Iterator, Sequence
from itertools import chain

from dpsql.connection import Params
from dpsql.errors import DPSQLError
from dpsql.session.runner import Runner
from dpsql.sql.catalog import split_name
from dpsql.sql.tokens import Statement

_BATCH_VALUES = 2000
_PANDAS = "pandas.io.sql"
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
    width = marks.count(",") + 1
    numbered = ",".join(f"${number}" for number in range(1, width + 1))  # as SQLAlchemy writes them
    blank = f"({','.join('?' * width)})"
    whole = [row for row in rows if isinstance(row, list | tuple) and len(row) == width]
    if marks not in (blank, f"({numbered})") or len(whole) < len(rows):
        return None
    head, size = statement.text(0, values + 1), max(_BATCH_VALUES // width, 1)
    batches = (whole[start : start + size] for start in range(0, len(whole), size))
    return ((f"{head} {','.join([blank] * len(batch))}", list(chain.from_iterable(batch))) for batch in batches)


def with_types_of_pandas(statement: Statement) -> Statement:
    """to_sql takes a bare connection for SQLite's, where REAL and INTEGER have 64 bits. In DuckDB they have 32."""
    if not statement.creates("table") or next(_callers(), None) != _PANDAS:
        return statement
    narrow = ((i, token.text) for i, token in enumerate(statement.tokens) if token.text in _WIDER)
    return statement.spliced((i, i + 1, _WIDER[text]) for i, text in narrow)


def refuse_replacing(drop: Statement, runner: Runner) -> None:
    """to_sql would drop a protected table, and only then be refused its INSERT, so that all rows were lost."""
    if _PANDAS not in _callers():
        return
    name = split_name(drop.text(2, drop.name_end(2)))
    for table in runner.catalog(result_waits=False).resolve(name):
        if runner.library.ledger.protects(table):
            raise DPSQLError(
                f"{table.label} is protected, so to_sql cannot fill it again. Nothing was changed. "
                f"Run CREATE OR REPLACE TABLE {table.label} AS FROM frame, with your frame's name."
            )


def _callers() -> Iterator[str]:
    """The modules on the stack, from the nearest that is not dpsql's."""
    caller = inspect.currentframe()
    while caller:
        if not (module := caller.f_globals.get("__name__", "")).startswith("dpsql."):
            yield module
        caller = caller.f_back
