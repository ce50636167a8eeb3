import os
import signal
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

import dpsql
from tests.engines import postgres_server, spark_session


def started(name, server):
    with ExitStack() as stack:
        try:
            running = stack.enter_context(server)
        except Exception as error:
            if os.environ.get("DPSQL_REQUIRE_ENGINES"):
                raise
            pytest.skip(f"{name} cannot start here: {error!r}")
        yield running


@pytest.fixture(scope="session")
def url():
    yield from started("Postgres", postgres_server())


@pytest.fixture(scope="session")
def postgres(url):
    """The owner's own connection. Sessions default to settings that would spoil a careless query."""
    import psycopg

    with psycopg.connect(url, autocommit=True) as owner:
        for setting in ("TimeZone = 'Asia/Kolkata'", "DateStyle = 'German'", "standard_conforming_strings = off"):
            owner.execute(f"ALTER DATABASE postgres SET {setting}")
        yield owner


@pytest.fixture(scope="session")
def spark():
    handler = signal.getsignal(signal.SIGINT)
    for session in started("Spark", spark_session()):
        session.conf.set("spark.sql.session.timeZone", "America/New_York")
        yield session
    signal.signal(signal.SIGINT, handler)


@dataclass
class Engine:
    """A connection on which `far.t` is a table in one of the three engines."""

    name: str
    con: object
    run: object
    table = "far.t"

    def create(self, columns, rows):
        """`columns` maps names to DuckDB's types; `rows` hold text."""
        spark = self.name == "spark"
        own = {
            "postgres": {"DOUBLE": "FLOAT8", "FLOAT": "REAL"},
            "spark": {"TIMESTAMP": "TIMESTAMP_NTZ", "TIMESTAMPTZ": "TIMESTAMP", "VARCHAR": "STRING"},
        }.get(self.name, {})
        quote = "`" if spark else '"'

        def literal(text):
            if text is None:
                return "NULL"
            return f"CAST(X'{text.encode().hex()}' AS STRING)" if spark else "'" + text.replace("'", "''") + "'"

        casts = (
            f"CAST(c{i} AS {own.get(t, t)}) AS {quote}{name}{quote}" for i, (name, t) in enumerate(columns.items())
        )
        values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
        query = f"SELECT {', '.join(casts)} FROM (VALUES {values}) v({', '.join(f'c{i}' for i in range(len(columns)))})"
        if spark:  # a checkpoint keeps the optimiser from working out the whole query by itself
            self.run(query).localCheckpoint().createOrReplaceTempView("t")
        else:
            table = "far.t" if self.name == "duckdb" else "t"
            self.run(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} AS {query}")


@pytest.fixture(params=["duckdb", "postgres", "spark"])
def engine(request):
    with dpsql.connect() as con:
        con.execute("SET TimeZone = 'UTC'")
        if request.param == "duckdb":
            con.execute("CREATE SCHEMA far")
            yield Engine("duckdb", con, con.raw.execute)
        else:
            owner = request.getfixturevalue(request.param)
            con.attach("far", owner if request.param == "spark" else request.getfixturevalue("url"))
            yield Engine(request.param, con, owner.sql if request.param == "spark" else owner.execute)
