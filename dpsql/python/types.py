"""The type objects and constructors of PEP 249."""

from datetime import date, datetime, time

import duckdb

STRING, BINARY, NUMBER, DATETIME = (getattr(duckdb, name) for name in ("STRING", "BINARY", "NUMBER", "DATETIME"))
ROWID = object()  # no column's type equals it: DuckDB's rowid is a BIGINT like any other
Date, Time, Timestamp, Binary = date, time, datetime, bytes
DateFromTicks, TimestampFromTicks = date.fromtimestamp, datetime.fromtimestamp


def TimeFromTicks(ticks: float) -> time:
    return datetime.fromtimestamp(ticks).time()
