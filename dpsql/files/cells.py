"""The SQL that reads a column's cells, and checks each against what the survey found.

A misfit is a cell that is no value of the column, or of which the user would have been told, had the survey seen it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from dpsql.files import forms
from dpsql.files.columns import Column
from dpsql.files.shortcuts import is_bare, read_quickly
from dpsql.files.survey import among

Expression = Callable[[Column, str, str], str]  # of a column, the SQL for its cell, and the SQL for its index
_NARROW = 24  # columns


def value(column: Column, cell: str, misfit: str) -> str:
    """The cell as the column's type, or else `misfit`."""
    text = forms.trimmed(cell)
    if column.form == "text":
        unseen = [word for word in column.nulls if word not in column.known_nulls]
        news = [among(text, unseen), *_news_in_text(column, text)]
        if not column.survey.breaks:
            news.append(f"contains({text}, chr(10))")
        read = text if column.survey.values or column.declared else "NULL"
        usual = " OR ".join([among(cell, column.nulls), *_news_in_text(column, cell)])
        quick = f"CASE WHEN {is_bare(cell)} AND NOT ({usual}) THEN {cell} END" if read == text else None
    else:
        news = [among(text, column.nulls), *_news_in_values(column, text)]
        read = _read(column, text)
        quick = read_quickly(column.form, column.type, cell, column.survey)
        if quick and column.options.null:
            quick = f"CASE WHEN NOT {among(forms.trimmed(cell), column.options.null)} THEN {quick} END"
    slow = f"""CASE WHEN {cell} IS NULL OR {among(text, ["", *column.known_nulls])} THEN NULL
        ELSE coalesce(CASE WHEN {" OR ".join(news)} THEN NULL ELSE {read} END, {misfit}) END"""
    return f"CAST(coalesce({quick or 'NULL'}, {slow}) AS {column.type})"


def if_misfit(column: Column, cell: str, _index: str = "") -> str:
    """The cell if it is a misfit, and otherwise NULL."""
    filled = f"NOT {among(forms.trimmed(cell), ['', *column.known_nulls])}"
    return f"CASE WHEN {value(column, cell, 'NULL')} IS NULL THEN CASE WHEN {filled} THEN {cell} END END"


def select_each(rows: str, columns: Sequence[Column], expression: Expression) -> str:
    """`rows`, with each column put through `expression`, unless it is kept.

    DuckDB takes milliseconds to plan one. So in a wide file, the columns that are read alike share it, as a list.
    """
    read = [column for column in columns if column.form != "kept"]
    results = {column.index: f"c{column.index}" for column in columns}
    alike = defaultdict(list)
    for column in read:
        alike[expression(column, "cell", "0") if len(read) > _NARROW else column.index].append(column)
    lists = ["*"]
    for group in alike.values():
        first, indices = group[0], [column.index for column in group]
        if len(group) == 1:
            results[first.index] = expression(first, f"c{first.index}::VARCHAR", str(first.index))
            continue
        cells, each = ", ".join(f"c{i}::VARCHAR" for i in indices), expression(first, "cell", f"{indices}[k]")
        lists.append(f"list_transform([{cells}], lambda cell, k: {each}) AS list{first.index}")
        results |= {i: f"list{first.index}[{k}]" for k, i in enumerate(indices, 1)}
    selected = ", ".join(f"{result} AS c{i}" for i, result in results.items())
    return f"SELECT {selected} FROM (SELECT {', '.join(lists)} FROM ({rows}))"


def _news_in_text(column: Column, text: str) -> list[str]:
    survey, news = column.survey, []
    if not survey.totals:
        news.append(forms.is_total(text, forms.TOTAL if survey.like_totals else forms.LIKE_TOTAL))
    if not survey.hard_spaces:
        news.append(f"contains({text}, '{forms.HARD_SPACE}')")
    if "NA" in column.known_nulls and column.options.null is None:
        news.append(forms.is_code(text))
    return news


def _news_in_values(column: Column, text: str) -> list[str]:
    if column.form in forms.MARKS and not column.survey.groups(column.form):
        return [f"contains({text}, '{',' if column.form == 'point' else '.'}')"]
    if column.form in ("named", *forms.ORDERS) and not column.survey.short_years:
        return [forms.matches(text, forms.SHORT_YEAR)]
    return []


def _read(column: Column, text: str) -> str:
    """NULL rather than a rounded value."""
    form, type_ = column.form, column.type
    if form == "cast":
        return f"TRY_CAST({text} AS {type_})"
    currency = "".join(map(re.escape, column.survey.currencies[:1]))
    spelled = forms.read(form, text, currency, column.options, column.declared)
    cast = f"TRY_CAST(v AS {type_})"
    if form in forms.MARKS and not column.declared:
        if type_ == "DOUBLE":
            exact = f"CASE WHEN NOT {forms.is_long('v')} THEN {cast} END"
        elif column.survey.floats[form]:
            exact = forms.integer("v")
        else:
            exact = f"CASE WHEN NOT {forms.is_float('v')} THEN {cast} END"
    elif form in forms.MARKS and type_ not in ("FLOAT", "DOUBLE"):
        exact = f"CASE WHEN CAST({cast} AS VARCHAR)::DOUBLE = v::DOUBLE THEN {cast} END"
    elif form in forms.MOMENTS and type_ in ("DATE", "TIMESTAMP_S", "TIMESTAMP_MS"):
        exact = f"CASE WHEN CAST({cast} AS TIMESTAMP) = v THEN {cast} END"
    else:
        return f"TRY_CAST({spelled} AS {type_})"
    return f"list_transform([{spelled}], lambda v: {exact})[1]"
