import pytest

from dpsql.axes.timeline import Timeline
from dpsql.axes.types import known_type
from dpsql.sources.counting import Counting
from dpsql.sources.postgres import PostgresDialect
from dpsql.sources.spark import SparkDialect

pytestmark = pytest.mark.xdist_group("engines")
FEBRUARY = Counting([("day", Timeline(known_type("DATE"), (19754, 19783), "UTC"))])


def test_every_engine_counts_the_same_periods(engine):
    moments = ["2023-12-31 23:59:59.999999", "2024-01-01 00:00:00", "2024-01-31 23:59:59.999999", "2024-02-01 00:00:00"]
    rows = [(moment[:10], moment, f"{moment}+00:00") for moment in [*moments, "2024-03-01 00:00:00"]]
    engine.create({"d": "DATE", "t": "TIMESTAMP", "z": "TIMESTAMPTZ"}, [*rows, (None, None, None)])
    call = "SELECT count FROM dp_series('far.t', [], ?, every=>INTERVAL 1 MONTH, since=>'2024-01-01', until=>'2024-03-01', eps=>1000)"
    assert [engine.con.execute(call, [time]).fetchall() for time in "dtz"] == [[(2,), (1,)]] * 3


def test_postgres_skips_partitions(postgres):
    postgres.execute("CREATE TABLE parted (day DATE) PARTITION BY RANGE (day)")
    for month in (1, 2, 3):
        bounds = f"FROM ('2024-{month}-01') TO ('2024-{month + 1}-01')"
        postgres.execute(f"CREATE TABLE parted_{month} PARTITION OF parted FOR VALUES {bounds}")
    plan = str(postgres.execute(f"EXPLAIN {FEBRUARY.sql(PostgresDialect(()), ['parted'])}").fetchall())
    postgres.execute("DROP TABLE parted")
    assert [f"parted_{month}" in plan for month in (1, 2, 3)] == [False, True, False]


def test_spark_skips_partitions(spark, tmp_path):
    spark.sql("SELECT DATE '2024-02-03' AS day, 1 AS x").write.partitionBy("day").parquet(str(tmp_path / "days"))
    spark.read.parquet(str(tmp_path / "days")).createOrReplaceTempView("parted")
    plan = spark.sql(f"EXPLAIN {FEBRUARY.sql(SparkDialect(()), ['parted'])}").collect()[0][0]
    spark.catalog.dropTempView("parted")
    assert "2024-02-01" in plan.partition("PartitionFilters: [")[2].partition("]")[0]
