"""Names and users' text, as DuckDB reads them."""

import re
import string

_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def quote_name(*parts: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def quote_text(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def readable_name(*parts: str) -> str:
    """A name as a person would type it: quoted only where it has to be."""
    return ".".join(part if re.fullmatch(r"[^\W\d]\w*", part) else quote_name(part) for part in parts)


def typed_label(label: str) -> str:
    """A table's label as it stands in SQL. One with a dot is quoted already."""
    return label if "." in label else readable_name(label)


def fold(name: str) -> str:
    """A name as DuckDB compares it: ASCII letters ignore case, quoted or not."""
    return name.translate(_ASCII_LOWER)


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())
