"""How large a row may be. Past these, a file is refused before it takes much time or memory."""

from dpsql.errors import DPSQLError

MOST_COLUMNS = 5000
LONGEST_LINE = 2**24  # bytes of delimited text
DEEPEST_JSON = 127  # DuckDB's own


def check_width(columns: int, what: object) -> None:
    if columns > MOST_COLUMNS:
        raise DPSQLError(
            f"{what} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Save only the columns that you need."
        )


def check_length(text: str, line: int, source: object) -> None:
    if len(text.encode()) >= LONGEST_LINE:
        raise DPSQLError(
            f"Line {line:,} of {source} is longer than the limit of {LONGEST_LINE >> 20} MB. "
            "Check that the file has line breaks, or save it as Parquet."
        )
