"""Random aggregate queries. In a form, @ is a column; «ours¦theirs» is what dpsql and DuckDB are each given."""

import re
from dataclasses import dataclass

from dpsql.sql.quoting import quote_text
from tests.rewrite.random_tables import COLUMNS, TABLES


def _forms(**by_family):
    return {family: text.split("; ") for families, text in by_family.items() for family in families.split("_")}


NUMBERS = _forms(
    whole_real="@; @; @; @ + 3; @ * 2; @ // 4; @ % 3; abs(@); @ / 4; round(@); floor(@ / 5); @::INT; @::DOUBLE; "
    "coalesce(@, 0); nullif(@, 2); greatest(@, 1); @ ** 2; @ - 1.5; @.abs(); twice(@); @::FLOAT; @::DECIMAL(20, 3); "
    "CASE WHEN @ > 2 THEN @ END; CASE @ WHEN 1 THEN 7 ELSE 0 END; list_sum(list_transform([1, 2], lambda x: x * @)); "
    "CASE WHEN @ > 0 THEN ln(@) END; [@, 1][1]; {'a': @}.a; len(list_filter([1, 5], lambda n: n > 2)) + @",
    huge="@; @; @ + 1; @ % 7; @ // 3; -@; @::BIGINT; @ * 1000000000000",
    date_moment="year(@); month(@); @.day(); dayofweek(@); extract(day FROM @); week(@); date_part('doy', @); "
    "date_diff('day', DATE '2024-01-31', @); epoch(@) // 86400; hour(@); @::DATE - DATE '2024-01-01'",
    truth="@::INT; if(@, 1, 0); CASE WHEN @ THEN 2 ELSE 5 END",
    text="length(@); @.ascii(); strpos(@, 'b'); TRY_CAST(@ AS INT)",
    enum="length(@); enum_code(@); CASE @ WHEN 'low' THEN 1 ELSE 2 END",
    uuid="ascii(@::VARCHAR)",
)
VALUES = _forms(
    whole_real="@::VARCHAR; @::BOOLEAN; [@]; @ > 1; {'a': @}; to_days(@::INT); DATE '2024-01-01' + @::INT; typeof(@)",
    huge="@::VARCHAR; typeof(@)",
    date_moment="date_trunc('month', @); strftime(@, '%Y-%m'); @ + INTERVAL 1 MONTH; last_day(@); dayname(@); @::DATE; "
    "@::TIMESTAMP; @::TIMESTAMPTZ; date_trunc('day', @); date_add(@, INTERVAL 1 DAY); @ - TIMESTAMP '2024-01-01'; "
    "time_bucket(INTERVAL 2 DAY, @); @::TIMESTAMP::TIME; @::TIMESTAMP_NS; age(@::TIMESTAMP, TIMESTAMP '2020-01-01')",
    truth="NOT @; @::VARCHAR; coalesce(@, false)",
    text="upper(@); @ || 'x'; left(@, 1); coalesce(@, 'z'); nullif(@, ''); @[1]; @.lower(); @::BLOB; [@, 'x']; "
    "CASE WHEN @ = 'a' THEN @ ELSE 'other' END",
    enum="@::VARCHAR; upper(@); coalesce(@, 'low'); @ || '!'",
    uuid="@::VARCHAR",
)
TESTS = _forms(
    whole_real="@ % 2 = 0; @ > '1'; @ < 2.5; @ <= 1e0; @ IN (1, 2.0, 3e0); @ BETWEEN 0.5 AND '3'; @ <> ALL ([1, 2]); "
    "@ = ANY ([1, NULL]); @ > ANY ([0, 3]); @ IN [1, 2]; @ < 0.3::FLOAT; is_in(@, 0, 4); @ < 1e300; @ < 'nan'::DOUBLE; "
    "@ > -99999999999999999999; @ >= (SELECT 2); @ < twice(1); (@, 1) = (2, 1); @::BOOLEAN; @ = true; @ > 5 // 2",
    huge="@ > 1152921504606846980; @ % 2 = 0; @ < 1152921504606846980.5; @ > 1.152921504606847e18; @ > 0",
    date_moment="@ >= '2024-02-01'; @ < TIMESTAMP '2024-03-30 12:00'; @ > DATE '2024-04-01' - INTERVAL 50 DAY; "
    "@ < TIMESTAMPTZ '2024-03-31 00:00+01'; @ <= DATE '2024-03-31'; @ < 'infinity'; @ < current_date; "
    "@ BETWEEN '2024-01-01' AND TIMESTAMP '2024-01-19 01:00'; @::DATE = '2024-03-31'; year(@) = 2024",
    truth="@; NOT @; @ IS TRUE; @ IS NOT FALSE; @ = 1; @ = 't'; @ > false",
    text="@ LIKE 'a%'; @ ILIKE 'b'; @ ~ 'a.*'; @ = 'zz'; @ = 'b' COLLATE nocase; @ IN ['a', 'b']; @ IN 'abc'; "
    "@ ^@ 'a'; @ <> ALL (['a', 'zz'])",
    enum="@ = 'mid'; @ > 'low'; @ LIKE '%i%'; @ IN ('low', 'none'); @ <> 'none'; @ < 'high'::grade",
    uuid="@::VARCHAR LIKE 'a%'; @ > '80000000-0000-4000-8000-000000000000'",
)
_SPREADS = ["var_pop", "variance", "stddev", "stddev_pop"]
_WINDOWS = [
    "sum(count(*)) OVER (ORDER BY #)",
    "count(*) / sum(count(*)) OVER ()",
    "rank() OVER (ORDER BY count(*))",
    "lag(count(*)) OVER (ORDER BY #)",
    "count(*) OVER ()",
    "sum(count(*)) OVER (ORDER BY # ROWS 1 PRECEDING)",
    "sum(count(*)) OVER (), max(count(*)) OVER ()",
]
_CHOICE = re.compile("«(.*?)¦(.*?)»")


@dataclass(frozen=True)
class Query:
    table: str
    ours: str
    theirs: str
    parameters: dict
    ordered: bool


class Writer:
    """Of one query."""

    def __init__(self, rng):
        self.rng, self.parameters = rng, {}
        self.table = rng.choice(list(TABLES))
        self.names = rng.sample(TABLES[self.table], rng.randint(1, len(TABLES[self.table])))

    def query(self):
        sql = self.pick(self.flat, self.flat, self.grouped, self.grouped, self.nested, self.joined, self.with_bars)()
        used = {name: value for name, value in self.parameters.items() if f"${name}_" in sql}
        parameters = {f"{name}_": value for name, value in used.items()}
        ordered = sql.endswith(("ORDER BY ALL", "LIMIT 3"))
        return Query(self.table, _CHOICE.sub(r"\1", sql), _CHOICE.sub(r"\2", sql), parameters, ordered)

    def pick(self, *options):
        return self.rng.choice(options)

    def form(self, forms):
        name = self.pick(*self.names)
        return (
            "("
            + self.pick(*forms[COLUMNS[name].family]).replace("^@", "^\0").replace("@", name).replace("\0", "@")
            + ")"
        )

    def number(self):
        return self.form(NUMBERS)

    def constant(self, name):
        column = COLUMNS[name]
        value, way = self.pick(*column.values), self.rng.random()
        numeric = column.family in ("whole", "real", "huge")
        if way < 0.04:
            return "NULL"
        if way < 0.15:
            key = f"p{len(self.parameters)}"
            self.parameters[key] = (float if column.family == "real" else int if numeric else str)(value)
            return f"${key}_"
        return column.literal(value) if way < 0.4 else value if numeric else quote_text(value)

    def condition(self, depth=2):
        c, op, no = self.pick(*self.names), self.pick("=", "<>", "<", "<=", ">", ">="), self.pick("", "", "NOT ")
        if depth and self.rng.random() < 0.3:
            return f"{no}({self.condition(depth - 1)} {self.pick('AND', 'OR')} {self.condition(depth - 1)})"
        x, y = self.constant(c), self.constant(c)
        return self.pick(
            f"{c} {op} {x}",
            f"{x} {op} {c}",
            f"{c} {no}BETWEEN {x} AND {y}",
            f"{c} {no}IN ({x}, {y})",
            f"{c} IS {no}NULL",
            f"{c} IS {no}DISTINCT FROM {x}",
            f"{self.number()} {op} {self.pick('3', '0', self.number())}",
            f"({c} {op} {x}) IS {no}TRUE",
            *[self.form(TESTS)] * 4,
        )

    def value(self):
        case = f"CASE WHEN {self.condition(1)} THEN 'p' WHEN {self.condition(0)} THEN 'q' END"
        return self.pick(*self.names, self.number(), self.form(VALUES), f"({self.condition(0)})", case)

    def aggregate(self):
        x, y, value = self.number(), self.number(), self.value()
        share = self.pick("0", "0.1", "0.25", "0.5", "0.7", "1", "0.3::DOUBLE", "[0.25, 0.75]")
        call = self.pick(
            "count(*)",
            "count(*)",
            f"count({self.pick('', 'DISTINCT ')}{value})",
            f"count_if({self.condition(1)})",
            f"sum({x})",
            f"avg({self.pick(x, x, value)})",
            f"{self.pick('min', 'max')}({value})",
            f"median({self.pick(x, value)})",
            f"quantile_disc({value}, {share})",
            f"quantile_cont({x}, {share})",
            f"percentile_{self.pick('cont', 'disc')}({share}) WITHIN GROUP (ORDER BY {x}{self.pick('', ' DESC')})",
            f"{self.pick(*_SPREADS)}({x} % 1000)",
            f"{self.pick('covar_pop', 'covar_samp', 'corr')}({x} % 1000, {y} % 1000)",
        )
        return call + (f" FILTER ({self.condition(1)})" if self.rng.random() < 0.2 else "")

    def where(self):
        return f" WHERE {self.condition()}" if self.rng.random() < 0.6 else ""

    def rows(self):
        return f"FROM {self.table}{self.where()}"

    def flat(self):
        a, rows, x = self.aggregate(), self.rows(), self.number()
        return self.pick(
            f"SELECT count(*) {rows}",
            f"SELECT {a} {rows}",
            f"SELECT {a}, {self.aggregate()} {rows}",
            f"SELECT {a} AS a, a IS NULL {rows} HAVING count(*) > {self.pick(0, 40)}",
            f"SELECT DISTINCT {self.value()} {rows} ORDER BY ALL",
            f"SELECT count(*) FROM {self.table} WHERE {x} = (SELECT mode({x}) FROM {self.table})",  # whichever tie wins
            f"SELECT «approx_quantile¦quantile_disc»({x}::DOUBLE, 0.5) AS q {rows}",
        )

    def grouped(self):
        a, rows, g, h, c = self.aggregate(), self.rows(), self.value(), self.value(), self.names[0]
        return self.pick(
            f"SELECT {g}, {a} {rows} GROUP BY {self.pick('1', 'ALL', g)}",
            f"SELECT {g}, {a} {rows} GROUP BY ALL ORDER BY ALL",
            f"SELECT {g} AS v, {h} AS w, {a} {rows} GROUP BY {self.pick('', 'ROLLUP', 'CUBE')} (v, w)",
            f"SELECT {g} AS {c}, {a} {rows} GROUP BY 1 HAVING count(*) {self.pick('<', '>')} 5",
            f"SELECT {g} AS v, count(*) AS {c} {rows} GROUP BY v ORDER BY {c} DESC, v LIMIT 3",
            f"SELECT {c}, grouping({c}), {a} {rows} GROUP BY GROUPING SETS (({c}), ())",
            f"SELECT {g}, {self.pick(*_WINDOWS).replace('#', g)} {rows} GROUP BY 1",
            f"SELECT {g} AS v, count(*) {rows} GROUP BY v QUALIFY rank() OVER (ORDER BY count(*) DESC) <= 2",
            f"SELECT DISTINCT count(*) {rows} GROUP BY {g}",
            f"SELECT {a} {rows} GROUP BY {c} HAVING {c} IS NOT NULL",
            f"SELECT {g} AS v, {a} FROM {self.table} WHERE v IS NOT NULL GROUP BY v",
            f"SELECT {g} {rows} GROUP BY 1",
        )

    def nested(self):
        a, rows, g, c, t = self.aggregate(), self.rows(), self.value(), self.names[0], self.table
        total = self.pick("sum(c)", "max(c)", "count(*)", "avg(c)", "sum(c), sum(c) + 1")
        return self.pick(
            f"WITH w AS (SELECT {self.pick('*', ', '.join(self.names))} {rows}) SELECT {g}, {a} FROM w GROUP BY 1",
            f"WITH {t} AS (SELECT * {rows}) SELECT {a} FROM {t}{self.where()}",
            f"SELECT v, count(*), sum(x) FROM (SELECT {g} AS v, {self.number()} AS x {rows}) GROUP BY v",
            f"SELECT {c}, count(*) FROM (SELECT {g} AS {c} {rows}) q WHERE q.{c} IS NOT NULL GROUP BY {c}",
            f"SELECT max(x) AS x, count(*) AS {c} FROM (SELECT {self.number()} AS x {rows}) HAVING {c} > 1",
            f"SELECT count(*) AS x FROM (SELECT {self.number()} AS x {rows}) GROUP BY x ORDER BY x LIMIT 3",
            f"SELECT {total} FROM (SELECT {g}, count(*) AS c {rows} GROUP BY 1)",
            f"SELECT v IS NULL, {total} FROM (SELECT {g} AS v, count(*) AS c {rows} GROUP BY 1) GROUP BY 1",
            f"SELECT * FROM (SELECT {g}, {a} {rows} GROUP BY 1)",
            f"SELECT (SELECT {a} {rows}), (SELECT count(*) {self.rows()})",
            f"SELECT count(*) {rows} {self.pick('UNION ALL', 'UNION', 'EXCEPT')} SELECT count({c}) {self.rows()}",
            f"SELECT {a} FROM {t} WHERE {c} {self.pick('IN', 'NOT IN', '> ANY', '<= ALL')} (SELECT {c} FROM u LIMIT 4)",
            f"SELECT {a} FROM {t} WHERE {self.pick('', 'NOT ')}EXISTS (FROM u WHERE {c} = {t}.{c})",
            f"SELECT {a} FROM {t} WHERE {c} >= (SELECT quantile_disc({c}, 0.5) {rows})",
        )

    def joined(self):
        a, c, t, op = self.aggregate(), self.names[0], self.table, self.pick("=", "=", "<", ">=", "<>")
        join, public = self.pick("JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"), f"(SELECT id, tag, {c} AS o FROM u) p"
        return self.pick(
            f"SELECT id, (SELECT {self.pick('count(*)', a)} FROM {t} WHERE {c} {op} u.{c}) FROM u",
            f"SELECT id, (SELECT count(*) FROM {t} WHERE {c} BETWEEN o AND {self.constant(c)}) FROM {public}",
            f"SELECT id, x FROM {public}, LATERAL (SELECT {a} AS x FROM {t} WHERE {c} {op} o AND {self.condition(0)})",
            f"SELECT tag, {a}, count(id) FROM {t} {join} {public} ON {c} {op} o{self.where()} GROUP BY tag",
            f"SELECT {a}, sum(id), max(tag) FROM {public} {join} {t} ON {c} = o AND {self.condition(0)}",
            f"SELECT {c}, {a} FROM {t} {join} (SELECT {c} FROM u) p USING ({c}){self.where()} GROUP BY 1",
            f"SELECT u.{c}, count(*), count(x.{c}) FROM {t} x {join} u ON x.{c} {op} u.{c} GROUP BY ALL",
        )

    def with_bars(self):
        """They have no width where there is no noise, and a bin has one value."""
        x, g = self.number(), self.value()
        a = self.pick(
            "count(*)", f"sum({x})", f"avg({x})", f"min({x})", f"var_pop({x} % 1000)", f"count({x}) + count(*)"
        )
        bars = f"«dp_low¦»({a}) AS low, «dp_high¦»({a}) AS high"
        return self.pick(f"SELECT {bars} {self.rows()}", f"SELECT {g} AS v, {bars} {self.rows()} GROUP BY v")
