"""What a statement may take from Python while it runs: arrays as tables, and functions."""

import itertools
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import duckdb
from numpy.typing import NDArray

Task = Callable[[Any], list[list[str | None]]]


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

    _numbers = itertools.count()

    def __init__(self, connection: duckdb.DuckDBPyConnection, callbacks: Callbacks) -> None:
        self._connection, self.callbacks = connection, callbacks
        self._tables: list[str] = []
        self._tasks: list[str] = []

    def table(self, arrays: Mapping[str, NDArray[Any]]) -> list[str]:
        """Gives its path."""
        name = f"_dp_scratch_{next(self._numbers)}"
        self.lend(name, dict(arrays))
        return ["temp", "main", name]

    def lend(self, name: str, frame: object) -> None:
        self._connection.register(name, frame)
        self._tables.append(name)

    def task(self, task: Task) -> str:
        name = uuid.uuid4().hex
        self.callbacks.tasks[name] = task
        self._tasks.append(name)
        return name

    def clear(self) -> None:
        while self._tasks:
            del self.callbacks.tasks[self._tasks.pop()]
        with suppress(duckdb.Error):  # in a transaction that has failed, the tables wait for a later turn
            if self._tables:
                self._connection.execute("")  # ends an unfinished result, as any statement would
            while self._tables:
                self._connection.unregister(self._tables[-1])
                self._tables.pop()
