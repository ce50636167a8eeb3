"""The guard: whatever reaches DuckDB through dpsql.connect has first been shown to read no protected table.

A query is judged on DuckDB's own syntax tree, down through views and macros. words.py judges other statements.
"""

from collections.abc import Sequence, Set

import duckdb

from dpsql.catalog import SIDE_LEDGER, STORE_SCHEMA, Catalog, Relation
from dpsql.errors import DPSQLError
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.rewrite import allowed
from dpsql.rewrite.files import FileGuard
from dpsql.rewrite.reads import Node, Reads, path_of, read_query
from dpsql.rewrite.refusal import refusal
from dpsql.rewrite.words import LEDGER_IS_CLOSED, check_words
from dpsql.sql.functions import FunctionList
from dpsql.sql.tokens import Statement


class Guard:
    """Judges one statement, against the catalog as it is now."""

    def __init__(
        self,
        library: Library,
        connection: duckdb.DuckDBPyConnection,
        functions: FunctionList,
        catalog: Catalog,
        about_to_protect: Sequence[Relation] = (),
    ) -> None:
        self.library, self.connection, self.catalog, self.functions = library, connection, catalog, functions
        tables = (r for r in catalog.relations if not r.internal)
        self.protected = [r for r in tables if r in about_to_protect or library.ledger.protects(r)]
        self._followed: set[str] = set()
        self.files = FileGuard(library, connection, self.protected)
        self.active = bool(self.protected) or self.files.guards_data  # a file outlasts DROP TABLE

    def also_protecting(self, tables: Sequence[Relation]) -> "Guard":
        return Guard(self.library, self.connection, self.functions, self.catalog, tables)

    def table(self, path: Sequence[str]) -> Relation | None:
        """The protected table that a name in a query means."""
        return next((r for r in self.catalog.resolve(path) if r in self.protected), None)

    def direct_reads(self, query: Statement) -> list[Relation]:
        """The protected tables that a query names itself. Every other way to one raises."""
        self.files.check_statement(query)
        reads = read_query(self.connection, query.sql) if self.active else None
        if reads is None or reads.writes:
            return []
        self._check_indirect(reads, query, "")
        return [table for node in reads.tables if (table := self.table(path_of(node)))]

    def check(self, statement: Statement, via: str = "") -> None:
        """Raise unless the statement is safe to run. `via` names the view or macro that it is the body of."""
        self.files.check_statement(statement)
        if statement.starts("call"):
            statement = statement.spliced([(0, 1, "FROM")])
        reads = read_query(self.connection, statement.sql)
        if reads is not None:
            if reads.writes:
                self.check_write({fold(part) for node in reads.tables for part in path_of(node)})
            self._check_query(reads, statement, via)
        elif inner := statement.inner():
            if not statement.starts("explain", "prepare"):
                check_words(self, statement.spliced([(*inner, "SELECT 1")]), via)
            self.check(statement.piece(*inner), via)
        else:
            check_words(self, statement, via)

    def _refuse(self, table: Relation, reason: str, via: str) -> DPSQLError:
        return refusal(self.library, table, f"{via} reads it, and no release can stand in there" if via else reason)

    def unsure(self, what: str) -> DPSQLError:
        names = ", ".join(table.label for table in self.protected[:5]) or "the open file"
        return DPSQLError(
            f"{what} could show the rows or statistics of a protected table ({names}), so it is refused.\n"
            "Name the tables and columns that you want plainly; the curator has exact access through con.raw."
        )

    def _candidates(self, path: Sequence[str], via: str = "") -> list[Relation]:
        """A view or macro resolves names from its own schema, so there any relation of that name may be meant."""
        return ([] if via else self.catalog.resolve(path)) or self.catalog.named(path[-1])

    def _check_query(self, reads: Reads, statement: Statement, via: str) -> None:
        if self.active:
            for node in reads.tables:
                self.check_name(path_of(node), via)
            self._check_indirect(reads, statement, via)

    def check_name(self, path: Sequence[str], via: str) -> None:
        for relation in self._candidates(path, via):
            if relation in self.protected:
                raise self._refuse(relation, "this statement would read or change its rows", via)
        self._check_views(path, via)

    def _check_views(self, path: Sequence[str], via: str) -> None:
        found = self._candidates(path, via)
        for view in found:
            if view.definition and view not in self.protected:
                body = Statement(view.definition, {})
                self.follow(body.text(*body.inner() or (0, len(body.tokens))), via or f"the view {view.label}")
        if not found:
            self.files.check_pattern(".".join(path))

    def follow(self, sql: str, via: str) -> None:
        if sql not in self._followed:
            self._followed.add(sql)
            self.check(Statement(sql, {}), via)

    def _check_indirect(self, reads: Reads, statement: Statement, via: str) -> None:
        for node in reads.tables:
            self._check_views(path_of(node), via)
            self._check_catalog_read(fold(path_of(node)[-1]), node, reads)
        macros = self.check_functions(reads.functions, via)
        for node in reads.table_functions:
            name = fold(node["function"]["function_name"])
            if name in allowed.COUNTING_COLUMNS:
                self._check_catalog_read(name, node, reads)
            elif name not in allowed.TABLE_FUNCTIONS and name not in macros:
                self._check_table_function(name, _first_argument(node, statement, via), via)

    def check_functions(self, names: Set[str], via: str) -> Set[str]:
        """Follow the user's macros among `names`, and give those that hide no built-in function."""
        if prying := names & allowed.PRYING:
            raise self.unsure(min(prying))
        if not (names := names - allowed.OWN_FUNCTIONS):
            return set()
        known = self.functions.covering(names)
        for name in names & known.macros.keys():
            for body in known.macros[name]:
                self.follow(body, via or f"the macro {name}")
        return (names & known.macros.keys()) - known.built_in

    def _check_catalog_read(self, name: str, node: Node, reads: Reads) -> None:
        if name in allowed.PRYING:
            raise self.unsure(name)
        column = allowed.COUNTING_COLUMNS.get(name)
        if column and (
            reads.every_column or column in reads.text or reads.columns & {name, fold(node.get("alias", ""))}
        ):
            raise self.unsure(f"{name}.{column}")

    def _check_table_function(self, name: str, argument: list[str] | None, via: str) -> None:
        if argument and name in allowed.TAKE_A_TABLE:
            for text in argument:
                words = {token.word for token in Statement(text, {}).tokens} | {fold(text), *fold(text).split(".")}
                if words & (allowed.COUNTING_COLUMNS.keys() | allowed.PRYING):
                    raise self.unsure(f"{name}()")
                for word in filter(None, [text, *words]):
                    self.check_name([word.strip()], via or f"{name}()")
        elif argument and name == "query":
            self.follow(argument[0], via or "query()")
        elif argument and name in allowed.TAKE_ANY_FILE:
            for text in argument:
                self.files.check_pattern(text)
        else:
            raise self.unsure(f"{name}()" + (f", in {via}," if via else ""))

    def check_write(self, words: Set[str]) -> None:
        """A write can reach further than it says: into the ledger, along a foreign key, or through a trigger."""
        on_path = any(
            r.schema == STORE_SCHEMA and r.rank is not None and r.name in words for r in self.catalog.relations
        )
        if on_path or words & {STORE_SCHEMA, SIDE_LEDGER}:
            raise DPSQLError(LEDGER_IS_CLOSED)
        if not self.active:
            return
        keys = "SELECT table_name, referenced_table FROM system.main.duckdb_constraints() WHERE referenced_table <> ''"
        for pair in self.connection.execute(keys).fetchall():
            for written, other in (pair, pair[::-1]):
                for table in self.catalog.named(other):
                    if fold(written) in words and table in self.protected:
                        raise self._refuse(table, f"a foreign key ties {written} to its rows", "")
        triggers = "SELECT table_name, trigger_name, sql FROM system.main.duckdb_triggers()"
        for written, name, sql in self.connection.execute(triggers).fetchall():
            if fold(written) in words:
                self.follow(sql, f"the trigger {name}")


def _first_argument(node: Node, statement: Statement, via: str) -> list[str] | None:
    """The text of a table function's first argument, or of each item if it is a list. None if it is computed."""
    first = node["function"].get("arguments", [{}])[0]
    if "expression" not in first or first.get("name"):
        return None
    value = first["expression"]
    items = (
        [item["expression"] for item in value.get("arguments", ())]
        if value.get("function_name") == "list_value"
        else [value]
    )
    texts = []
    for item in items:
        text = item.get("literal", {}).get("text") or statement.parameters.get(fold(item.get("identifier", "")))
        if item["type"] == "COLUMN_REF" and not via:  # in a macro it may be a parameter
            text = ".".join(item["column_names"])
        if not isinstance(text, str):
            return None
        texts.append(text)
    return texts
