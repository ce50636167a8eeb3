"""The words that stand for a missing value."""

from collections.abc import Sequence

from dpsql.files.options import Options

_ANYWHERE = ("NA", "N/A", "n/a", "#N/A", "NULL", "null", "\\N")
_WORDS = (
    *_ANYWHERE,
    *("na", "n.a.", "NaN", "nan", "None", "none", "Null", "<NA>", "NaT", "-", "--", "–", "—", "?", "."),
    *("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),  # of a spreadsheet's formulas
)
_FOLDED = frozenset(word.lower() for word in _WORDS)


def missing_words(options: Options, text: bool) -> Sequence[str]:
    """Among numbers a dash can only mean that there is none; among text it may be an answer."""
    return options.null if options.null is not None else _ANYWHERE if text else _WORDS


def looks_missing(cell: str) -> bool:
    """Such a cell says nothing of what its row is."""
    return cell.lower() in _FOLDED or not cell.strip("-")
