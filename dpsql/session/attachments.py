"""The engines that a connection has attached, and the way from a name such as lake.visits to a table in one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import duckdb

from dpsql.errors import DPSQLError, collecting_notices, did_you_mean, notify
from dpsql.releases.library import Library
from dpsql.sql.catalog import Catalog, Relation, split_name
from dpsql.sql.quoting import fold
from dpsql.sql.tokens import Statement
from dpsql.store.copies import carry_over, counted_elsewhere

if TYPE_CHECKING:
    from dpsql.sources.engine import Engine


class Attachments:
    def __init__(self, library: Library) -> None:
        self._library = library
        self.engines: dict[str, Engine] = {}  # by folded name
        self.tables: dict[str, list[str]] = {}  # as they were listed at attaching

    def attach(self, name: str, target: object) -> None:
        from dpsql.sources.opening import open_engine

        if not (isinstance(name, str) and name.isidentifier() and not name.startswith("_dp")):
            raise DPSQLError("The name comes first, and is a plain word, as in attach('warehouse', 'postgresql://…').")
        engine, library = open_engine(name, target), self._library
        try:
            tables = engine.tables()
            for other, known in self.engines.items():
                if other != fold(name) and known.origin == engine.origin and known.session is not engine.session:
                    raise DPSQLError(
                        f"{other} is another Spark session, whose tables could not be told from those of {name}. "
                        "Attach one session, or use a ledger for each."
                    )
            with library.store.writing:
                library.stand_ins.claim(name)
                for table in self._committed().relations:
                    if fold(table.database) == fold(name):
                        self._renew(engine, table)
        except BaseException:
            engine.close()
            raise
        if before := self.engines.get(fold(name)):
            before.close()
        self.engines[fold(name)], self.tables[fold(name)] = engine, tables

    def _renew(self, engine: "Engine", table: Relation) -> None:
        """Bring a stand-in up to date with the engine that now has its name."""
        stand_ins = self._library.stand_ins
        if not (table.remote and _still_means(engine, table)):
            stand_ins.drop(table)
        elif table.remote.address != engine.address:
            remote = replace(table.remote, address=engine.address)
            stand_ins.put(table.database, table.schema, table.name, remote)
            stand_ins.remember(replace(table, remote=remote))

    def close(self) -> None:
        for engine in self.engines.values():
            engine.close()

    def labels(self) -> list[str]:
        return [f"{name}.{table}" for name, tables in self.tables.items() for table in tables]

    def fetch(self, path: Sequence[str], catalog: Catalog) -> Relation | None:
        """A remote table as it is now, with its stand-in up to date. None if the name is not of an attached engine."""
        if len(path) < 2 or (engine := self.engines.get(fold(path[0]))) is None:
            return None
        remote = engine.describe(path[1:]) if len(path) <= 4 else None
        if list(map(fold, path[1:-1])) == ["main"]:  # as DuckDB calls the schema of a stand-in that was given none
            remote, named = engine.describe(path[-1:]), remote
            if named not in (None, remote):
                raise DPSQLError(
                    f"Here main means the default schema of {path[0]}. Attach it with main as that schema."
                )
        if remote is None:
            hint = did_you_mean(path[-1], engine.tables()) or " Check its name, and its schema."
            raise DPSQLError(f"{path[0]} has no table {'.'.join(path[1:])!r}.{hint}")
        spellings = Counter(fold(column) for column, _ in remote.columns)
        remote = replace(remote, columns=tuple(pair for pair in remote.columns if spellings[fold(pair[0])] == 1))
        with self._library.store.writing:
            if not ((table := _stand_in(catalog, path)) and table.remote == remote):
                self._library.stand_ins.put(path[0], _schema(path), remote.path[-1], remote)
                table = _stand_in(self._committed(), [*path[:-1], remote.path[-1]])
            assert table is not None
            carried = carry_over(self._library.store, self._library.ledger, table)
            self._library.stand_ins.remember(table)
        if notice := carried or counted_elsewhere(self._library.ledger, table):
            notify(notice)
        return table

    def discover(self, statement: Statement, connection: duckdb.DuckDBPyConnection) -> list[str]:
        """Give a stand-in to each remote table that a statement reads and that has none. Gives the notices."""
        if not self._library.stand_ins.databases:
            return []
        with collecting_notices() as notices:
            self._discover(statement, connection)
        return notices

    def _discover(self, statement: Statement, connection: duckdb.DuckDBPyConnection) -> None:
        for path in self._named(statement):
            table = _stand_in(self._library.catalog(connection), path)
            if fold(path[0]) not in self.engines or (table and path[1:-1] != ["main"]):
                if table and (notice := counted_elsewhere(self._library.ledger, table)):
                    notify(notice)
                continue
            self.fetch(path, self._committed())
            if not _stand_in(self._library.catalog(connection), path):
                raise DPSQLError(f"This transaction began before {'.'.join(path)} was known here. COMMIT, then ask.")

    def _named(self, statement: Statement) -> Iterator[list[str]]:
        tokens = statement.tokens
        for i in statement.table_places():
            if (
                tokens[i].word in self._library.stand_ins.databases
                and (end := statement.name_end(i)) > i + 1
                and not tokens[i - 1].is_("table")
            ):
                yield split_name(statement.text(i, end))

    def _committed(self) -> Catalog:
        with self._library.store.cursor() as cursor:
            return self._library.catalog(cursor)


def _still_means(engine: "Engine", table: Relation) -> bool:
    """Releases must not answer for another server's table, or another schema's. Those of a dropped one go on."""
    if table.origin != engine.origin:
        return False
    try:
        remote = engine.describe([*table.schema.split(".") * (table.schema != "main"), table.name])
    except DPSQLError:
        return False
    return remote is None or not set(remote.places).isdisjoint(table.places)


def _stand_in(catalog: Catalog, path: Sequence[str]) -> Relation | None:
    return next(iter(catalog.resolve([path[0], _schema(path), path[-1]])), None)


def _schema(path: Sequence[str]) -> str:
    return ".".join(path[1:-1]) or "main"
