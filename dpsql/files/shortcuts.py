"""Quick SQL for the spellings that fill large files. Where one gives NULL, the form's own reading decides."""

import re

from dpsql.files import forms
from dpsql.files.survey import Survey


def read_quickly(form: str, type_: str, cell: str, survey: Survey) -> str | None:
    """It accepts nothing that the form would refuse, nor anything that `survey` has yet to tell the user of."""
    if form in forms.MARKS and type_.endswith(("INT", "INTEGER")):
        return _integer(form, type_, cell, survey)
    if form in forms.MARKS and type_ == "DOUBLE":
        return _double(form, cell, survey)
    if form == "iso" and type_ in ("DATE", "TIMESTAMP"):
        shape = "____-__-__" if type_ == "DATE" else "____-__-_____:__:__"
        return f"CASE WHEN {cell} LIKE '{shape}' THEN TRY_CAST({cell} AS {type_}) END"
    if form in ("dmy", "mdy") and type_ in ("DATE", "TIMESTAMP"):
        return _date(form, type_, cell)
    if form == "boolean":
        return f"CASE lower({cell}) WHEN 'true' THEN true WHEN 'false' THEN false END"
    return None


def is_bare(cell: str) -> str:
    """Whether text has nothing to trim, and no line break."""
    ends = f"NOT suffix({cell}, ' ') AND NOT suffix({cell}, '\u00a0')"
    return f"{cell} >= '!' AND {cell} < '~' AND {ends} AND NOT contains({cell}, chr(10))"


def _integer(mark: str, type_: str, cell: str, survey: Survey) -> str:
    if survey.floats.get(mark):
        point = "[.]" if mark == "point" else ","
        digits = cell if mark == "point" else f"replace({cell}, ',', '.')"
        usual = forms.matches(cell, f"-?(0|[1-9][0-9]{{0,14}})({point}0+)?")
        return f"CASE WHEN {usual} THEN TRY_CAST({digits} AS {type_}) END"
    if _is_dressed(mark, survey):
        return _dressed(mark, type_, cell, survey)
    value = f"TRY_CAST({cell} AS {type_})"
    return f"CASE WHEN CAST({value} AS VARCHAR) = {cell} THEN {value} END"


def _double(mark: str, cell: str, survey: Survey) -> str:
    if _is_dressed(mark, survey):
        return _dressed(mark, "DOUBLE", cell, survey)
    if mark == "comma":
        usual = forms.matches(cell, "-?(0|[1-9][0-9]{0,14})(,[0-9]+)?")
        return f"CASE WHEN {usual} THEN TRY_CAST(replace({cell}, ',', '.') AS DOUBLE) END"
    value = f"TRY_CAST({cell} AS DOUBLE)"
    usual = f"NOT contains({cell}, '_') AND {cell} NOT BETWEEN '00' AND '0:'"
    return f"CASE WHEN {usual} AND abs({value}) < 1e15 THEN {value} END"


def _is_dressed(mark: str, survey: Survey) -> bool:
    return bool(survey.currencies) or survey.groups(mark)


def _dressed(mark: str, type_: str, cell: str, survey: Survey) -> str:
    """With marks between thousands, or a currency."""
    point, group = ".," if mark == "point" else ",."
    number = "0|[1-9][0-9]{0,14}" + f"|[1-9][0-9]{{0,2}}([{group}][0-9]{{3}}){{1,4}}" * survey.groups(mark)
    number = f"({number})" + f"([{point}][0-9]+)?" * (type_ == "DOUBLE")
    bare = cell
    if survey.currencies:
        sign = survey.currencies[0]
        number = f"({re.escape(sign)})?{number}|{number} ?{re.escape(sign)}"
        bare = f"replace({cell}, '{sign}', '')"
    plain = f"replace(replace({bare}, '{group}', ''), ',', '.')"
    return f"CASE WHEN {forms.matches(cell, f'-?({number})')} THEN TRY_CAST({plain} AS {type_}) END"


def _date(order: str, type_: str, cell: str) -> str:
    clocks = {"": ""} if type_ == "DATE" else {r" \d\d?:\d\d:\d\d": " %H:%M:%S", r" \d\d?:\d\d": " %H:%M"}
    cases = []
    for sign in "./" if order == "dmy" else "/":
        layout = sign.join(f"%{letter}" for letter in order).replace("y", "Y")
        for pattern, clock in clocks.items():
            usual = forms.matches(cell, rf"\d\d?[{sign}]\d\d?[{sign}]\d{{4}}{pattern}")
            cases.append(f"WHEN {usual} THEN CAST(try_strptime({cell}, '{layout}{clock}') AS {type_})")
    return f"CASE {' '.join(cases)} END"
