"""Passwords in what users type: in a URL, as key=value, or as an option in SQL."""

import re

_PASSWORD = re.compile(
    r"""
    (\w://?[^\s:/]*:) (?!\d+\s) [^\n]{1,999} (?=@)                   # DuckDB may have made // one /
    | (\b(?:\w*password|passwd|pwd)\s*=\s*) (?:'+(?:\\.|[^'\\])*'+ | [^\s&]+)
    | (\b(?:password|secret)\s+) '(?:''|[^'])*'?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_EXCERPT = re.compile(r"\n+LINE \d+:.*", re.DOTALL)


def without_passwords(text: str) -> str:
    return _PASSWORD.sub(lambda found: f"{found[1] or found[2] or found[3]}…", text)


def hide_passwords(error: Exception, sql: str) -> None:
    """Take them out of DuckDB's error. Its excerpt of the SQL may start inside one, so that goes whole."""
    if not _PASSWORD.search(sql):
        return
    message = _EXCERPT.sub("", str(error))
    for quoted in re.findall(r'"([^"\n]+)"', message):  # the token at a syntax error
        if any(quoted in found[0][len(found[1] or found[2] or found[3]) :] for found in _PASSWORD.finditer(sql)):
            message = message.replace(f'"{quoted}"', '"…"')
    error.args = (without_passwords(message),)
