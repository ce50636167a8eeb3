"""The guard: whatever reaches DuckDB through dpsql.connect has first been shown to read no protected table.

A query is judged on DuckDB's own syntax tree, down through views and macros. DuckDB gives no tree for other
statements, so there every word is taken for a table's name unless sqlglot shows that it is something else.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence, Set

import duckdb
from sqlglot import exp

from dpsql.catalog import SIDE_LEDGER, STORE_SCHEMA, Catalog, Relation
from dpsql.errors import DPSQLError
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.rewrite import allowed
from dpsql.rewrite.files import FileGuard
from dpsql.rewrite.macros import FunctionList
from dpsql.rewrite.parsing import parse
from dpsql.rewrite.reads import Node, Reads, path_of, read_query
from dpsql.rewrite.refusal import Unanswerable, refusal
from dpsql.rewrite.tokens import Statement

_UNDERSTOOD = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Create, exp.Alter, exp.Pivot, exp.Select)
_LEDGER = (
    f"The schema {STORE_SCHEMA} holds the ledger and the releases, and cannot be changed through this connection. "
    "Use dp_protect, dp_histogram and dp_retire."
)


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
        self._files = FileGuard(library, connection, self.protected)

    def also_protecting(self, tables: Sequence[Relation]) -> "Guard":
        return Guard(self.library, self.connection, self.functions, self.catalog, tables)

    def table(self, path: Sequence[str]) -> Relation | None:
        """The protected table that a name in a query means."""
        return next((r for r in self._candidates(path) if r in self.protected), None)

    def direct_reads(self, query: Statement) -> list[Relation]:
        """The protected tables that a query names itself. Every other way to one raises."""
        self._files.check_statement(query)
        reads = read_query(self.connection, query.sql) if self.protected else None
        if reads is None or reads.writes:
            return []
        self._check_indirect(reads, query, "")
        return [table for node in reads.tables if (table := self.table(path_of(node)))]

    def check(self, statement: Statement, via: str = "") -> None:
        """Raise unless the statement is safe to run. `via` names the view or macro that it is the body of."""
        self._files.check_statement(statement)
        if statement.starts("call"):
            statement = statement.spliced([(0, 1, "FROM")])
        reads = read_query(self.connection, statement.sql)
        if reads is not None:
            if reads.writes:
                self._check_write({fold(part) for node in reads.tables for part in path_of(node)})
            self._check_query(reads, statement, via)
        elif inner := statement.inner():
            if not statement.starts("explain", "prepare"):
                self._check_words(statement.spliced([(*inner, "SELECT 1")]), via)
            self.check(statement.piece(*inner), via)
        else:
            self._check_words(statement, via)

    def _refuse(self, table: Relation, reason: str, via: str) -> DPSQLError:
        return refusal(self.library, table, f"{via} reads it, and no release can stand in there" if via else reason)

    def _unsure(self, what: str) -> DPSQLError:
        names = ", ".join(table.label for table in self.protected[:5])
        return DPSQLError(
            f"{what} could show the rows or statistics of a protected table ({names}), so it is refused.\n"
            "Name the tables and columns that you want plainly; the curator has exact access through con.raw."
        )

    def _candidates(self, path: Sequence[str], via: str = "") -> list[Relation]:
        """A view or macro resolves names from its own schema, so there any relation of that name may be meant."""
        return ([] if via else self.catalog.resolve(path)) or self.catalog.named(path[-1])

    def _check_query(self, reads: Reads, statement: Statement, via: str) -> None:
        if self.protected:
            for node in reads.tables:
                self._check_name(path_of(node), via)
            self._check_indirect(reads, statement, via)

    def _check_name(self, path: Sequence[str], via: str) -> None:
        for relation in self._candidates(path, via):
            if relation in self.protected:
                raise self._refuse(relation, "this statement would read or change its rows", via)
        self._check_views(path, via)

    def _check_views(self, path: Sequence[str], via: str) -> None:
        found = self._candidates(path, via)
        for view in found:
            if view.definition and view not in self.protected:
                body = Statement(view.definition, {})
                self._follow(body.text(*body.inner() or (0, len(body.tokens))), via or f"the view {view.label}")
        if not found:
            self._files.check_pattern(".".join(path))

    def _follow(self, sql: str, via: str) -> None:
        if sql not in self._followed:
            self._followed.add(sql)
            self.check(Statement(sql, {}), via)

    def _check_indirect(self, reads: Reads, statement: Statement, via: str) -> None:
        for node in reads.tables:
            self._check_views(path_of(node), via)
            self._check_catalog_read(fold(path_of(node)[-1]), node, reads)
        macros = self._check_functions(reads.functions, via)
        for node in reads.table_functions:
            name = fold(node["function"]["function_name"])
            if name in allowed.COUNTING_COLUMNS:
                self._check_catalog_read(name, node, reads)
            elif name not in allowed.TABLE_FUNCTIONS and name not in macros:
                self._check_table_function(name, _first_argument(node, statement, via), via)

    def _check_functions(self, names: Set[str], via: str) -> Set[str]:
        """Follow the user's macros among `names`, and give those that hide no built-in function."""
        if prying := names & allowed.PRYING:
            raise self._unsure(min(prying))
        if not (names := names - allowed.OWN_FUNCTIONS):
            return set()
        known = self.functions.covering(names)
        for name in names & known.macros.keys():
            for body in known.macros[name]:
                self._follow(body, via or f"the macro {name}")
        return (names & known.macros.keys()) - known.built_in

    def _check_catalog_read(self, name: str, node: Node, reads: Reads) -> None:
        if name in allowed.PRYING:
            raise self._unsure(name)
        column = allowed.COUNTING_COLUMNS.get(name)
        if column and (
            reads.every_column or column in reads.text or reads.columns & {name, fold(node.get("alias", ""))}
        ):
            raise self._unsure(f"{name}.{column}")

    def _check_table_function(self, name: str, argument: list[str] | None, via: str) -> None:
        if argument and name in allowed.TAKE_A_TABLE:
            for text in argument:
                words = {token.word for token in Statement(text, {}).tokens} | {fold(text), *fold(text).split(".")}
                if words & (allowed.COUNTING_COLUMNS.keys() | allowed.PRYING):
                    raise self._unsure(f"{name}()")
                for word in filter(None, [text, *words]):
                    self._check_name([word.strip()], via or f"{name}()")
        elif argument and name == "query":
            self._follow(argument[0], via or "query()")
        elif argument and name in allowed.TAKE_ANY_FILE:
            for text in argument:
                self._files.check_pattern(text)
        else:
            raise self._unsure(f"{name}()" + (f", in {via}," if via else ""))

    def _check_write(self, words: Set[str]) -> None:
        """A write can reach further than it says: into the ledger, along a foreign key, or through a trigger."""
        on_path = any(
            r.schema == STORE_SCHEMA and r.rank is not None and r.name in words for r in self.catalog.relations
        )
        if on_path or words & {STORE_SCHEMA, SIDE_LEDGER}:
            raise DPSQLError(_LEDGER)
        if not self.protected:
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
                self._follow(sql, f"the trigger {name}")

    def _check_words(self, statement: Statement, via: str) -> None:
        tokens = statement.tokens
        words = Counter(token.word for token in tokens)
        if any(STORE_SCHEMA in word for word in words) and statement.starts("set", "use", "pragma"):
            raise DPSQLError(_LEDGER)
        if not statement.starts("set", "reset", "use", "pragma"):
            self._check_write(words.keys())
        for token, after in zip(tokens, [*tokens[1:], None], strict=False):
            if token.word in self.library.stand_ins.databases and (
                statement.starts("use") or (after and after.is_("."))
            ):
                raise DPSQLError(
                    f"{token.word} is attached for publishing only, so nothing can be made, changed or used there. "
                    f"Name a table as {token.word}.table in dp_histogram, then count it."
                )
        if statement.starts("execute"):
            prepared = "SELECT name, statement FROM system.main.duckdb_prepared_statements()"
            for name, sql in self.connection.execute(prepared).fetchall():
                if fold(name) in words:
                    self._follow(sql, f"the prepared statement {name}")
        if not self.protected:
            return
        self._check_kind(statement)
        if statement.starts("pragma") and tokens[1].word in allowed.PRAGMAS:
            return
        called = {token.word for token, after in itertools.pairwise(tokens) if after.text == "("}
        self._check_functions(called, via)
        if risky := (called & self.functions.covering(set()).of_tables) - allowed.TABLE_FUNCTIONS:
            raise self._unsure(f"{min(risky)}() in this kind of statement")
        if hidden := words.keys() & (allowed.COUNTING_COLUMNS.keys() | allowed.PRYING):
            raise self._unsure(min(hidden))
        for token, after in itertools.pairwise(tokens):
            if token.is_("from", "join", "using") and after.text[0] in "'\"":
                self._files.check_pattern(after.text[1:-1])
        if suspects := [word for word in words if self.catalog.named(word)]:
            words.subtract(_harmless_words(statement))
            for word in suspects:
                if words[word] > 0:
                    self._check_name([word], via)

    def _check_kind(self, statement: Statement) -> None:
        tokens = statement.tokens
        for token, after in itertools.pairwise(tokens):
            escaped = after.kind == "string_const" and after.text[0] != "'" and "\\" in after.text
            if escaped or token.kind == after.kind == "string_const" or token.text + after.text[0] in ('&"', "&'"):
                raise self._unsure("A name or string that is escaped or in pieces")
        if statement.starts("copy") and tokens[1].is_("from"):
            raise self._unsure("COPY FROM DATABASE")
        if statement.starts("pragma"):
            if tokens[1].word not in allowed.PRAGMAS and not statement.find("="):
                raise self._unsure(f"PRAGMA {tokens[1].word}")
        elif any(one.type.name not in allowed.STATEMENTS for one in self.connection.extract_statements(statement.sql)):
            raise self._unsure(statement.text(0, min(len(tokens), 3)))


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


def _harmless_words(statement: Statement) -> Iterable[str]:
    """Each use of a word that reads no table: a column, a text value, or a table being made, dropped or renamed."""
    try:
        tree = parse(statement.sql)
    except Unanswerable:
        return
    renames = isinstance(tree, exp.Alter) and all(isinstance(a, exp.AlterRename) for a in tree.args["actions"])
    if renames or isinstance(tree, exp.Drop):
        yield from (fold(table.name) for table in tree.find_all(exp.Table))
    elif statement.creates("table", "view") and (target := tree.this.find(exp.Table)):
        yield fold(target.name)
    for node in tree.find_all(exp.Identifier, exp.Literal):
        parent = node.parent
        if isinstance(node, exp.Literal):
            harmless = isinstance(parent, exp.Tuple | exp.Alias | exp.Select | exp.Condition)
        else:
            listed = isinstance(parent, exp.Schema) and node.arg_key == "expressions"
            harmless = listed or isinstance(parent, exp.Column | exp.ColumnDef | exp.Alias)
        if harmless and isinstance(tree, _UNDERSTOOD):
            yield fold(node.name)
