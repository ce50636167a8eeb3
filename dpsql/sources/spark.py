"""Counting in Spark.

Where it differs from DuckDB: the widest integer is DECIMAL(38, 0); a timestamp without a zone is shifted by most
functions; and ${…} is replaced even inside quotes. NaN sorts last in both.
"""

import logging
import os
import re
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sqlglot import exp

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.sources.counting import Question
from dpsql.sources.dialect import MOST_DRAWN
from dpsql.sources.engine import WITHHELD, columns_of
from dpsql.sources.translating import Translating
from dpsql.sql.catalog import Remote

try:
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession
except ImportError:
    raise DPSQLError("Spark needs pyspark, and Java: pip install '.[spark]' in dpsql's folder.") from None

T = TypeVar("T")
_TYPES = {
    "tinyint": "TINYINT",
    "smallint": "SMALLINT",
    "int": "INTEGER",
    "bigint": "BIGINT",
    "boolean": "BOOLEAN",
    "float": "FLOAT",
    "double": "DOUBLE",
    "date": "DATE",
    "timestamp_ntz": "TIMESTAMP",
    "timestamp": "TIMESTAMP WITH TIME ZONE",
    "string": "VARCHAR",
    "varchar": "VARCHAR",
    "char": "VARCHAR",
}
_FINEST = 30  # decimal places; with more, a product could lose digits
_asking = ContextVar("asking", default=False)


@dataclass(frozen=True)
class SparkDialect(Translating):
    padded: Sequence[str]  # the CHAR(n) columns
    name = "spark"

    def value(self, column: str) -> str:
        return f"rtrim({self.quoted(column)})" if column in self.padded else self.quoted(column)

    def ticks(self, type_: ColumnType, value: str) -> str:
        if type_.kind == "date":
            return f"unix_date({value})"
        if type_.zoned:
            return f"unix_micros({value})"
        if type_.kind == "timestamp":
            minutes = f"unix_date(CAST({value} AS DATE)) * 1440L + hour({value}) * 60 + minute({value})"
            return f"(({minutes}) * 60000000 + CAST(extract(SECOND FROM {value}) * 1000000 AS BIGINT))"
        return f"({value} * {type_.scale}BD)" if type_.scale > 1 else value

    def key(self, type_: KeyType, key: str) -> str:
        """Text is written as bytes, which no escape or variable can change."""
        utf8 = f"X'{key.encode().hex()}'"
        return utf8 if type_.sql == "VARCHAR" else f"try_cast(CAST({utf8} AS STRING) AS {type_.sql})"

    def exact_text(self, value: str, enum: bool = False) -> str:
        return f"CAST({value} AS BINARY)"

    def draw(self, person: str, salt: int) -> str:
        return f"(xxhash64({salt}, {person}) & {MOST_DRAWN})"

    def adapt(self, node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.DataType) and node.is_type("timestamptz"):
            return exp.DataType(this=exp.DataType.Type.TIMESTAMPLTZ)  # a bare TIMESTAMP means what the session says
        if isinstance(node, exp.Div):
            return exp.Div(this=node.this, expression=node.expression)
        return super().adapt(node)


class Spark:
    address = ""

    def __init__(self, name: str, target: Any) -> None:
        self._name = name
        for logger in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):  # they print each error's text
            _log(logger).addFilter(_is_not_ours)
        self.session = _start(name, target) if isinstance(target, str) else target
        metastore = self._ask(lambda: self.session.conf.get("spark.hadoop.hive.metastore.uris", None))
        self.origin = f"spark:{metastore or ''}"

    def close(self) -> None:
        """The session is the caller's, or is shared."""

    def tables(self) -> list[str]:
        return sorted(row["tableName"] for row in self._ask(lambda: self.session.sql("SHOW TABLES").collect()))

    def describe(self, path: Sequence[str]) -> Remote | None:
        catalog, name = self.session.catalog, ".".join("`" + part.replace("`", "``") + "`" for part in path)
        if "${" in name or not self._ask(lambda: catalog.tableExists(name)):
            return None
        table = self._ask(lambda: catalog.getTable(name))
        if "VIEW" in table.tableType and not table.isTemporary:
            raise DPSQLError(
                f"{'.'.join([self._name, *path])} is a stored view, which can turn one person's row into many. "
                "Use the table under it, or make a temporary view whose rows are what you want protected."
            )
        fields = self._ask(lambda: self.session.table(name).schema.fields)
        columns = tuple((field.name, _type(field.dataType)) for field in fields if "${" not in field.name)
        whole = [str(table.catalog)] * (not table.isTemporary) + [*(table.namespace or ()), table.name]
        padded = (f.name for f in fields if f.metadata.get("__CHAR_VARCHAR_TYPE_STRING", "").startswith("char("))
        return Remote(self.origin, tuple(whole), columns, folds=True, quirks=tuple(padded))

    def count(self, table: Remote, question: Question[T]) -> T:
        """The job runs in a thread of its own: one that waits for Java cannot also tell it to stop."""
        query, tag = question.sql(SparkDialect(table.quirks), table.path), f"dpsql-{uuid.uuid4().hex}"
        self._require_built_ins(query)

        def collect() -> Any:
            self.session.addTag(tag)
            return self.session.sql(query).collect()

        pool = ThreadPoolExecutor(1)
        job = pool.submit(self._ask, collect)
        pool.shutdown(wait=False)
        try:
            rows = job.result()
        except KeyboardInterrupt:
            while not job.done():  # it may not have begun yet
                self._ask(lambda: self.session.interruptTag(tag))
                wait([job], 0.2)
            raise
        return question.read(columns_of(rows))

    def _require_built_ins(self, query: str) -> None:
        """A session's own function can replace the built-in of its name, and not every Spark 4 can be told which."""
        called = {name.lower() for name in re.findall(r"`[^`]*`|(\w+)\(", query) if name}
        catalog = self.session.catalog

        def replaced() -> list[str]:
            functions = (catalog.getFunction(name) for name in sorted(called) if catalog.functionExists(name))
            return [f.name for f in functions if not (f.className or "").startswith("org.apache.spark.sql.catalyst.")]

        if names := self._ask(replaced):
            raise DPSQLError(
                f"{self._name} has a function of its own called {names[0]}, which would change what is counted. "
                "Register it under another name, in a new session."
            )

    def _ask(self, question: Callable[[], T]) -> T:
        asking = _asking.set(True)
        try:
            return question()
        except Exception as error:  # py4j, gRPC and a stopped session share no narrower base
            text = f"{type(error).__name__} {error}"
            if "SPARK_JOB_CANCELLED" in text or "OPERATION_CANCELED" in text:
                message = f"{self._name} cancelled the job, or it timed out. Try again."
            elif any(sign in text for sign in ("stopped SparkContext", "Py4JNetworkError", "ConnectionRefused")):
                message = f"The connection to {self._name} was lost. Attach a running SparkSession."
            else:
                message = f"{self._name} could not run the query. {WITHHELD}"
        finally:
            _asking.reset(asking)
        raise DPSQLError(message)  # out here, it has no context to quote


def _log(name: str) -> logging.Logger:
    from pyspark.logger import PySparkLogger

    return PySparkLogger.getLogger(name)


def _is_not_ours(record: logging.LogRecord) -> bool:
    return not _asking.get()


def _start(name: str, master: str) -> SparkSession:
    """Its log is off: it would share the analyst's terminal, and may quote a row."""
    quiet = [("spark.log.level", "OFF"), ("spark.ui.enabled", "false"), ("spark.ui.showConsoleProgress", "false")]
    try:
        context = SparkContext.getOrCreate(SparkConf().setMaster(master).setAppName("dpsql").setAll(quiet))
        builder = SparkSession.builder
        return (builder.enableHiveSupport() if _has_metastore(context.getConf()) else builder).getOrCreate()
    except Exception:
        pass
    raise DPSQLError(f"Spark could not be started for {name}. Check the master's address, and that Java is installed.")


def _has_metastore(settings: SparkConf) -> bool:
    """With none set up, Hive would make one in the working folder."""
    if settings.contains("spark.sql.catalogImplementation"):
        return settings.get("spark.sql.catalogImplementation") == "hive"
    folders = [os.environ.get(name) for name in ("SPARK_CONF_DIR", "HADOOP_CONF_DIR", "YARN_CONF_DIR")]
    folders.append(os.path.join(os.environ.get("SPARK_HOME", ""), "conf"))
    has_file = any(Path(folder, "hive-site.xml").is_file() for folder in folders if folder)
    has_setting = any("hive.metastore" in name or "javax.jdo" in name for name, _ in settings.getAll())
    return has_file or has_setting or Path("metastore_db").is_dir()


def _type(type_: Any) -> str:
    name = str(type_.simpleString())
    if name.startswith("decimal(") and 0 <= type_.scale <= _FINEST:
        return name.upper()
    return _TYPES.get(name.partition("(")[0].partition(" ")[0], name)
