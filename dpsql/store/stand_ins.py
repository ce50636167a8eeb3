"""Views with no rows, which stand for remote tables so that queries on them bind and are answered here.

Each attachment is an in-memory database of such views. Those of tables that have an account are written down, and
are made again whenever the ledger is opened.
"""

from contextlib import suppress

from dpsql.axes.types import column_type
from dpsql.errors import DPSQLError
from dpsql.sql.catalog import REMOTE_MARK, Catalog, Relation, Remote
from dpsql.sql.quoting import fold, quote_name, quote_text
from dpsql.store.ledger import Ledger
from dpsql.store.store import Cached, Store


def empty_view_sql(name: str, columns: dict[str, str], message: str) -> str:
    """An empty table would count 0 in plain DuckDB; this view says what to do instead.

    Its columns fail too: a condition on a constant would be settled first, and the rest of the view thrown away.
    """
    error = f"error({quote_text(message)})"
    failing = ", ".join(f"CAST({error} AS {type_}) AS {quote_name(column)}" for column, type_ in columns.items())
    return f"CREATE OR REPLACE VIEW {name} AS SELECT {failing or 'NULL'} WHERE {error}"


class StandIns:
    def __init__(self, store: Store, ledger: Ledger) -> None:
        self._store, self._ledger = store, ledger
        self._saved = Cached(store, self._read)
        self.databases: set[str] = set()  # folded

    def restore(self) -> None:
        for (database, schema, name), text in self._saved().items():
            with suppress(DPSQLError):  # a real database has taken the name
                self.claim(database)
                self.put(database, schema, name, Remote.from_json(text))

    def claim(self, database: str) -> None:
        """Make sure that a name is free for stand-ins, or is theirs already."""
        store, folded = self._store, fold(database)
        names = "SELECT database_name FROM duckdb_databases() UNION SELECT schema_name FROM duckdb_schemas() "
        taken = {fold(name) for (name,) in store.rows(f"{names} WHERE database_name = ?", store.main)}
        with store.cursor() as cursor:
            held = [r for r in Catalog.read(cursor, store.main).relations if fold(r.database) == folded]
        if folded in taken and not (folded in self.databases or (held and all(r.remote for r in held))):
            raise DPSQLError(f"A database or schema is called {database} already. Attach under another name.")
        store.rows(f"ATTACH IF NOT EXISTS ':memory:' AS {quote_name(database)} (READ_WRITE)")
        self.databases.add(folded)

    def put(self, database: str, schema: str, name: str, remote: Remote) -> None:
        view = quote_name(database, schema, name)
        columns = {column: _local_type(type_) for column, type_ in remote.columns}
        self._store.rows(f"""
            ATTACH IF NOT EXISTS ':memory:' AS {quote_name(database)} (READ_WRITE);
            CREATE SCHEMA IF NOT EXISTS {quote_name(database, schema)};
            {empty_view_sql(view, columns, f"The rows of {name} stay in {database}. Only its releases are here.")};
            COMMENT ON VIEW {view} IS {quote_text(REMOTE_MARK + remote.to_json())}""")

    def drop(self, table: Relation) -> None:
        self._store.rows(f"DROP VIEW IF EXISTS {table.sql}")
        if _key(table) in self._saved() and not self._store.read_only:
            with self._store.transaction():
                self._forget(table)

    def remember(self, table: Relation) -> None:
        store = self._store
        if not table.remote or store.read_only or not self._ledger.of(table):
            return
        if self._saved().get(_key(table)) != (text := table.remote.to_json()):
            with store.transaction() as tables:
                self._forget(table)
                self._saved.draft()[_key(table)] = text
                tables.insert("dp_remote", [*_key(table), text])

    def _forget(self, table: Relation) -> None:
        self._saved.draft().pop(_key(table), None)
        where = "attachment = ? AND schema_name = ? AND table_name = ?"
        self._store.rows(f"DELETE FROM {self._store.schema}.dp_remote WHERE {where}", *_key(table))

    def _read(self) -> dict[tuple[str, str, str], str]:
        store = self._store
        rows = store.rows(f"FROM {store.schema}.dp_remote") if store.version() else []
        return {(database, schema, name): text for database, schema, name, text in rows}


def _key(table: Relation) -> tuple[str, str, str]:
    return fold(table.database), fold(table.schema), fold(table.name)


def _local_type(sql: str) -> str:
    return (
        sql if column_type(sql) or sql in ("BOOLEAN", "UUID") else "VARCHAR" if sql in ("VARCHAR", "ENUM()") else "BLOB"
    )
