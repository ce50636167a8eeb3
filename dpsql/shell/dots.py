"""The dot commands, and the running of scripts, which may hold them."""

import fnmatch
import os
import shlex
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.files.decoding import read_text
from dpsql.interrupts import interruptible
from dpsql.shell.footers import standing
from dpsql.shell.output import MODES
from dpsql.shell.scripts import pieces
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import columns_of, one_line, remark, report, width
from dpsql.sql.catalog import Catalog, Relation, split_name
from dpsql.sql.quoting import fold, readable_name, typed_label

_GAUGE = 20


class Quit(Exception):
    pass


@dataclass(frozen=True)
class Command:
    arguments: str
    does: str
    run: Callable[..., None]
    counts: range = range(1)  # of arguments


def run_script(shell: Shell, script: str, source: object = None) -> bool:
    """Run statements and commands up to the first error, and say whether there was none."""
    try:
        _run(shell, script, source)
    except (DPSQLError, duckdb.Error) as error:
        report("Error", "\n".join([str(error), *getattr(error, "__notes__", ())]))
        return False
    except BrokenPipeError:
        raise
    except OSError as error:
        report(
            "Error", f"{error.filename or 'The output'} cannot be used: {error.strerror}. Check the path and the disk."
        )
        return False
    return True


def _run(shell: Shell, script: str, source: object) -> None:
    start = end = 0
    try:
        with interruptible(shell.opened.runner.connection):
            for piece in pieces(script):
                start = script.index(piece, end)
                end = start + len(piece)
                _command(shell, piece) if piece.startswith(".") else shell.run(piece)
    except (DPSQLError, duckdb.Error) as error:
        if source:
            error.add_note(f"The statement starts on line {len(script[: start + 1].splitlines())} of {source}.")
        raise
    except UnicodeEncodeError:
        raise DPSQLError("The text holds bytes that are not UTF-8. Set the terminal to UTF-8.") from None


def _command(shell: Shell, line: str) -> None:
    name, rest = [*line.rstrip("; \t").split(None, 1), ""][:2]
    command = COMMANDS.get(name.lower().replace(".exit", ".quit"))
    if command is None:
        raise DPSQLError(f"There is no command {name}.{did_you_mean(name, COMMANDS)} .help lists them.")
    words = shlex.shlex(rest, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""  # a Windows path has backslashes
    try:
        arguments = [rest] * bool(rest) if command.run is _explain else list(words)
    except ValueError:
        raise DPSQLError(f"A quote after {name} is not closed. Close it.") from None
    if len(arguments) not in command.counts:
        raise DPSQLError(f"Use {name} like this: {name} {command.arguments}".rstrip())
    command.run(shell, *arguments)


def _help(shell: Shell, topic: str = "") -> None:
    for name, command in COMMANDS.items():
        if topic.lstrip(".") in name:
            shell.say(f"{f'{name} {command.arguments}':<26} {command.does}")
    shell.say(
        "\nPublish once:  FROM dp_histogram('patients', 'age', eps=>0.5, lo=>0, hi=>119);"
        "\nThen ask:      SELECT COUNT(*) FROM patients WHERE age BETWEEN 30 AND 45;"
        "\nTab completes, Ctrl-R searches the history, Ctrl-C cancels, Ctrl-D leaves."
    )


def _relations(catalog: Catalog, pattern: str) -> list[Relation]:
    return [r for r in catalog.relations if not r.internal and _matches(pattern, r.name, r.label)]


def _matches(pattern: str, *names: str) -> bool:
    return any(fnmatch.fnmatchcase(fold(name), fold(pattern).replace("%", "*")) for name in names)


def _tables(shell: Shell, pattern: str = "*") -> None:
    library = shell.opened.library
    rows = [
        (
            r.label,
            library.ledger.protects(r),
            ", ".join(dict.fromkeys(c for x in library.answering(r) for c in x.columns)),
        )
        for r in _relations(shell.opened.catalog(), pattern)
    ]
    known = {fold(row[0]) for row in rows}
    remote = (label for label in shell.opened.runner.attachments.labels() if fold(label) not in known)
    rows += [(label, True, "") for label in remote if _matches(pattern, label, label.partition(".")[2])]
    shell.show(["table_name", "protected", "published"], sorted(rows))


def _schema(shell: Shell, pattern: str = "*") -> None:
    catalog = shell.opened.catalog()
    relations = _relations(catalog, pattern)
    if not relations and pattern != "*":
        relations = [shell.opened.runner.attachments.fetch(split_name(pattern), catalog) or catalog.find(pattern)]
    for relation in relations:
        if relation.definition and not shell.opened.library.ledger.protects(relation):
            shell.say(relation.definition)
            continue
        described = shell.opened.con.execute(f"DESCRIBE {relation.sql}").fetchall()
        columns = (f"  {readable_name(row[0])} {row[1]}{' NOT NULL' * (row[2] == 'NO')}" for row in described)
        shell.say(f"CREATE TABLE {typed_label(relation.label)} (\n" + ",\n".join(columns) + "\n);")


def _mode(shell: Shell, typed: str | None = None) -> None:
    if typed is None:
        shell.say(shell.mode)
    elif (mode := {"duckbox": "box", "table": "box"}.get(typed.lower(), typed.lower())) in MODES:
        shell.mode = mode
    else:
        raise DPSQLError(f"There is no mode {typed!r}. Choose one of: {', '.join(MODES)}.")


def _own_file(shell: Shell, typed: str) -> Path:
    """A path that is none of the open databases, nor the data file."""
    path, library = Path(typed).expanduser(), shell.opened.library
    held = [name for (name,) in library.store.rows("SELECT path FROM duckdb_databases() WHERE path IS NOT NULL")]
    for other in [*held, *(f"{name}.wal" for name in held), *([library.file.path] if library.file else [])]:
        with suppress(OSError):
            if os.path.realpath(path) == os.path.realpath(other) or path.samefile(other):
                raise DPSQLError(f"{typed} holds the rows or the ledger that are open. Name another file.")
    return path


def _read(shell: Shell, typed: str) -> None:
    path = _own_file(shell, typed)
    if path.resolve() in shell.reading:
        raise DPSQLError(f"{typed} reads itself. Take that .read out.")
    shell.reading.append(path.resolve())
    try:
        _run(shell, read_text(path), typed)
    finally:
        shell.reading.pop()


def _output(shell: Shell, typed: str = "stdout") -> None:
    file = None if typed == "stdout" else _own_file(shell, typed).open("w", encoding="utf-8", newline="")
    shell.file, before = file, shell.file
    if before:
        before.close()


def _timer(shell: Shell, state: str) -> None:
    if state.lower() not in ("on", "off"):
        raise DPSQLError("Use .timer like this: .timer on|off")
    shell.timer = state.lower() == "on"


def _import(shell: Shell, *arguments: str) -> None:
    from dpsql.shell.load import dot_import

    dot_import(shell, *arguments)


def _plot(shell: Shell, *arguments: str) -> None:
    from dpsql.shell.plot import dot_plot

    dot_plot(shell, *arguments)


def _quit(shell: Shell) -> None:
    raise Quit


def _budget(shell: Shell) -> None:
    accounts = list(shell.opened.library.ledger.accounts().values())
    if shell.mode != "box":
        shell.run("FROM dp_budget()")
        return
    if not accounts:
        remark("No table is protected. FROM dp_protect('table', budget=>1); sets a cap.")
    labels = [one_line(account.label) for account in accounts]
    for label, account in zip(labels, accounts, strict=True):
        gauge = "·" * _GAUGE
        if account.budget is not None:
            used = _GAUGE * account.spent / account.budget if account.budget else _GAUGE
            gauge = ("█" * max(int(used), account.spent > 0)).ljust(_GAUGE, "░")
        shell.say(f"{label}{' ' * (max(map(width, labels)) - width(label))}  {gauge}  {standing(account)}")


def _releases(shell: Shell) -> None:
    brief = "name, table_name, concat_ws(' by ', column_name, by_column) AS \"column\", method, eps, bins"
    records = shell.opened.library.releases.all().values()
    brief += ", unit, max_rows" * any(r.unit for r in records) + ", retired" * any(r.retired for r in records)
    shell.run(f"SELECT {brief if shell.mode == 'box' else '*'} FROM dp_releases()")


def _methods(shell: Shell) -> None:
    shell.run(f"SELECT {'name, cost, best_for' if shell.mode == 'box' else '*'} FROM dp_methods()")


def _explain(shell: Shell, sql: str) -> None:
    statements: Sequence[str] = list(pieces(sql))
    if len(statements) != 1:
        raise DPSQLError("Give .explain one query.")
    plans = {row[0]: row[1] for row in shell.opened.con.execute(f"EXPLAIN {statements[0]}").fetchall()}
    text = plans.get("rewritten", "-- It reads no protected table, so it runs as it was typed.")
    wrap = textwrap.TextWrapper(columns_of(shell.out) or 120, subsequent_indent="    ", break_long_words=False).fill
    shell.say("\n".join(map(wrap, text.split("\n"))))


COMMANDS = {
    ".budget": Command("", "What each table has spent, and has left", _budget),
    ".explain": Command("QUERY", "The rewritten query, and the release that it uses", _explain, range(1, 2)),
    ".help": Command("[COMMAND]", "This list", _help, range(2)),
    ".import": Command("FILE [TABLE] …", "Load a file; .import --help has the options", _import, range(1, 99)),
    ".methods": Command("", "The methods, and what each is good for", _methods),
    ".mode": Command(f"[{'|'.join(MODES)}]", "How results are shown", _mode, range(2)),
    ".output": Command("[FILE]", "Send results to a file, or back to the screen", _output, range(2)),
    ".plot": Command("[RELEASE [KEY]]", "A release as a chart; the newest, if none is named", _plot, range(3)),
    ".quit": Command("", "Leave", _quit),
    ".read": Command("FILE", "Run a script", _read, range(1, 2)),
    ".releases": Command("", "What is published", _releases),
    ".schema": Command("[PATTERN]", "Columns and their types", _schema, range(2)),
    ".tables": Command("[PATTERN]", "Tables, and which are protected", _tables, range(2)),
    ".timer": Command("on|off", "Time each statement", _timer, range(1, 2)),
}
