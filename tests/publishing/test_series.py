import functools
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from fractions import Fraction

import duckdb
import numpy as np
import pytest

import dpsql
from dpsql.axes.timeline import Timeline
from dpsql.connection import open_session
from dpsql.publishing import series as publishing
from dpsql.releases.export import export
from dpsql.session.caller import Caller
from dpsql.session.series_call import read_series_request
from dpsql.sources.local import LocalTable
from dpsql.store.series import SoFar
from tests.audit import loss_between
from tests.helpers import EXACT, cli, one, spent

VISITS = """CREATE TABLE visits AS SELECT DATE '2023-12-20' + (i % 200)::INTEGER AS day, (hash(i) % 30)::INTEGER AS minutes,
    ['east', 'west'][1 + i % 2] AS ward, i % 700 AS person, TIMESTAMPTZ '2023-12-20 00:00+00' + INTERVAL (i) HOUR AS seen
    FROM range(6000) r(i)"""
MONTHS = "every=>INTERVAL 1 MONTH, since=>DATE '2024-01-01'"
MINUTES = f"'minutes', 'day', {MONTHS}, lo=>0, hi=>29"
COVERED = "day >= '2024-01-01' AND day < '2024-06-01'"


def call(until, arguments=MINUTES, privacy="eps=>0.5"):
    return f"FROM dp_series('visits', {arguments}, until=>'{until}', {privacy})"


def series(con, *given, **named):
    return con.execute(call(*given, **named)).fetchall()


def notices(con, sql):
    with warnings.catch_warnings(record=True, action="always") as caught:
        con.execute(sql).fetchall()
    return [str(notice.message) for notice in caught]


@pytest.fixture
def con(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.raw.execute(f"SET TimeZone = 'UTC'; {VISITS}")
        yield con


@pytest.fixture(scope="module")
def exact():
    with dpsql.connect() as con:
        con.raw.execute(VISITS)
        arguments = f"['minutes', 'ward'], 'day', {MONTHS}, lo=>{{minutes: 0}}, hi=>{{minutes: 29}}, keys=>{{ward: ['east', 'west']}}"
        for until in ("2024-03-01", "2024-04-20", "2024-06-01"):
            series(con, until, arguments, f"{EXACT}, name=>'s'")
            one(con, "SELECT count(*) FROM visits")  # what this leaves in memory must not outlast the next call
        yield con


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT count(*) FROM visits WHERE {COVERED}",
        "SELECT count(*) FROM visits WHERE day BETWEEN '2024-02-01' AND '2024-04-30' AND minutes < 9 AND ward = 'east'",
        f"SELECT date_trunc('quarter', day), ward, sum(minutes), median(minutes) FROM visits WHERE {COVERED} GROUP BY ALL ORDER BY ALL",
    ],
)
def test_periods_add_up_with_no_notice(exact, sql):
    assert notices(exact, sql) == []
    assert exact.execute(sql).fetchall() == exact.raw.execute(sql).fetchall()


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT count(*) FROM visits",
        "SELECT count(*) FROM visits WHERE day >= '2024-01-01'",
        "SELECT count(*) FROM visits WHERE day BETWEEN '2023-12-31' AND '2024-01-31'",
        "SELECT count(*) FROM visits WHERE day IS NULL",
        "SELECT ward, avg(minutes) FROM visits GROUP BY ward",
        "SELECT (SELECT count(*) FROM visits WHERE day >= d) FROM (VALUES (DATE '2024-02-01')) v(d)",
        "FROM dp_range('s', {day: '2024-02-01'}, NULL)",
    ],
)
def test_a_question_beyond_the_periods_is_told_which_there_are(exact, sql):
    assert sum("from 2024-01-01 to just before 2024-06-01" in notice for notice in notices(exact, sql)) == 1


def test_python_s_counts_are_told_too(exact):
    days = np.array(["2024-02-01", "2024-03-01"], "datetime64[D]")
    for lo in ({"day": days}, {"minutes": np.array([3, 4])}):
        with pytest.warns(dpsql.DPSQLWarning, match="just before 2024-06-01"):
            exact.release(name="s").count(lo, None)


def test_each_row_is_counted_by_one_call_and_one_charge_pays_for_all(con, monkeypatch):
    counted, count = [], LocalTable.count
    monkeypatch.setattr(LocalTable, "count", lambda *given: counted.append(count(*given)) or counted[-1])
    con.execute("FROM dp_protect('visits', budget=>0.5)")
    results = [series(con, until) for until in ("2024-01-20", "2024-03-01", "2024-03-31", "2024-02-01", "2024-06-01")]
    assert list(map(len, results)) == [0, 2, 2, 2, 5]
    assert results[1] == results[2] == results[3] == results[4][:2]
    assert results[1][0][:2] == (date(2024, 1, 1), date(2024, 2, 1))
    assert sum(cells.sum() for cells in counted) == one(con.raw, f"SELECT count(*) FROM visits WHERE {COVERED}")
    events = con.execute("SELECT event, eps::DOUBLE FROM dp_ledger()").fetchall()
    assert events == [("protect", 0), ("release", 0.5), ("periods", 0)]


def test_a_retired_series_neither_grows_nor_starts_again(con):
    first = series(con, "2024-03-01")
    con.execute("FROM dp_retire('visits_minutes_by_day')")
    with pytest.warns(dpsql.DPSQLWarning, match="retired"):
        assert series(con, "2024-05-01") == first
    assert spent(con) == 0.5


@pytest.mark.parametrize(
    "since", ["DATE '2024-03-01'", "TIMESTAMPTZ '2024-03-01'", "TIMESTAMPTZ '2024-02-29 23:00+00'"]
)
def test_a_series_keeps_its_first_time_zone(con, since):
    arguments = f"[], 'seen', every=>INTERVAL 1 DAY, since=>{since}"
    con.execute("SET TimeZone = 'Europe/Berlin'")
    series(con, "2024-03-30", arguments, EXACT)
    con.execute("SET TimeZone = 'America/New_York'")
    assert [count for *_, count in series(con, "2024-04-02", arguments, EXACT)] == [24] * 30 + [23, 24]
    assert spent(con) == 1000


def test_racing_calls_measure_a_period_once(con):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda month: series(con.cursor(), f"2024-0{month}-01"), [3, 5, 4]))
    whole = series(con, "2024-05-01")
    assert all(result == whole[: len(result)] for result in results) and len(whole) == 4
    assert spent(con) == 0.5


@pytest.mark.parametrize(
    ("after", "kept"), [("store.releases.Releases.add_periods", 2), ("store.stand_ins.StandIns.remember", 4)]
)
def test_a_crash_leaves_all_of_a_call_s_periods_or_none(con, tmp_path, after, kept):
    first = series(con, "2024-03-01")
    con.close()
    dying = f"real = dpsql.{after}\ndpsql.{after} = lambda *given: (real(*given), os.kill(os.getpid(), 9))"
    code = f"import dpsql.connection, os\n{dying}\ndpsql.connect('db.duckdb').execute({call('2024-05-01')!r})"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -9
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        stored = series(con, "2024-01-01")
        assert (len(stored), stored[:2], spent(con)) == (kept, first, 0.5)
        assert one(con, "SELECT count(*) FROM visits") == round(sum(count for *_, count in stored))


def test_a_person_is_capped_and_charged_in_each_call(con):
    con.execute("FROM dp_protect('visits', unit=>'person', max_rows=>1, budget=>2000)")
    people = "SELECT count(DISTINCT person) FROM visits WHERE day >= '2024-0{}-01' AND day < '2024-0{}-01'"
    for until in ("2024-03-01", "2024-03-09", "2024-04-01"):
        counts = [count for *_, count in series(con, until, privacy=EXACT)]
    assert [sum(counts[:2]), counts[2]] == [one(con.raw, people.format(*months)) for months in ((1, 3), (3, 4))]
    assert spent(con) == one(con, "SELECT eps FROM dp_releases()") == 2000
    with pytest.raises(dpsql.DPSQLError, match="0 of its budget"):
        series(con, "2024-05-01", privacy=EXACT)


@pytest.mark.parametrize(("months", "told"), [((4,), False), ((2, 3, 4), False), ((2, 4), True)])
@pytest.mark.parametrize("asked", ["count(*)", "avg(minutes)"])
def test_an_analyst_is_told_of_periods_that_shared_a_cap(con, months, told, asked):
    con.execute("FROM dp_protect('visits', unit=>'person', max_rows=>1)")
    for month in months:
        series(con, f"2024-0{month}-01")
    assert any("added together" in text for text in notices(con, f"SELECT {asked} FROM visits")) == told


def test_a_release_that_comes_before_a_series_says_that_it_is_older(con, monkeypatch):
    monkeypatch.setattr("dpsql.publishing.recording.now", lambda: datetime(2024, 2, 10))
    con.execute("FROM dp_histogram('visits', 'day', eps=>1, lo=>'2023-01-01', hi=>'2024-12-31')")
    assert any("does not grow" in text for text in notices(con, call("2024-02-01")))
    count = f"SELECT count(*) FROM visits WHERE {COVERED}"
    assert notices(con, count) == []
    series(con, "2024-06-01")
    assert ["published on 2024-02-10" in text for text in notices(con, count)] == [True]
    con.execute("FROM dp_retire('visits_day')")
    assert notices(con, count) == []


def test_another_table_under_the_same_name_pays_for_itself(con):
    series(con, "2024-02-01")
    con.raw.execute("CREATE TABLE others AS FROM visits")
    con.execute("FROM dp_protect('others', budget=>0.25); DROP TABLE visits; ALTER TABLE others RENAME TO visits")
    with pytest.raises(dpsql.DPSQLError, match="of its budget"):
        series(con, "2024-03-01")


def test_the_call_is_known_in_any_spelling_and_a_changed_one_is_not_hidden(con):
    first = series(
        con, "2024-01-15", "'ward', 'day', every=>INTERVAL 1 WEEK, since=>'2024-01-01', keys=>['east', 'west']"
    )
    again = "['WARD'], 'Day', every=>INTERVAL 168 HOURS, since=>TIMESTAMP '2024-01-01', keys=>['west', 'east']"
    assert series(con, "2024-01-22", again)[:2] == first and spent(con) == 0.5
    with pytest.raises(dpsql.DPSQLError, match="other arguments"):
        series(con, "2024-01-22", again, "eps=>1, name=>'visits_ward_by_day'")
    with pytest.warns(dpsql.DPSQLWarning, match="charge of its own"):
        series(con, "2024-01-22", again, "eps=>1")
    with pytest.warns(dpsql.DPSQLWarning, match="Queries use the newer"):
        series(con, "2024-01-29", again)


def test_a_changed_type_does_not_restart_a_series(con):
    series(con, "2024-03-01")
    con.raw.execute("ALTER TABLE visits ALTER minutes TYPE BIGINT")
    with pytest.raises(dpsql.DPSQLError, match="was a INTEGER"):
        series(con, "2024-04-01")
    assert spent(con) == 0.5


def test_a_short_month_does_not_shorten_the_next(con):
    arguments = "[], 'day', every=>INTERVAL 1 MONTH, since=>'2024-01-31'"
    series(con, "2024-03-01", arguments)
    assert [end.day for _, end, _ in series(con, "2024-05-01", arguments)] == [29, 31, 30]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        (call("2124-01-01"), "still to come"),
        (call("2023-01-01"), "before since"),
        (call("soon"), "until must be a date"),
        (call("infinity"), "until must be a date"),
        (call("2024-03-01", "[], 'day', since=>'2024-01-01'"), "needs every"),
        (call("2024-03-01", "[], 'day', since=>'2024-01-01', every=>INTERVAL 1 HOUR"), "every is"),
        (call("2024-03-01", "[], 'day', since=>'2024-01-01', every=>INTERVAL '-1 day'"), "every must"),
        (call("2024-03-01", "[], 'day', since=>'2024-01-01 12:00', every=>INTERVAL 1 DAY"), "between two values"),
        (call("2024-03-01", "[], 'seen', since=>'2024-01-01', every=>INTERVAL 1 SECOND"), "Too many periods"),
        (call("2024-03-01", f"[], 'minutes', {MONTHS}"), "Name a date or a timestamp"),
        (call("2024-03-01", f"'day', 'day', {MONTHS}"), "each column once"),
        (call("2024-03-01", f"[], 'day', {MONTHS}, lo=>0"), "lo does not apply"),
        (call("2024-03-01", f"'minutes', 'day', {MONTHS}, lo=>0"), "needs lo and hi"),
        (call("2024-03-01", f"'ward', 'day', {MONTHS}"), "needs its keys"),
        (call("2024-03-01", f"'minutes', 'day', {MONTHS}, lo=>0, hi=>9999999, width=>1"), "too many cells"),
    ],
)
def test_a_bad_call_is_free(exact, sql, message):
    with pytest.raises(dpsql.DPSQLError, match=message):
        exact.execute(sql)
    assert spent(exact) == 1000


def test_explain_publishes_nothing_and_a_registered_connection_can_publish(con):
    con.execute(f"EXPLAIN {call('2024-03-01')}")
    assert spent(con) == 0
    with duckdb.connect() as own:
        own.execute(VISITS)
        dpsql.register(own)
        assert series(own, "2024-03-01", privacy=EXACT) == series(con, "2024-03-01", privacy=EXACT)


def test_an_export_and_a_plot_hold_every_period(con, tmp_path):
    for until in ("2024-03-01", "2024-04-01"):
        series(con, until, privacy="eps=>0.5, name=>'s'")
    boxes = [
        f"FROM dp_range('s', {{day: '2024-02-01'}}, {{day: '2024-{end}', minutes: 9}})" for end in ("03-31", "04-01")
    ]
    answers = [con.execute(box).fetchone() for box in boxes]
    assert [answer[3] for answer in answers] == ["all error", "published periods only"]
    con.close()
    with open_session(str(tmp_path / "db.duckdb"), True, None) as opened:
        export(opened.library, tmp_path / "out.duckdb", [], False)
    for connect in (dpsql.connect, duckdb.connect):
        with connect(tmp_path / "out.duckdb") as analyst:
            assert [analyst.execute(box).fetchone() for box in boxes] == [pytest.approx(row, abs=1) for row in answers]
    drawn = cli(tmp_path / "out.duckdb", stdin=".plot\n").stdout
    assert "from 2024-03-01 │█" in drawn and "minutes" in drawn
    assert cli("plot", tmp_path / "out.duckdb", tmp_path / "s.png").returncode == 0


@pytest.mark.parametrize("overlaps", [False, True])
def test_audit_of_a_whole_series(monkeypatch, overlaps):
    """Two calls, with one more row on the last day of the first. The broken series counts that day twice."""
    arguments = {"table": "t", "column": "x", "time_column": "day", "every": "2 days", "since": "2024-01-01"}
    arguments |= {"until": "2024-01-07", "eps": "1", "lo": "0", "hi": "0"}
    with open_session(":memory:", False, None) as opened:
        opened.con.execute("CREATE TABLE t AS SELECT DATE '2024-01-02' AS day, 0 AS x")
        caller = Caller(opened.library, opened.catalog(), opened.runner.attachments)
        request = read_series_request(caller, arguments)
        frame, frames = publishing._empty_frame(request), []
        timeline = frame.axes[0]
        for days in (2, 4):
            periods = timeline.next_periods(request.every, Fraction(timeline.first + days))
            timeline = timeline.followed_by(periods)
            broken = Timeline(periods.type, (periods.first - 1, periods.last + 1), periods.zone)
            frames.append(publishing._with_time(frame, broken if overlaps else periods))

        class Neighbour:
            def __init__(self, rows):
                self.rows = rows

            def count(self, question):
                return self.rows * counts(tuple(question.columns))

        @functools.cache
        def counts(columns):
            with caller.source(request.table) as source:
                return source.count(publishing.Counting(columns))

        def whole_series(source):
            memory, shown = np.zeros(0), []
            for added in frames:
                batch, memory = publishing._measure(source, request, added, None, SoFar(memory=memory))
                shown.append(batch.counts[0, 1] > 0.5)
            return tuple(shown)

        assert (loss_between(whole_series, Neighbour(0), Neighbour(1), 800) > 1) == overlaps
