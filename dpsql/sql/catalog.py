"""The tables and views that a connection sees, and which one a name means. It reads no row or statistic."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.sql.built_ins import with_full_names
from dpsql.sql.quoting import fold, quote_name, readable_name

T = TypeVar("T")
STORE_SCHEMA = "_dpsql"
SIDE_LEDGER = "_dpsql_ledger"  # the name under which the ledger beside a data file is attached
FRAME_DATABASE = "_dp_frame_"  # opens the name of a database in memory that holds one registered frame
REMOTE_MARK = "[dpsql remote]"  # opens the comment of a view that stands for a remote table
FILE_MARK = "[dpsql file]"  # in the comment of that file's table
_NAME_PART = re.compile(r'\s*(?:"((?:[^"]|"")*)"|([^."]+?))\s*(?:\.|\Z)')
_RELATIONS = """
SELECT to_json(list([database_name, schema_name, name, path, comment, definition, CASE
    WHEN database_name = 'temp' THEN '0'
    WHEN database_name = current_database() AND schema_name = current_schema() THEN '1'
    WHEN in_search_path(database_name, schema_name) THEN '2'
END])), current_setting('TimeZone')
FROM (
    SELECT database_name, schema_name, table_name AS name, comment, NULL AS definition FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name, comment, sql FROM duckdb_views() WHERE NOT internal
) JOIN (SELECT database_name, path FROM duckdb_databases()) USING (database_name)
"""


@dataclass(frozen=True)
class Place:
    """Where a table lives, in terms that outlast a connection. `origin` is empty for the ledger's own database."""

    origin: str
    schema: str
    name: str


FILE_PLACE = Place("", "", "")  # a data file's own table, whatever the two are called


@dataclass(frozen=True)
class Remote:
    """A table in Postgres or Spark."""

    origin: str
    path: tuple[str, ...]  # its whole name there
    columns: tuple[tuple[str, str], ...]  # names, and types as DuckDB would call them
    id: str = ""  # what outlasts a rename, where the engine has that
    folds: bool = False  # the engine ignores letter case
    quirks: tuple[str, ...] = ()  # the columns that its dialect must convert before it counts them
    address: str = ""  # a digest of where its server was reached

    @property
    def places(self) -> tuple[Place, ...]:
        *schema, name = (part.lower() if self.folds else part for part in self.path)
        named = Place(self.origin, ".".join(schema), name)
        return (Place(self.origin.partition("/")[0], "#", self.id), named) if self.id else (named,)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Remote":
        stored = json.loads(text)
        tuples = {name: tuple(stored[name]) for name in ("path", "quirks")}
        return Remote(**stored | tuples | {"columns": tuple(map(tuple, stored["columns"]))})


@dataclass(frozen=True)
class Relation:
    database: str
    schema: str
    name: str
    origin: str
    comment: str = ""
    definition: str | None = None  # a view's CREATE statement
    rank: int | None = None  # its turn in the search for a bare name
    remote: Remote | None = None  # what this view stands for

    @property
    def places(self) -> tuple[Place, ...]:
        """The surest first."""
        if self.remote:
            return self.remote.places
        named = Place(self.origin, fold(self.schema), fold(self.name))
        return (FILE_PLACE, named) if FILE_MARK in self.comment else (named,)

    @property
    def internal(self) -> bool:
        return self.schema == STORE_SCHEMA or self.database == SIDE_LEDGER

    @property
    def sql(self) -> str:
        return quote_name(self.database, self.schema, self.name)

    @property
    def label(self) -> str:
        """The shortest name that tells this table from the others."""
        parts = [self.database] * bool(self.origin) + [self.schema] * (self.schema != "main") + [self.name]
        return readable_name(*parts) if len(parts) > 1 else self.name


class Catalog:
    def __init__(self, relations: Iterable[Relation], zone: str) -> None:
        self.relations, self.zone = list(relations), zone
        self._facts: dict[object, Any] = {}
        self._by_name: dict[str, list[Relation]] = defaultdict(list)
        for relation in self.relations:
            self._by_name[fold(relation.name)].append(relation)

    @staticmethod
    def read(connection: DuckDBPyConnection, home: str) -> "Catalog":
        """What `connection` sees now. `home` is the database that the ledger belongs to."""
        (query,) = with_full_names(connection, _RELATIONS)
        listed, zone = connection.execute(query).fetchall()[0]
        rows = json.loads(listed or "[]")
        relations = []
        for database, schema, name, path, comment, sql, rank in rows:
            origin, remote = _origin(database, path, home), None
            if sql and origin.startswith("memory:") and (comment or "").startswith(REMOTE_MARK):
                remote = Remote.from_json(comment.removeprefix(REMOTE_MARK))
                origin, comment = remote.origin, ""
            relations.append(Relation(database, schema, name, origin, comment or "", sql, rank and int(rank), remote))
        return Catalog(relations, zone)

    def fact(self, key: object, read: Callable[[], T]) -> T:
        """Something else that the connection sees, which is kept for as long as this is."""
        if key not in self._facts:
            self._facts[key] = read()
        found: T = self._facts[key]
        return found

    def named(self, name: str) -> list[Relation]:
        return self._by_name.get(fold(name), [])

    def resolve(self, path: Sequence[str]) -> list[Relation]:
        """What a possibly qualified name means. Several come back only where DuckDB's choice is not certain."""
        found = self.named(path[-1])
        qualifiers = [fold(part) for part in path[:-1]]
        if len(qualifiers) > 1:
            return [r for r in found if (fold(r.database), fold(r.schema)) == (qualifiers[0], qualifiers[-1])]
        if qualifiers:
            in_schema = [r for r in found if fold(r.schema) == qualifiers[0]]
            in_database = [r for r in found if fold(r.database) == qualifiers[0]]
            in_database = [r for r in in_database if r.schema == "main" or r.rank is not None] or [
                r for r in in_database if not r.remote
            ]
            homely = [r for r in in_schema if not r.origin or r.rank is not None]
            return list(dict.fromkeys((homely or in_schema) + in_database))
        best = min((r.rank for r in found if r.rank is not None), default=-1)
        return [r for r in found if r.rank == best]

    def find(self, typed: str) -> Relation:
        """The one relation that a function's `table` argument names, plainly or as SQL would."""
        found = self.resolve([typed]) or self.resolve(split_name(typed))
        if len(found) > 1:
            names = " or ".join(readable_name(r.database, r.schema, r.name) for r in found)
            raise DPSQLError(f"{typed!r} could mean {names}. Give the whole name.")
        if not found:
            hint = did_you_mean(typed, (r.label for r in self.relations if not r.internal))
            raise DPSQLError(f"There is no table {typed!r}.{hint or ' SHOW ALL TABLES lists them.'}")
        return found[0]


def describe(connection: DuckDBPyConnection, source: str) -> dict[str, str]:
    """The names and types of a table's or a query's columns."""
    return {row[0]: row[1] for row in connection.execute(f"DESCRIBE {source}").fetchall()}


def definition_of(connection: DuckDBPyConnection, table: Relation) -> str:
    """A table's CREATE statement; empty for a view."""
    (query,) = with_full_names(
        connection, "SELECT sql FROM duckdb_tables() WHERE (database_name, schema_name, table_name) = ($1, $2, $3)"
    )
    return "".join(sql for (sql,) in connection.execute(query, [table.database, table.schema, table.name]).fetchall())


def _origin(database: str, path: str | None, home: str) -> str:
    """A registered frame counts as a table of the ledger's own database, so that its name keeps its account."""
    if database == home or (not path and database.startswith(FRAME_DATABASE)):
        return ""
    return os.path.realpath(path) if path else f"memory:{fold(database)}"


def split_name(typed: str) -> list[str]:
    if not typed or _NAME_PART.sub("", typed):
        return [typed]
    return [quoted.replace('""', '"') or bare for quoted, bare in _NAME_PART.findall(typed)]
