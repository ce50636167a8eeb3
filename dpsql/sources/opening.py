"""Which engine an attachment means. Its driver is imported only then."""

from dpsql.errors import DPSQLError
from dpsql.sources.engine import Engine


def open_engine(name: str, target: object) -> Engine:
    """No message repeats `target`, which may hold a password."""
    if isinstance(target, str) and target.startswith(("postgresql://", "postgres://")):
        from dpsql.sources.postgres import Postgres

        return Postgres(name, target)
    master = isinstance(target, str) and target.startswith(("spark://", "local["))
    if master or any(kind.__name__ == "SparkSession" for kind in type(target).__mro__):
        from dpsql.sources.spark import Spark

        return Spark(name, target)
    raise DPSQLError(
        f"{name} can be a postgresql:// URL, a SparkSession, or a Spark master such as spark://host:7077. "
        "For a DataFrame, call createOrReplaceTempView and attach its session."
    )
