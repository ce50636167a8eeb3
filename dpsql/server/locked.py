"""An export, opened so that DuckDB itself refuses all but questions, whatever gets past the guard."""

from pathlib import Path

import duckdb
import numpy as np

from dpsql.connection import Opened, open_session
from dpsql.server.catalog import Table
from dpsql.server.terms import LOCKS, Limits


def open_locked(export: Path, limits: Limits) -> Opened:
    opened = open_session(str(export), True, None, limits.config)
    opened.runner.install_macros()  # statements are also described on the bare connection
    opened.runner.connection.execute(LOCKS)
    return opened


def served_tables(opened: Opened) -> list[Table]:
    """A protected table has only its published columns here. A remote one's database shows as its schema."""
    tables = []
    for relation in opened.catalog().relations:
        if relation.internal or relation.database == "temp" or (relation.origin and relation.schema != "main"):
            continue
        described = opened.runner.connection.execute(f"FROM {relation.sql} LIMIT 0").description
        releases = ", ".join(record.name for record in opened.library.answering(relation))
        comment = f"Protected: ask for aggregates. Releases: {releases}" if releases else relation.comment
        schema = relation.database if relation.origin else relation.schema
        tables.append(Table(schema, relation.name, [(name, type_) for name, type_, *_ in described], comment))
    return tables


def lock_default_connection(limits: Limits) -> None:
    """`duckdb.sqltype` and the like would open one with no limit, for a client's text."""
    duckdb.set_default_connection(duckdb.connect(config={**limits.config}).execute(LOCKS))


def warm_up(export: Path, limits: Limits) -> None:
    """What is imported and worked out before the fork, no client has to wait for."""
    import dpsql.rewrite.query  # noqa: F401

    with open_locked(export, limits) as opened:
        opened.runner.scratch.table({"number": np.zeros(1)})
        opened.con.execute("SELECT ?, now() FROM dp_releases()", [0]).fetchall()
