"""What SQLAlchemy learns of tables: names, columns and constraints, and never a count of rows."""

import re
from typing import Any

from sqlalchemy import exc, types
from sqlalchemy.dialects import postgresql
from sqlalchemy.dialects.postgresql.base import PGDialect
from sqlalchemy.engine.default import DefaultDialect

from dpsql.python.connection import PythonConnection
from dpsql.sql.catalog import STORE_SCHEMA, Catalog, Relation
from dpsql.sql.quoting import fold
from dpsql.store.ledger import TAG

_TYPES: dict[str, Any] = {
    **dict.fromkeys(("TINYINT", "UTINYINT", "SMALLINT"), types.SMALLINT),
    **dict.fromkeys(("USMALLINT", "INTEGER"), types.INTEGER),
    **dict.fromkeys(("UINTEGER", "BIGINT", "UBIGINT", "HUGEINT", "UHUGEINT"), types.BIGINT),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), types.TIMESTAMP),
    **dict.fromkeys(("VARCHAR", "ENUM"), types.VARCHAR),
    "TIMESTAMP WITH TIME ZONE": lambda: types.TIMESTAMP(timezone=True),
    "TIME WITH TIME ZONE": lambda: types.TIME(timezone=True),
    "BOOLEAN": types.BOOLEAN,
    "FLOAT": types.REAL,
    "DOUBLE": types.DOUBLE_PRECISION,
    "DATE": types.DATE,
    "TIME": types.TIME,
    "INTERVAL": postgresql.INTERVAL,
    "BLOB": types.BLOB,
    "UUID": types.UUID,
    "JSON": types.JSON,
}
_GENERIC: Any = DefaultDialect
_OF_TABLE = "WHERE database_name = ? AND schema_name = ? AND table_name = ?"


class Reflection(PGDialect):
    """A schema is one of the current database, or the name of an attached one. Stand-ins count as tables."""

    # These ask table by table, where Postgres's own would read pg_catalog.
    get_multi_columns = _GENERIC.get_multi_columns
    get_multi_pk_constraint = _GENERIC.get_multi_pk_constraint
    get_multi_foreign_keys = _GENERIC.get_multi_foreign_keys
    get_multi_indexes = _GENERIC.get_multi_indexes
    get_multi_unique_constraints = _GENERIC.get_multi_unique_constraints
    get_multi_check_constraints = _GENERIC.get_multi_check_constraints
    get_multi_table_comment = _GENERIC.get_multi_table_comment
    get_multi_table_options = _GENERIC.get_multi_table_options

    def get_schema_names(self, connection: Any, **_: Any) -> list[str]:
        own = _rows(connection, "SELECT schema_name FROM duckdb_schemas() WHERE database_name = current_database()")
        attached = (table for table in _catalog(connection).relations if table.origin and not table.internal)
        return sorted({*(name for (name,) in own), *(table.database for table in attached)} - {STORE_SCHEMA, "temp"})

    def get_table_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        return _names(connection, schema, views=False, temporary=False)

    def get_view_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        return _names(connection, schema, views=True, temporary=False)

    def get_temp_table_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        return _names(connection, None, views=False, temporary=True)

    def get_temp_view_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        return _names(connection, None, views=True, temporary=True)

    def get_materialized_view_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        return []

    def get_sequence_names(self, connection: Any, schema: str | None = None, **_: Any) -> list[str]:
        here = "database_name = current_database() AND schema_name = coalesce(?, current_schema())"
        return [
            name for (name,) in _rows(connection, f"SELECT sequence_name FROM duckdb_sequences() WHERE {here}", schema)
        ]

    def has_sequence(self, connection: Any, sequence_name: str, schema: str | None = None, **_: Any) -> bool:
        return fold(sequence_name) in map(fold, self.get_sequence_names(connection, schema))

    def has_schema(self, connection: Any, schema_name: str, **_: Any) -> bool:  # type: ignore[override]
        return schema_name in self.get_schema_names(connection)

    def has_table(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> bool:
        return bool(_meant(_catalog(connection), table_name, schema))

    def has_multi_table(self, connection: Any, table_names: Any, schema: str | None = None, **_: Any) -> Any:
        catalog = _catalog(connection)
        return [((schema, name), bool(_meant(catalog, name, schema))) for name in table_names]

    def get_view_definition(self, connection: Any, view_name: str, schema: str | None = None, **_: Any) -> str:
        if (definition := _find(connection, view_name, schema).definition) is None:
            raise exc.NoSuchTableError(view_name)
        return definition

    def get_table_comment(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        return {"text": TAG.sub("", _find(connection, table_name, schema).comment).strip() or None}

    def get_table_options(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        return {}

    def get_columns(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        wanted = "column_name, data_type, is_nullable, column_default, comment"
        sql = f"SELECT {wanted} FROM duckdb_columns() {_OF_TABLE} ORDER BY column_index"
        return [
            {"name": name, "type": _type(type_), "nullable": nullable, "default": default, "comment": comment}
            | {"autoincrement": (default or "").startswith("nextval(")}
            for name, type_, nullable, default, comment in _about(connection, sql, table_name, schema)
        ]

    def get_pk_constraint(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        found = _constraints(connection, "PRIMARY KEY", "constraint_column_names", table_name, schema)
        name, columns = found[0] if found else (None, [])
        return {"name": name, "constrained_columns": columns}

    def get_foreign_keys(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        wanted = "constraint_column_names, referenced_table, referenced_column_names"
        keys = ("name", "constrained_columns", "referred_table", "referred_columns")
        found = _constraints(connection, "FOREIGN KEY", wanted, table_name, schema)
        return [dict(zip(keys, row, strict=True), referred_schema=schema) for row in found]

    def get_unique_constraints(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        found = _constraints(connection, "UNIQUE", "constraint_column_names", table_name, schema)
        return [{"name": name, "column_names": columns} for name, columns in found]

    def get_check_constraints(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        found = _constraints(connection, "CHECK", "expression", table_name, schema)
        return [{"name": name, "sqltext": text} for name, text in found]

    def get_indexes(self, connection: Any, table_name: str, schema: str | None = None, **_: Any) -> Any:
        sql = f"SELECT index_name, is_unique, expressions::VARCHAR[] FROM duckdb_indexes() {_OF_TABLE}"
        return [
            {"name": name, "unique": unique, "column_names": list(map(_column_in, parts)), "expressions": parts}
            for name, unique, parts in _about(connection, sql, table_name, schema)
        ]


def _driver(connection: Any) -> PythonConnection:
    driver: PythonConnection = connection.connection.driver_connection
    return driver


def _catalog(connection: Any) -> Catalog:
    return _driver(connection)._catalog()


def _rows(connection: Any, sql: str, *parameters: object) -> list[Any]:
    return list(connection.exec_driver_sql(sql, parameters))


def _meant(catalog: Catalog, name: str, schema: str | None) -> list[Relation]:
    return [table for table in catalog.resolve([schema, name] if schema else [name]) if not table.internal]


def _find(connection: Any, name: str, schema: str | None) -> Relation:
    if not (found := _meant(_catalog(connection), name, schema)):
        raise exc.NoSuchTableError(f"{schema}.{name}" if schema else name)
    return found[0]


def _names(connection: Any, schema: str | None, views: bool, temporary: bool) -> list[str]:
    catalog, ledger = _catalog(connection), _driver(connection)._library.ledger
    return sorted(
        table.name
        for table in catalog.relations
        if table in _meant(catalog, table.name, schema)
        and temporary == (table.database == "temp")
        and views == (table.definition is not None and not ledger.protects(table))
    )


def _about(connection: Any, sql: str, name: str, schema: str | None) -> list[Any]:
    table = _find(connection, name, schema)
    return _rows(connection, sql, table.database, table.schema, table.name)


def _constraints(connection: Any, kind: str, wanted: str, name: str, schema: str | None) -> list[Any]:
    sql = f"SELECT constraint_name, {wanted} FROM duckdb_constraints() {_OF_TABLE} AND constraint_type = '{kind}'"
    return _about(connection, sql, name, schema)


def _column_in(expression: str) -> str | None:
    """The column that an index's expression is, if it is a plain one."""
    if quoted := re.fullmatch(r'"((?:[^"]|"")*)"', expression):
        return quoted[1].replace('""', '"')
    return expression if expression.isidentifier() else None


def _type(sql: str) -> Any:
    """A struct, a map and the like have no type in SQLAlchemy, which then passes their values on as they are."""
    if listed := re.fullmatch(r"(.*?)((?:\[\d*\])+)", sql, re.DOTALL):
        return types.ARRAY(_type(listed[1]), dimensions=listed[2].count("["))
    if decimal := re.fullmatch(r"DECIMAL\((\d+),\s*(\d+)\)", sql):
        return types.NUMERIC(int(decimal[1]), int(decimal[2]))
    return _TYPES.get(sql.partition("(")[0], types.NullType)()
