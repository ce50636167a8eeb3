"""Checking the arguments of dp_histogram and dp_histogram_by. Each check is on them and the schema, so it is free."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from dpsql.axes.keys import KeyType, keys_axis
from dpsql.axes.shape import MOST_COLUMNS, SHAPING, read_shape, read_value
from dpsql.axes.types import ColumnType, column_type
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.methods.table import DEFAULT_METHOD, find_method, parse_workload
from dpsql.privacy.epsilon import parse_delta, parse_epsilon
from dpsql.publishing.request import Column, Request
from dpsql.session.caller import Arguments, Caller, as_text, find_column
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold, readable_name

BY_COLUMN = (*SHAPING, "keys")
TEXTS = ("VARCHAR", "ENUM", "UUID")


def read_request(caller: Caller, arguments: Arguments) -> Request:
    get, table = arguments.get, caller.table(arguments.get("table", ""))
    types, by = caller.types(table), get("by_column")
    named = _columns(table, types, get("column", ""), by)
    given = by_column(arguments, list(named), keyed=by is not None)
    delta = parse_delta(get("delta", 0))
    columns = [
        read_column(caller, table, name, sql, given[name], delta, must_have_keys=by is not None and not place)
        for place, (name, sql) in enumerate(named.items())
    ]
    name = read_name(arguments)
    only_keys = columns[-1].keyed and (by is not None or len(columns) == 1)
    method = find_method(get("method", "laplace" if only_keys else DEFAULT_METHOD))
    workload, eps = parse_workload(get("workload", "range")), parse_epsilon(get("eps"))
    request = Request(table, types, "histogram" if by is None else "by", columns, eps, delta, method, workload, name)
    request.check_size([column.least_layout(request.alone) for column in columns])
    return request


def read_name(arguments: Arguments) -> str | None:
    name: str | None = arguments.get("name")
    if name is not None and not (name.strip() and name.isprintable()):
        raise DPSQLError("A release's name must be printable text, such as name=>'ages_2026'.")
    return name


def _columns(table: Relation, types: Mapping[str, str], typed: object, by: str | None) -> dict[str, str]:
    """Their names and types, in the order of the axes."""
    if by is not None and isinstance(typed, list):
        raise DPSQLError("dp_histogram_by takes one column by another. Give a list to dp_histogram instead.")
    names = [*([] if by is None else [by]), *(typed if isinstance(typed, list) else [typed])]
    if not 1 <= len(names) <= MOST_COLUMNS or None in names:
        raise DPSQLError(f"Name one column, or a list of up to {MOST_COLUMNS}, such as ['age', 'sex'].")
    found = [find_column(table, types, as_text(name)) for name in names]
    if twice := [name for name, sql in found if found.count((name, sql)) > 1]:
        raise DPSQLError(f"{twice[0]} is named twice, and cannot be published by itself. Name each column once.")
    return dict(found)


def by_column(arguments: Arguments, columns: Sequence[str], keyed: bool) -> dict[str, dict[str, Any]]:
    """For each column, its own lo, hi and so on."""
    given: dict[str, dict[str, Any]] = {column: {} for column in columns}
    spelled = {fold(column): column for column in columns}
    for argument in filter(arguments.__contains__, BY_COLUMN):
        values = arguments[argument]
        if not columns:
            raise DPSQLError(f"No column is named, so {argument} does not apply. Leave it out.")
        if not isinstance(values, dict):
            if len(columns) > 1 and not keyed:
                example = f"{argument}=>{{{readable_name(columns[0])}: …}}"
                raise DPSQLError(f"With several columns, {argument} is a struct by column name, such as {example}.")
            values = {columns[0 if argument == "keys" else -1]: values}
        for typed, value in values.items():
            if fold(typed) not in spelled:
                hint = did_you_mean(typed, columns) or " Take it out."
                raise DPSQLError(f"{argument} names {typed!r}, which is not among the columns to publish.{hint}")
            if value is not None:
                given[spelled[fold(typed)]][argument] = value
    return given


def read_column(
    caller: Caller, table: Relation, name: str, sql: str, given: Mapping[str, Any], delta: Decimal, must_have_keys: bool
) -> Column:
    if must_have_keys or "keys" in given or sql in (*TEXTS, "BOOLEAN"):
        if shaping := [argument for argument in SHAPING if argument in given]:
            raise DPSQLError(f"{name} gets one bin for each key, so {shaping[0]} does not apply. Leave it out.")
        return Column(name, _key_type(caller, name, sql, given.get("keys"), delta))
    if (type_ := column_type(sql)) is None:
        raise DPSQLError(
            f"{table.label}.{name} has the type {sql}, which has no bins. "
            "Publish a column of numbers, dates, timestamps or text."
        )
    try:
        return Column(name, type_, read_shape(type_, given, caller.catalog.zone))
    except DPSQLError as error:
        raise DPSQLError(f"{name}: {error}") from None


def _key_type(caller: Caller, column: str, sql: str, keys: object, delta: Decimal) -> KeyType:
    ordered, stored = column_type(sql), sql.replace("ENUM", "VARCHAR")
    if sql not in (*TEXTS, "BOOLEAN") and (ordered is None or ordered.half_open):
        raise DPSQLError(f"{column} has the type {sql}, which cannot have keys. Use text, whole numbers or dates.")
    if keys is None and sql == "BOOLEAN":
        keys = [False, True]
    elif keys is None and delta and sql in TEXTS:
        return keys_axis(stored, [], sql == "ENUM").type
    if not (isinstance(keys, list) and keys and all(isinstance(key, str | bool) for key in keys)):
        raise DPSQLError(
            f"{column} ({sql}) needs its values as a list with no NULL, such as keys=>['a', 'b']. Keys are public, "
            "so they are not read from the rows. On text, delta=>1e-9 allows a private search for the common ones."
        )
    texts = list(map(as_text, keys))
    spelled = texts
    if stored != "VARCHAR":
        cast = f"SELECT list_transform(?::VARCHAR[], lambda key: TRY_CAST(key AS {stored})::VARCHAR)"
        (spelled,) = caller.library.store.rows(cast, texts)[0]
    zone = caller.catalog.zone
    if wrong := [t for t, key in zip(texts, spelled, strict=True) if key is None or _is_rounded(ordered, t, zone)]:
        raise DPSQLError(f"The key {wrong[0]!r} is not a {stored}, as {column} is. Mend it.")
    if len(set(spelled)) < len(spelled):
        raise DPSQLError(f"keys holds the same {stored} twice. Give each once.")
    return keys_axis(stored, spelled, sql == "ENUM").type


def _is_rounded(type_: ColumnType | None, key: str, zone: str) -> bool:
    """Whether it lies between two values of the type, one of which a cast would make of it."""
    ticks = read_value(type_, key, zone) if type_ else None
    return ticks is not None and ticks.denominator != 1
