"""Transactions as a client sees them. DuckDB is told of one only once it writes a temporary table."""

from collections.abc import Callable

from dpsql.server.settings import Settings
from dpsql.server.sqlstate import Failure
from dpsql.server.terms import MOST_PREPARED


class Transaction:
    def __init__(self, settings: Settings, execute: Callable[[str], object]) -> None:
        self.status = "I"  # idle, "T" in one, or "E" in one that has failed
        self._settings, self._execute = settings, execute
        self._writes = False
        self._savepoints: list[str] = []
        self._at_start: dict[str, str] = {}  # the settings
        self._local: dict[str, str] = {}  # the values that SET LOCAL has hidden

    def require_sound(self) -> None:
        if self.status == "E":
            raise Failure("25P02", "current transaction is aborted. ROLLBACK, and then ask again.")

    def fail(self) -> None:
        self.status = "I" if self.status == "I" else "E"

    def before_write(self) -> None:
        if self.status == "T" and not self._writes:
            self._execute("BEGIN")
            self._writes = True

    def before_local(self, name: str) -> None:
        if name in self._settings.values:
            self._local.setdefault(name, self._settings.values[name])

    def run(self, words: list[str]) -> str:
        """Gives the command's tag."""
        if words[0] in ("savepoint", "release") or (words[0] == "rollback" and "to" in words):
            return self._savepoint(words[0], words[-1])
        if words[0] not in ("begin", "start"):
            return self.end(keep=words[0] in ("commit", "end") and self.status != "E")
        self.require_sound()
        if self.status == "I":
            self.status, self._at_start = "T", dict(self._settings.values)
        return "BEGIN"

    def end(self, keep: bool) -> str:
        tag, writes, undone = "COMMIT" if keep else "ROLLBACK", self._writes, self._local
        undone = undone if keep else undone | self._at_start
        self.status, self._writes, self._savepoints, self._at_start, self._local = "I", False, [], {}, {}
        if writes:
            self._execute(tag)
        self._settings.restore(undone)
        return tag

    def _savepoint(self, verb: str, name: str) -> str:
        if self.status == "I":
            raise Failure("25P01", "A savepoint needs a transaction. BEGIN first.")
        if verb != "rollback":
            self.require_sound()
        if verb == "savepoint":
            self._savepoints = [*self._savepoints[-MOST_PREPARED:], name]
        elif name not in self._savepoints:
            raise Failure("3B001", f"There is no savepoint {name!r}.")
        elif verb == "rollback" and self._writes:
            raise Failure("0A000", "DuckDB cannot undo part of a transaction that writes. ROLLBACK all of it.")
        else:
            place = len(self._savepoints) - self._savepoints[::-1].index(name)
            self.status, self._savepoints = "T", self._savepoints[: place - (verb == "release")]
        return verb.upper()
