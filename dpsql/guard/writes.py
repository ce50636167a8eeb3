"""What dpsql keeps in the database for itself, which no statement may change."""

import itertools
from collections.abc import Set

from dpsql.errors import DPSQLError
from dpsql.sql.catalog import FILE_MARK, SIDE_LEDGER, STORE_SCHEMA, Catalog
from dpsql.sql.tokens import Statement

_WRITES = frozenset({"insert", "update", "delete", "merge", "truncate", "copy"})
_DEFINITIONS = ("create", "alter", "drop", "comment")


def ledger_is_closed() -> DPSQLError:
    return DPSQLError(
        f"The schema {STORE_SCHEMA} holds the ledger and the releases, and cannot be changed through this connection. "
        "Use dp_protect, dp_histogram and dp_retire."
    )


def defines(statement: Statement) -> bool:
    return statement.starts(*_DEFINITIONS)


def written_words(statement: Statement) -> set[str]:
    """The words among which is the name of whatever the statement changes."""
    if not (defines(statement) or statement.starts("detach") or statement.words & _WRITES):
        return set()
    tokens = statement.tokens
    if (inner := statement.inner()) and not any(token.is_(*_WRITES) for token in tokens[slice(*inner)]):
        tokens = tokens[: inner[0]] + tokens[inner[1] :]
    return {token.word for token in tokens}


def may_change_ledger(statement: Statement, catalog: Catalog) -> bool:
    if statement.starts("set", "use", "pragma") and not statement.tokens[1].is_("variable"):
        return any(STORE_SCHEMA in word for word in statement.words)
    words = written_words(statement)
    on_path = (r for word in words for r in catalog.named(word) if r.internal and r.rank is not None)
    return bool(words & {STORE_SCHEMA, SIDE_LEDGER}) or any(on_path)


def check_definition(statement: Statement, catalog: Catalog, publish_only: Set[str]) -> None:
    tokens = statement.tokens
    if statement.starts("comment") and tokens[2].is_("table"):
        name = tokens[statement.name_end(3) - 1].word
        if any(FILE_MARK in table.comment for table in catalog.named(name)):
            raise DPSQLError(
                "The comment of a file's table ties it to the ledger, and cannot be changed. Leave it as it is."
            )
    if statement.starts("use"):
        databases = set(statement.words)
    elif defines(statement):
        databases = {token.word for token, after in itertools.pairwise(tokens) if after.is_(".")}
    else:
        return
    for name in databases & publish_only:
        raise DPSQLError(
            f"{name} is attached for publishing only, so nothing can be made, changed or used there. "
            f"Name a table as {name}.table in dp_histogram, then count it."
        )
