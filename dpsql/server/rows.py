"""Rows and parameters on the wire, each value as text or in binary."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from pygwire import messages

from dpsql.connection import Row
from dpsql.server.analyst import Columns
from dpsql.server.sqlstate import Failure
from dpsql.server.values import decoder, encoder, size_of
from dpsql.sql.tokens import Parameters


def formats_for(count: int, given: Sequence[int]) -> tuple[int, ...]:
    """0 for text and 1 for binary. A client may give none, one for all, or one each."""
    formats = tuple(given or (0,)) * count if len(given) <= 1 else tuple(given)
    if len(formats) != count or not {0, 1}.issuperset(formats):
        raise Failure("08P01", f"Give one format, 0 or 1, or one for each of the {count:,} values.")
    return formats


@lru_cache(64)
def description(columns: Columns, given: tuple[int, ...]) -> bytes:
    fields = [
        messages.FieldDescription(name.replace("\0", ""), 0, 0, oid, size_of(oid), -1, format_)
        for (name, oid), format_ in zip(columns, formats_for(len(columns), given), strict=True)
    ]
    return messages.RowDescription(fields).to_wire()


def encoded(rows: Sequence[Row], columns: Columns, formats: tuple[int, ...], zone: str) -> bytes:
    encoders = _encoders(columns, formats, zone)
    values = ([None if v is None else encode(v) for encode, v in zip(encoders, row, strict=True)] for row in rows)
    return b"".join([messages.DataRow(row).to_wire() for row in values])


@lru_cache(64)
def _encoders(columns: Columns, formats: tuple[int, ...], zone: str) -> list[Callable[[object], bytes]]:
    return [encoder(oid, bool(format_), zone) for (_, oid), format_ in zip(columns, formats, strict=True)]


def decoded(bind: messages.Bind, oids: Sequence[int], declared: Sequence[int], used: Sequence[int]) -> Parameters:
    """A text that does not fit a type that was only inferred is left for DuckDB to read."""
    if len(bind.param_values) != len(oids):
        raise Failure("08P01", f"The statement has {len(oids):,} parameters, and {len(bind.param_values):,} came.")
    formats, found = formats_for(len(oids), bind.param_formats), dict[str, object]()
    for number in used:
        data, binary = bind.param_values[number - 1], bool(formats[number - 1])
        try:
            found[str(number)] = None if data is None else decoder(oids[number - 1], binary)(data)
        except ValueError as error:
            if binary or any(declared[number - 1 : number]):
                raise Failure("22P03" if binary else "22P02", f"${number}: {error}") from None
            found[str(number)] = (data or b"").decode()
    return found
