"""Checking the arguments of dp_series. Each check is on them and the schema, so it is free."""

from dataclasses import replace
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dpsql.axes.shape import MOST_COLUMNS, read_bound, read_length
from dpsql.axes.timeline import Every
from dpsql.axes.types import column_type
from dpsql.errors import DPSQLError
from dpsql.methods.table import DEFAULT_METHOD, find_method, parse_workload
from dpsql.privacy.epsilon import parse_epsilon
from dpsql.publishing.request import Column
from dpsql.publishing.series_request import SeriesRequest
from dpsql.session.caller import Arguments, Caller, as_text, find_column
from dpsql.session.histogram_call import TEXTS, by_column, read_column, read_name
from dpsql.sql.catalog import Catalog, Relation

_EXAMPLES = {"every": "INTERVAL 1 MONTH", "since": "DATE '2024-01-01'", "until": "current_date"}


def read_series_request(caller: Caller, arguments: Arguments) -> SeriesRequest:
    table, zone = caller.table(arguments["table"]), _zone(caller)
    types = caller.types(table)
    time = _time_column(table, *find_column(table, types, arguments["time_column"]))
    for argument, example in _EXAMPLES.items():
        if argument not in arguments:
            raise DPSQLError(f"dp_series needs {argument}, such as {argument}=>{example}.")
    for argument in ("since", "until"):
        read_bound(time.type, arguments[argument], argument, zone)
    named = _counted_columns(table, types, arguments["column"], time.name)
    columns = _read_columns(caller, table, named, arguments)
    has_bins = any(not column.keyed for column in columns)
    return SeriesRequest(
        table=table,
        types=types,
        kind="series",
        columns=[time, *columns],
        eps=parse_epsilon(arguments.get("eps")),
        delta=Decimal(0),
        method=find_method(arguments.get("method", DEFAULT_METHOD if has_bins else "laplace")),
        workload=parse_workload(arguments.get("workload", "range")),
        name=read_name(arguments),
        every=Every.of(time.type, *read_length(time.type, arguments["every"], "every", zone)),
        since=arguments["since"],
        until=arguments["until"],
        zone=zone,
        zoneless=_read_columns(replace(caller, catalog=Catalog([], "UTC")), table, named, arguments),
    )


def _zone(caller: Caller) -> str:
    try:
        return ZoneInfo(caller.catalog.zone).key
    except (ZoneInfoNotFoundError, ValueError):
        raise DPSQLError(
            f"The rules of the time zone {caller.catalog.zone!r} are not known. "
            "Name a place, as in SET TimeZone = 'America/Los_Angeles'."
        ) from None


def _time_column(table: Relation, name: str, sql: str) -> Column:
    if (type_ := column_type(sql)) is None or not type_.temporal:
        raise DPSQLError(
            f"{table.label}.{name} has the type {sql}, so it cannot say when a period has ended. "
            "Name a date or a timestamp as the third argument."
        )
    return Column(name, type_)


def _counted_columns(table: Relation, types: dict[str, str], typed: object, time: str) -> dict[str, str]:
    """Their names and types."""
    names = typed if isinstance(typed, list) else [typed]
    if len(names) >= MOST_COLUMNS or None in names:
        raise DPSQLError(f"Name one column, a list of up to {MOST_COLUMNS - 1}, or [] for plain counts.")
    found = dict(find_column(table, types, as_text(name)) for name in names)
    if len(found) < len(names) or time in found:
        raise DPSQLError(f"Name each column once, {time} included. For plain counts over time, give [] as the column.")
    return found


def _read_columns(caller: Caller, table: Relation, named: dict[str, str], arguments: Arguments) -> list[Column]:
    given, columns = by_column(arguments, list(named), keyed=False), []
    for name, sql in named.items():
        if sql in TEXTS and "keys" not in given[name]:
            raise _not_given(name, "its keys", "keys", "['a', 'b']", len(named))
        columns.append(read_column(caller, table, name, sql, given[name], Decimal(0), must_have_keys=False))
        if not columns[-1].known:
            raise _not_given(name, "lo and hi", "lo", "0", len(named))
    return columns


def _not_given(column: str, what: str, argument: str, value: str, columns: int) -> DPSQLError:
    example = value if columns == 1 else f"{{{column}: {value}}}"
    return DPSQLError(
        f"{column} needs {what}: a series keeps its bins for good, so it does not search for them. "
        f"Give what is publicly known, such as {argument}=>{example}."
    )
