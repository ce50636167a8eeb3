"""Running dpsql's own SQL without parsing it again, which is a third of the cost of a small statement."""

from collections.abc import Sequence

from duckdb import DuckDBPyConnection, Statement

_MOST_KEPT, _LONGEST_KEPT = 256, 10_000
_kept: dict[str, list[Statement]] = {}  # syntax alone, so any connection can bind it


def run_parsed(cursor: DuckDBPyConnection, sql: str, parameters: Sequence[object] = ()) -> DuckDBPyConnection:
    """As `execute`: the parameters and the result are the last statement's."""
    if len(sql) > _LONGEST_KEPT:
        return cursor.execute(sql, parameters)
    if (statements := _kept.get(sql)) is None:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        statements = _kept[sql] = cursor.extract_statements(sql)
    for statement in statements[:-1]:
        cursor.execute(statement)
    return cursor.execute(statements[-1], parameters)
