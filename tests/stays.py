"""A small table for dp_publish, in which age goes with ward and cost with age."""

import random
from contextlib import contextmanager

import pytest

import dpsql
from dpsql.privacy import entropy

STAYS = """CREATE TABLE stays AS SELECT ['east', 'west', 'north'][1 + i % 3] AS ward, (20 * (i % 3) + hash(i) % 40)::INT AS age,
    CASE WHEN i % 10 > 0 THEN age + hash(i, 1) % 20 END::DOUBLE AS cost, hash(i, 2) % 4 = 0 AS urgent FROM range(12000) r(i)"""
PUBLIC = "lo=>{age: 0, cost: 0}, hi=>{age: 79, cost: 100}, keys=>{ward: ['east', 'west', 'north']}"
BY_WARD = "SELECT ward, count(*) FROM stays WHERE age >= 30 GROUP BY ward ORDER BY ward"


@contextmanager
def seeded():
    """For fixtures that outlive a test's own seeding."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entropy, "_read", random.Random(0).randbytes)
        yield


def publish_stays(path, arguments="eps=>1"):
    with seeded(), dpsql.connect(path) as con:
        con.execute(STAYS)
        con.execute(f"FROM dp_publish('stays', {arguments}, {PUBLIC}, queries=>[?])", [BY_WARD])
    return path


def check_remote_publish(con, table, run):
    """`table` has person, age, cost, ward, day and urgent, with two rows a person. `run` asks its own engine."""
    con.execute("FROM dp_protect(?, unit=>'person', max_rows=>2)", [table])
    questions = [
        "SELECT ward, count(*) FROM {} WHERE age >= 33 AND ward IS NOT NULL GROUP BY ward ORDER BY ward",
        "SELECT urgent, count(*) FROM {} WHERE day < DATE '2024-01-20' AND cost > 2.5 GROUP BY urgent ORDER BY urgent",
    ]
    call = "FROM dp_publish(?, eps=>1000, delta=>1e-9, lo=>{cost: 0}, hi=>{cost: 10}, queries=>?)"
    measured = con.execute(call, [table, [sql.format(table) for sql in questions]]).fetchall()
    assert [row[0] for row in measured[:5]] == [["age"], ["cost"], ["ward"], ["day"], ["urgent"]]
    for sql in questions:
        truth = dict(run(sql.format(table.partition(".")[2])))
        assert len(truth) == 2 and dict(con.execute(sql.format(table)).fetchall()) == pytest.approx(truth, abs=2)
