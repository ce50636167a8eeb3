import io
from decimal import Context, Decimal, localcontext
from fractions import Fraction

import pytest

from dpsql.privacy import entropy
from dpsql.privacy.geometric import geometric, thresholds


@pytest.mark.parametrize(("rate", "limit"), [("0.5", None), ("0.0625", None), ("0.01", 256), ("1e-12", 256)])
def test_thresholds_are_exact(rate, limit):
    found = thresholds(Fraction(rate), limit, 64)[::-1]
    with localcontext(Context(prec=120)):
        a = (-Decimal(rate)).exp()
        end = a**limit if limit else 0
        assert found == [int((a**k - end) / (1 - end) * 2**64) for k in range(1, len(found) + 1)]


@pytest.mark.parametrize(("offset", "expected"), [(-1, 1), (1, 0)])
def test_a_tie_is_settled_by_more_bits(monkeypatch, offset, expected):
    uniform = thresholds(Fraction(1), None, 64)[-1] + offset
    script = (uniform >> 48).to_bytes(2, "little") + (uniform % 2**48).to_bytes(6)
    monkeypatch.setattr(entropy, "_read", io.BytesIO(script).read)
    assert geometric(Fraction(1), 1).tolist() == [expected]


def test_the_tail_has_no_end(monkeypatch):
    monkeypatch.setattr(entropy, "_read", io.BytesIO(bytes(20) + b"\x80" + bytes(5)).read)
    assert geometric(Fraction(1), 1).tolist() == [111]  # ⌊161 · ln 2⌋
