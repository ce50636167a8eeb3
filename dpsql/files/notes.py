"""What a person should know of how their columns were read. No note quotes a cell."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dpsql.files import forms
from dpsql.files.columns import Column
from dpsql.files.contents import Contents
from dpsql.sql.quoting import readable_name

_NAMED = 10  # columns in one note
_DAY = re.compile(r"(?i)date|datum|(\b|_)(day|dob|born)(\b|_)")


def column_notes(columns: Sequence[Column], contents: Contents) -> Iterator[str]:
    """Columns of which the same is to be said share a note."""
    about = defaultdict(list)
    for column in columns:
        for note in _remarks(column, contents):
            about[note].append(column.name)
    for note, names in about.items():
        yield note.format(listed(names))
    spoiled = [(column, form) for column in columns if (form := _nearly(column))]
    for column, form in spoiled[:_NAMED]:
        kind = "number" if form in forms.MARKS else "boolean" if form == "boolean" else "date or time"
        where = contents.find(column.index, column.survey.strays[form] or "")
        yield (
            f"{readable_name(column.name)} is text. {where} has a cell there that is no {kind}, or is a code like 007. "
            "--null names a word for a missing value, and --first-row leaves out a row of units."
        )
    if rest := [column.name for column, _ in spoiled[_NAMED:]]:
        yield f"These are text for the same reason: {listed(rest)}."


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(map(readable_name, names[:_NAMED])) + f" and {more:,} more" * (more > 0)


def _remarks(column: Column, contents: Contents) -> Iterator[str]:
    """Each has {} for the column's name."""
    survey, form = column.survey, column.form
    if form == "text" and not survey.values:
        yield "These columns hold no values: {}."
    if column.known_nulls and column.options.null is None:
        yield f"In {{}}, {' and '.join(map(repr, column.known_nulls))} is read as NULL; --null sets the words."
    if survey.breaks and contents.cells and not contents.sheet:
        yield "Cells of {} span lines. If stray quotes have joined rows, give --no-quotes."
    if survey.hard_spaces and form == "text":
        yield "Cells of {} hold no-break spaces. They are kept, and a plain space in a query does not match them."
    if form in forms.MARKS and survey.groups(form):
        yield f"In {{}}, a {'point' if form == 'comma' else 'comma'} is read as marking thousands."
    if survey.totals or survey.like_totals == 1:
        yield "A cell of {} reads as a total. Its row is loaded too; if it sums the rest, take it out."
    if survey.short_years and form in forms.MOMENTS:
        yield "In {}, years of two digits are read as 1969 to 2068. Write four for earlier ones."
    if column.declared or not survey.values:
        return
    if column.type == "BIGINT" and survey.floats[form]:
        yield "In {}, every number is whole, so the type is BIGINT. For decimals, give --types NAME=DOUBLE."
    if form in forms.MARKS and (survey.serials if _DAY.search(column.name) else survey.recent_serials):
        yield f"The numbers in {{}} could be date serials. If so, give --types NAME=DATE and {forms.EPOCHS}."
    if form == "text" and (marks := [mark for mark in survey.fitting if mark in forms.MARKS]):
        if column.index in contents.strings:
            type_ = "BIGINT" if survey.whole[marks[0]] else "DOUBLE"
            yield f"The numbers in {{}} are in quotes, so they are text. For numbers, give --types NAME={type_}."
        elif len(survey.currencies) > 1:
            yield "The type of {} is VARCHAR, because currencies are mixed there."
        else:
            yield "The type of {} is VARCHAR, as DOUBLE would round long whole numbers there. --types sets another."


def _nearly(column: Column) -> str | None:
    """The form that most cells of a text column have, though not all."""
    survey = column.survey
    if column.form != "text" or column.declared or not survey.values or survey.fitting:
        return None
    best = max(survey.fits, key=survey.fits.__getitem__)
    return best if 2 * survey.fits[best] >= survey.values else None
