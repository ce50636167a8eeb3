"""Checking the arguments of dp_histogram and dp_histogram_by. Each check is on them and the schema, so it is free."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal

from dpsql.axes.arguments import Shape, read_shape
from dpsql.axes.keys import Keys, keys_axis
from dpsql.axes.types import column_type
from dpsql.catalog import Catalog, Relation, split_name
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.functions.attachments import Attachments
from dpsql.methods.table import DEFAULT_METHOD, find_method, parse_workload
from dpsql.privacy.epsilon import LEAST, parse_epsilon
from dpsql.privacy.unit import Unit, row_eps
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.releases.publish import Request
from dpsql.sources.counting import GENERATED, Source
from dpsql.sources.engine import RemoteTable
from dpsql.sources.local import LocalTable

Arguments = Mapping[str, str]  # the text of each SQL value, JSON for `keys`; a NULL one is left out
_TEXTS = ("VARCHAR", "ENUM", "BOOLEAN", "UUID")


@dataclass(frozen=True)
class Session:
    """The caller's side of a call."""

    library: Library
    catalog: Catalog
    zone: str
    attachments: Attachments
    _fetched: dict[str, Relation | None] = field(default_factory=dict)

    def remote(self, typed: str) -> Relation | None:
        """An engine is asked once a statement."""
        if typed not in self._fetched:
            self._fetched[typed] = self.attachments.fetch(split_name(typed), self.catalog)
        return self._fetched[typed]

    @contextmanager
    def source(self, table: Relation) -> Iterator[Source]:
        if table.remote:
            yield RemoteTable(table.database, self.attachments.engines.get(fold(table.database)), table.remote)
        else:
            with self.library.store.cursor() as cursor:
                yield LocalTable(cursor, table)


def find_table(session: Session, typed: str) -> Relation:
    table = session.remote(typed) or session.catalog.find(typed)
    if table.definition is not None and not table.remote:
        raise DPSQLError(
            f"{table.label} is a view, and a view can turn one person's row into many. "
            "Use the table under it, or make a table with CREATE TABLE … AS."
        )
    if table.database == "temp":
        raise DPSQLError(f"{typed} is temporary, so no ledger can follow it. Make it with CREATE TABLE.")
    if table.internal:
        raise DPSQLError(f"{typed} is one of dpsql's own tables. Name a table of your data.")
    return table


def read_request(session: Session, arguments: Arguments) -> Request:
    get, table = arguments.get, find_table(session, arguments.get("table", ""))
    with session.source(table) as source:
        columns = source.columns()
    column, sql = find_column(table, columns, get("column", ""))
    by, keys = None, get("keys")
    if "by_column" in arguments:
        by_column, by_sql = find_column(table, columns, arguments["by_column"])
        if by_column == column:
            raise DPSQLError(f"{column} cannot be published by itself. Use dp_histogram.")
        by, keys = (by_column, _read_keys(session, by_column, by_sql, keys)), None
    type_ = column_type(sql)
    if keys is not None or (sql in _TEXTS and not by) or sql == "BOOLEAN":
        if given := [name for name in ("lo", "hi", "bins", "width") if name in arguments]:
            raise DPSQLError(f"{column} gets one bin for each key, so {given[0]} does not apply. Leave it out.")
        type_, shape = _read_keys(session, column, sql, keys).type, Shape()
    elif type_ is None:
        raise DPSQLError(
            f"{table.label}.{column} has the type {sql}, which has no bins. "
            "Publish a column of integers, decimals, floats, dates or timestamps."
        )
    else:
        shape = read_shape(type_, get("lo"), get("hi"), get("width"), get("bins"), session.zone)
    name = get("name")
    if name is not None and not (name.strip() and name.isprintable()):
        raise DPSQLError("A release's name must be printable text, such as name=>'ages_2026'.")
    method = find_method(get("method", "laplace" if type_.kind == "category" else DEFAULT_METHOD))
    workload = parse_workload(get("workload", "range"))
    eps = parse_epsilon(get("eps"))
    return Request(table, column, type_, eps, method, workload, shape, name, by, _unit(session, table, columns, eps))


def _unit(session: Session, table: Relation, columns: Mapping[str, str], eps: Decimal) -> Unit | None:
    if (unit := session.library.ledger.unit(table)) is None:
        return None
    if fold(unit.column) not in map(fold, columns):
        raise DPSQLError(f"{table.label} is protected per {unit.column}, and has no such column now. Put it back.")
    if row_eps(eps, unit) < LEAST:
        raise DPSQLError(
            f"eps divided by max_rows ({unit.max_rows:,}) is below {LEAST:f}. Raise eps, or lower max_rows."
        )
    return Unit(find_column(table, columns, unit.column)[0], unit.max_rows)


def find_column(table: Relation, columns: Mapping[str, str], typed: str) -> tuple[str, str]:
    """A column's name and type. An ENUM's labels are left out: they are not public."""
    column = next((name for name in columns if fold(name) == fold(typed)), None)
    if column is None:
        hint = did_you_mean(typed, columns) or f" DESCRIBE {table.label} lists them."
        raise DPSQLError(f"{table.label} has no column {typed!r}.{hint}")
    sql = columns[column]
    if sql == GENERATED:
        raise DPSQLError(
            f"{table.label}.{column} is a generated column, and its expression could fail on one row's value. "
            "Store its values in a plain column, and publish that."
        )
    if sql.startswith("ENUM(") and sql.endswith(")"):
        return column, "ENUM"
    return column, "nested" if "ENUM(" in sql else sql.partition(" COLLATE")[0]


def _read_keys(session: Session, column: str, sql: str, given: str | None) -> Keys:
    ordered = column_type(sql)
    if sql not in _TEXTS and (ordered is None or ordered.half_open):
        raise DPSQLError(f"{column} has the type {sql}, which cannot have keys. Use text, whole numbers or dates.")
    keys = [False, True] if given is None and sql == "BOOLEAN" else json.loads(given or "null")
    if not (isinstance(keys, list) and keys and all(isinstance(key, str | int | float) for key in keys)):
        raise DPSQLError(
            f"{column} ({sql}) needs its values as a list with no NULL, such as keys=>['a', 'b']. "
            "Keys are public, so they are never read from the rows."
        )
    enum, sql = sql == "ENUM", sql.replace("ENUM", "VARCHAR")
    texts = [key if isinstance(key, str) else json.dumps(key) for key in keys]
    cast = f"SELECT list_transform(?::VARCHAR[], lambda key: TRY_CAST(key AS {sql})::VARCHAR)"
    (spelled,) = session.library.store.rows(cast, texts)[0]
    if None in spelled:
        raise DPSQLError(f"The key {texts[spelled.index(None)]!r} is not a {sql}, as {column} is. Mend it.")
    if len(set(spelled)) < len(spelled):
        raise DPSQLError(f"keys holds the same {sql} twice. Give each once.")
    return keys_axis(sql, spelled, enum)
