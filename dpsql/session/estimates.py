"""A value with its error bar, as it is shown: 34,900 ±2,100."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from dpsql.histograms.lookups import as_count
from dpsql.rewrite.turn import Turn

NOISE_MARK = "*"
NOISE_NOTE = f"{NOISE_MARK} Noise could account for this: its bar holds zero."
_LOPSIDED = 2  # a bar that reaches so many times further one way is shown by its ends


@dataclass(frozen=True)
class Estimated:
    value: Any
    low: Any
    high: Any

    @property
    def is_number(self) -> bool:
        return all(type(end) in (int, float, Decimal) for end in (self.value, self.low, self.high))

    @property
    def may_be_noise(self) -> bool:
        return self.is_number and self.low <= 0 <= self.high and self.low < self.high

    def texts(self, as_text: Callable[[object], str]) -> tuple[str, str]:
        """The value and its bar. `as_text` spells what is no number."""
        if not self.is_number:
            return as_text(self.value), f"({as_text(self.low)} to {as_text(self.high)})"
        value, bar = self.number_texts()
        return value, bar + NOISE_MARK * self.may_be_noise

    def number_texts(self) -> tuple[str, str]:
        """Both are rounded to the second digit of the bar."""
        value, low, high = map(float, (self.value, self.low, self.high))
        near, far = sorted((value - low, high - value))
        if not math.isfinite(near + far):
            return f"{value:,.2g}" if abs(value) < 10 else f"{value:,.0f}", "±∞"
        digits = 1 - math.floor(math.log10(max(near, far / 10) if far > _LOPSIDED * near else far))
        digits = min(digits, 0) if isinstance(self.value, int) else digits

        def text(number: float) -> str:
            return f"{round(number, digits):z,.{max(digits, 0)}f}"

        if far > _LOPSIDED * near + 10.0**-digits:
            return text(value), f"({text(low)} to {text(high)})"
        return text(value), f"±{text(far)}"


def count_bar(turn: Turn) -> tuple[int, int] | None:
    if turn.box is None:
        return None
    _, low, high = turn.releases[0].bar(turn.box)
    return as_count(low), as_count(high)


def rows_with_bars(turn: Turn, rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """An answer's rows, with each estimate and the ends of its bar as one value."""
    if (ends := count_bar(turn)) is not None:
        return (with_bars((*row, *ends), [0]) for row in rows)
    return (with_bars(row, turn.bars) for row in rows) if turn.bars else iter(rows)


def with_bars(row: Sequence[Any], places: Sequence[int]) -> list[Any]:
    """From a row that ends in a low and a high end for each of `places`. A bar of no width is left out."""
    shown = list(row[: len(row) - 2 * len(places)])
    ends = row[len(shown) :]
    for place, low, high in zip(places, ends[::2], ends[1::2], strict=True):
        estimated = Estimated(shown[place], low, high)
        if None not in (shown[place], low, high) and _has_width(estimated) and not isinstance(low, str | list | dict):
            shown[place] = estimated
    return shown


def _has_width(estimated: Estimated) -> bool:
    if not estimated.is_number:
        return bool(estimated.low != estimated.high)
    value, low, high = map(float, (estimated.value, estimated.low, estimated.high))
    return math.isfinite(value) and not high - low <= 1e-9 * abs(value)
