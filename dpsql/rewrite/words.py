"""The guard on statements that DuckDB gives no syntax tree for.

Every word is taken for a table's name, unless sqlglot shows that it is something else.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sqlglot import exp

from dpsql.catalog import FILE_MARK, STORE_SCHEMA
from dpsql.errors import DPSQLError
from dpsql.quoting import fold
from dpsql.rewrite import allowed
from dpsql.rewrite.parsing import parse
from dpsql.rewrite.refusal import Unanswerable
from dpsql.sql.tokens import Statement

if TYPE_CHECKING:
    from dpsql.rewrite.guard import Guard

_UNDERSTOOD = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Create, exp.Alter, exp.Pivot, exp.Select)
LEDGER_IS_CLOSED = (
    f"The schema {STORE_SCHEMA} holds the ledger and the releases, and cannot be changed through this connection. "
    "Use dp_protect, dp_histogram and dp_retire."
)


def check_words(guard: "Guard", statement: Statement, via: str) -> None:
    tokens = statement.tokens
    words = Counter(token.word for token in tokens)
    if any(STORE_SCHEMA in word for word in words) and statement.starts("set", "use", "pragma"):
        raise DPSQLError(LEDGER_IS_CLOSED)
    if not statement.starts("set", "reset", "use", "pragma"):
        guard.check_write(words.keys())
    if statement.starts("comment") and any(FILE_MARK in r.comment for word in words for r in guard.catalog.named(word)):
        raise DPSQLError(
            "The comment of a file's table ties it to the ledger, and cannot be changed. Leave it as it is."
        )
    defines = statement.starts("create", "alter", "drop", "comment")
    for token, after in zip(tokens, [*tokens[1:], None], strict=False):
        if token.word in guard.library.stand_ins.databases and (
            statement.starts("use") or (defines and after and after.is_("."))
        ):
            raise DPSQLError(
                f"{token.word} is attached for publishing only, so nothing can be made, changed or used there. "
                f"Name a table as {token.word}.table in dp_histogram, then count it."
            )
    if statement.starts("execute"):
        prepared = "SELECT name, statement FROM system.main.duckdb_prepared_statements()"
        for name, sql in guard.connection.execute(prepared).fetchall():
            if fold(name) in words:
                guard.follow(sql, f"the prepared statement {name}")
    if not guard.active:
        return
    _check_kind(guard, statement)
    if statement.starts("pragma") and tokens[1].word in allowed.PRAGMAS:
        return
    called = {token.word for token, after in itertools.pairwise(tokens) if after.text == "("}
    guard.check_functions(called, via)
    if risky := (called & guard.functions.covering(set()).of_tables) - allowed.TABLE_FUNCTIONS:
        raise guard.unsure(f"{min(risky)}() in this kind of statement")
    if hidden := words.keys() & (allowed.COUNTING_COLUMNS.keys() | allowed.PRYING):
        raise guard.unsure(min(hidden))
    for token, after in itertools.pairwise(tokens):
        if token.is_("from", "join", "using") and after.text[0] in "'\"":
            guard.files.check_pattern(after.text[1:-1])
    if suspects := [word for word in words if guard.catalog.named(word)]:
        words.subtract(_harmless_words(statement))
        for word in suspects:
            if words[word] > 0:
                guard.check_name([word], via)


def _check_kind(guard: "Guard", statement: Statement) -> None:
    tokens = statement.tokens
    for token, after in itertools.pairwise(tokens):
        escaped = after.kind == "string_const" and after.text[0] != "'" and "\\" in after.text
        if escaped or token.kind == after.kind == "string_const" or token.text + after.text[0] in ('&"', "&'"):
            raise guard.unsure("A name or string that is escaped or in pieces")
    if statement.starts("copy") and tokens[1].is_("from"):
        raise guard.unsure("COPY FROM DATABASE")
    if statement.starts("pragma"):
        if tokens[1].word not in allowed.PRAGMAS and not statement.find("="):
            raise guard.unsure(f"PRAGMA {tokens[1].word}")
    elif any(one.type.name not in allowed.STATEMENTS for one in guard.connection.extract_statements(statement.sql)):
        raise guard.unsure(statement.text(0, min(len(tokens), 3)))


def _harmless_words(statement: Statement) -> Iterable[str]:
    """Each use of a word that reads no table: a column, a text value, or a table being made, dropped or renamed."""
    try:
        tree = parse(statement.sql)
    except Unanswerable:
        return
    # sqlglot takes RENAME a TO b, of a column, for a rename of the table.
    whole = any(token.is_("rename") and after.is_("to") for token, after in itertools.pairwise(statement.tokens))
    renames = (
        whole and isinstance(tree, exp.Alter) and all(isinstance(a, exp.AlterRename) for a in tree.args["actions"])
    )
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
