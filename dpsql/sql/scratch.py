"""What a statement may take from Python while it runs: arrays as tables, and functions."""

import itertools
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import duckdb
from numpy.typing import NDArray

from dpsql.sql.watch import Watch

Task = Callable[[Any], list[list[str | None]]]
Arrays = Mapping[str, NDArray[Any]]
_numbers = itertools.count()


def scratch_path() -> list[str]:
    """Of a table that no other plan has."""
    return ["temp", "main", f"_dp_scratch_{next(_numbers)}"]


class Callbacks:
    """One SQL function, name(task, argument), through which a database's cursors reach tasks with no side effect."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.name = f"_dp_task_{uuid.uuid4().hex}"  # all connections to one database share their functions
        tasks: dict[str, Task] = {}
        self.tasks = tasks

        def run(task, argument):  # type: ignore[no-untyped-def]  # with no annotation, an argument may have any type
            return tasks[task](argument)

        connection.create_function(self.name, run, None, "VARCHAR[][]", null_handling="special")  # type: ignore[call-overload]


class Scratch:
    """A result is worked out as it is fetched, so these last until the cursor's next statement."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, callbacks: Callbacks, watch: Watch) -> None:
        self._connection, self.callbacks, self._watch = connection, callbacks, watch
        self._tables: list[str] = []
        self._tasks: list[str] = []

    def table(self, arrays: Arrays, path: list[str] | None = None) -> list[str]:
        """Gives its path."""
        path = path or scratch_path()
        self.lend(path[-1], dict(arrays))
        return path

    def lend(self, name: str, frame: object) -> None:
        with self._watch.lock, self._watch.harmless(self._connection):
            self._connection.register(name, frame)
        if name not in self._tables:
            self._tables.append(name)

    def task(self, task: Task) -> str:
        name = uuid.uuid4().hex
        self.callbacks.tasks[name] = task
        self._tasks.append(name)
        return name

    def clear(self) -> None:
        while self._tasks:
            del self.callbacks.tasks[self._tasks.pop()]
        if not self._tables:
            return
        with suppress(duckdb.Error):  # in a transaction that has failed, the tables wait for a later turn
            self._connection.execute("")  # ends an unfinished result, as any statement would
            while self._tables:
                with self._watch.lock, self._watch.harmless(self._connection):
                    self._connection.unregister(self._tables[-1])
                self._tables.pop()
