"""What is protected, and what else the catalog holds. It is good for as long as the catalog does not change."""

from dataclasses import dataclass
from functools import cached_property

from duckdb import DuckDBPyConnection

from dpsql.guard.mentions import Names
from dpsql.guard.paths import Files, OpenedFile
from dpsql.sql.catalog import Catalog, Relation
from dpsql.sql.functions import FunctionList, Functions


@dataclass(frozen=True)
class Scene:
    connection: DuckDBPyConnection
    catalog: Catalog
    functions: FunctionList
    protected: list[Relation]
    home: str | None = None  # the file of the database that the ledger belongs to
    opened: OpenedFile | None = None

    @cached_property
    def files(self) -> Files:
        labels = {path: r.label for r in self.protected if not r.remote and (path := r.origin or self.home)}
        file = self.opened
        if file and (file.in_ledger or any(set(r.places) & set(file.table.places) for r in self.protected)):
            return Files(self.connection, labels | {str(file.path): file.table.label}, has_data_file=True)
        return Files(self.connection, labels)

    @cached_property
    def plans_show_everything(self) -> bool:
        """A plan does not name a view, and is made only after files have been read."""
        return not (self.files.has_data_file or any(table.definition for table in self.protected))

    def known_functions(self, names: Names) -> Functions:
        """Read afresh if a syntax tree shows that a user's macro is called."""
        called = names.functions if names.exact else set()
        return self.functions.covering({name for name in called if not is_own(name)})

    def prepared(self) -> list[tuple[str, str]]:
        return self.connection.execute(
            "SELECT name, statement FROM system.main.duckdb_prepared_statements()"
        ).fetchall()

    @cached_property
    def foreign_keys(self) -> list[tuple[str, Relation]]:
        """The name of each table that is tied to a protected one, and that one."""
        sql = "SELECT table_name, referenced_table FROM system.main.duckdb_constraints() WHERE referenced_table <> ''"
        pairs = self.connection.execute(sql).fetchall()
        both_ways = pairs + [pair[::-1] for pair in pairs]
        return [(name, r) for name, other in both_ways for r in self.catalog.named(other) if r in self.protected]

    @cached_property
    def triggers(self) -> list[tuple[str, str, str]]:
        sql = "SELECT table_name, trigger_name, sql FROM system.main.duckdb_triggers()"
        return self.connection.execute(sql).fetchall()


def is_own(function: str) -> bool:
    return function.startswith(("dp_", "_dp_"))
