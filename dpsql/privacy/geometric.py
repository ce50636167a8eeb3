"""Exact geometric variables, P(G ≥ k) = exp(−rate · k), with no floating point.

A uniform number U in [0, 1) is read a few bits at a time, and G is how many of the probabilities P(G ≥ k) lie above
it. Their leading bits are computed exactly; while U's bits tie with those of one, both are extended. The base-256
digits of a geometric variable are independent, so a small rate takes one short table a digit.
"""

import bisect
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dpsql.privacy import entropy

_BASE, _LONG = 256, 64
_STEEP = Fraction(1, 16)  # from this rate up, one table of at most 180 rows holds all but 2^-16 of the mass


def two_sided(rate: Fraction, count: int) -> NDArray[np.int64]:
    """Discrete Laplace: P(Z = z) = a^|z| · (1 − a) / (1 + a), with a = exp(−rate).

    Z is G with chance 1 / (1 + a), and −1 − G with chance a / (1 + a). As P(G = g) = (1 − a) · a^g, both sides then
    have that law. Those two chances are the ones of a geometric variable that is below 2.
    """
    return geometric(rate, count) ^ -digits(rate, 2, count)  # in two's complement, G ^ −1 is −1 − G


def geometric(rate: Fraction, count: int) -> NDArray[np.int64]:
    if rate >= _STEEP:
        return digits(rate, None, count).astype(np.int64)
    return geometric(rate * _BASE, count) * _BASE + digits(rate, _BASE, count)


def digits(rate: Fraction, limit: int | None, count: int) -> NDArray[np.int16]:
    """Geometric variables, given that they are below `limit`."""
    bits = 8 if limit == 2 else 16  # enough to make ties rare
    words = entropy.words(count, bits)
    found = _by_word(rate, limit, bits).take(words)
    if len(tied := (found < 0).nonzero()[0]):
        longer = words[tied].astype(np.uint64) << (_LONG - bits) | entropy.words(len(tied), _LONG) >> bits
        found[tied] = _by_long_word(rate, limit, longer)
    return found


@lru_cache(maxsize=512)
def _by_word(rate: Fraction, limit: int | None, bits: int) -> NDArray[np.int16]:
    """The digit for each first word of U, or −1 for a tie."""
    rising = _threshold_words(rate, limit, bits).astype(np.intp)
    table = np.repeat(np.arange(len(rising), -1, -1, dtype=np.int16), np.diff(rising, prepend=0, append=2**bits))
    table[rising] = -1
    return table


def _by_long_word(rate: Fraction, limit: int | None, uniforms: NDArray[np.integer]) -> NDArray[np.intp]:
    rising = _threshold_words(rate, limit, _LONG)
    places = rising.searchsorted(uniforms, "right")
    found = len(rising) - places
    for tied in (rising.searchsorted(uniforms, "left") < places).nonzero()[0]:
        found[tied] = _settle(rate, limit, int(uniforms[tied]))
    return found


def _settle(rate: Fraction, limit: int | None, uniform: int) -> int:
    bits = _LONG
    while True:
        uniform, bits = uniform << _LONG | entropy.bits(_LONG), bits + _LONG
        rising = thresholds(rate, limit, bits)
        place = bisect.bisect_right(rising, uniform)
        if place == 0 or rising[place - 1] != uniform:
            return len(rising) - place


@lru_cache(maxsize=1024)
def _threshold_words(rate: Fraction, limit: int | None, bits: int) -> NDArray[np.uint64]:
    return np.array(thresholds(rate, limit, bits), np.uint64)


def thresholds(rate: Fraction, limit: int | None, bits: int) -> list[int]:
    """⌊2^bits · P(G ≥ k)⌋ for k = 1, 2, …, last first. Without a limit, they end at the first 0.

    They are bounded from both sides, in more and more bits, until the bounds agree; being irrational, they will.
    """
    precision = bits + 96 + (rate.denominator // rate.numerator).bit_length()
    while True:
        low, high = (_powers(rate, limit, bits, precision, up) for up in (False, True))
        if limit is None:
            bounds = [[power >> (precision - bits) for power in powers] for powers in (low, high)]
        else:  # (a^k − a^limit) / (1 − a^limit) rises with a^k and falls with a^limit
            bounds = [
                [(max(power - end, 0) << bits) // ((1 << precision) - end) for power in powers[:-1]]
                for powers, end in ((low, high[-1]), (high, low[-1]))
            ]
        if bounds[0] == bounds[1]:
            return bounds[0][::-1]
        precision *= 2


def _powers(rate: Fraction, limit: int | None, bits: int, precision: int, up: bool) -> list[int]:
    """2^precision · exp(−rate · k) for k = 1 to `limit`, or until it is below 2^-bits, all rounded one way."""
    context = Context(prec=precision // 3 + 10, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    rate = min(rate, Fraction(precision))  # beyond this the power is below one unit either way
    exponent = context.divide(Decimal(-rate.numerator), Decimal(rate.denominator))
    top, bottom = context.exp(exponent).as_integer_ratio()  # correctly rounded, far below one unit of ours
    ratio = max((top << precision) // bottom + (2 if up else -1), 0)
    powers = [ratio]
    while len(powers) < limit if limit else powers[-1] >> (precision - bits):
        powers.append((powers[-1] * ratio >> precision) + up)
    return powers
