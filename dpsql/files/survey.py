"""How many cells of each column have each form."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpsql.files import forms
from dpsql.files.missing import missing_words
from dpsql.files.options import Options
from dpsql.sql.quoting import quote_text

Query = Callable[[str], list[tuple[Any, ...]]]


@dataclass(frozen=True)
class Survey:
    """Of one column."""

    values: int = 0  # cells that are neither empty nor a word for a missing value
    fits: Mapping[str, int] = field(default_factory=dict)  # by form
    strays: Mapping[str, str | None] = field(default_factory=dict)  # by form: the first cell that does not fit
    whole: Mapping[str, bool] = field(default_factory=dict)  # by decimal mark: every number is a BIGINT
    floats: Mapping[str, bool] = field(default_factory=dict)  # by decimal mark: one has decimals or an exponent
    long: Mapping[str, bool] = field(default_factory=dict)  # by decimal mark: a DOUBLE would change a whole number
    words: Sequence[str] = ()  # for a missing value
    currencies: Sequence[str] = ()
    commas: bool = False
    points: int = 0  # cells with one
    clocks: bool = False
    short_years: bool = False
    serials: bool = False  # every value could be a spreadsheet's number for a day
    recent_serials: bool = False
    codes: bool = False  # such as US, beside which NA is Namibia
    totals: bool = False  # a cell says Total, and no more
    like_totals: int = 0  # cells that start so: Total visits, but also Total hip replacement
    breaks: bool = False  # a cell spans lines
    hard_spaces: bool = False  # inside a cell

    @property
    def fitting(self) -> list[str]:
        return [form for form in forms.FORMS if self.fits.get(form, 0) == self.values]

    def groups(self, mark: str) -> bool:
        """Whether the other mark was seen, which then stands between thousands."""
        return bool(self.commas if mark == "point" else self.points)


def among(text: str, words: Sequence[str]) -> str:
    return f"{text} IN ({', '.join(map(quote_text, words))})" if words else "false"


def cells_of(rows: str, columns: Collection[int], numbered: bool = False) -> str:
    """A row for each cell: its column i, its text, and its place. Numbering takes one thread, so it is for few rows."""
    texts = ", ".join(f"c{i}::VARCHAR" for i in columns)
    placed = f"SELECT *, {'row_number() OVER ()' if numbered else '0'} AS place FROM ({rows})"
    return f"SELECT unnest({list(columns)}) AS i, unnest([{texts}]) AS cell, place FROM ({placed})"


def take_survey(
    query: Query, cells: str, tried: Mapping[int, Sequence[str]], declared: Collection[int], options: Options
) -> dict[int, Survey]:
    """`tried` has the forms to try on each column of `cells`. One expression serves all columns, however many."""

    def read(form: str) -> str:
        nothing = "TIMESTAMP" if form in forms.MOMENTS else "VARCHAR"
        columns = [i for i in tried if form in tried[i]]
        cases = [
            f"WHEN i IN {group} THEN {forms.read(form, 'v', forms.CURRENCY, options, is_declared)}"
            for is_declared in (False, True)
            if (group := [i for i in columns if (i in declared) == is_declared])
        ]
        return f"CASE WHEN missing THEN NULL {' '.join(cases)} END" if cases else f"NULL::{nothing}"

    def by(keys: Sequence[str], measure: Callable[[str], str]) -> str:
        return "{" + ", ".join(f"'{form}': {measure(f'_{form}')}" for form in keys) + "}"

    def count(test: str) -> str:
        return f"coalesce(sum(CASE WHEN {test} THEN n END), 0)"

    measures = {
        "values": count("NOT missing"),
        "fits": by(forms.FORMS, lambda value: count(f"{value} NOTNULL")),
        "strays": by(forms.FORMS, lambda value: f"arg_min(v, CASE WHEN {value} ISNULL AND NOT missing THEN place END)"),
        "whole": by(forms.MARKS, lambda number: f"bool_and({number} ISNULL OR {forms.integer(number)} NOTNULL)"),
        "floats": by(forms.MARKS, lambda number: f"bool_or({forms.is_float(number)})"),
        "long": by(forms.MARKS, lambda number: f"bool_or({forms.is_long(number)})"),
        "words": "coalesce(list(v ORDER BY v) FILTER (missing), [])",
        "currencies": "coalesce(list(DISTINCT sign) FILTER (sign <> ''), [])",
        "commas": "bool_or(contains(v, ','))",
        "points": count("contains(v, '.') AND NOT missing"),
        "clocks": "bool_or(contains(v, ':'))",
        "short_years": f"bool_or({forms.matches('day', forms.SHORT_YEAR)})",
        "serials": f"bool_and(missing OR {forms.matches('v', forms.LIKELY_SERIAL)})",
        "recent_serials": f"bool_and(missing OR {forms.matches('v', forms.RECENT_SERIAL)})",
        "codes": f"bool_or(NOT missing AND {forms.is_code('v')})",
        "totals": f"bool_or({forms.matches('v', forms.TOTAL)})",
        "like_totals": count(forms.matches("v", forms.LIKE_TOTAL)),
        "breaks": "bool_or(contains(v, chr(10)))",
        "hard_spaces": f"bool_or(contains(v, '{forms.HARD_SPACE}'))",
    }
    found = query(f"""
        WITH spellings AS (SELECT i, cell, count(*) AS n, min(place) AS place FROM ({cells}) GROUP BY i, cell),
            texts AS (
                SELECT i, {forms.trimmed("cell")} AS v, sum(n) AS n, min(place) AS place FROM spellings GROUP BY ALL
            ),
            filled AS (SELECT *, {among("v", missing_words(options, False))} AS missing FROM texts WHERE v <> ''),
            tried AS (SELECT *, {", ".join(f"{read(form)} AS _{form}" for form in forms.FORMS)} FROM filled),
            seen AS (
                SELECT *, CASE WHEN coalesce(_ymd, _dmy, _mdy, _named) NOTNULL THEN v END AS day,
                    CASE WHEN coalesce(_point, _comma) <> v THEN regexp_extract(v, '{forms.CURRENCY}') END AS sign
                FROM tried
            )
        SELECT i, {", ".join(measures.values())} FROM seen GROUP BY i""")
    surveys = {i: Survey(**dict(zip(measures, row, strict=True))) for i, *row in found}
    return {i: surveys.get(i, Survey()) for i in tried}
