"""With a huge ε, queries on whole bins equal DuckDB's exact answer, column names included."""

import warnings

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpsql
from tests.helpers import EXACT, one, publish

VISITS = """CREATE OR REPLACE TABLE visits AS SELECT
    CASE WHEN i % 50 > 0 THEN (hash(i, {0}) % 112)::INTEGER - 2 END AS age,
    CASE WHEN i % 70 > 0 THEN DATE '2023-12-20' + (hash(i, 1) % 400)::INTEGER END AS day,
    TIMESTAMP '2024-01-01' + INTERVAL (hash(i, 2) % 2000000) SECOND AS seen,
    seen AT TIME ZONE 'UTC' AS zoned, (hash(i, 3) % 100000) / 97.0 AS cost, (hash(i, 4) % 900 / 10)::DECIMAL(5, 1) AS dose,
    ['east', 'west', 'north', NULL][1 + i % 4] AS ward, (['a', 'b', 'c'][1 + i % 3])::ENUM('c', 'a', 'b') AS grade,
    CASE WHEN i % 9 > 0 THEN i % 5 = 0 END AS smoker, 777000 + i AS secret
FROM range({0}) r(i)"""
BANDS = "CREATE TABLE bands AS FROM (VALUES ('child', 0, 17), ('adult', 18, 64), ('odd', 9, 3), ('open', NULL, 5)) b(band, lo, hi)"
RELEASES = {
    "age": "lo=>0, hi=>99",
    "day": "lo=>'2024-01-01', hi=>'2024-12-31'",
    "seen": "lo=>'2024-01-01', hi=>'2024-01-31', width=>INTERVAL 1 HOUR",
    "zoned": "lo=>'2024-01-01', hi=>'2024-01-31', width=>INTERVAL 1 HOUR",
    "cost": "lo=>0, hi=>1000, width=>10",
    "dose": "lo=>0, hi=>99",
    "ward": "keys=>['east', 'west']",
    "grade": "keys=>['c', 'a', 'b']",
    "smoker": "name=>'smokers'",
}
IN = "age BETWEEN 0 AND 99"

ANSWERED = f"""
SELECT count(*), count(age), count(1), count(), count(NULL) FROM visits
SELECT count(*) FROM visits WHERE age > 17.5 AND 30 + 10 > age OR age IN (1, 2, NULL) OR age IS NULL
SELECT count(*) FROM visits WHERE age IS DISTINCT FROM 3 AND NOT age NOT BETWEEN 1 AND 50 AND 1 = 1
SELECT count(*) FROM visits WHERE age % 2 = 0 AND {IN}
SELECT count(*) FROM memory.main.visits WHERE memory.main.visits.age >= '65' /* old */
SELECT count_if(age >= 65), count(*) FILTER (age < 18) / count(*) * 100 FROM visits HAVING count(*) > 5
SELECT count_if(age > 3), count(*), sum(age), median(age) FROM visits WHERE false
SELECT count(*) FROM visits WHERE day >= DATE '2024-03-01' - INTERVAL 1 MONTH AND day < TIMESTAMP '2024-05-01 12:00'
SELECT count(*) FROM visits WHERE month(day) = 2 AND day BETWEEN '2024-01-01' AND '2024-12-31'
SELECT count(*) FROM visits WHERE zoned < TIMESTAMPTZ '2024-01-05 10:00:00+02' AND zoned >= '2024-01-02'
SELECT count(*) FROM visits WHERE ward <> 'east' OR ward IS NULL
SELECT count(*) FILTER (smoker), count_if(NOT smoker), count(smoker) FROM visits
SELECT count(*) FROM visits WHERE ward = 'east' AND age < 50 OR ward NOT IN ('east', 'west') AND age >= 65
SELECT count(*) FROM visits WHERE ward LIKE 'e%'
SELECT smoker, count(*) FROM visits GROUP BY ALL ORDER BY 1
SELECT count(*) FROM visits WHERE grade > 'a'
SELECT grade, count(*) FROM visits GROUP BY grade ORDER BY grade
SELECT ward, age // 50, count(*), avg(age) FROM visits WHERE ward IN ('east', 'west') AND {IN} GROUP BY ROLLUP (1, 2) ORDER BY ALL
SELECT ward = 'east' AS e, count(*) FILTER (age >= 65) FROM visits GROUP BY e ORDER BY e
SELECT CASE WHEN age < 18 THEN 'child' WHEN age >= 18 THEN 'adult' END AS b, count(*) FROM visits GROUP BY b ORDER BY b
SELECT age // 10 AS d, count(*) AS cost FROM visits WHERE {IN} GROUP BY d HAVING count(*) > 9 ORDER BY cost DESC, d LIMIT 3
SELECT age, sum(count(*)) OVER (ORDER BY age) FROM visits WHERE {IN} GROUP BY age ORDER BY age
SELECT age, rank() OVER (ORDER BY count(*)) AS r FROM visits WHERE {IN} GROUP BY age QUALIFY r < 4 ORDER BY age
SELECT floor(cost / 100), count(*) FROM visits WHERE cost >= 0 AND cost < 900 GROUP BY 1 ORDER BY 1
SELECT date_trunc('day', seen), count(*) FROM visits WHERE seen < '2024-01-30' AND seen >= '2024-01-01' GROUP BY 1 ORDER BY 1
SELECT sum(age), avg(age), median(age), quantile_cont(age, 0.25), quantile_disc(age, [0, 0.37, 1]) FROM visits WHERE {IN}
SELECT sum(dose), median(dose), round(mean(dose * 2), 6), quantile(dose, 0.1) FILTER (dose > 5) FROM visits
SELECT median(day), percentile_disc(0.2) WITHIN GROUP (ORDER BY day) FROM visits WHERE day BETWEEN '2024-01-01' AND '2024-12-31'
SELECT sum(n) FROM (SELECT age, count(*) AS n FROM visits WHERE {IN} GROUP BY age) WHERE age > 3
WITH g AS (SELECT age, count(*) AS n FROM visits WHERE {IN} GROUP BY 1) SELECT age // 25, sum(n) FROM g GROUP BY 1 ORDER BY 1
FROM (SELECT count(*) + 1 FROM visits) UNION ALL SELECT count(*) FROM visits WHERE cost >= 500
WITH visits AS (SELECT count(*) AS n FROM main.visits) SELECT n FROM visits
SELECT band, (SELECT count(*) FROM visits WHERE age BETWEEN lo AND hi) FROM bands ORDER BY 1
SELECT band, (SELECT count(*) FROM visits v WHERE v.age > b.hi - 0.5 AND ward = 'west') AS n FROM bands b ORDER BY 1
SELECT band, n FROM bands, LATERAL (SELECT count(*) AS n FROM visits WHERE cost >= lo * 10 AND cost < hi * 10) ORDER BY 1
SELECT band, (SELECT count(*) FROM visits WHERE day < DATE '2024-01-01' + hi) FROM bands ORDER BY 1
SELECT band, (SELECT count(*) FROM visits WHERE age = hi OR age = lo) FROM bands ORDER BY 1
SELECT band, count(*), count(age) FROM bands LEFT JOIN visits ON age BETWEEN lo AND hi GROUP BY band ORDER BY 1
SELECT count(*) AS n, n + 1 FROM visits WHERE false GROUP BY ALL
SELECT ward, count(*) FROM visits WHERE false GROUP BY ROLLUP (ward)
SELECT sum(n) FROM (SELECT smoker, count(*) AS n FROM visits GROUP BY 1) WHERE false GROUP BY ALL
SELECT age, sum(n) FROM (SELECT age, count(*) FILTER (age > 50) AS n FROM visits WHERE {IN} GROUP BY 1) GROUP BY 1 ORDER BY 1
SELECT m, sum(n) FROM (SELECT smoker, count(*) AS n, n // 7 AS m FROM visits GROUP BY 1) GROUP BY m ORDER BY m
SELECT sum(age) FROM (VALUES (5), (1000)) a(age) LEFT JOIN visits USING (age)
SELECT band, count_if(age > 9) FROM bands LEFT JOIN visits ON age BETWEEN lo AND hi GROUP BY band ORDER BY 1
SELECT smoker, sum(count(*)) OVER (ORDER BY smoker ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW) FROM visits GROUP BY 1 ORDER BY 1
SELECT (SELECT count(*) FROM visits WHERE age BETWEEN (SELECT max(lo) FROM bands WHERE lo <= age) AND a.age) FROM (VALUES (30)) a(age)
SELECT count(*) FROM visits WHERE age > ALL (SELECT hi FROM bands) AND {IN}
SELECT count(*) FROM visits WHERE age > 3 AND (SELECT count(*) > 0 FROM bands)
SELECT count(*) FROM visits WHERE seen::DATE = '2024-01-05'
SELECT count(*) FILTER ((age > 5) IS NOT TRUE), count_if(age = ANY([1, 2])), count_if(age IN [3, 4]) FROM visits
SELECT count(CASE WHEN cost >= 500 THEN 1 END), sum(CASE WHEN cost >= 500 THEN 1 ELSE 0 END) FROM visits
SELECT count(*) FROM visits WHERE age = 1.5 GROUP BY ALL
SELECT age, count(*) - lag(count(*)) OVER w FROM visits WHERE age IN (1, 2) GROUP BY 1 WINDOW w AS (ORDER BY age) ORDER BY 1
SELECT count(*) FROM (SELECT age FROM (FROM visits v WHERE v.age > 3 OR age < 1)) x WHERE x.age < 9 OR age > 50
WITH old AS (FROM visits WHERE age >= 65) SELECT count(*), (SELECT count(*) FROM old o WHERE o.age < 70) FROM old
SELECT count(*), sum(b.hi) FROM visits v JOIN bands b ON v.age = b.lo
SELECT count(*) FROM visits WHERE age IN (SELECT hi FROM bands)
SELECT count(*) FROM visits WHERE age > (SELECT median(age) FROM visits WHERE {IN})
SELECT count(*) FILTER (NOT age IN [1, NULL]), count_if(age <> ALL ([1, 5])), count_if(age IN ('1.6', 2.5)) FROM visits
SELECT quantile_disc(age, -0.3), percentile_cont(0.2) WITHIN GROUP (ORDER BY age DESC) FROM visits WHERE {IN}
SELECT sum(age + 9007199254740992), main.sum(age), age.sum(), round(exp(avg(ln(age))), 6) FROM visits WHERE age BETWEEN 1 AND 99
SELECT day.year(), date_add(day, 3).month(), count(*), avg(day + 1) FROM visits WHERE day BETWEEN '2024-01-01 12:00' AND TIMESTAMP '2024-01-30' GROUP BY ALL ORDER BY ALL
SELECT median(dose), median(-dose), quantile_cont(dose, [0.123, 0.777]) FROM visits WHERE dose < 9
SELECT CASE WHEN ward = 'east' THEN ward ELSE 'other' END, count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT count(*), sum(CASE WHEN {IN} THEN age ELSE 1 END) FROM visits WHERE age > 99 OR age < 0 OR age % 2 = 0
SELECT sum(count_if(smoker > NULL)) OVER () FROM visits GROUP BY smoker
SELECT age, sum(n) FROM (SELECT age, count(*) AS n FROM visits WHERE age = 1.5 GROUP BY age) GROUP BY ROLLUP (age)
SELECT decade, count(*) FROM (SELECT age // 10 AS decade, secret FROM visits WHERE {IN}) WHERE decade > 2 GROUP BY 1 ORDER BY decade
WITH old AS (FROM visits WHERE age >= 65) SELECT band, count(*) FROM old JOIN bands ON age = hi + 1 GROUP BY 1 ORDER BY 1
SELECT count(DISTINCT [age]), avg(nullif(age, 7)), nullif(age // 50, 0) FROM visits WHERE {IN} GROUP BY ALL ORDER BY ALL
SELECT count(*) FROM visits WHERE {IN} AND EXISTS (FROM bands WHERE hi = age)
SELECT dayname(seen), count(*) FROM visits WHERE seen >= '2024-01-01' AND seen < '2024-01-30' GROUP BY 1 ORDER BY 1
SELECT count(*) FROM visits WHERE age IN ({", ".join(map(str, range(0, 100, 3)))})
""".strip().splitlines()

REFUSED = {
    "SELECT age FROM visits": "show its rows",
    "SELECT count(*) OVER () FROM visits": "show its rows",
    "SELECT *, count(*) FROM visits GROUP BY ALL": "show its rows",
    "FROM (FROM visits WHERE age > 3)": "show its rows",
    "SELECT count(*) FROM (FROM visits LIMIT 5)": "show its rows",
    "SELECT count(*) FROM visits WHERE age < 'x'": "cannot be compared",
    "SELECT geomean(age) FROM visits": "geomean",
    "SELECT count(*), mad(age) FROM visits": "mad",
    "SELECT count(visits) FROM visits": "no release",
    "SELECT count(*) FROM visits WHERE random() < 0.5": "random",
    "SELECT count(*) FROM visits WHERE secret > 0": r"dp_histogram\('visits', 'secret', eps",
    "SELECT count(*) FROM visits WHERE cost > 0 AND ward = 'x'": r"dp_histogram\('visits', \['cost', 'ward'\], .*keys",
    "SELECT count(*) FROM visits WHERE age > 0 AND cost > 0": "age and cost together",
    "SELECT count(*) FROM visits USING SAMPLE 10": "sample",
    "SELECT count(*) FROM visits a, visits b": "join",
    "SELECT count(*) FROM bands SEMI JOIN visits ON age = lo": "join",
    "SELECT count(*) FROM bands NATURAL JOIN visits": "join",
    "SELECT (SELECT count(*) FROM visits WHERE secret = 1) FROM (SELECT 1 AS secret)": "secret",
    "SELECT count(*) FROM visits WHERE EXISTS (FROM bands WHERE hi = secret)": "secret",
    "SELECT count(*) FROM visits WHERE grade >= 'a'::ENUM('c', 'a', 'b')": "order of an ENUM",
    "SELECT (SELECT count(*) FROM (SELECT age FROM visits) WHERE ward = 'east') FROM (SELECT 'x' AS ward)": "show its rows",
    "CREATE VIEW v AS SELECT count(*) FROM visits": "no view",
}


def published(eps=EXACT):
    con = dpsql.connect()
    con.execute(f"SET TimeZone = 'Europe/Berlin'; {VISITS.format(3000)}; {BANDS}")
    for column, arguments in RELEASES.items():
        publish(con, f"{eps}, {arguments}", "visits", column)
    con.execute(f"FROM dp_histogram_by('visits', 'age', 'ward', keys=>['east', 'west'], {eps}, lo=>0, hi=>99)")
    return con


@pytest.fixture(scope="module")
def visits():
    with published() as con:
        yield con


def result(con, sql, *parameters):
    con.execute(sql, *parameters)
    return [(name, str(type_).partition("('")[0]) for name, type_, *_ in con.description], con.fetchall()


@pytest.mark.parametrize("sql", ANSWERED)
def test_answers_names_and_types_are_duckdb_s(visits, sql):
    assert result(visits, sql) == result(visits.raw, sql)


@pytest.mark.parametrize("sql", REFUSED)
def test_refusals_name_the_table_and_the_part(visits, sql):
    with pytest.raises(dpsql.DPSQLError, match=REFUSED[sql]) as refusal:
        visits.execute(sql)
    assert "visits is protected" in str(refusal.value)


def predicates(column, values, signs):
    value, sign = st.sampled_from([*values, "NULL"]), st.sampled_from(signs)
    atom = st.builds(f"{column} {{}} {{}}".format, sign, value) | st.just(f"{column} IS NULL")
    if "=" in signs:
        atom |= st.builds(f"{column} IN ({{}}, {{}})".format, value, value)
    if "<=" in signs:
        atom |= st.builds(f"{{}} <= {column}".format, value) | st.builds(
            f"{column} BETWEEN {{}} AND {{}}".format, value, value
        )
    return atom


def combined(atoms):
    def grow(inner):
        return st.builds("NOT ({})".format, inner) | st.builds(
            "({}) {} ({})".format, inner, st.sampled_from(["AND", "OR"]), inner
        )

    return st.recursive(atoms, grow, max_leaves=5)


ALL_SIGNS, EDGE_SIGNS = ["<", "<=", "=", "<>", ">=", ">", "IS NOT DISTINCT FROM"], ["<", ">="]
AGE, WARD = (
    predicates("age", ["0", "17", "17.5", "40 + 2", "99"], ALL_SIGNS),
    predicates("ward", ["'east'", "'west'"], ["=", "<>"]),
)
ATOMS = [
    AGE,
    WARD,
    AGE | WARD,
    predicates("dose", ["0", "2.5", "2.55", "3e1"], ALL_SIGNS),
    predicates("day", ["'2024-01-01'", "DATE '2024-02-29'", "TIMESTAMP '2024-06-01 08:00'"], ALL_SIGNS),
    predicates("cost", ["0", "10", "550.0", "9.9e2"], EDGE_SIGNS),
    predicates("seen", ["'2024-01-02'", "TIMESTAMP '2024-01-09 13:00'"], EDGE_SIGNS),
    predicates("zoned", ["'2024-01-02'", "TIMESTAMPTZ '2024-01-09 13:00:00-05'"], EDGE_SIGNS),
    predicates("grade", ["'a'", "'c'"], ["=", "<>"]),
    predicates("smoker", ["true", "false"], ["=", "<>"]),
]
FORMS = [
    "SELECT count(*) FROM visits WHERE {}",
    "SELECT count(*) FILTER ({}), 1 FROM visits",
    "SELECT {}, count(*) FROM visits GROUP BY 1 ORDER BY 1",
]


@settings(max_examples=250)
@given(st.one_of(map(combined, ATOMS)), st.sampled_from(FORMS))
def test_generated_queries(visits, predicate, form):
    sql = form.format(predicate)
    assert result(visits, sql) == result(visits._raw, sql)


def test_parameters_anywhere_and_results_into_a_table(visits):
    sql = "SELECT ? AS tag, age // ?, count(*) FROM visits WHERE age BETWEEN ? AND ? GROUP BY 2 ORDER BY 2"
    assert result(visits, sql, ["x", 10, 5, 44]) == result(visits.raw, sql, ["x", 10, 5, 44])
    assert one(visits, "CREATE TEMP TABLE kept AS SELECT count(*) FROM visits; FROM kept") == 3000


def test_nothing_changes_with_the_rows():
    def everything():
        seen = []
        for sql in [*ANSWERED, *REFUSED]:
            with warnings.catch_warnings(record=True, action="always") as notices:
                try:
                    seen.append(str(result(con, sql)))
                except dpsql.DPSQLError as error:
                    seen.append(str(error))
            seen += [str(notice.message) for notice in notices]
        return seen

    con = published("eps=>1")
    con.execute("SET threads = 1")
    before = everything()
    con.raw.execute(VISITS.format(7))
    assert everything() == before


@pytest.mark.parametrize(
    ("sql", "notice"),
    [
        ("SELECT age, count(*) FROM visits GROUP BY 1", "above 99 are left out"),
        ("SELECT avg(age) FROM visits WHERE age > 50", "above 99 are counted as just above"),
        ("SELECT count(*) FROM visits WHERE age % 2 = 0", "left out"),
        ("SELECT count(*) FROM visits WHERE cost <= 500", "inside a bin"),
        ("SELECT sum(cost) FROM visits", "middle"),
        ("SELECT floor(cost / 15), count(*) FROM visits GROUP BY 1", "tells apart"),
        ("SELECT count(*) FROM visits WHERE cost % 2 = 0", "tells apart"),
        ("SELECT count(*) FROM visits WHERE (cost - 5)::BOOLEAN", "tells apart"),
        ("SELECT avg(cost % 7) FROM visits", "tells apart"),
        ("SELECT avg(cost - 4 * floor(cost / 4)) FROM visits", "tells apart"),
        ("SELECT sum(CASE WHEN minute(seen) BETWEEN 7 AND 9 THEN 1 ELSE 0 END) FROM visits", "tells apart"),
        ("SELECT avg((second(seen) = 7)::INTEGER) FROM visits", "tells apart"),
        ("SELECT count(*) FROM visits WHERE cost * 2 < 25", "tells apart"),
        ("SELECT count(*) FROM visits WHERE ward = 'north'", "none of the keys"),
        ("SELECT count(*) FROM visits WHERE ward = 'north' AND ward <> 'south' AND age > 3", "none of the keys"),
        ("SELECT ward, count(age) FROM visits GROUP BY 1", "none of the keys"),
        (f"SELECT sum(n), max(n) FROM (SELECT count(*) AS n FROM visits WHERE {IN} GROUP BY age)", "upward"),
    ],
)
def test_an_approximate_answer_says_so(visits, sql, notice):
    with pytest.warns(dpsql.DPSQLWarning, match=notice):
        visits.execute(sql)


@pytest.mark.parametrize("sql", [ANSWERED[0], *ANSWERED[19:25]])
def test_an_exact_answer_has_no_notice(visits, sql):
    with warnings.catch_warnings(action="error"):
        assert visits.execute(sql).fetchall()


@pytest.mark.parametrize(
    "asked",
    [
        "sum(CASE WHEN hour(seen) BETWEEN 7 AND 9 THEN 1 ELSE 0 END)",
        "avg(hour(zoned AT TIME ZONE 'Europe/Paris'))",
        "avg(sqrt(cost * cost)), max(floor(cost / 3)), avg(CASE WHEN cost > 50 THEN cost END)",
        "avg(extract(EPOCH FROM seen))",
        "avg(round(cost, 1)) FILTER (cost > 50)",
        "count_if(cost * 2 < 40)",
    ],
)
def test_what_follows_the_bins_does_not_tell_them_apart(visits, asked):
    with warnings.catch_warnings(record=True, action="always") as notices:
        assert visits.execute(f"SELECT {asked} FROM visits").fetchall()
    assert not any("tells apart" in str(notice.message) for notice in notices)


@pytest.mark.filterwarnings("ignore::dpsql.DPSQLWarning")
def test_the_bar_of_a_span_reaches_both_extremes(visits):
    sql = "SELECT max(cost) - min(cost) AS span{} FROM visits WHERE cost >= 0 AND cost < 900"
    assert one(visits.raw, sql.format("")) <= visits.execute(sql.format(", dp_high(span)")).fetchone()[1] <= 900


@pytest.mark.parametrize("mean", ["avg(nullif(x, 9999)) AS m{} FROM t", "avg(x) AS m{} FROM t WHERE x <> 9999"])
def test_the_bar_of_a_mean_allows_for_a_heap_that_is_left_out(con, mean):
    con.execute("CREATE TABLE t AS SELECT if(i % 3 = 0, 9999, i % 500) AS x FROM range(9000) r(i)")
    publish(con, f"{EXACT}, lo=>0, hi=>9999, width=>100", "t", "x")
    with pytest.warns(dpsql.DPSQLWarning, match="inside a bin|middle"):
        _, low = con.execute(f"SELECT {mean.format(', dp_low(m)')}").fetchone()
    assert 150 < low <= one(con.raw, f"SELECT {mean.format('')}")


@pytest.mark.filterwarnings("ignore::dpsql.DPSQLWarning", "error::RuntimeWarning")
def test_a_steep_end_of_a_bin_does_not_carry_a_mean_away(con):
    con.execute("CREATE TABLE t AS SELECT (i + 0.5)::DOUBLE AS x FROM range(9000) r(i)")
    publish(con, "eps=>1, lo=>0, hi=>9000, width=>1000", "t", "x")
    sql = "SELECT avg(ln(x)) AS m{} FROM t WHERE x > 0 AND x < 9000"
    assert con.execute(sql.format(", dp_low(m)")).fetchone()[0] == pytest.approx(one(con.raw, sql.format("")), abs=0.1)


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        ("count_if(note = 'rare') / count(*)", True),
        ("sum(CASE WHEN age > 200 THEN 1 ELSE 0 END)", True),
        ("count_if(note IN ('x', 'rare'))", True),
        ("count_if(note <> ''), count_if(NOT note = ''), avg(nullif(age, -1))", False),
        ("count_if(note = 'x'), count_if(age BETWEEN 65 AND 150)", False),
    ],
)
def test_a_share_of_what_lies_in_a_faint_tail_says_so(con, asked, told):
    con.execute(
        "FROM dp_histogram('patients', ['age', 'note'], eps=>1, lo=>{age: 0}, hi=>{age: 99}, keys=>{note: ['x']})"
    )
    with warnings.catch_warnings(record=True, action="always") as notices:
        con.execute(f"SELECT {asked} FROM patients")
    assert any("asks for values" in str(notice.message) for notice in notices) == told


@pytest.mark.parametrize(
    ("values", "bounds", "asked", "told"),
    [
        ("floor(10 / pow((i + 1) / 4000, 0.6))", "", "stddev(x)", True),
        ("floor(10 / pow((i + 1) / 4000, 0.6))", "", "quantile_disc(x, 0.999)", True),
        ("floor(10 / pow((i + 1) / 4000, 0.6))", "", "median(x)", False),
        ("floor(10 / pow((i + 1) / 4000, 0.6))", ", lo=>0, hi=>2000", "stddev(x)", False),
        ("i % 100", "", "avg(x)", False),
    ],
)
def test_a_long_tail_beyond_a_found_bound_gets_a_notice(tmp_path, values, bounds, asked, told):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute(f"CREATE TABLE t AS SELECT ({values})::INTEGER AS x FROM range(4000) r(i)")
        publish(con, f"eps=>1{bounds}", "t", "x")
    with dpsql.connect(tmp_path / "db.duckdb") as con, warnings.catch_warnings(record=True, action="always") as notices:
        con.execute(f"SELECT {asked} FROM t")
    assert any("A search found" in str(one.message) or "counted as just" in str(one.message) for one in notices) == told


def test_a_subquery_as_a_bound_is_worked_out_once(visits):
    sql = "SELECT count(*) FROM visits WHERE age >= (SELECT min(hi) + 12345 - 12345 FROM bands)"
    assert one(visits, sql) == one(visits.raw, sql)
    assert visits.execute(f"EXPLAIN {sql}").fetchone()[1].count("+ 12345") <= 2  # and in a column's name


def test_sums_over_groups_use_the_signed_estimates(con):
    publish(con, "method=>'laplace', eps=>0.1, lo=>0, hi=>2999")
    where = "FROM patients WHERE age BETWEEN 0 AND 2999"
    groups, whole = f"SELECT age, count(*) AS n {where} GROUP BY age", one(con, f"SELECT count(*) {where}")
    assert sum(n for _, n in con.execute(groups).fetchall()) > whole + 5000
    assert (
        one(con, f"SELECT sum(n) FROM ({groups})")
        == whole
        == one(con, f"SELECT sum(count(*)) OVER () {where} GROUP BY age")
    )


def test_huge_sql(visits):
    count = "SELECT count(*) FROM visits WHERE "
    many = count + f"dose IN ({', '.join(str(n / 5) for n in range(10_000))})"
    assert one(visits, many) == one(visits.raw, many)
    for sql in (
        count + "age = 1" + " " * 10**6,
        count + "(" * 5000 + "age = 1" + ")" * 5000,
        count + "NOT " * 900 + "age = 1",
    ):
        with pytest.raises(dpsql.DPSQLError):
            visits.execute(sql)


def test_sort_settings_change_no_answer_and_no_budget():
    with published() as con:
        con.execute("SET default_order = 'desc'; FROM dp_protect('visits', budget=>50000)")
        assert one(con, "SELECT budget FROM dp_protect('visits', budget=>40000)") == 40000
        for sql in (
            f"SELECT quantile_disc(age, 0.2) FROM visits WHERE {IN}",
            "SELECT (SELECT count(*) FROM visits WHERE age BETWEEN lo AND hi) FROM bands ORDER BY band",
        ):
            assert result(con, sql) == result(con.raw, sql)
        con.execute("SET default_null_order = 'nulls_first'")
        for order in ("", " NULLS LAST"):
            sql = f"SELECT smoker, count(*) FROM visits GROUP BY 1 ORDER BY 1{order}"
            assert result(con, sql) == result(con.raw, sql)


@pytest.mark.parametrize(
    ("setting", "sql"),
    [
        ("default_collation = nocase", "SELECT count(*) FROM t WHERE k = 'A'"),
        ("default_collation = nocase", "SELECT count(*) FROM t GROUP BY k ORDER BY 1"),
        ("integer_division = true", "SELECT n / 2, count(*), avg(n) FROM t GROUP BY 1 ORDER BY 1"),
        ("integer_division = true", "SELECT count(*) FROM t WHERE n < 7 / 2"),
        ("default_order = 'desc'", "SELECT percentile_disc(0.2) WITHIN GROUP (ORDER BY n) FROM t"),
        ("threads = 1", "SELECT count(*) FROM t WHERE folded = 'A'"),
    ],
)
def test_a_session_s_settings_hold(con, setting, sql):
    con.execute("CREATE TABLE t (n INT, k TEXT, folded TEXT COLLATE nocase)")
    con.execute("INSERT INTO t SELECT i, ['a', 'A', 'b'][1 + i % 3] AS k, k FROM range(10) r(i)")
    publish(con, f"{EXACT}, lo=>0, hi=>9", "t", "n")
    for column in ("k", "folded"):
        publish(con, f"{EXACT}, keys=>['a', 'A', 'b']", "t", column)
    con.execute("SELECT count(*) FROM t WHERE k = 'b'")
    con.execute(f"SET {setting}")
    assert result(con, sql) == result(con.raw, sql)


def test_an_expression_fails_only_where_there_clearly_are_rows(con):
    publish(con, "method=>'laplace', eps=>2, lo=>0, hi=>99")
    assert one(con, "SELECT exp(avg(ln(age))) FROM patients") == pytest.approx(50, abs=8)
    assert one(con, "SELECT avg((age - 18)::UTINYINT) FROM patients") == pytest.approx(37, abs=5)
    assert one(con, "SELECT sum(1 / age) FROM patients") < 40
    with pytest.raises(duckdb.Error, match="out of range"):
        one(con, "SELECT avg((age - 50)::UTINYINT) FROM patients")


@pytest.mark.parametrize(
    "sql",
    [
        "INSERT INTO kept (SELECT count(*) FROM patients)",
        "INSERT INTO kept (n) ((SELECT count(*) FROM patients)) RETURNING n",
        "WITH w AS (SELECT count(*) FROM patients) INSERT INTO kept FROM w ON CONFLICT DO NOTHING",
    ],
)
def test_an_insert_takes_a_count(con, sql):
    publish(con, f"{EXACT}, lo=>0, hi=>99")
    con.execute(f"CREATE TABLE kept (n INT PRIMARY KEY); {sql}").fetchall()
    assert one(con, "FROM kept") == 1000
