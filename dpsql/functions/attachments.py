"""The engines that a connection has attached, and the way from a name such as lake.visits to a table in one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from dpsql.catalog import Catalog, Relation, split_name
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.rewrite.tokens import Statement

if TYPE_CHECKING:
    from dpsql.sources.engine import Engine


class Attachments:
    def __init__(self, library: Library) -> None:
        self._library = library
        self.engines: dict[str, Engine] = {}  # by folded name
        self.tables: dict[str, list[str]] = {}  # as they were listed at attaching

    def attach(self, name: str, target: object) -> None:
        from dpsql.sources.engine import open_engine

        if not (isinstance(name, str) and name.isidentifier() and not name.startswith("_dp")):
            raise DPSQLError("The name comes first, and is a plain word, as in attach('warehouse', 'postgresql://…').")
        engine, library = open_engine(name, target), self._library
        try:
            tables = engine.tables()
            with library.store.writing:
                library.stand_ins.claim(name)
                for table in self._committed().relations:  # releases must not answer for another server's table
                    if fold(table.database) == fold(name) and table.origin != engine.origin:
                        library.stand_ins.drop(table)
        except BaseException:
            engine.close()
            raise
        if before := self.engines.get(fold(name)):
            before.close()
        self.engines[fold(name)], self.tables[fold(name)] = engine, tables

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
            self._library.stand_ins.remember(table)
        return table

    def discover(self, statement: Statement) -> None:
        """Give a stand-in to each remote table that a statement names and that has none."""
        for path in self._named(statement) if self.engines else ():
            if not _stand_in(catalog := self._committed(), path):
                self.fetch(path, catalog)

    def _named(self, statement: Statement) -> Iterator[list[str]]:
        tokens = statement.tokens
        for i in range(1, len(tokens)):
            if tokens[i].word in self.engines and tokens[i - 1].is_("from", "join", "describe", "summarize"):
                end = i + 1
                while end + 1 < len(tokens) and tokens[end].text == ".":
                    end += 2
                if end > i + 1:
                    yield split_name(statement.text(i, end))

    def _committed(self) -> Catalog:
        with self._library.store.cursor() as cursor:
            return self._library.catalog(cursor)


def _stand_in(catalog: Catalog, path: Sequence[str]) -> Relation | None:
    return next(iter(catalog.resolve([path[0], _schema(path), path[-1]])), None)


def _schema(path: Sequence[str]) -> str:
    return ".".join(path[1:-1]) or "main"
