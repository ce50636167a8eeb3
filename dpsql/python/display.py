"""The first rows of a result with their bars and notices, as text and as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape

from dpsql.session.estimates import NOISE_NOTE, Estimated

MOST_ROWS = 50
_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Display:
    names: Sequence[str]
    rows: Sequence[Sequence[object]]
    has_more: bool
    notices: Sequence[str]

    def text(self) -> str:
        from tabulate import tabulate

        cells = [[" ".join(filter(None, _texts(value))) for value in row] for row in self.rows]
        names, sides = list(map(_text, self.names)), self._sides() if cells else None
        table = tabulate(cells, names, "simple_outline", disable_numparse=True, colalign=sides)
        return "\n".join([table, *self._notes()])

    def html(self) -> str:
        sides = self._sides()
        head = "".join(_cell("th", side, _text(name)) for name, side in zip(self.names, sides, strict=True))
        body = "".join(
            f"<tr>{''.join(_cell('td', side, *_texts(value)) for value, side in zip(row, sides, strict=True))}</tr>"
            for row in self.rows
        )
        notes = "".join(f'<p style="white-space: pre-wrap">{escape(note)}</p>' for note in self._notes())
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'  # or $ would open a formula

    def _sides(self) -> list[str]:
        numbers = (int, float, Decimal, Estimated)
        return [
            "right" if any(type(row[i]) in numbers for row in self.rows) else "left" for i in range(len(self.names))
        ]

    def _notes(self) -> list[str]:
        noise = any(isinstance(value, Estimated) and value.may_be_noise for row in self.rows for value in row)
        more = f"The first {len(self.rows):,} rows. df() has them all."
        return [NOISE_NOTE] * noise + [more] * self.has_more + [f"Notice: {notice}" for notice in self.notices]


def _cell(tag: str, side: str, text: str, bar: str = "") -> str:
    faint = f' <span style="opacity: 0.6">{escape(bar)}</span>' if bar else ""
    return f'<{tag} style="text-align: {side}">{escape(text)}{faint}</{tag}>'


def _texts(value: object) -> tuple[str, str]:
    return value.texts(_text) if isinstance(value, Estimated) else (_text(value), "")


def _text(value: object) -> str:
    text = "NULL" if value is None else str(value)
    short = text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in short)
