"""Writes the fixtures of format 2 into this folder. They are made once, and never again after the format's release."""

import gzip
import json
import tempfile
from pathlib import Path

import dpsql
from dpsql.connection import open_session
from dpsql.methods.joint import fit
from dpsql.releases.export import export

SERIES = """FROM dp_series('calls', 'age', 'seen', every=>INTERVAL 1 MONTH, since=>'2024-03-01', until=>'{}', eps=>1,
    lo=>0, hi=>8)"""
SETUP = """
SET TimeZone = 'Europe/Berlin';
CREATE TABLE visits AS SELECT i // 2 AS person, (hash(i) % 90)::INT AS age, (hash(i, 1) % 40)::DOUBLE AS cost,
    ['east', 'west', 'north'][1 + i % 3] AS ward, TIMESTAMPTZ '2024-03-01' + INTERVAL (i) HOUR AS seen FROM range(2000) r(i);
FROM dp_protect('visits', budget=>20, delta=>1e-8, unit=>'person', max_rows=>2);
FROM dp_histogram('visits', 'age', eps=>1, edges=>[0, 18, 65, 120], name=>'ages');
FROM dp_histogram('visits', 'cost', eps=>2, lo=>0, hi=>40, width=>5, name=>'costs');
FROM dp_histogram('visits', ['ward', 'seen'], eps=>4, delta=>1e-9, lo=>{seen: '2024-03-01'}, hi=>{seen: '2024-06-01'},
    width=>{seen: INTERVAL 1 MONTH}, name=>'months');
FROM dp_histogram_by('visits', 'age', 'ward', keys=>['east'], eps=>1, lo=>0, hi=>99, width=>10, method=>'s2', name=>'by');
CREATE TABLE stays AS SELECT ward, age // 10 + 3 * (ward = 'east')::INT AS nights, cost > 30 AS dear FROM (
    SELECT (hash(i) % 90)::INT AS age, hash(i, 1) % 40 AS cost, ['east', 'west'][1 + i % 2] AS ward FROM range(2000) r(i));
FROM dp_publish('stays', eps=>1, lo=>{nights: 0}, hi=>{nights: 11}, keys=>{ward: ['east', 'west']},
    queries=>['SELECT ward, count(*) FROM stays WHERE nights > 5 GROUP BY ward']);
CREATE TABLE bills AS SELECT (9.9 / pow((i + 1) / 4001, 0.6))::DOUBLE AS amount FROM range(4000) r(i);
FROM dp_histogram('bills', 'amount', eps=>1, bins=>200);
CREATE TABLE calls AS SELECT seen, age FROM (
    SELECT (hash(i) % 9)::INT AS age, TIMESTAMPTZ '2024-03-01' + INTERVAL (i) HOUR AS seen FROM range(3000) r(i));
""" + "".join(SERIES.format(until) + ";" for until in ("2024-05-01", "2024-06-01"))
QUESTIONS = [
    "SELECT name, column_name, by_column, method, eps::DOUBLE, bins, unit, max_rows FROM dp_releases()",
    "SELECT spent::DOUBLE FROM dp_budget() ORDER BY table_name",
    "SELECT sum(delta) FROM dp_ledger()",
    "SELECT count(*) FROM visits WHERE age >= 18 AND age < 65",
    "SELECT count(*) FROM visits WHERE cost >= 5 AND cost < 20",
    "SELECT count(*) FROM visits WHERE ward = 'west' AND seen < '2024-03-31 22:00:00+00'",
    "SELECT round(estimate, 6), low, high FROM dp_range('by', 20, 49, key=>'east')",
    "SELECT lo.ward, epoch(lo.seen), round(count, 6), round(prefix, 6) FROM dp_bins('months') ORDER BY bin",
    "SELECT round(estimate, 6), low, high FROM dp_range('stays.nights', 2, 7)",
    "SELECT ward, count(*), dp_low(count(*)) FROM stays WHERE nights > 5 GROUP BY ward ORDER BY ward",
    "SELECT count(*), dp_low(count(*)) FROM stays WHERE nights > 5 AND ward = 'east' AND dear",
    "FROM dp_synthetic('stays', rows=>5)",
    "SELECT round(estimate, 6), low, high FROM dp_range('bills_amount', 15, 90)",
    "SELECT count(*), dp_low(count(*)) FROM calls WHERE age < 4 AND seen >= '2024-03-31 22:00:00+00'",
]

if __name__ == "__main__":
    fit._FINAL_ROWS = 1000  # of the model, so that the files are small
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as folder:
        clinic, public = Path(folder) / "clinic2.duckdb", Path(folder) / "public2.duckdb"
        with dpsql.connect(clinic) as con:
            con.execute(SETUP)
            answers = {sql: con.execute(sql).fetchall() for sql in QUESTIONS}
        with open_session(str(clinic), True, None) as opened:
            export(opened.library, public, [], False)
        for path in (clinic, public):
            (here / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    lines = (f" {json.dumps(sql)}: {json.dumps(rows)}" for sql, rows in answers.items())
    (here / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
