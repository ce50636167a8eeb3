"""Running SQL for a person: from a script, or at the prompt."""

import sys
import warnings
from contextlib import suppress

import duckdb

from dpsql.connection import Connection
from dpsql.errors import DPSQLError, DPSQLWarning
from dpsql.rewrite.tokens import Statement
from dpsql.shell.output import Printer, harmless

_SILENT = ("create", "drop", "alter", "insert", "update", "delete", "begin", "commit", "rollback", "set", "use")


def report(kind: str, message: object) -> None:
    sys.stdout.flush()
    print(f"{kind}: {harmless(str(message))}", file=sys.stderr)


def run_script(con: Connection, script: str, show: Printer) -> bool:
    """Run statements up to the first error, and say whether there was none."""
    try:
        for statement in duckdb.extract_statements(script):
            _run(con, statement.query, show)
    except (DPSQLError, duckdb.Error) as error:
        report("Error", error)
        return False
    except RuntimeError as error:
        if "interrupted" in str(error):  # DuckDB's report of Ctrl-C
            raise KeyboardInterrupt from None
        raise
    return True


def prompt(con: Connection, show: Printer) -> None:
    with suppress(ImportError):
        import readline  # noqa: F401  (importing it gives input() line editing)
    print("End a statement with a semicolon. Ctrl-D leaves.")
    typed = ""
    while True:
        try:
            typed += input("   ...> " if typed else "dpsql> ") + "\n"
            if typed.strip() in (".quit", ".exit"):
                return
            if _is_complete(typed):
                script, typed = typed, ""
                run_script(con, script, show)
        except KeyboardInterrupt:
            typed = ""
            print()
        except EOFError:
            print()
            return


def _is_complete(typed: str) -> bool:
    starts = [start for start, kind in duckdb.tokenize(typed) if kind.name != "comment"]
    return not typed.strip() or (bool(starts) and typed.encode()[starts[-1] :].startswith(b";"))


def _run(con: Connection, sql: str, show: Printer) -> None:
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", DPSQLWarning)
        con.execute(sql)
    statement, names = Statement(sql, {}), [column[0] for column in con.description or ()]
    if names and names != ["Success"] and not (statement.starts(*_SILENT) and not statement.find("returning")):
        show(con)
    for notice in notices:
        report("Notice", notice.message)
