"""A real Postgres and a real Spark, on this machine alone. The benchmarks use them too."""

import os
import tempfile
import warnings
from contextlib import contextmanager


@contextmanager
def postgres_server(port=None):
    """Gives the URL, which is of a Unix socket, or of this port on loopback."""
    with warnings.catch_warnings(action="ignore"):
        import pgserver
    with tempfile.TemporaryDirectory(prefix="dpsql-pg-", ignore_cleanup_errors=True) as folder:
        server = pgserver.get_server(os.path.join(folder, "data"), cleanup_mode="stop")
        try:
            if port:
                options = ["-w", "-l", str(server.log), "-o", f"-h 127.0.0.1 -p {port} -k {server.pgdata}", "restart"]
                pgserver.pg_ctl(options, pgdata=server.pgdata, user=server.system_user)
            yield f"postgresql://postgres@127.0.0.1:{port}/postgres" if port else server.get_uri()
        finally:
            server.cleanup()


@contextmanager
def spark_session():
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    with tempfile.TemporaryDirectory(prefix="dpsql-spark-") as folder:
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": "2g",
            "spark.log.level": "OFF",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.warehouse.dir": folder,
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
        }
        session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        try:
            yield session
        finally:
            session.stop()
