"""Postgres's two formats of an array. psycopg's loaders trust a server's dimensions and brackets; these trust none."""

import math
import re
import struct
from collections.abc import Callable, Sequence

_MOST_DIMENSIONS = 6
_INT, _HEAD, _DIMENSION = struct.Struct("!i"), struct.Struct("!iiI"), struct.Struct("!ii")
_NEEDS_QUOTES = re.compile(rb'(?i)\A\Z|\Anull\Z|[{},"\\\s]')
_TOKEN = re.compile(rb'(?s)\s*+(?:([{},])|"((?:[^"\\]++|\\.)*+)"|((?:[^{},"\\\s]++|\\.|\s++(?![{},]))++))')
_BOUNDS = re.compile(rb"\A(\[-?\d+:-?\d+\]){1,6}=")

Decode = Callable[[bytes], object]


def write_text(items: Sequence[bytes | None]) -> bytes:
    return b"{" + b",".join(b"NULL" if item is None else _quoted(item) for item in items) + b"}"


def _quoted(item: bytes) -> bytes:
    return b'"' + item.replace(b"\\", b"\\\\").replace(b'"', b'\\"') + b'"' if _NEEDS_QUOTES.search(item) else item


def write_binary(items: Sequence[bytes | None], oid: int) -> bytes:
    if not items:
        return _HEAD.pack(0, 0, oid)
    body = (_INT.pack(-1) if item is None else _INT.pack(len(item)) + item for item in items)
    return _HEAD.pack(1, None in items, oid) + _DIMENSION.pack(len(items), 1) + b"".join(body)


def read_text(data: bytes, decode: Decode) -> list[object]:
    data = _BOUNDS.sub(b"", data.strip())
    items, end = _read_braces(data, 0, decode, _MOST_DIMENSIONS)
    if end != len(data):
        raise ValueError("something follows the closing brace")
    return items


def _read_braces(data: bytes, start: int, decode: Decode, depth: int) -> tuple[list[object], int]:
    token = _token(data, start)
    if token[1] != b"{" or not depth:
        raise ValueError(f"an array is written as {{1,2,3}}, at most {_MOST_DIMENSIONS} deep")
    items: list[object] = []
    if (first := _token(data, token.end()))[1] == b"}":
        return items, first.end()
    while token[1] != b"}":
        token = _token(data, token.end())
        item, end = _read_braces(data, token.start(), decode, depth - 1) if token[1] else _read_item(token, decode)
        items.append(item)
        if (token := _token(data, end))[1] not in (b",", b"}"):
            raise ValueError("a comma is missing")
    return items, token.end()


def _token(data: bytes, start: int) -> re.Match[bytes]:
    if not (token := _TOKEN.match(data, start)):
        raise ValueError("a brace or a quote is missing")
    return token


def _read_item(token: re.Match[bytes], decode: Decode) -> tuple[object, int]:
    _, quoted, bare = token.groups()
    if bare and bare.upper() == b"NULL":
        return None, token.end()
    return decode(re.sub(rb"(?s)\\(.)", rb"\1", bare or quoted)), token.end()


def read_binary(data: bytes, oid: int, decode: Decode) -> list[object]:
    dimensions, _, item_oid = _HEAD.unpack_from(data)
    if item_oid != oid or not 0 <= dimensions <= _MOST_DIMENSIONS:
        raise ValueError("its header is wrong")
    start = _HEAD.size + dimensions * _DIMENSION.size
    lengths = [_DIMENSION.unpack_from(data, at)[0] for at in range(_HEAD.size, start, _DIMENSION.size)]
    items = _read_items(data, start, decode)
    if min(lengths, default=0) < 0 or len(items) != math.prod(lengths or [0]):
        raise ValueError("its dimensions do not match its items")
    for length in reversed(lengths[1:] if items else []):
        items = [items[i : i + length] for i in range(0, len(items), length)]
    return items


def _read_items(data: bytes, at: int, decode: Decode) -> list[object]:
    items: list[object] = []
    while at < len(data):
        (size,) = _INT.unpack_from(data, at)
        at += _INT.size
        if not -1 <= size <= len(data) - at:
            raise ValueError("an item's length is wrong")
        items.append(None if size < 0 else decode(data[at : at + size]))
        at += max(size, 0)
    return items
