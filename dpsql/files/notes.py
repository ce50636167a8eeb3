"""What a person should know of how their columns were read. No note quotes a cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from dpsql.files import forms
from dpsql.files.columns import Column
from dpsql.quoting import readable_name

Find = Callable[[Column], str | None]  # the first line that does not fit a column


def column_notes(columns: Sequence[Column], quoted: bool, find: Find) -> Iterator[str]:
    """`quoted` says whether the file is text in which quotes hold cells together."""
    if empty := [
        readable_name(column.name) for column in columns if column.form == "text" and not column.survey.values
    ]:
        yield f"These columns hold no values: {', '.join(empty)}."
    for column in columns:
        survey, name = column.survey, readable_name(column.name)
        if words := [word for word in survey.words if word in column.nulls and not column.options.null]:
            yield f"In {name}, {' and '.join(map(repr, words))} is read as NULL; --null sets the words."
        if survey.breaks and quoted:
            yield f"Cells of {name} span lines. If stray quotes have joined rows, give --no-quotes."
        if column.form in forms.MARKS and (survey.points if column.form == "comma" else survey.commas):
            yield f"In {name}, a {'point' if column.form == 'comma' else 'comma'} is read as marking thousands."
        if survey.total:
            yield f"One cell of {name} reads as a total. Its row is loaded too; if it sums the rest, take it out."
        if survey.short_years and column.form in forms.MOMENTS:
            yield f"{name} has years of two digits, which are read as 1969 to 2068. Write four for earlier ones."
        if column.form == "text" and not column.declared and survey.values:
            yield from _why_text(column, name, find)


def _why_text(column: Column, name: str, find: Find) -> Iterator[str]:
    survey = column.survey
    best = max(survey.fits, key=survey.fits.__getitem__)
    if len(survey.currencies) > 1 and survey.fitting:
        yield f"{name} is text, because it mixes currencies."
    elif 2 * survey.fits[best] >= survey.values:
        kind = "number" if best in forms.MARKS else "boolean" if best == "boolean" else "date or time"
        where = find(replace(column, form=best, type="DOUBLE" if best in forms.MARKS else "VARCHAR")) or "A line"
        yield f"{name} is text. {where} has a cell there that is no {kind}, or is a code like 007."
