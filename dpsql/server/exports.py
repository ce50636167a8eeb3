"""The export that is served, made again when the curator's file has changed.

A short-lived process makes each one, so the server never opens that file, and no row passes through its memory.
"""

import itertools
import multiprocessing
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

import duckdb

from dpsql.connection import open_session
from dpsql.errors import DPSQLError
from dpsql.files.names import is_data_file, ledger_path
from dpsql.releases.export import export
from dpsql.releases.library import Library
from dpsql.releases.public_tables import public_tables

FORK = multiprocessing.get_context("fork")
_QUIET, _RETRY = 1, 2  # seconds. The first leaves the file alone between a curator's commands
Stamp = list[tuple[int, int, int]]


@contextmanager
def private_folder() -> Iterator[Path]:
    """A shell removes it when the pipe to it closes, so it goes even if the server is killed."""
    folder = tempfile.mkdtemp(prefix="dpsql-serve-")
    script = 'trap "" HUP INT TERM; read _; command -p rm -rf -- "$0"'
    with subprocess.Popen(["/bin/sh", "-c", script, folder], stdin=subprocess.PIPE, start_new_session=True):
        yield Path(folder)


class Exports:
    def __init__(self, source: str, tables: Sequence[str], folder: Path, tell: Callable[[str], None]) -> None:
        self._source, self._tables, self._folder, self._tell = source, tables, folder, tell
        self._numbers = itertools.count()
        self._seen = self._tried = self._served = self._stamp()
        self._due, self._problem = 0.0, ""
        self._before: Path | None = None
        self._making: tuple[BaseProcess, Connection, Path] | None = None
        self.current = self._start(renewing=False)
        try:
            if problem := self._finish():
                raise DPSQLError(problem)
        finally:
            self.close()  # should the server be stopped meanwhile

    def renewed(self) -> bool:
        """Takes the next step towards a fresh export, with no waiting. Says whether `current` has changed."""
        if self._making and self._making[1].poll():
            return self._take(self._making[2])
        if (stamp := self._stamp()) != self._seen:
            self._seen, self._due = stamp, time.monotonic() + _QUIET
        elif stamp != self._served and not self._making and time.monotonic() > self._due:
            self._tried = stamp
            try:
                self._start(renewing=True)
            except OSError as error:
                self._note(f"No export could be started: {error.strerror}.")
        return False

    def close(self) -> None:
        if self._making:
            self._making[0].kill()
            self._making[0].join()

    def _take(self, made: Path) -> bool:
        """The export before stays, as a client may be about to open it. One that is open outlasts its removal."""
        problem = self._finish()
        if unused := made if problem else self._before:
            shutil.rmtree(unused.parent, ignore_errors=True)
        if not problem:
            self._before, self.current, self._served = self.current, made, self._tried
            self._tell(f"{self._source} has changed, and is served anew.")
        self._note(problem)
        return not problem

    def _note(self, problem: str) -> None:
        """It is told once, and tried again later."""
        if problem and problem != self._problem:
            self._tell(f"The earlier releases are still served. {problem}")
        self._problem, self._due = problem, time.monotonic() + (_RETRY if problem else 0)

    def _stamp(self) -> Stamp:
        path, found = ledger_path(self._source) if is_data_file(self._source) else self._source, []
        for file in (path, f"{path}.wal"):
            with suppress(OSError):
                status = os.stat(file)
                found.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return found

    def _start(self, renewing: bool) -> Path:
        out = self._folder / str(next(self._numbers)) / f"{Path(self._source).stem}.duckdb"
        out.parent.mkdir()
        reader, writer = FORK.Pipe(duplex=False)
        process = FORK.Process(target=self._make, args=(out, writer, renewing))
        process.start()
        writer.close()
        self._making = process, reader, out
        return out

    def _finish(self) -> str:
        """What went wrong, if anything."""
        assert self._making
        process, reader, _ = self._making
        problem = f"{self._source} could not be exported. Try dpsql export on it."
        with reader, suppress(EOFError):
            problem = reader.recv()
        process.join()
        self._making = None
        return problem

    def _make(self, out: Path, report: Connection, renewing: bool) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        try:
            with open_session(self._source, True, None) as opened:
                tables = [name for name in self._tables if not renewing or self._is_public(opened.library, name)]
                export(opened.library, out, [], overwrite=False, tables=tables, may_be_empty=True)
            report.send("")
        except (DPSQLError, duckdb.Error) as error:
            report.send(str(error))

    def _is_public(self, library: Library, table: str) -> bool:
        """A table that has been protected since the start must go, and must not keep the old export in use."""
        try:
            return bool(public_tables(library, [table]))
        except DPSQLError as error:
            self._tell(f"{table} is not served now. {error}")
            return False
