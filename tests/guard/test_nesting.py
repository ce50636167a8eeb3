from collections import Counter

import pytest

from dpsql.guard import allowed, guard, mentions
from tests.guard.nesting import leaks


def test_no_nested_statement_shows_the_value_or_the_row_count():
    outcomes = Counter()
    assert list(leaks(400, 0, outcomes)) == []
    assert outcomes["refused"] > 150 and outcomes["ran"] > 20


@pytest.mark.parametrize(
    ("module", "name", "broken"),
    [
        (guard, "read_refusals", lambda *_: ()),
        (allowed, "COUNTING_VIEWS", frozenset()),
        (mentions, "_NEVER_BEFORE_A_TABLE", ("copy",)),
    ],
    ids=["scans", "row counts", "COPY"],
)
def test_a_broken_guard_is_caught(monkeypatch, module, name, broken):
    monkeypatch.setattr(module, name, broken)
    assert next(leaks(2000, 0, Counter()), None)
