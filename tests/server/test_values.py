import asyncio
import json
import struct
import tracemalloc
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import asyncpg
import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psycopg.postgres import types

from dpsql.server.values import TEXT, decoder, encoder, oid_of, size_of
from dpsql.server.values.oids import name_of
from tests.server.serving import PASSWORD

ZONE = "Europe/Paris"
PRINTED = [  # DuckDB's SQL, then the type and the text that Postgres has for the same value
    ("true", "bool", "t"),
    ("255::UTINYINT", "int2", "255"),
    ("4294967295::UINTEGER", "int8", "4294967295"),
    ("18446744073709551615::UBIGINT", "numeric", "18446744073709551615"),
    ("(-1e20)::HUGEINT", "numeric", "-100000000000000000000"),
    ("'0.0000000100'::DECIMAL(38, 10)", "numeric", "0.0000000100"),
    ("0.1::REAL", "float4", "0.1"),
    ("1234567::REAL", "float4", "1.234567e+06"),
    ("3::DOUBLE", "float8", "3"),
    ("1e15", "float8", "1e+15"),
    ("['nan', '-inf', '-0', '1e-5']::DOUBLE[]", "float8[]", "{NaN,-Infinity,-0,1e-05}"),
    ("'\\x00a'::BLOB", "bytea", "\\x0061"),
    ("'b'::ENUM('a', 'b')", "text", "b"),
    ("['infinity', '9999-12-31', '-infinity', '0001-01-01']::DATE[]", "date[]", "{infinity,9999-12-31,-infinity,0001-01-01}"),
    ("['0044-03-15 (BC)', '12000-02-29']::DATE[]", "date[]", '{"0044-03-15 BC",12000-02-29}'),
    ("'2024-01-02 03:04:05.10'::TIMESTAMP", "timestamp", "2024-01-02 03:04:05.1"),
    ("'-infinity'::TIMESTAMPTZ", "timestamptz", "-infinity"),
    ("'2024-10-27 01:30:00+00'::TIMESTAMPTZ", "timestamptz", "2024-10-27 02:30:00+01"),
    ("'0044-03-15 (BC) 00:00:00+00'::TIMESTAMPTZ", "timestamptz", "0044-03-15 00:09:21+00:09:21 BC"),
    ("'24:00:00'::TIME", "time", "24:00:00"),
    ("'10:00:00-05:30'::TIMETZ", "timetz", "10:00:00-05:30"),
    ("['0 s', '1 day', '-1 hour', '-2 days -1.5 s']::INTERVAL[]", "interval[]", '{00:00:00,"1 day",-01:00:00,"-2 days -00:00:01.5"}'),
    ("['', 'null', NULL, 'a b', '\"\\', '{é}', 'x']", "text[]", '{"","null",NULL,"a b","\\"\\\\","{é}",x}'),
    ("[]::INTEGER[]", "int4[]", "{}"),
    ("'{\"a\": 1}'::JSON", "json", '{"a": 1}'),
]  # fmt: skip
VALUES = {
    "bool": True,
    "int2": -(2**15),
    "int4": 2**31 - 1,
    "int8": -(2**63),
    "float4": 0.5,
    "float8": 0.1,
    "decimal(30, 10)": Decimal("-12345678901234567890.0123456789"),
    "text": 'it\'s "é", {🦆}\\',
    "bytea": b"\0\\'\xff",
    "date": date(1999, 12, 31),
    "time": time(1, 2, 3, 4),
    "timetz": time(1, 2, 3, tzinfo=timezone(timedelta(hours=-5, minutes=-30))),
    "timestamp": datetime(1960, 1, 2, 3, 4, 5, 6),
    "timestamptz": datetime(2024, 7, 1, 1, 30, tzinfo=UTC),
    "interval": timedelta(days=-3, seconds=5, microseconds=6),
    "uuid": UUID(int=2**127 + 5),
}
KNOWN = [*(types[name.replace("decimal(30, 10)", "numeric")] for name in VALUES), types["oid"], types["jsonb"]]
OIDS = [0, 1, *(info.oid for info in KNOWN), *(info.array_oid for info in KNOWN)]


@pytest.fixture(scope="module")
def duck():
    with duckdb.connect() as con:
        yield con.execute(f"SET TimeZone = '{ZONE}'")


def fetched(duck, sql):
    result = duck.execute(f"SELECT {sql}")
    return oid_of(result.description[0][1]), result.fetchall()[0][0]


@pytest.mark.parametrize(("sql", "name", "text"), PRINTED)
def test_a_value_is_printed_as_postgres_prints_it_and_reads_back(duck, sql, name, text):
    oid, value = fetched(duck, sql)
    assert (name_of(oid), encoder(oid, False, ZONE)(value).decode()) == (name, text)
    for binary in (False, True):
        data = encoder(oid, binary, ZONE)(value)
        assert not binary or size_of(oid) in (-1, len(data))
        assert duck.execute(f"SELECT $1 IS NOT DISTINCT FROM {sql}", [decoder(oid, binary)(data)]).fetchall()[0][0]


def test_every_type_of_duckdb_has_a_text_and_a_binary_form(duck):
    result = duck.execute("FROM test_all_types() LIMIT 2")
    refused = set()
    for (_, type_, *_), values in zip(result.description, zip(*result.fetchall(), strict=True), strict=True):
        for value in values:
            text = encoder(oid_of(type_), False, ZONE)(value)
            assert name_of(oid_of(type_)) != "json" or json.loads(text) is not None
            try:
                encoder(oid_of(type_), True, ZONE)(value)
            except ValueError:
                refused.add(value.partition(" ")[0])
    assert refused == {"5877642-06-25", "290309-12-22"}  # BC, and before Postgres's binary formats begin


def test_nested_values_are_json_with_all_their_digits(duck):
    oid, value = fetched(duck, "{a: [[0.12345678901234567890123], []], b: MAP {DATE '2024-01-02': 'nan'::DOUBLE}}")
    assert encoder(oid, True, ZONE)(value) == b'{"a":[[0.12345678901234567890123],[]],"b":{"2024-01-02":"NaN"}}'


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        *[("float8", 3, "3"), ("int4", 3.0, "3"), ("numeric", 0.1, "0.1"), ("float8", Decimal("0.10"), "0.1")],
        *[("timestamp", date(2024, 1, 2), "2024-01-02 00:00:00"), ("date", datetime(2024, 1, 2), "2024-01-02")],
        *[("text", True, "t"), ("text", 2.0, "2"), ("text", [1, None], "[1,null]"), ("text", b"a", "\\x61")],
    ],
)
def test_a_value_of_another_type_is_converted(name, value, text):
    assert encoder(types[name].oid, False, ZONE)(value).decode() == text


@pytest.mark.parametrize("binary", [False, True])
def test_a_value_that_would_change_is_refused(binary):
    for name, value in [
        *[("int4", 2**31), ("int8", 0.5), ("int8", float("nan")), ("int8", "x"), ("bool", 2), ("numeric", [1])],
        *[("float8", 2**53 + 1), ("float4", 1 / 3), ("float4", 1e300), ("date", datetime(2024, 1, 2, 3))],
        *[("timestamp", datetime(2024, 1, 2, tzinfo=UTC)), ("time", time(tzinfo=UTC)), ("interval", 1), ("uuid", 1)],
    ]:
        with pytest.raises(ValueError, match=f"does not fit the type {name}"):
            encoder(types[name].oid, binary, ZONE)(value)


@pytest.mark.parametrize(
    ("name", "data", "shown"),
    [
        ("interval", struct.pack("!qii", -5, 2, 14), "1 year 2 months 2 days -00:00:00.000005"),
        ("interval", "1 year 2 mons -3 days +04:05:06.5", "1 year 2 months -3 days 04:05:06.5"),
        ("date", "2024-01-02 +05:30", "2024-01-02"),
        ("timestamp", "2024-01-02 03:00:00+05", "2024-01-02 03:00:00"),
        ("timestamptz", "2024-01-02+05", "2024-01-01 20:00:00+01"),
        ("timestamptz", "2024-1-2 03:00", "2024-01-02 03:00:00+01"),
        ("timestamptz", "2024-01-02 03:00:00 Asia/Tokyo", "2024-01-01 19:00:00+01"),
        ("bytea", "a\\\\\\001", "a\\x5C\\x01"),
        ("bool", " Off", "false"),
    ],
)
def test_a_parameter_may_be_written_in_other_ways(duck, name, data, shown):
    value = decoder(types[name].oid, isinstance(data, bytes))(data if isinstance(data, bytes) else data.encode())
    assert duck.execute(f"SELECT $1::{name}::VARCHAR", [value]).fetchall() == [(shown,)]


def test_an_array_may_have_spaces_bounds_and_rows():
    assert decoder(types[TEXT].array_oid, False)(b'[0:1][1:2]={ {a b , nUll},{"null",\\,} }') == [
        ["a b", None],
        ["null", ","],
    ]
    rows = struct.pack("!7i", 2, 0, types["int4"].oid, 2, 1, 1, 1) + struct.pack("!4i", 4, 7, 4, 8)
    assert decoder(types["int4"].array_oid, True)(rows) == [[7], [8]]


@pytest.mark.parametrize(
    ("oid", "binary", "data"),
    [
        (types["int4"].array_oid, True, struct.pack("!7i", 2, 0, 23, 2**31 - 1, 1, 2**31 - 1, 1)),
        (types["int4"].array_oid, True, struct.pack("!6i", 1, 0, 23, 1, 1, 2**31 - 1)),
        (types["int4"].array_oid, False, b"{" * 5000),
        (types["int4"].array_oid, False, b"{1,,2}"),
        (types["int4"].array_oid, False, b"{1,2}3"),
        (types["numeric"].oid, True, struct.pack("!HhHHH", 1, 32767, 0, 16383, 1)),
        (types["numeric"].oid, False, b"1e999999999"),
        (types["int2"].oid, False, b"32768"),
        (types["int8"].oid, True, b"\0" * 4),
        (types["float8"].oid, False, b"1e999"),
        (TEXT, False, b"\xff"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_bytes_are_refused_in_little_memory(oid, binary, data):
    decode = decoder(oid, binary)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="cannot be read as"):
            decode(data)
        assert tracemalloc.get_traced_memory()[1] < 30_000
    finally:
        tracemalloc.stop()


@st.composite
def damaged(draw):
    info, value = draw(st.sampled_from(list(zip(KNOWN, VALUES.values(), strict=False))))
    oid, value = draw(st.sampled_from([(info.oid, value), (info.array_oid, [value, None])]))
    data = encoder(oid, binary := draw(st.booleans()), ZONE)(value)
    at, patch = draw(st.integers(0, len(data))), draw(st.binary(max_size=4) | st.text('-+:.{},"\\9e ').map(str.encode))
    return oid, binary, data[:at] + patch + data[at + draw(st.sampled_from([0, len(patch), 99])) :]


@settings(max_examples=200)
@given(damaged() | st.tuples(st.sampled_from(OIDS), st.booleans(), st.binary(max_size=20)))
def test_any_bytes_give_a_value_that_duckdb_takes_or_a_value_error(duck, case):
    oid, binary, data = case
    try:
        value = decoder(oid, binary)(data)
    except ValueError:
        return
    duck.execute("SELECT $1", [value])


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg_gets_back_what_it_sent(pg, binary):
    pg.execute(f"SET TimeZone = '{ZONE}'")
    mark = "%b" if binary else "%t"
    for name, value in VALUES.items():
        sent = (value, [value, None])
        assert pg.execute(f"SELECT {mark}::{name}, {mark}::{name}[]", sent, binary=binary).fetchall() == [sent]


def test_asyncpg_gets_back_what_it_sent(served):
    async def ask():
        con = await asyncpg.connect(served, password=PASSWORD)
        try:
            kinds = [kind for name in VALUES for kind in (name, f"{name}[]")]
            sent = [item for value in VALUES.values() for item in (value, [value, None])]
            casts = ", ".join(f"${number}::{kind}" for number, kind in enumerate(kinds, 1))
            assert list(await con.fetchrow(f"SELECT {casts}", *sent)) == sent
        finally:
            await con.close()

    asyncio.run(ask())
