"""`dpsql demo`: a synthetic table, one call that publishes it, and private answers beside the true ones."""

from dpsql.shell.plot import dot_plot
from dpsql.shell.shell import Shell

PATIENTS = """
CREATE TABLE patients AS
SELECT CAST(CASE WHEN id % 7 = 0 THEN 18 * a ELSE 16 + 45 * (a + b) END AS INTEGER) AS age,
    CASE WHEN age < 16 THEN 'children' WHEN c < age / 160 THEN 'heart' WHEN c < 0.8 THEN 'general' ELSE 'surgery' END
        AS ward,
    CAST(1 + age / 20 + d * CASE ward WHEN 'surgery' THEN 12 ELSE 5 END AS INTEGER) AS nights
FROM range(100000) r(id), (
    SELECT hash(id, 1) / 2 ** 64 AS a, hash(id * 7919) / 2 ** 64 AS b, hash(-id) / 2 ** 64 AS c,
        hash(id * 104729) / 2 ** 64 AS d
)
"""
_PUBLISH = "FROM dp_publish('patients', eps=>1, delta=>1e-9);"
_GROUPED = "SELECT ward, count(*), avg(nights) FROM patients GROUP BY ward ORDER BY ward;"
_COUNT = "SELECT COUNT(*) FROM patients WHERE age BETWEEN 30 AND 45;"


def run_demo(shell: Shell) -> None:
    shell.opened.con.execute(PATIENTS)
    _step(shell, "patients holds 100,000 made-up people. The curator publishes the table, once:", _PUBLISH)
    _step(shell, "Analysts then ask as often as they like, at no further cost:", _GROUPED)
    _truth(shell, _GROUPED)
    print("\nEach column can be drawn:\n\n    .plot patients.age\n")
    dot_plot(shell, "patients.age")
    _step(shell, "A range count is two lookups:", _COUNT)
    _truth(shell, _COUNT)
    _step(shell, "The ledger holds what was spent. SELECT * FROM patients would be refused.", "FROM dp_budget();")
    print()


def _step(shell: Shell, story: str, sql: str) -> None:
    print(f"\n{story}\n\n    {sql}\n", flush=True)
    shell.run(sql)


def _truth(shell: Shell, sql: str) -> None:
    print("\nThe true answer, which only the curator can see:")
    exact = shell.opened.con.raw.execute(sql)
    shell.show([column[0] for column in exact.description or ()], exact.fetchall())
