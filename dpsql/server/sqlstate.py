"""Errors as a Postgres client knows them: by SQLSTATE."""

import re
import sys
import traceback

import duckdb
from pygwire.messages import ErrorResponse, NoticeResponse

from dpsql.errors import DPSQLError

_BY_CLASS: dict[type[BaseException], str] = {
    duckdb.ParserException: "42601",
    duckdb.SyntaxException: "42601",
    duckdb.CatalogException: "42704",
    duckdb.BinderException: "42000",
    duckdb.TypeMismatchException: "42804",
    duckdb.PermissionException: "42501",
    duckdb.ConversionException: "22P02",
    duckdb.OutOfRangeException: "22003",
    duckdb.InvalidInputException: "22023",
    duckdb.ConstraintException: "23000",
    duckdb.TransactionException: "25000",
    duckdb.NotImplementedException: "0A000",
    DPSQLError: "22023",
    ValueError: "22000",
    OverflowError: "22003",
}
_BY_WORDS = {
    "25006": r"read-only",
    "42501": r"is protected|holds the ledger|it is refused|has been locked",
    "42P01": r"^Catalog Error: Table with name|^There is no table",
    "42703": r"Referenced column|does not have a column named",
    "42883": r"Function with name|No function matches",
    "42P07": r"^Catalog Error: .* already exists",
    "42803": r"GROUP BY clause|cannot contain aggregates",
    "42702": r"Ambiguous reference",
    "42704": r"^There is no release",
    "54001": r"nested too deeply|over 1 MB",
    "22012": r"Division by zero",
}


class Failure(Exception):
    """It ends a statement."""

    severity = "ERROR"

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def response(self) -> ErrorResponse:
        return ErrorResponse(_fields(self.severity, self.code, str(self)))


class Fatal(Failure):
    """It ends a connection."""

    severity = "FATAL"


def failure_of(error: BaseException, megabytes: int) -> Failure:
    if isinstance(error, Failure):
        return error
    text = str(error)
    if "executing the UDF: " in text:  # raised while DuckDB ran a macro
        text = text.partition("\n\nAt:")[0]  # what follows names the server's files
        if own := text.partition("executing the UDF: DPSQLError: ")[2]:
            error, text = DPSQLError(), own
    if isinstance(error, MemoryError | duckdb.OutOfMemoryException) or re.search("MemoryError|bad_alloc", text):
        return Failure("53200", f"The statement needs more than the {megabytes:,} MB that it may use. Ask for less.")
    if isinstance(error, duckdb.FatalException | duckdb.InternalException):
        return Fatal("XX000", f"DuckDB has failed. Connect again.\n{text.partition(chr(10))[0]}")
    first_line = text.partition("\n")[0]
    by_words = (code for code, words in _BY_WORDS.items() if re.search(words, first_line))
    by_class = (code for kind, code in _BY_CLASS.items() if isinstance(error, kind))
    code = next(by_words, None) or next(by_class, "XX000")
    if code == "XX000" and not isinstance(error, duckdb.Error):  # a fault of dpsql's, which the curator can report
        traceback.print_tb(error.__traceback__)
        print(type(error).__name__, file=sys.stderr)  # its message may hold a client's text
    return Failure(code, text or type(error).__name__)


def notice(message: str) -> NoticeResponse:
    return NoticeResponse(_fields("NOTICE", "00000", message))


def _fields(severity: str, code: str, message: str) -> dict[str, str]:
    """A NUL would end a field early."""
    text = message.replace("\0", "\\0").encode(errors="replace").decode()
    return {"S": severity, "V": severity, "C": code, "M": text}
