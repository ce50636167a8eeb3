import io
from decimal import Context, Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from dpsql.privacy import entropy
from dpsql.privacy.geometric import digits, geometric, thresholds, two_sided


@pytest.mark.parametrize(
    ("rate", "limit"),
    [("0.5", None), ("0.0625", None), ("0.01", 256), ("1e-12", 256), ("1e-16", 2), ("3", 120), ("1e6", 2), ("1", 1)],
)
def test_thresholds_are_exact(rate, limit):
    found = thresholds(Fraction(rate), limit, 64)[::-1]
    with localcontext(Context(prec=120)):
        a = (-Decimal(rate)).exp()
        end = a**limit if limit else 0
        assert found == [int((a**k - end) / (1 - end) * 2**64) for k in range(1, len(found) + 1)]


def script(uniform, bits, first):
    """The bytes that are read as the leading `bits` of a uniform number, `first` of them at first."""
    leading = uniform >> (bits - 64)
    words = (leading >> (64 - first)).to_bytes(first // 8, "little") + (leading << first & 2**64 - 1).to_bytes(
        8, "little"
    )
    return io.BytesIO(words + uniform.to_bytes(bits // 8)[8:]).read


@pytest.mark.parametrize("bits", [64, 128, 192])
@pytest.mark.parametrize(("limit", "first"), [(None, 16), (5, 16), (2, 8)])
@pytest.mark.parametrize(("offset", "expected"), [(-1, 1), (1, 0)])
def test_a_tie_is_settled_by_more_bits(monkeypatch, bits, limit, first, offset, expected):
    monkeypatch.setattr(entropy, "_read", script(thresholds(Fraction(1), limit, bits)[-1] + offset, bits, first))
    assert digits(Fraction(1), limit, 1).tolist() == [expected]


def test_the_tail_has_no_end(monkeypatch):
    monkeypatch.setattr(entropy, "_read", script(2**31, 192, 16))
    assert geometric(Fraction(1), 1).tolist() == [111]  # ⌊161 · ln 2⌋


@pytest.mark.parametrize("rate", [0.1, 1, 6])
def test_each_value_around_zero_has_its_chance(rate):
    """At a rate of 6, only a tie makes a draw negative."""
    draws, values = two_sided(Fraction(rate), 2_000_000), np.arange(-1, 2)
    expected = len(draws) * np.tanh(rate / 2) * np.exp(-rate * np.abs(values))
    assert (np.abs((draws == values[:, None]).sum(axis=1) - expected) < 6 * np.sqrt(expected)).all()
