"""`dpsql demo`: a synthetic table, one release, and private counts beside the true ones."""

from dpsql.shell.shell import Shell

_PATIENTS = """
CREATE TABLE patients AS
SELECT id,
    CAST(CASE WHEN id % 7 = 0 THEN 18 * a ELSE 16 + 45 * (a + b) END AS INTEGER) AS age,
    DATE '2025-01-01' + CAST(364 * c AS INTEGER) AS admitted,
    CAST(100 * exp(3 * (b + c)) AS DECIMAL(9, 2)) AS cost
FROM range(100000) r(id),
    (SELECT hash(id, 1) / 2 ** 64 AS a, hash(id * 7919) / 2 ** 64 AS b, hash(-id) / 2 ** 64 AS c)
"""
_PUBLISH = "SELECT * FROM dp_histogram('patients', 'age', method=>'s2_h', eps=>0.5);"
_COUNT = "SELECT COUNT(*) FROM patients WHERE age BETWEEN {} AND {};"


def run_demo(shell: Shell) -> None:
    con = shell.opened.con
    con.execute(_PATIENTS)
    _step(shell, "patients holds 100,000 made-up people. The curator publishes their ages, once:", _PUBLISH)
    _step(shell, "Analysts then count any range, as often as they like, at no further cost:", _COUNT.format(30, 45))
    print("\nThe private counts, beside the true ones that only the curator can see:")
    rows = []
    for lo, hi in [(0, 17), (30, 45), (46, 64), (65, 110), (50, 50)]:
        private, true = (side.execute(_COUNT.format(lo, hi)).fetchall()[0][0] for side in (con, con.raw))
        rows.append((f"{lo} to {hi}", private, true, private - true))
    shell.show(["ages", "private", "true", "error"], rows)
    _step(shell, "The ledger holds what was spent. SELECT * FROM patients would be refused.", "FROM dp_budget();")
    print()


def _step(shell: Shell, story: str, sql: str) -> None:
    print(f"\n{story}\n\n    {sql}\n")
    shell.run(sql)
