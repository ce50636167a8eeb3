"""Choosing each column's type and form from a survey."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dpsql.errors import DPSQLError
from dpsql.files import forms
from dpsql.files.contents import Contents
from dpsql.files.missing import missing_words
from dpsql.files.options import Options
from dpsql.files.survey import Survey

_INTEGER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER")


class Ambiguous(DPSQLError):
    """The cells that were surveyed can be read in two ways."""

    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index  # of the column


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    type: str
    form: str  # one of FORMS; or "text"; or "cast", for DuckDB's own reading; or "kept", for no change
    survey: Survey
    declared: bool
    options: Options

    @property
    def nulls(self) -> Sequence[str]:
        """The words that are read as NULL."""
        words = missing_words(self.options, self.form == "text" and self.survey.values > 0)
        return [word for word in words if word != "NA" or self.options.null or not self.survey.codes]

    @property
    def known_nulls(self) -> Sequence[str]:
        """Those that the user has named, or is told of."""
        return [word for word in self.nulls if self.options.null or word in self.survey.words]


def forms_for(type_: str) -> Sequence[str]:
    """The forms in which a declared type may be spelled. With none, DuckDB's cast decides."""
    if _INTEGER.fullmatch(type_) or type_ in ("FLOAT", "DOUBLE") or re.fullmatch(r"DECIMAL\([\d, ]+\)", type_):
        return forms.MARKS
    if type_ == "TIMESTAMP WITH TIME ZONE":
        return (*forms.MOMENTS, "zoned")
    return forms.MOMENTS if type_ in ("DATE", "TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS") else ()


def choose_columns(
    contents: Contents, surveys: Mapping[int, Survey], declared: Mapping[int, str], options: Options
) -> list[Column]:
    """A column that can be read in two ways follows the option, or else the columns that can be read in one."""
    fitting_of = {i: _fitting(survey, i in contents.strings and i not in declared) for i, survey in surveys.items()}
    settled = {fitting[0] for fitting in fitting_of.values() if len(fitting) == 1}
    # 1,2 between commas and 250.1 between semicolons may be a list and a code, which say nothing of the others.
    settled -= {mark for mark, delimiter in (("comma", ","), ("point", ";")) if delimiter in contents.delimiters}
    columns = []
    for i, name in enumerate(contents.names):
        survey, type_ = surveys.get(i, Survey()), declared.get(i)
        if i not in surveys:
            form, type_ = "kept", contents.typed[i]
        elif type_ and not forms_for(type_):
            form = "text" if type_ == "VARCHAR" else "cast"
        else:
            fitting = fitting_of[i]
            if type_ and not fitting:
                fitting = [max(forms_for(type_), key=lambda form: survey.fits.get(form, 0))]
            form = _settle(i, fitting, survey, settled, contents, options) if fitting else "text"
            if not type_ and survey.long.get(form) and not survey.whole[form]:
                form = "text"
        columns.append(Column(i, name, type_ or _type(form, survey), form, survey, i in declared, options))
    return columns


def _fitting(survey: Survey, quoted: bool) -> list[str]:
    """What JSON has in quotes may be a date, but is no number or boolean."""
    if not survey.values or len(survey.currencies) > 1:
        return []
    return [form for form in survey.fitting if not (quoted and form in ("boolean", *forms.MARKS))]


def _settle(
    index: int, fitting: Sequence[str], survey: Survey, settled: set[str], contents: Contents, options: Options
) -> str:
    name = contents.names[index] or f"column{index + 1}"
    if len(fitting) == 1 or fitting[0] == "iso" or (fitting[0] == "point" and not (survey.commas or survey.points)):
        return fitting[0]
    for preferred in ({options.dates, options.decimal}, settled):
        if len(chosen := [form for form in fitting if form in preferred]) == 1:
            return chosen[0]
    if fitting[0] != "point":
        flags = " or ".join(f"--dates {order}" for order in fitting)
        raise Ambiguous(
            f"Every date in the column {name} can be read in more than one order. Say which: {flags}.", index
        )
    by_a_program = contents.delimiters == {","} or (survey.points == survey.values and not survey.currencies)
    if ";" not in contents.delimiters and (survey.currencies in (["$"], ["£"]) or (by_a_program and not survey.commas)):
        return "point"
    raise Ambiguous(
        f"In the column {name}, the {'comma' if survey.commas else 'point'} could mark decimals or thousands. "
        "Say which marks decimals: --decimal point or --decimal comma.",
        index,
    )


def _type(form: str, survey: Survey) -> str:
    if form in forms.MARKS:
        return "BIGINT" if survey.whole[form] else "DOUBLE"
    if form in forms.MOMENTS:
        return "TIMESTAMP" if survey.clocks else "DATE"
    return {"text": "VARCHAR", "zoned": "TIMESTAMP WITH TIME ZONE"}.get(form, form.upper())
