import uuid
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pandas as pd
import pytest
import sqlalchemy as sa
from sqlalchemy import orm

import dpsql
from tests.helpers import AGES, EXACT, PATIENTS, RANGE, cli, one, publish


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alchemy")
    with dpsql.connect(folder / "db.duckdb") as con:
        con.execute(f"{PATIENTS}; CREATE VIEW v AS SELECT 1 AS n")
        publish(con, f"{EXACT}, {AGES}")
        exact = one(con.raw, RANGE)
    assert cli("export", folder / "db.duckdb", folder / "export.duckdb").returncode == 0
    return folder, exact


@pytest.mark.parametrize(("file", "views"), [("db", ["v"]), ("export", [])])
def test_a_protected_table_is_reflected_counted_and_guarded(published, file, views):
    folder, exact = published
    engine = sa.create_engine(f"dpsql:///{folder}/{file}.duckdb?read_only=true", pool_pre_ping=True)
    inspector, metadata = sa.inspect(engine), sa.MetaData()
    assert (inspector.get_schema_names(), inspector.get_view_names()) == (["main"], views)
    assert inspector.get_table_names("_dpsql") == []
    metadata.reflect(engine)
    (table,) = metadata.tables.values()
    assert table.comment is None
    with orm.Session(engine) as session:
        assert session.query(table).filter(table.c.age.between(30, 45)).count() == exact
        with pytest.raises(sa.exc.DatabaseError, match="patients"):
            session.query(table).all()
        with pytest.raises(sa.exc.DatabaseError, match="read-only"):
            session.execute(sa.text("CREATE TABLE t (n INTEGER)"))
    engine.dispose()
    dpsql.connect(folder / f"{file}.duckdb").close()  # it would fail while the file is open read-only


def test_connections_share_memory_and_frames_but_not_transactions():
    engine, count = sa.create_engine("dpsql://"), sa.text("SELECT count(*) FROM t")
    frame = pd.DataFrame({"n": [2**40, 1], "x": [0.1, None], "pivot": ["a\\%", "b"]})
    frame.to_sql("t", engine)
    frame.to_sql("t", engine, if_exists="replace", index=False)
    assert pd.read_sql("t", engine).equals(frame) and pd.read_sql("FROM frame", engine).equals(frame)
    with engine.connect() as first, engine.connect().execution_options(isolation_level="AUTOCOMMIT") as second:
        assert first.execute(sa.text("DELETE FROM t")).rowcount == 2
        assert (first.scalar(count), second.scalar(count)) == (0, 2)
        first.rollback()
        second.execute(sa.text("INSERT INTO t (n) VALUES (3)"))
        assert first.scalar(count) == 3
        first.connection.driver_connection.register("people", frame)
        assert sa.inspect(second).get_table_names() == ["people", "t"]


def test_the_orm_makes_tables_and_keeps_values():
    class Base(orm.DeclarativeBase): ...

    class Visit(Base):
        __tablename__ = "visit"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
        code: orm.Mapped[uuid.UUID] = orm.mapped_column(index=True)
        at = orm.mapped_column(sa.DateTime(timezone=True))
        fee = orm.mapped_column(sa.Numeric(6, 2))
        notes = orm.mapped_column(sa.JSON)
        tags = orm.mapped_column(sa.ARRAY(sa.String))
        stay: orm.Mapped[timedelta]
        scan: orm.Mapped[bytes]
        weight: orm.Mapped[float]

    values = {
        "code": uuid.UUID(int=1),
        "at": datetime(2024, 1, 2, tzinfo=UTC),
        "fee": Decimal("1.10"),
        "notes": {"a": [1]},
    }
    values |= {"tags": ["x"], "stay": timedelta(hours=30), "scan": b"\0", "weight": 0.1}
    engine = sa.create_engine("dpsql:///:memory:")
    Base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add_all([Visit(**values), Visit(**values)])
        session.commit()
        visit = session.scalars(sa.select(Visit).order_by(Visit.id).offset(1)).one()
        assert visit.id == 2 and {name: getattr(visit, name) for name in values} == values
    reflected = sa.Table("visit", sa.MetaData(), autoload_with=engine)
    assert reflected.primary_key.columns.keys() == ["id"] and [i.columns.keys() for i in reflected.indexes] == [
        ["code"]
    ]
    with engine.connect() as connection:
        assert connection.execute(reflected.select().order_by("id")).first()._asdict() == {"id": 1, **values}
    Base.metadata.drop_all(engine)
    assert sa.inspect(engine).get_sequence_names() == sa.inspect(engine).get_table_names() == []


@pytest.mark.parametrize(
    "url", ["dpsql://db.duckdb", "dpsql:///db.duckdb?readonly=true", "dpsql:///db.duckdb?read_only=maybe"]
)
def test_a_mistaken_url(url):
    with pytest.raises(dpsql.DPSQLError, match="URL"):
        sa.create_engine(url)


def test_division_and_grouping_by_an_expression_mean_what_they_do_elsewhere():
    engine = sa.create_engine("dpsql://")
    pd.DataFrame({"age": range(100)}).to_sql("t", engine, index=False)
    age = sa.Table("t", sa.MetaData(), autoload_with=engine).c.age
    band = sa.case((age < 18, "child"), else_="adult").label("band")
    with engine.connect() as connection:
        assert connection.scalar(sa.select(sa.func.count()).where(age // 10 == 3)) == 10
        divided = connection.execute(sa.select(age // 2, age // 2.5, age / 2).where(age == 7)).one()
        assert divided == (3, 2, 3.5) and isinstance(divided[0], int)
        grouped = sa.select(band, sa.func.count()).group_by(band).order_by(band)
        assert connection.execute(grouped).all() == [("adult", 82), ("child", 18)]


@pytest.mark.filterwarnings("ignore:pandas only supports")
@pytest.mark.parametrize("bare", [False, True])
def test_to_sql_does_not_empty_a_protected_table(bare):
    engine, frame = sa.create_engine("dpsql://"), pd.DataFrame({"age": [1, 2]})
    con = (held := engine.raw_connection()).driver_connection
    con.execute(f"{PATIENTS}; FROM dp_protect('patients')")
    with pytest.raises((dpsql.DPSQLError, sa.exc.DatabaseError), match="Nothing was changed"):
        frame.to_sql("patients", con if bare else engine, if_exists="replace")
    assert one(con.raw, "SELECT count(*) FROM patients") == 1000
    con.execute("CREATE OR REPLACE TABLE patients AS FROM frame")
    assert one(con.raw, "SELECT count(*) FROM patients") == 2
    held.close()
