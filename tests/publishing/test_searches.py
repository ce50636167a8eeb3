"""The search for keys: its audit, and its δ in the ledger."""

import math
from decimal import Decimal
from fractions import Fraction

import pytest
from scipy.stats import beta

import dpsql
from dpsql.connection import open_session
from dpsql.privacy import threshold
from dpsql.privacy.unit import Cap, Unit
from dpsql.publishing import publish as publishing
from dpsql.publishing import searches
from dpsql.session.caller import Caller
from dpsql.session.histogram_call import read_request
from dpsql.sources.local import LocalTable
from tests.audit import FALSE_ALARM, loss_between
from tests.helpers import EXACT, one, publish, spent

EPS, DELTA, RUNS = 1, 0.02, 1500  # of the audited search
TOWNS = """CREATE TABLE t AS SELECT i AS person, ['Ash', 'Birch'][1 + i % 2] AS town, 'w' || i % 3 AS ward, i::VARCHAR AS id
    FROM range(3000) r(i)"""


class Search(searches.Searches):
    """The real search with no ledger, on the real query's answer: an audit needs thousands of runs."""

    def _charge(self, event, column, share, **detail):
        return detail


class Counted:
    def __init__(self, source):
        self.source, self.known = source, None

    def count(self, question):
        if self.known is None:
            self.known = self.source.count(question)
        return dict(self.known)


def searcher(others, own, max_rows):
    """Each of `others` is a person's one row, and `own` are the rows of one more."""
    opened = open_session(":memory:", False, None)
    opened.con.execute("CREATE TABLE t AS SELECT unnest(?::INTEGER[]) AS person, unnest(?::VARCHAR[]) AS town",
        [[*range(len(others)), *[-1] * len(own)], others + own])  # fmt: skip
    caller = Caller(opened.library, opened.catalog(), opened.runner.attachments)
    eps = str(float(EPS / searches._FOR_KEYS_AND_COUNTS))
    request = read_request(caller, {"table": "t", "column": "town", "eps": eps, "delta": str(DELTA)})
    cap = Cap(Unit("person", max_rows), {"town": "VARCHAR"}, 0) if max_rows > 1 else None
    search = Search(opened.library, Counted(LocalTable(opened.con.raw, request.table)), request, cap)
    return lambda: search._keys(request.columns[0])


def delta_shown(others, own, max_rows):
    """A lower bound on the chance of a key, where none can be shown without the person."""
    assert not searcher(others, [], max_rows)()["keys"]
    search = searcher(others, own, max_rows)
    shown = sum(bool(search()["keys"]) for _ in range(RUNS))
    return beta.ppf(FALSE_ALARM, shown, RUNS - shown + 1) if shown else 0


NEW_KEYS = {"a row": (["a"], ["a"], 1), "one key": (["a"], ["a"] * 40, 8), "many keys": (list("abcdefgh"), list("abcdefgh"), 8)}  # fmt: skip


@pytest.mark.parametrize("case", NEW_KEYS)
def test_audit_of_delta_and_one_with_too_low_a_threshold(case, monkeypatch):
    assert delta_shown(*NEW_KEYS[case]) <= DELTA
    right = threshold.threshold
    monkeypatch.setattr(threshold, "threshold", lambda eps, delta, rows: right(eps, delta * 45, rows))
    assert delta_shown(*NEW_KEYS[case]) > DELTA


def test_audit_catches_a_threshold_that_forgets_people(monkeypatch):
    right = threshold.threshold
    monkeypatch.setattr(threshold, "threshold", lambda eps, delta, rows: right(eps, delta, 1))
    assert delta_shown(*NEW_KEYS["many keys"]) > DELTA


@pytest.mark.parametrize("value", ["a", None])
def test_audit_of_the_counts_and_one_without_the_scaling(value, monkeypatch):
    def loss():
        sides = [searcher([value] * 200, own, 4) for own in ([], [value] * 4)]
        return loss_between(lambda search: search()["counts"][0] >= 204, *sides, runs=RUNS)

    assert loss() <= EPS
    monkeypatch.setattr(searches, "row_eps", lambda eps, unit: Fraction(eps))
    assert loss() > EPS


@pytest.mark.parametrize("rows", [1, 3, 1000])
@pytest.mark.parametrize(("eps", "delta"), [("1e-6", "1e-30"), ("0.4", "1e-9"), ("5", "0.5"), ("1000", "1e-9")])
def test_the_threshold_keeps_to_delta(eps, delta, rows):
    noise = threshold.threshold(Fraction(eps), Fraction(delta), rows) - (rows + 1)
    assert noise > 0 and rows * math.exp(-float(eps) * noise) / (1 + math.exp(-float(eps))) <= float(delta)


@pytest.fixture
def towns(con):
    con.execute(TOWNS)
    return con


def charges(con):
    rows = con.execute("SELECT event, name, eps, delta FROM dp_ledger() WHERE event <> 'protect'").fetchall()
    return [(event, name, Decimal(str(eps)), delta) for event, name, eps, delta in rows]


def test_columns_share_delta_and_the_same_call_is_free(towns):
    for _ in range(2):
        publish(towns, "eps=>1, delta=>1e-9", "t", ["town", "ward"])
    keys = [("keys", column, Decimal("0.2"), 5e-10) for column in ("town", "ward")]
    assert charges(towns) == [*keys, ("release", "t_town_ward", Decimal("0.6"), 0)]


def test_given_keys_spend_no_delta(towns):
    publish(towns, "eps=>1, delta=>1e-9, keys=>['Ash']", "t", "town")
    assert charges(towns) == [("release", "t_town", 1, 0)]


def test_a_budget_is_pure_until_delta_is_allowed_and_the_offer_runs(towns):
    towns.execute("FROM dp_protect('t', budget=>5)")
    for column in ("town", "ward"):
        before = charges(towns)
        with pytest.raises(dpsql.DPSQLError, match="has a delta of 0 left") as refusal:
            publish(towns, "eps=>1, delta=>1.00000012e-9", "t", column)
        assert charges(towns) == before
        towns.execute(str(refusal.value).splitlines()[-1])
        publish(towns, "eps=>1, delta=>1.00000012e-9", "t", column)
    with pytest.raises(dpsql.DPSQLError, match=r"already spent a delta of 2\.00000024e-9"):
        towns.execute("FROM dp_protect('t', delta=>2e-9)")


def test_a_search_that_finds_nothing_is_paid_once_and_spares_the_next_column(towns):
    for _ in range(2):
        with pytest.raises(dpsql.DPSQLError, match=r"No value of t\.id is common enough"):
            publish(towns, "eps=>1, delta=>1e-9", "t", ["id", "town"])
    assert charges(towns) == [("keys", "id", Decimal("0.2"), 5e-10)]


def test_a_paid_search_gives_its_keys_again_but_not_its_old_counts(towns, monkeypatch):
    def fail(*_):
        raise dpsql.DPSQLError("lost")

    towns.execute("FROM dp_protect('t', budget=>1000, delta=>1e-9)")
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "_measure", fail)
        with pytest.raises(dpsql.DPSQLError, match="lost"):
            publish(towns, f"{EXACT}, delta=>1e-9", "t", "town")
    towns.raw.execute("DELETE FROM t WHERE person >= 100")
    assert [row[3] for row in publish(towns, f"{EXACT}, delta=>1e-9", "t", "town")] == [50, 50]
    assert (spent(towns), one(towns, "SELECT sum(delta) FROM dp_ledger()")) == (1000, 1e-9)


def test_keys_ignore_collation_and_show_nothing_of_the_order_of_rows(con):
    texts = ["b", "a\0", "a", "B", "'", ""]
    con.raw.execute("CREATE TABLE t (town VARCHAR COLLATE NOCASE)")
    con.raw.execute("INSERT INTO t SELECT unnest(?) FROM range(5)", [texts])
    assert [(row[1], row[3]) for row in publish(con, f"{EXACT}, delta=>1e-9", "t", "town")] == [
        (text, 5) for text in sorted(texts)
    ]


def test_a_person_is_capped_under_every_spelling_of_an_id(con):
    con.raw.execute("CREATE TABLE t (person VARCHAR COLLATE NOCASE, x INTEGER)")
    con.raw.execute("INSERT INTO t SELECT ['p', 'P'][1 + i % 2] || i // 10, 1 FROM range(1000) r(i)")
    con.execute("FROM dp_protect('t', unit=>'person', max_rows=>3)")
    assert publish(con, f"{EXACT}, lo=>1, hi=>1", "t", "x")[0][3] == 300
