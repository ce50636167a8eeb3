"""How many cells of each column have each form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpsql.files import forms
from dpsql.files.options import Options
from dpsql.quoting import quote_text

Query = Callable[[str], list[tuple[Any, ...]]]
_MISSING_TEXT = ("NA", "N/A", "n/a", "#N/A", "NULL", "null", "\\N")
_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")  # of a spreadsheet's formulas
_TOTALS = "(?i)(grand |sub)?totals?:?|sum:?|summe|gesamt"
_MISSING = (*_MISSING_TEXT, "na", "n.a.", "NaN", "nan", "None", "none", "Null", "<NA>", "NaT", "-", "–", "—", "?", ".")


@dataclass(frozen=True)
class Survey:
    """Of one column."""

    values: int = 0  # cells that are neither empty nor a word for a missing value
    fits: Mapping[str, int] = field(default_factory=dict)  # by form
    whole: Mapping[str, bool] = field(default_factory=dict)  # by decimal mark: every number is a BIGINT
    words: Sequence[str] = ()  # for a missing value
    currencies: Sequence[str] = ()
    commas: bool = False
    points: int = 0  # cells with one
    clocks: bool = False
    short_years: bool = False
    codes: bool = False  # such as US, beside which NA is Namibia
    total: bool = False  # one cell alone says Total
    breaks: bool = False  # a cell spans lines

    @property
    def fitting(self) -> list[str]:
        return [form for form in forms.FORMS if self.fits.get(form, 0) == self.values]


def missing_words(options: Options, text: bool) -> Sequence[str]:
    """Among numbers a dash can only mean that there is none; among text it may be an answer."""
    return options.null if options.null is not None else _MISSING_TEXT if text else _MISSING + _ERRORS


def among(text: str, words: Sequence[str]) -> str:
    return f"{text} IN ({', '.join(map(quote_text, words))})" if words else "false"


def take_survey(
    query: Query, rows: str, tried: Mapping[int, Sequence[str]], declared: Sequence[int], options: Options
) -> dict[int, Survey]:
    """`tried` has the forms to try on each column of `rows`. One expression serves all columns, however many."""
    if not tried:
        return {}

    def read(form: str) -> str:
        nothing = "TIMESTAMP" if form in forms.MOMENTS else "VARCHAR"
        columns = [i for i in tried if form in tried[i]]
        cases = [
            f"WHEN i IN {group} THEN {forms.read(form, 'v', forms.CURRENCY, options.dates, is_declared)}"
            for is_declared in (False, True)
            if (group := [i for i in columns if (i in declared) == is_declared])
        ]
        return f"CASE WHEN missing THEN NULL {' '.join(cases)} END" if cases else f"NULL::{nothing}"

    cells = f"SELECT unnest({list(tried)}) AS i, unnest([{', '.join(f'c{i}::VARCHAR' for i in tried)}]) AS cell"
    missing = among("v", missing_words(options, False))
    found = query(f"""
        WITH texts AS (SELECT i, {forms.trimmed("cell")} AS v FROM ({cells} FROM ({rows}))),
            filled AS (SELECT *, {missing} AS missing FROM texts WHERE v <> ''),
            tried AS (SELECT *, {", ".join(f"{read(form)} AS _{form}" for form in forms.FORMS)} FROM filled),
            seen AS (
                SELECT *, CASE WHEN coalesce(_ymd, _dmy, _mdy, _named) NOTNULL THEN v END AS day,
                    CASE WHEN coalesce(_point, _comma) <> v THEN regexp_extract(v, '{forms.CURRENCY}') END AS sign
                FROM tried
            )
        SELECT i, count(*) FILTER (NOT missing), {{{", ".join(f"'{form}': count(_{form})" for form in forms.FORMS)}}},
            {{'point': {_whole("_point")}, 'comma': {_whole("_comma")}}},
            coalesce(list(DISTINCT v ORDER BY v) FILTER (missing), []),
            coalesce(list(DISTINCT sign) FILTER (sign <> ''), []),
            bool_or(contains(v, ',')), count_if(contains(v, '.') AND NOT missing), bool_or(contains(v, ':')),
            bool_or({forms.matches("day", forms.SHORT_YEAR)}),
            bool_or(strlen(v) = 2 AND NOT missing AND {forms.matches("v", "[A-Z]{2}")}),
            count_if({forms.matches("v", _TOTALS)}) = 1, bool_or(contains(v, chr(10)))
        FROM seen GROUP BY i""")
    return {i: Survey() for i in tried} | {row[0]: Survey(*row[1:]) for row in found}


def _whole(number: str) -> str:
    digits = forms.matches(number, "[+-]?[0-9]+")
    return f"bool_and({number} IS NULL OR ({digits} AND TRY_CAST({number} AS BIGINT) IS NOT NULL))"
