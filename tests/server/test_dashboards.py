from datetime import UTC, date, datetime

import psycopg
import pytest

from tests.helpers import one
from tests.server.serving import PASSWORD

pytestmark = pytest.mark.xdist_group("server")


@pytest.mark.parametrize("prepare", [False, True])
@pytest.mark.parametrize(
    ("sql", "column"),
    [
        ('SELECT TRUE AS "_" FROM "public"."patients" WHERE 1 <> 1 LIMIT 0', "_"),
        ("SELECT * FROM patients LIMIT 0", "age"),
        ("SELECT * FROM (SELECT age AS years FROM patients) AS probe WHERE (0 = 1);", "years"),
    ],
)
def test_a_probe_gets_columns_and_no_row(pg, sql, column, prepare):
    result = pg.execute(sql, prepare=prepare)
    assert ([own.name for own in result.description], result.fetchall()) == ([column], [])


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM patients LIMIT 1",
        "SELECT * FROM patients WHERE 1 = 1",
        "SELECT * FROM patients WHERE 1 = 0 OR age > 3",
        "SELECT mad(age) FROM patients WHERE false",
        "(FROM patients LIMIT 0) UNION ALL FROM patients",
    ],
)
def test_what_could_give_a_row_is_no_probe(pg, sql):
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        pg.execute(sql)


def test_superset_s_bounds_on_time(pg):
    pg.execute("SET TimeZone = 'Europe/Paris'")
    assert pg.execute(
        "SELECT TO_DATE('2024-01-31', 'YYYY-MM-DD'), "
        "TO_TIMESTAMP('2024-01-31 12:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US'), 'to_date(''x'', ''YYYY-MM-DD'')'"
    ).fetchall() == [(date(2024, 1, 31), datetime(2024, 1, 31, 11, tzinfo=UTC), "to_date('x', 'YYYY-MM-DD')")]
    with pytest.raises(psycopg.errors.UndefinedFunction):
        pg.execute("SELECT to_date('2024-02-01', 'YYYY-DD-MM')")


@pytest.mark.parametrize(("zone", "hour", "told"), [("GMT-05:00", 5, False), ("UTC+1", 23, False), ("Mars", 0, True)])
def test_a_zone_at_the_login_holds_or_gets_a_notice(served, zone, hour, told):
    with psycopg.connect(served, password=PASSWORD, options=f"-c TimeZone=UTC -c TimeZone={zone}") as pg:
        notices = []
        pg.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        assert one(pg, "SELECT hour(TIMESTAMPTZ '2024-01-01 00:00+00')") == hour
        assert any("no time zone" in text for text in notices) == told


def test_show_all_lists_settings_and_a_cursor_is_refused(pg):
    assert ("server_encoding", "UTF8") in pg.execute("SHOW ALL").fetchall()
    with pytest.raises(psycopg.errors.FeatureNotSupported):
        pg.execute("DECLARE c CURSOR FOR SELECT 1")
