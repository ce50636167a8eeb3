import os
import signal
import threading
import time

import pytest

import dpsql
from tests.helpers import EXACT, one, publish, spent
from tests.stays import check_remote_publish

pytestmark = pytest.mark.xdist_group("engines")
AGES = f"{EXACT}, lo=>0, hi=>99"


@pytest.fixture
def con(spark, tmp_path):
    spark.sql("CREATE OR REPLACE TEMP VIEW Visits AS SELECT id % 100 AS Age FROM range(1000)")
    with dpsql.connect(tmp_path / "ledger.duckdb") as con:
        con.attach("lake", spark)
        yield con


def test_a_table_or_view_has_one_budget_and_answers_without_spark(con, spark, tmp_path):
    spark.table("visits").write.mode("overwrite").saveAsTable("stored")
    con.attach("pond", spark)
    for name in (
        "lake.visits",
        "pond.VISITS",
        "lake.stored",
        "pond.default.stored",
        "pond.spark_catalog.default.Stored",
    ):
        publish(con, AGES, name)
    assert con.execute("SELECT table_name, spent FROM dp_budget()").fetchall() == [
        ("lake.visits", 1000),
        ("lake.stored", 1000),
    ]
    con.close()
    with dpsql.connect(tmp_path / "ledger.duckdb") as offline:
        for name in ("pond.visits", "lake.stored"):
            assert one(offline, f"SELECT count(*) FROM {name} WHERE age < 10") == 100


def test_a_collation_does_not_merge_keys(con, spark):
    spark.sql("CREATE OR REPLACE TEMP VIEW t AS SELECT x COLLATE UTF8_LCASE AS x FROM VALUES ('a'), ('A'), ('A') v(x)")
    assert [row[3] for row in publish(con, f"{EXACT}, keys=>['a', 'A']", "lake.t", "x")] == [1, 2]


def test_padding_is_no_part_of_a_key(con, spark):
    spark.sql("CREATE TABLE padded (x CHAR(4)) USING parquet")
    spark.sql("INSERT INTO padded VALUES ('M')")
    assert publish(con, f"{EXACT}, keys=>['M']", "lake.padded", "x")[0][3] == 1


def test_refusals(con, spark):
    spark.sql("CREATE OR REPLACE VIEW kept AS SELECT 1 AS age")
    for table, wanted in [
        ("lake.kept", "stored view"),
        ("lake.vists", "Did you mean"),
        ("lake.no.visits", "has no table"),
    ]:
        with pytest.raises(dpsql.DPSQLError, match=wanted):
            publish(con, AGES, table)
    for name, target, wanted in [
        ("x", spark.range(1), "createOrReplaceTempView"),
        ("main", spark, "already"),
        ("x", spark.newSession(), "another Spark session"),
    ]:
        with pytest.raises(dpsql.DPSQLError, match=wanted):
            con.attach(name, target)


def test_an_error_that_quotes_a_row_is_withheld(con, spark, capfd, caplog):
    spark.sql("CREATE OR REPLACE TEMP VIEW t AS SELECT CAST('secret' || id AS INT) AS age FROM range(9)")
    with pytest.raises(dpsql.DPSQLError, match="withheld") as caught:
        publish(con, AGES, "lake.t")
    assert caught.value.__context__ is None and spent(con) == 0
    assert "secret" not in str(caught.value) + "".join(capfd.readouterr()) + caplog.text


@pytest.mark.parametrize("how", ["cancel", "Ctrl-C"])
def test_a_job_that_is_cut_off_charges_and_stores_nothing(con, spark, how):
    spark.sql("CREATE OR REPLACE TEMP VIEW t AS SELECT hash(id) AS age FROM range(100000000000000)")
    jobs = spark.sparkContext.statusTracker().getActiveJobsIds

    def cut():
        while not jobs():
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT) if how == "Ctrl-C" else spark.sparkContext.cancelAllJobs()

    threading.Thread(target=cut, daemon=True).start()
    with pytest.raises(
        KeyboardInterrupt if how == "Ctrl-C" else dpsql.DPSQLError, match="cancelled" if how == "cancel" else None
    ):
        publish(con, AGES, "lake.t")
    assert spent(con) == one(con, "SELECT count(*) FROM dp_releases()") == 0
    assert publish(con, AGES, "lake.visits")[0][3] == 10  # it would wait for ever behind a job that still ran


def test_the_sessions_timestamp_type_moves_no_row(spark, con):
    other = spark.newSession()
    other.conf.set("spark.sql.timestampType", "TIMESTAMP_NTZ")
    other.conf.set("spark.sql.session.timeZone", "America/New_York")
    other.sql("SELECT timestamp_seconds(id * 3600) AS ts FROM range(72)").createOrReplaceTempView("t")
    con.attach("lake", other)
    bins = publish(con, f"{EXACT}, bins=>4, lo=>'1970-01-02 00:00:00+00', hi=>'1970-01-03 00:00:00+00'", "lake.t", "ts")
    assert [row[3] for row in bins] == [6, 6, 6, 7]


def test_a_function_that_replaces_a_built_in_is_refused(spark, con):
    other = spark.newSession()
    other.sql("CREATE TEMP VIEW t AS SELECT 1 AS age, 1 AS `mine(x)`")
    other.conf.set("spark.sql.functionResolution.sessionOrder", "first")  # as older versions always have it
    other.udf.register("mine", lambda value: 0, "int")
    con.attach("lake", other)
    assert publish(con, AGES, "lake.t", "mine(x)")[1][3] == 1
    other.udf.register("Coalesce", lambda value, default: 0, "int")
    with pytest.raises(dpsql.DPSQLError, match=r"(?i)its own called coalesce"):
        publish(con, AGES, "lake.t")
    assert spent(con) == 1000


def test_hive_is_used_only_where_a_metastore_is_set_up(spark, tmp_path, monkeypatch):
    from pyspark import SparkConf

    from dpsql.sources.spark import _has_metastore

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    assert not _has_metastore(SparkConf(False))
    assert _has_metastore(SparkConf(False).set("spark.hadoop.hive.metastore.uris", "set"))
    (tmp_path / "hive-site.xml").touch()
    assert _has_metastore(SparkConf(False))
    (tmp_path / "hive-site.xml").unlink()
    (tmp_path / "metastore_db").mkdir()
    assert _has_metastore(SparkConf(False))
    assert not _has_metastore(SparkConf(False).set("spark.sql.catalogImplementation", "in-memory"))


def test_a_whole_table(con, spark):
    spark.sql("""CREATE OR REPLACE TEMP VIEW stays AS SELECT id DIV 2 AS person, 10 + id % 60 AS age, id % 23 / 2 AS cost,
        CASE id % 60 DIV 25 WHEN 0 THEN 'east' WHEN 1 THEN 'west' END AS ward,
        date_add(DATE '2024-01-01', INT(id % 31)) AS day, id % 7 = 0 AS urgent FROM range(3000)""")
    check_remote_publish(con, "lake.stays", lambda sql: spark.sql(sql).collect())
    assert spent(con) == 1000
