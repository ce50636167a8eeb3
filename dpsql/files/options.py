"""What a person can say about a file, where the file itself does not."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    encoding: str | None = None
    delimiter: str | None = None
    no_quotes: bool | None = None  # a quote is a character like any other
    header: int | None = None  # the line that holds the names; 0 for none
    first_row: int | None = None  # the line where the rows start, if not right under the names
    sheet: str | None = None
    dates: str | None = None  # dmy, mdy or ymd
    epoch: str | None = None  # day 0 of date serials
    decimal: str | None = None  # point or comma
    null: list[str] | None = None  # what stands for a missing value, besides an empty cell
    types: dict[str, str] = field(default_factory=dict)
