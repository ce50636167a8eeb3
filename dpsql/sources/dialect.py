"""What an engine must say in its own way. The rest of a counting query is the same text everywhere."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.sql.quoting import quote_name

MOST_DRAWN = 2**60 - 1
Formula = Callable[[str, str], str]  # from the SQL for a value and for its ticks to DuckDB's SQL


class Dialect(ABC):
    def quoted(self, *parts: str) -> str:
        return quote_name(*parts)

    def value(self, column: str) -> str:
        return self.quoted(column)

    def written(self, formula: Formula, value: str, ticks: str) -> str:
        return formula(value, ticks)

    @abstractmethod
    def ticks(self, type_: ColumnType, value: str) -> str: ...

    @abstractmethod
    def key(self, type_: KeyType, key: str) -> str:
        """A key as a constant that `keyed` can equal."""

    def keyed(self, type_: KeyType, value: str) -> str:
        return self.exact_text(value, type_.enum) if type_.sql == "VARCHAR" else value

    @abstractmethod
    def exact_text(self, value: str, enum: bool = False) -> str:
        """A value's text in a form that is compared byte by byte, whatever the collation."""

    def utf8(self, exact_text: str) -> str:
        """As bytes. It cannot fail, even on those that are no text."""
        return exact_text

    @abstractmethod
    def draw(self, person: str, salt: int) -> str:
        """A hash of any value, NULL included, as a BIGINT from 0 to MOST_DRAWN."""

    def total(self, type_: ColumnType, index: str) -> str:
        return index
