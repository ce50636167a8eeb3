"""Running SQL for a person, and showing what came of it."""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from dpsql.connection import Opened, Row
from dpsql.errors import DPSQLWarning
from dpsql.session.estimates import rows_with_bars
from dpsql.session.runner import calls_in
from dpsql.shell.footers import answer_lines, spending, spending_lines
from dpsql.shell.output import MODES, Rows
from dpsql.shell.terminal import harmless, remark, report
from dpsql.sql.tokens import Statement

_WRITES = ("create", "drop", "alter", "insert", "update", "delete")
_SILENT = (*_WRITES, "begin", "commit", "rollback", "set", "use")


@dataclass
class Shell:
    opened: Opened
    mode: str = "box"
    file: TextIO | None = None  # from .output
    timer: bool = False
    warned: bool = False  # that changes to a data file's tables are not kept
    reading: list[Path] = field(default_factory=list)  # the scripts that .read is in

    @property
    def out(self) -> TextIO:
        return self.file or sys.stdout

    def say(self, text: str) -> None:
        print(harmless(text), file=self.out, flush=True)

    def show(self, names: Sequence[str], rows: Rows) -> None:
        if self.mode == "box" and list(names) == ["explain_key", "explain_value"]:
            self.say("\n".join(text for _, text in rows))
        else:
            MODES[self.mode](names, rows, self.out)
        self.out.flush()

    def run(self, sql: str) -> None:
        con, library, statement = self.opened.con, self.opened.library, Statement(sql, {})
        runner = self.opened.runner
        before, start, lines = spending(library), time.perf_counter(), []
        try:
            with warnings.catch_warnings(record=True) as notices:
                warnings.simplefilter("always", DPSQLWarning)
                with runner.adding_bars(self.mode == "box"):
                    con.execute(sql)
            names = [column[0] for column in con.description or ()]
            del names[len(names) - 2 * len(runner.turn.bars) :]
            if names and names != ["Success"] and not (statement.starts(*_SILENT) and not statement.find("returning")):
                self.show(names, rows_with_bars(runner.turn, self._rows()) if self.mode == "box" else self._rows())
            if not statement.starts("explain", "describe"):
                lines = list(answer_lines(runner.turn))
            if lines and any(call.name.startswith(("dp_histogram", "dp_publish")) for call in calls_in(statement)):
                lines = [f"Nothing was spent: this is the release that the same call made before.\n{lines[0]}"]
        finally:  # a statement that failed may still have been charged
            for line in list(spending_lines(library, before)) or lines:
                remark(line)
            for notice in notices:
                report("Notice", notice.message)
        if library.file and statement.starts(*_WRITES) and not self.warned:
            self.warned = True
            report("Notice", "Changes last only until you leave: the file is not written. dpsql load makes a database.")
        if self.timer:
            remark(f"Run time: {time.perf_counter() - start:.3f} s")

    def _rows(self) -> Iterator[Row]:
        singles = [str(column[1]) == "FLOAT" for column in self.opened.con.description or ()]
        while batch := self.opened.con.fetchmany(4096):
            yield from (tuple(map(_shortest, row, singles)) for row in batch) if any(singles) else batch


def _shortest(value: object, is_single: bool) -> object:
    """A FLOAT as it was written: 0.1, not 0.10000000149011612."""
    return float(str(np.float32(value))) if is_single and isinstance(value, float) else value
