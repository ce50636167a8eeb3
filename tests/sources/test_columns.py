"""Several columns, edges, calendar bins, found keys and people, in each of the three engines."""

from collections import Counter

import numpy as np
import pytest

from dpsql.sources.engine import RemoteTable
from dpsql.sources.local import LocalTable
from tests.helpers import EXACT

pytestmark = pytest.mark.xdist_group("engines")
ODD = ["a", "A", "a ", "it's \\", "${env:HOME} %s {0}", "é", ""]


def newest(con):
    return con._library.open([*con._library.releases.all().values()][-1]).histogram


def filled(histogram):
    """The cells that hold rows, by the number of each axis's bin."""

    def label(axis, cell):
        return None if cell == axis.null else "below" if cell < axis.lead else min(cell - axis.lead, axis.bins)

    counts = histogram.counts.round()
    return {tuple(map(label, histogram.frame.axes, at)): counts[tuple(at)] for at in np.argwhere(counts).tolist()}


@pytest.mark.parametrize("people", [False, True])
def test_six_columns(engine, people):
    columns = {"cell1": "DOUBLE", "turn": "DECIMAL(9,2)", "day": "DATE", "seen": "TIMESTAMPTZ", "year": "TIMESTAMP", "spelled": "VARCHAR"}  # fmt: skip
    places = {  # New York's 10 March has 23 hours
        ("-0.5", "-1.00", "2024-01-31", "2024-03-10 04:59:59+00:00", "2023-12-31 23:59:59.999999", "a"): (0, 0, 0, 0, 0, 1),
        ("0.3", "-0.50", "2024-02-29", "2024-03-10 05:00:00+00:00", "2024-01-01 00:00:00", "b"): (1, 1, 1, 1, 1, 0),
        ("9.9", "0.00", "2024-03-01", "2024-03-11 03:59:59+00:00", "2024-12-31 23:59:59", "A"): (1, 2, 2, 1, 1, 2),
        ("NaN", "6.99", "2024-03-31", "2024-03-11 04:00:00+00:00", "2025-01-01 00:00:00", None): (2, 2, 2, 2, 2, None),
        ("10", "7.00", "2024-04-01", "2024-03-12 04:00:00+00:00", None, "a"): (2, 3, 3, 3, None, 1),
        (None, "-1.01", "2023-12-31", None, "2022-12-31 23:59:59", "b"): (None, "below", "below", None, "below", 0),
    }  # fmt: skip
    rows = [(*row, str(copies)) for copies, row in enumerate(places, 1) for _ in range(copies)]
    engine.create(columns | {"rowid": "INTEGER"}, rows)
    engine.con.execute("SET TimeZone = 'America/New_York'")
    if people:
        engine.con.execute("FROM dp_protect('far.t', unit=>'rowid', max_rows=>4)")
    engine.con.execute(f"""FROM dp_histogram('far.t', {list(columns)}, {EXACT}, keys=>{{spelled: ['b', 'a']}},
        edges=>{{cell1: [-1, 0.3, 10], turn: [-1, -0.5, 0, 7]}},
        lo=>{{day: '2024-01-01', seen: '2024-03-09', year: '2023-01-01'}},
        hi=>{{day: '2024-03-31', seen: '2024-03-13', year: '2026-01-01'}},
        width=>{{day: INTERVAL 1 MONTH, seen: INTERVAL 1 DAY, year: INTERVAL 1 YEAR}})""")
    wanted = {place: min(copies, 4 if people else 9) for copies, place in enumerate(places.values(), 1)}
    assert filled(newest(engine.con)) == wanted


def test_found_keys_and_days_with_found_bounds(engine):
    moments = {"2024-10-26 21:59:59+00:00": 26, "2024-10-26 22:00:00+00:00": 27, "2024-10-27 22:59:59+00:00": 27, "2024-10-27 23:00:00+00:00": 28}  # fmt: skip
    rows = [(text, moment) for text in [*ODD, None] for moment in moments] + [("rare", "2024-10-27 12:00:00+00:00")]
    engine.create({"town": "VARCHAR", "seen": "TIMESTAMPTZ"}, rows)
    engine.con.execute("SET TimeZone = 'Europe/Berlin'")
    engine.con.execute(
        f"FROM dp_histogram('far.t', ['town', 'seen'], {EXACT}, delta=>1e-9, width=>{{seen: INTERVAL 1 DAY}})"
    )
    histogram = newest(engine.con)
    towns, days = histogram.frame.axes
    assert towns.type.keys == tuple(sorted(ODD))
    the_27th = [days.type.text(start) for start in days.starts().tolist()].index("2024-10-26 22:00:00+00")
    wanted = Counter((town, the_27th + day - 27) for town in [*range(len(ODD)), None] for day in moments.values())
    assert filled(histogram) == wanted | Counter({(len(ODD), the_27th): 1})


def test_every_query_of_a_call_keeps_the_same_rows_fairly(engine, monkeypatch):
    """Of five rows, one of each person's has a key of its own, and two are kept."""
    wards = [(person, ward) for person in range(200) for ward in ["a", "a", "a", "a", f"b{person % 20}"]]
    engine.create({"person": "VARCHAR", "ward": "VARCHAR", "x": "INTEGER"}, [(str(p), w, str(i % 3)) for i, (p, w) in enumerate(wards)])  # fmt: skip
    answers, kind = [], LocalTable if engine.name == "duckdb" else RemoteTable
    count = kind.count
    monkeypatch.setattr(kind, "count", lambda *asked: answers.append(count(*asked)) or answers[-1].copy())
    engine.con.execute("FROM dp_protect('far.t', unit=>'person', max_rows=>2)")
    engine.con.execute(f"FROM dp_histogram('far.t', ['ward', 'x'], {EXACT}, delta=>1e-9)")
    searched, *_, counted = answers
    keys = newest(engine.con).frame.axes[0].type.keys
    assert len(keys) > 5 and [searched[key] for key in keys] == counted.sum(axis=1)[: len(keys)].tolist()
    assert counted.sum() == 400 and abs(searched["a"] - 320) < 38  # 5.5 standard deviations


def test_thousands_of_keys(engine):
    engine.create({"code": "VARCHAR", "n": "INTEGER"}, [("k0", "2"), ("k1999", "1"), ("k1999", "1"), ("k2000", "3")])
    codes = [f"k{number}" for number in range(2000)]
    engine.con.execute(f"FROM dp_histogram('far.t', ['code', 'n'], {EXACT}, keys=>{{code: {codes}, n: [2, 1]}})")
    assert filled(newest(engine.con)) == {(0, 0): 1, (1999, 1): 2, (2000, 2): 1}
