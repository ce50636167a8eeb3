"""Choosing each column's type and form from a survey, and the SQL that reads it so."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dpsql.errors import DPSQLError
from dpsql.files import forms
from dpsql.files.contents import Contents
from dpsql.files.options import Options
from dpsql.files.survey import Survey, among, missing_words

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

    def sql(self, misfit: str) -> str:
        """The column's values, with `misfit` for a cell that is none, or that shows the survey to be too short."""
        if self.form == "kept":
            return f"c{self.index}"
        cell = f"CAST(c{self.index} AS VARCHAR)"
        text = forms.trimmed(cell)
        if self.form == "text":
            nulls, unseen = ([w for w in self.nulls if (w in self.survey.words) == seen] for seen in (True, False))
            rest = text if self.survey.values or self.declared else misfit
            broken = "false" if self.survey.breaks else f"contains({text}, chr(10))"
            slow = f"""CASE WHEN {cell} IS NULL OR {among(text, ["", *nulls])} THEN NULL
                WHEN {among(text, unseen)} OR {broken} THEN {misfit} ELSE {rest} END"""
            bare = f"{cell} >= '!' AND {cell} < '~' AND NOT suffix({cell}, ' ') AND NOT suffix({cell}, '\u00a0')"
            bare += f" AND NOT contains({cell}, chr(10))"
            quick = f"CASE WHEN {bare} AND NOT {among(cell, self.nulls)} THEN {cell} END" if rest == text else None
        else:
            missing = among(text, ["", *self.nulls])
            slow = f"CASE WHEN {cell} IS NULL OR {missing} THEN NULL ELSE coalesce({self._read(text)}, {misfit}) END"
            quick = None if self.options.null else forms.read_quickly(self.form, self.type, cell)
        return f"CAST(coalesce({quick or 'NULL'}, {slow}) AS {self.type})"

    def misfit_sql(self) -> str:
        """Whether `sql` would call a cell a misfit."""
        text = forms.trimmed(f"CAST(c{self.index} AS VARCHAR)")
        nulls = [word for word in self.nulls if self.form != "text" or word in self.survey.words]
        return f"CASE WHEN {self.sql('NULL')} IS NULL THEN NOT {among(text, ['', *nulls])} END"

    def _read(self, text: str) -> str:
        """NULL rather than a rounded value."""
        if self.form == "cast":
            return f"TRY_CAST({text} AS {self.type})"
        currency = "".join(map(re.escape, self.survey.currencies[:1]))
        value = forms.read(self.form, text, currency, self.options.dates, self.declared)
        cast = f"TRY_CAST(v AS {self.type})"
        if self.form in forms.MARKS and self.type not in ("FLOAT", "DOUBLE"):
            exact = f"CAST({cast} AS VARCHAR)::DOUBLE = v::DOUBLE"
            exact += "" if self.declared else " AND NOT regexp_matches(v, '[.eE]')"
        elif self.form in forms.MOMENTS and self.type in ("DATE", "TIMESTAMP_S", "TIMESTAMP_MS"):
            exact = f"CAST({cast} AS TIMESTAMP) = v"
        else:
            return f"TRY_CAST({value} AS {self.type})"
        return f"list_transform([{value}], lambda v: CASE WHEN {exact} THEN {cast} END)[1]"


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
    settled = {survey.fitting[0] for survey in surveys.values() if survey.values and len(survey.fitting) == 1}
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
            fitting = survey.fitting if survey.values and len(survey.currencies) < 2 else []
            if type_ and not fitting:
                fitting = [max(forms_for(type_), key=lambda form: survey.fits.get(form, 0))]
            form = _settle(i, fitting, survey, settled, contents, options) if fitting else "text"
        columns.append(Column(i, name, type_ or _type(form, survey), form, survey, i in declared, options))
    return columns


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
