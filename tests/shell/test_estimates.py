import re
from decimal import Decimal

import pytest

from dpsql.session.estimates import Estimated, with_bars


@pytest.mark.parametrize(
    ("ends", "texts"),
    [
        ((34871.3, 32790.0, 36940.2), ("34,900", "±2,100")),
        ((361, 358, 364), ("361", "±3")),
        ((0.51234, 0.5101, 0.5148), ("0.5123", "±0.0025")),
        ((Decimal("12.5"), Decimal("12.1"), Decimal("19")), ("12.50", "(12.10 to 19.00)")),
        ((3.0, 1.0, float("inf")), ("3", "±∞")),
    ],
)
def test_a_value_is_rounded_to_what_its_bar_supports(ends, texts):
    assert Estimated(*ends).number_texts() == texts


def test_a_bar_of_no_width_is_left_out():
    assert with_bars(("a", 5, None, 5, 5, 0, 9), [1, 2]) == ["a", 5, None]


def test_the_box_shows_bars_and_other_modes_keep_their_columns(run, clinic):
    sql = "SELECT age >= 50 AS old, count(*) AS n, avg(age), n / 2 AS half, rank() OVER (ORDER BY n) FROM patients GROUP BY 1 ORDER BY ALL"
    _, out, err = run(clinic, "-c", sql)
    assert (
        re.search(r"│ true +│ \d+ ±\d+ +│ +[\d.]+ ±[\d.]+ +│ +[\d.]+ ±[\d.]+ +│ +\d │", out) and "bars are 95%" in err
    )
    assert run(clinic, "--csv", "-c", sql)[1].splitlines()[0] == "old,n,avg(age),half,rank() OVER (ORDER BY n)"


def test_what_noise_could_account_for_is_marked(run, clinic):
    assert "Noise could account" in run(clinic, "-c", "SELECT count(*) FROM patients WHERE age < 9")[1]
    assert "Noise could account" not in run(clinic, "-c", "SELECT count(*) FROM patients WHERE age < 49")[1]
