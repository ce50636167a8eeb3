import decimal
from decimal import Decimal

import numpy as np
import pytest

from dpsql import DPSQLError
from dpsql.privacy.epsilon import parse_epsilon, weak_notices


def test_floats_count_as_the_decimals_they_print_as():
    assert sum(map(parse_epsilon, [0.1, np.float32(0.2), "0.7"])) == 1


@pytest.mark.parametrize("value", [1e-6, "1e6", 3, Decimal("0.5")])
def test_the_whole_range_is_taken(value):
    assert parse_epsilon(value) == Decimal(str(value))


def test_digits_are_dropped_whatever_the_callers_context():
    with decimal.localcontext(prec=4, rounding=decimal.ROUND_UP, traps=[decimal.Inexact]):
        assert parse_epsilon("0.9999999999999") == Decimal("0.999999999999")


@pytest.mark.parametrize("value", [None, True, float("nan"), "sNaN", float("inf"), 0, -1, 9e-7, 10**6 + 1, "", [1]])
def test_a_bad_value_names_its_argument(value):
    with pytest.raises(DPSQLError, match=r"^budget "):
        parse_epsilon(value, "budget")


def test_the_notice_starts_above_ten():
    assert not weak_notices(Decimal(10), Decimal("1e-5"))
    assert "above 10" in weak_notices(Decimal("10.1"))[0]
    assert "delta" in weak_notices(Decimal(1), Decimal("0.001"))[0]
