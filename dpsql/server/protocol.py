"""The simple and the extended query protocol, after the login."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pygwire import messages
from pygwire.constants import TransactionStatus

from dpsql.server.analyst import BATCH, Analyst, Columns, Result
from dpsql.server.rows import decoded, description, encoded, formats_for
from dpsql.server.settings import SPELLED
from dpsql.server.sqlstate import Failure, Fatal, notice
from dpsql.server.statements import Command, commands_in
from dpsql.server.terms import MOST_PREPARED
from dpsql.server.watchdog import Watchdog
from dpsql.server.wire import Wire
from dpsql.sql.tokens import Parameters

_READY = {status.value: messages.ReadyForQuery(status).to_wire() for status in TransactionStatus}
_PARSED, _BOUND = messages.ParseComplete().to_wire(), messages.BindComplete().to_wire()


@dataclass
class Prepared:
    command: Command
    declared: Sequence[int]  # the oids that the client gave, with 0 for none
    oids: Sequence[int]
    columns: Columns | None = None  # once the client has been told them, they hold


@dataclass
class Portal:
    prepared: Prepared
    parameters: Parameters
    formats: tuple[int, ...]
    result: Result | None = None


class Protocol:
    def __init__(self, wire: Wire, analyst: Analyst, watchdog: Watchdog) -> None:
        self._wire, self._analyst, self._watchdog = wire, analyst, watchdog
        self._prepared: dict[str, Prepared] = {}
        self._portals: dict[str, Portal] = {}
        self._handlers: dict[type[messages.PGMessage], Callable[[Any], None]] = {
            messages.Query: self._query,
            messages.Parse: self._parse,
            messages.Bind: self._bind,
            messages.Describe: self._describe,
            messages.Execute: self._execute,
            messages.Close: self._close,
            messages.Flush: lambda _: wire.flush(),
        }

    def run(self) -> None:
        """After an error in the extended protocol, all is skipped up to the next Sync."""
        taken: list[type[messages.PGMessage]] = [*self._handlers, messages.Sync, messages.Terminate]
        kinds = {kind.identifier[0]: kind for kind in taken}
        skipping = False
        self._ready()
        while (kind := type(message := self._wire.receive(kinds))) is not messages.Terminate:
            if kind is not messages.Sync and not skipping:
                skipping = not self._handle(message) and kind is not messages.Query
            if kind is messages.Sync or (kind is messages.Query and not skipping):
                skipping = False
                self._ready()

    def _handle(self, message: messages.PGMessage) -> bool:
        self._watchdog.begin()
        try:
            self._handlers[type(message)](message)
        except Fatal:
            raise
        except Failure as failure:
            self._analyst.transaction.fail()
            self._analyst.notices.clear()
            self._portals.clear()
            self._wire.send(failure.response())
            self._wire.flush()
            return False
        finally:
            self._watchdog.end()
        return True

    def _ready(self) -> None:
        settings, status = self._analyst.settings, self._analyst.transaction.status
        while settings.unreported:
            name = settings.unreported.pop()
            self._wire.send(messages.ParameterStatus(SPELLED.get(name, name), settings.values[name]))
        if status == "I":
            self._portals.clear()
        self._wire.send_bytes(_READY[status])
        self._wire.flush()

    def _query(self, message: messages.Query) -> None:
        self._portals.pop("", None)
        for command in self._watchdog.run(commands_in, message.query_string):
            portal = Portal(Prepared(command, (), ()), {}, ())
            if (columns := self._watchdog.run(self._result, portal).columns) is not None:
                self._wire.send_bytes(description(columns, ()))
            self._send_rows(portal, 0)

    def _parse(self, message: messages.Parse) -> None:
        if message.statement and message.statement in self._prepared:
            raise Failure("42P05", f"The prepared statement {message.statement!r} exists already.")
        _require_room(self._prepared, "prepared statements")
        self._prepared[message.statement] = self._watchdog.run(self._prepare, message.query, message.param_types)
        self._wire.send_bytes(_PARSED)

    def _prepare(self, sql: str, declared: Sequence[int]) -> Prepared:
        command = _one_command(sql)
        if not all(declared) or len(declared) < len(command.parameters):
            self._keep_results()
        return Prepared(command, declared, self._analyst.parameter_oids(command, declared))

    def _bind(self, message: messages.Bind) -> None:
        prepared = self._statement(message.statement)
        _require_room(self._portals, "portals")
        parameters = self._watchdog.run(decoded, message, prepared.oids, prepared.declared, prepared.command.parameters)
        self._portals[message.portal] = Portal(prepared, parameters, tuple(message.result_formats))
        self._wire.send_bytes(_BOUND)

    def _describe(self, message: messages.Describe) -> None:
        """A portal is run to be described, which only a question may be."""
        formats: tuple[int, ...] = ()
        if message.kind == "S":
            prepared = self._statement(message.name)
            columns = prepared.columns = self._watchdog.run(self._columns, prepared)
            self._wire.send(messages.ParameterDescription(list(prepared.oids)))
        else:
            portal = self._portal(message.name)
            columns, formats = self._watchdog.run(self._portal_columns, portal), portal.formats
        self._wire.send_bytes(messages.NoData().to_wire() if columns is None else description(columns, formats))

    def _columns(self, prepared: Prepared) -> Columns | None:
        self._keep_results()
        return prepared.columns or self._analyst.columns(prepared.command, prepared.oids)

    def _portal_columns(self, portal: Portal) -> Columns | None:
        return self._result(portal).columns if portal.prepared.command.gives_rows else None

    def _execute(self, message: messages.Execute) -> None:
        self._send_rows(self._portal(message.portal), max(message.max_rows, 0))

    def _close(self, message: messages.Close) -> None:
        (self._prepared if message.kind == "S" else self._portals).pop(message.name, None)
        self._wire.send(messages.CloseComplete())

    def _result(self, portal: Portal) -> Result:
        if portal.result is None:
            command, told = portal.prepared.command, portal.prepared.columns
            if command.kind in ("empty", "forget"):
                return self._forget(command.words)
            if command.kind == "transaction" and command.words[0] in ("commit", "end", "abort"):
                self._portals.clear()
            self._keep_results()
            result = self._analyst.run(command, portal.parameters)
            if told is not None and len(told) != len(result.columns or ()):
                raise Failure("0A000", "cached plan must not change result type. Prepare the statement again.")
            result.columns, portal.result = told or result.columns, result
        return portal.result

    def _keep_results(self) -> None:
        for portal in self._portals.values():
            if portal.result:
                portal.result.keep()

    def _forget(self, words: list[str]) -> Result:
        """There are no cursors or channels, so CLOSE and UNLISTEN have nothing to do."""
        if words[:1] == ["discard"]:
            self._analyst.discard()
        if words[:1] in (["discard"], ["deallocate"]) and words[-1] == "all":
            self._prepared.clear()
        elif words[:1] == ["deallocate"]:
            self._prepared = {name: one for name, one in self._prepared.items() if name.lower() != words[-1]}
        return Result(tag=" ".join(words[:1] + ["all"] * (words[-1:] == ["all"])).upper())

    def _send_rows(self, portal: Portal, most: int) -> None:
        """`most` is 0 for all."""
        result, sent = portal.result or self._watchdog.run(self._result, portal), 0
        if result.columns is not None:
            formats = formats_for(len(result.columns), portal.formats)
            while result.rows or result.more:
                if most and sent == most:
                    self._wire.send(messages.PortalSuspended())
                    return
                count, data = self._watchdog.run(
                    self._batch, result, formats, min(most - sent if most else BATCH, BATCH)
                )
                self._send_notices()
                self._wire.send_bytes(data)
                sent += count
        self._send_notices()
        is_empty = result.columns is None and not result.tag
        self._wire.send_bytes(messages.EmptyQueryResponse().to_wire() if is_empty else _done(result.tag, sent))

    def _batch(self, result: Result, formats: tuple[int, ...], most: int) -> tuple[int, bytes]:
        rows = result.take(most)
        return len(rows), encoded(rows, result.columns or (), formats, self._analyst.settings.values["timezone"])

    def _send_notices(self) -> None:
        if notices := self._analyst.notices:
            for text in dict.fromkeys(notices):
                self._wire.send(notice(text))
            notices.clear()

    def _statement(self, name: str) -> Prepared:
        if name not in self._prepared:
            raise Failure("26000", f"There is no prepared statement {name!r}.")
        return self._prepared[name]

    def _portal(self, name: str) -> Portal:
        if name not in self._portals:
            raise Failure("34000", f"There is no portal {name!r}.")
        return self._portals[name]


@lru_cache(64)
def _one_command(sql: str) -> Command:
    command, *more = commands_in(sql)
    if more:
        raise Failure("42601", "A prepared statement holds one statement. Send them one at a time.")
    return command


@lru_cache(64)
def _done(tag: str, rows: int) -> bytes:
    return messages.CommandComplete(tag or f"SELECT {rows}").to_wire()


def _require_room(held: dict[str, Any], what: str) -> None:
    if len(held) > MOST_PREPARED:
        raise Failure("54000", f"A connection may have {MOST_PREPARED:,} {what}. Close some.")
