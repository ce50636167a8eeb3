"""The promise for all of one person's rows together."""

import math
from decimal import Decimal
from fractions import Fraction

import duckdb
import numpy as np
import pytest

import dpsql
from dpsql.connection import open_session
from dpsql.histograms.histogram import Frame
from dpsql.privacy.noise import measure
from dpsql.privacy.unit import Cap, Unit
from dpsql.publishing import bounds, publish
from dpsql.session.caller import Caller
from dpsql.session.histogram_call import read_request
from dpsql.sources.local import LocalTable
from tests.audit import loss_between
from tests.helpers import AGES, EXACT, cli, one, spent
from tests.helpers import publish as histogram

OTHERS = "CREATE TABLE t AS SELECT i AS person, (i % 4)::INTEGER AS x, ['a', 'b'][1 + i // 4 % 2] AS ward FROM range(80) r(i)"
PEOPLE = {  # one person's rows, the arguments, and the cells that the rows are in: below, four bins, above, NULL
    "one bin": ([(1, "a")] * 4, {}, lambda counts: counts[2] - 20),
    "far over the cap": ([(1, "a")] * 400, {}, lambda counts: counts[2] - 20),
    "several bins": ([(x, "a") for x in range(4)], {}, lambda counts: np.clip(counts[1:5] - 20, 0, 1).sum()),
    "tails": ([(-1, "a"), (9, "a"), (None, "a"), (9, "a")], {}, lambda counts: np.clip(counts[[0, 5, 6]], 0, [1, 2, 1]).sum()),
    "several keys": ([(1, "a"), (1, "b")] * 2, {"by_column": "ward", "keys": ["a", "b"]}, lambda counts: np.clip(counts[:2, 2] - 10, 0, 2).sum()),
}  # fmt: skip


class Counted:
    """The real counting query, run once: an audit needs thousands of releases."""

    def __init__(self, source):
        self.source, self.known = source, None

    def count(self, counting):
        if self.known is None:
            self.known = self.source.count(counting)
        return self.known


def audit(case, method):
    rows, more, event = PEOPLE[case]
    sides = []
    for extra in ([], rows):
        opened = open_session(":memory:", False, None)
        opened.con.execute(OTHERS)
        for row in extra:
            opened.con.raw.execute("INSERT INTO t VALUES (999, ?, ?)", row)
        opened.con.execute("FROM dp_protect('t', unit=>'person', max_rows=>4)")
        caller = Caller(opened.library, opened.catalog(), opened.runner.attachments)
        request = read_request(
            caller, {"table": "t", "column": "x", "eps": "1", "lo": "0", "hi": "3", "method": method} | more
        )
        frame = Frame(tuple(c.name for c in request.columns), tuple(c.axis() for c in request.columns))
        cap = Cap(Unit("person", 4), {name: request.types[name] for name in frame.columns}, 0)
        sides.append((Counted(LocalTable(opened.con.raw, request.table)), request, frame, cap))

    def stage(side):
        return min(max(round(event(publish._measure(*side, Decimal(1)).counts)), 0), 4)

    return loss_between(stage, *sides, runs=1500)


@pytest.mark.parametrize("case", PEOPLE)
def test_audit_and_one_without_the_scaling(case, monkeypatch):
    assert audit(case, "laplace") <= 1
    monkeypatch.setattr(publish, "row_eps", lambda eps, unit: Fraction(eps))
    assert audit(case, "laplace") > 1


def test_audit_of_the_default_method():
    assert audit("one bin", "auto") <= 1


def test_the_search_for_bounds_is_capped_and_scaled(con, monkeypatch):
    seen = []
    monkeypatch.setattr(
        bounds, "measure", lambda exact, budget: seen.append((exact.sum(), budget.eps)) or measure(exact, budget)
    )
    con.execute("FROM dp_protect('patients', unit=>'age', max_rows=>5)")
    histogram(con, "eps=>100")
    assert seen[0] == (75 * 5, Fraction(100 * 3, 5 * 100) / 5) and spent(con) == 100


def test_error_bars_widen_with_max_rows(con):
    con.execute("FROM dp_protect('patients', unit=>'secret', max_rows=>10)")
    with pytest.warns(dpsql.DPSQLWarning, match="run low"):
        histogram(con, f"method=>'laplace', eps=>1, {AGES}")
    for lo, hi in [(30, 30), (120, None)]:
        assert one(con, "SELECT estimate - low FROM dp_range('patients_age', ?, ?)", [lo, hi]) == pytest.approx(
            10 * math.log(20), abs=1
        )


@pytest.mark.parametrize(
    ("before", "call", "wanted"),
    [
        ("", "unit=>'secret'", "needs max_rows"),
        ("", "max_rows=>2", "needs the column"),
        ("", "unit=>'secrte', max_rows=>2", "Did you mean"),
        ("", "unit=>'secret', max_rows=>0", "whole number"),
        ("", "unit=>'secret', max_rows=>1.5", "whole number"),
        ("budget=>5", "unit=>'secret', max_rows=>1", "per row, and that does not add up"),
        ("unit=>'secret', max_rows=>1", "unit=>'note', max_rows=>1", "per secret, and that does not add up"),
    ],
)
def test_refusals(con, before, call, wanted):
    if before:
        con.execute(f"FROM dp_protect('patients', {before})")
        histogram(con, f"eps=>1, {AGES}")
    with pytest.raises(dpsql.DPSQLError, match=wanted):
        con.execute(f"FROM dp_protect('patients', {call})")
    assert spent(con) == bool(before)


def test_the_unit_outlasts_other_changes_and_is_exported(tmp_path):
    with dpsql.connect(path := tmp_path / "db.duckdb") as con:
        con.execute(f"{OTHERS}; FROM dp_protect('t', unit=>'WARD', max_rows=>2); FROM dp_protect('t', budget=>5000)")
        histogram(con, f"{EXACT}, {AGES}", "t", "x")
        con.execute(f"FROM dp_protect('t', max_rows=>3); DROP TABLE t; {OTHERS}")
        assert histogram(con, f"{EXACT}, {AGES}, name=>'more'", "t", "x")[-1][-1] == 6
        con.raw.execute("ALTER TABLE t RENAME ward TO w")
        with pytest.raises(dpsql.DPSQLError, match="no such stored column"):
            histogram(con, f"eps=>1, {AGES}", "t", "x")
    out = tmp_path / "out.duckdb"
    assert "per ward" in cli("export", path, out).stdout
    with duckdb.connect(out) as plain:
        assert plain.execute("SELECT unit, max_rows FROM dp_releases()").fetchall() == [("ward", 2), ("ward", 3)]
    done = cli(out, "-c", ".budget\nSELECT count(*) FROM t")
    assert "per ward" in done.stdout and "at most 3 rows each, so counts run low" in done.stderr


def test_a_table_cannot_take_the_name_of_one_with_another_unit(con):
    histogram(con, f"eps=>1, {AGES}")
    con.execute(
        f"{OTHERS}; FROM dp_protect('t', unit=>'ward', max_rows=>2); DROP TABLE patients; ALTER TABLE t RENAME TO patients"
    )
    with pytest.raises(dpsql.DPSQLError, match="another unit"):
        histogram(con, f"eps=>1, {AGES}", column="x")


def test_the_cap_spills_to_disk(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT i % 1500000 AS person, 1 AS x FROM range(6000000) r(i)")
        con.execute("SET threads = 1; SET memory_limit = '80MB'; FROM dp_protect('t', unit=>'person', max_rows=>3)")
        assert histogram(con, f"{EXACT}, lo=>1, hi=>1", "t", "x")[0][3] == 4500000
