"""Completion. It offers names from the catalog and the ledger, and reads no table, so it can show no value."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import duckdb
from prompt_toolkit import completion
from prompt_toolkit.document import Document

from dpsql.connection import Opened
from dpsql.methods.table import METHODS
from dpsql.session.actions import FUNCTIONS
from dpsql.shell.dots import COMMANDS
from dpsql.shell.output import MODES
from dpsql.shell.terminal import one_line
from dpsql.sql.quoting import fold, readable_name, typed_label

_COMMON = (
    "select from where group by order having limit between and or not count sum avg median round join create table"
)
_TOKEN = re.compile(r"""'(?:[^']|'')*'?|"(?:[^"]|"")*"?|--.*|=>|:=|[\w.]+|\S""")
_OPEN_TEXT = re.compile(r"'(?:[^']|'')*")


@dataclass
class _Names:
    columns: dict[str, list[str]] = field(default_factory=dict)  # by each table's label
    keywords: list[str] = field(default_factory=list)


class Completion(completion.Completer):
    def __init__(self, opened: Opened) -> None:
        self._opened = opened
        self._known: _Names | None = None

    def forget(self) -> None:
        self._known = None

    def get_completions(self, document: Document, event: completion.CompleteEvent) -> Iterator[completion.Completion]:
        text = document.text_before_cursor
        if command := re.fullmatch(r"\s*(\.(?:read|import|output))\s+(\S*)", text):
            yield from completion.PathCompleter(expanduser=True).get_completions(Document(command[2]), event)
            return
        tokens = _TOKEN.findall(text)
        typing = tokens and text.endswith(tokens[-1]) and re.match(r"""[\w.'"]""", tokens[-1])
        word = tokens.pop() if typing else ""
        if not (word or event.completion_requested):
            return
        start = fold(word.lstrip("'\""))
        for choice in dict.fromkeys(self._choices(tokens, word, document.text)):
            if fold(choice.lstrip("'\"")).startswith(start) and choice != word and one_line(choice) == choice:
                yield completion.Completion(choice, -len(word))

    def _choices(self, before: list[str], word: str, text: str) -> Iterable[str]:
        if not before and word.startswith("."):
            return COMMANDS
        if before and before[0].startswith(".") and before[0] != ".explain":
            tables, releases = list(self._names.columns), self._releases()
            lists = {".mode": MODES, ".timer": ("on", "off"), ".plot": releases, ".schema": tables, ".tables": tables}
            return lists.get(before[0], ()) if len(before) == 1 else ()
        if call := _open_call(before):
            return self._arguments(*call, word)
        if word.startswith("'"):
            return ()
        names = self._names
        tables = list(map(typed_label, names.columns))
        if before and before[-1].lower() in ("from", "join", "into", "table", "describe", "update", "call"):
            return [*tables, *(f"{name}(" for name in FUNCTIONS)]
        named = [own for label, own in names.columns.items() if re.search(rf"(?i)\b{re.escape(label)}\b", text)]
        qualifier = word[: word.rfind(".") + 1]
        columns = [qualifier + readable_name(name) for own in named or names.columns.values() for name in own]
        keywords = [*_COMMON.split(), *names.keywords]
        return [*columns * bool(before), *(keywords if word.islower() else map(str.upper, keywords)), *tables]

    def _arguments(self, name: str, given: list[list[str]], word: str) -> Iterable[str]:
        function, present = FUNCTIONS[name], given[-1]
        if len(present) == 2 and present[1] in ("=>", ":="):
            argument = present[0].lower()
        elif present or (word.startswith("'") and not _OPEN_TEXT.fullmatch(word)):
            return ()
        elif len(given) <= len(function.positional):
            argument = function.positional[len(given) - 1]
        else:
            used = {tokens[0].lower() for tokens in given if tokens}
            return (f"{option}=>" for option in function.named if option not in used)
        values: Iterable[str] = {"method": METHODS, "workload": ("range", "point")}.get(argument, ())
        if argument == "table":
            values = self._names.columns
        elif argument in ("column", "by_column", "unit"):
            table = fold("".join(given[0]).strip("'"))
            values = next((own for label, own in self._names.columns.items() if fold(label) == table), ())
        elif argument == "name" and "name" in function.positional:
            values = self._releases()
        return ("'" + value.replace("'", "''") + "'" for value in values)

    def _releases(self) -> list[str]:
        records = self._opened.library.releases.all().values()
        parts = [f"{record.name}.{column}" for record in records if record.kind == "table" for column in record.columns]
        return [record.name for record in records] + parts

    @property
    def _names(self) -> _Names:
        if self._known is None:
            self._known, connection = _Names(), self._opened.runner.connection
            with suppress(duckdb.Error):  # in an aborted transaction
                found = connection.execute(
                    "SELECT [database_name, schema_name, table_name], list(column_name ORDER BY column_index ASC) "
                    "FROM system.main.duckdb_columns() WHERE NOT internal GROUP BY ALL"
                ).fetchall()
                columns = {tuple(table): names for table, names in found}
                relations = (r for r in self._opened.catalog().relations if not r.internal)
                self._known.columns = {r.label: columns.get((r.database, r.schema, r.name), []) for r in relations}
                self._known.columns = {
                    label: [] for label in self._opened.runner.attachments.labels()
                } | self._known.columns
                keywords = connection.execute("SELECT keyword_name FROM system.main.duckdb_keywords()").fetchall()
                self._known.keywords = [keyword for (keyword,) in keywords]
        return self._known


def _open_call(tokens: list[str]) -> tuple[str, list[list[str]]] | None:
    """The dp_ function whose brackets the cursor is in, and the tokens of each argument so far."""
    calls: list[tuple[str, list[list[str]]]] = [("", [[]])]
    for previous, token in zip(["", *tokens], tokens, strict=False):
        if token in ("(", "["):
            calls.append((previous.lower(), [[]]))
        elif token in (")", "]") and len(calls) > 1:
            calls.pop()
            calls[-1][1][-1].append(token)
        elif token == ",":
            calls[-1][1].append([])
        else:
            calls[-1][1][-1].append(token)
    return calls[-1] if calls[-1][0] in FUNCTIONS else None
