"""1,000 range counts, and a whole table, at ε = 1 by dpsql and by other libraries: python -m benchmarks.peers

Each peer is installed in an environment of its own under .peers/, where this file runs again with the peer's name.
A time covers everything from rows in memory to the last answer.
"""

import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

BINS, ROWS, QUERIES = 4096, 100_000, 1000
COUNT = "SELECT COUNT(*) FROM t WHERE x BETWEEN ? AND ?"
PEERS = {
    "opendp": ["opendp", "numpy"],
    "diffprivlib": ["diffprivlib", "scikit-learn<1.6"],
    "smartnoise": ["smartnoise-sql"],
    "opendp_table": ["opendp[mbi]", "pandas"],
}
SIZES = {"a": 2, "b": 4, "c": 8, "d": 16, "e": 16, "f": 32}  # of the whole table's columns


def from_bins(bins, ranges):
    prefix = np.append(0, np.cumsum(bins))
    return prefix[ranges[:, 1] + 1] - prefix[ranges[:, 0]]


def dpsql():
    import dpsql

    def answer(rows, ranges):
        con = dpsql.connect()
        con.register("t", {"x": rows})
        con.execute(f"FROM dp_histogram('t', 'x', eps=>1, lo=>0, hi=>{BINS - 1})")
        return [con.execute(COUNT, pair).fetchone()[0] for pair in ranges.tolist()]

    return answer


def dpsql_open():
    """On a database that is open and holds the rows, as a curator's does. The first run makes it so."""
    import dpsql

    con, names = dpsql.connect(), itertools.count()

    def answer(rows, ranges):
        if not (number := next(names)):
            con.register("t", {"x": rows})
        con.execute(f"FROM dp_histogram('t', 'x', eps=>1, lo=>0, hi=>{BINS - 1}, name=>'r{number}')")
        return [con.execute(COUNT, pair).fetchone()[0] for pair in ranges.tolist()]

    return answer


def opendp():
    """Its best tool for ranges: a consistent b-ary tree."""
    import opendp.prelude as dp

    dp.enable_features("contrib")

    def answer(rows, ranges):
        space = dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int)
        tree = dp.t.make_b_ary_tree(*space, leaf_count=BINS, branching_factor=16)
        noisy = tree >> dp.m.then_laplace(float(tree.map(1))) >> dp.t.make_consistent_b_ary_tree(16)
        return from_bins(noisy(np.bincount(rows, minlength=BINS).tolist()), ranges)

    return answer


def diffprivlib():
    """Its histogram, which clamps each bin at zero."""
    from diffprivlib.tools import histogram

    return lambda rows, ranges: from_bins(histogram(rows, epsilon=1, bins=BINS, range=(0, BINS))[0], ranges)


def smartnoise():
    """Fresh noise for each query, at an equal share of ε."""
    import pandas
    import snsql

    table = {"row_privacy": True, "censor_dims": False, "x": {"type": "int", "lower": 0, "upper": BINS}}

    def answer(rows, ranges):
        privacy = snsql.Privacy(epsilon=1 / QUERIES, delta=0)
        reader = snsql.from_df(pandas.DataFrame({"x": rows}), privacy=privacy, metadata={"": {"s": {"t": table}}})
        return [reader.execute(f"SELECT COUNT(*) FROM s.t WHERE x >= {lo} AND x <= {hi}")[1][0] for lo, hi in ranges]

    return answer


def dpsql_table():
    import dpsql

    def made_up(columns):
        con = dpsql.connect()
        con.register("t", columns)
        keys = {name: [*range(size)] for name, size in SIZES.items()}
        con.execute("FROM dp_publish('t', eps=>1, keys=>?)", [keys])
        return [row for row in con.execute("FROM dp_synthetic('t')").fetchall() if None not in row]

    return made_up


def opendp_table():
    """Its contingency_table, by AIM. That needs a δ: this ρ is ε = 1 at δ = 1e-9."""
    import opendp.prelude as dp
    import polars

    dp.enable_features("contrib")

    def made_up(columns):
        context = dp.Context.compositor(
            data=polars.LazyFrame(columns),
            privacy_unit=dp.unit_of(contributions=1),
            privacy_loss=dp.loss_of(rho=0.015),
            split_evenly_over=1,
        )
        keys = {name: [*range(size)] for name, size in SIZES.items()}
        table = context.query().contingency_table(keys=keys, algorithm=dp.mbi.AIM()).release()
        return table.synthesize().select(*SIZES).drop_nulls().rows()

    return made_up


def measure_table(name):
    """Each column follows the two before it. The error is the mean L1 distance of triples, over the number of rows."""
    rng, hidden = np.random.default_rng(0), [0, 0]
    for _ in SIZES:
        hidden.append(0.6 * hidden[-1] - 0.3 * np.abs(hidden[-2]) + rng.normal(0, 0.7, ROWS))
    sizes = np.array([*SIZES.values()])
    true = np.clip((np.column_stack(hidden[2:]) / 4 + 0.5) * sizes, 0, sizes - 1).astype(np.int64)
    made_up, start = globals()[name](), time.process_time()
    rows = np.array(made_up({column: true[:, place].copy() for place, column in enumerate(SIZES)}))
    seconds, errors = time.process_time() - start, []
    for triple in map(list, itertools.combinations(range(len(SIZES)), 3)):
        cells = (np.ravel_multi_index(side[:, triple].T, sizes[triple]) for side in (true, rows))
        one, other = (np.bincount(own, minlength=sizes[triple].prod()) for own in cells)
        errors.append(np.abs(one - other).sum() / ROWS)
    return np.mean(errors), seconds, 1


def measure(name):
    rng = np.random.default_rng(0)
    rows = np.minimum(rng.lognormal(5.5, 0.8, ROWS), BINS - 1).astype(np.int64)
    ranges = np.sort(rng.integers(0, BINS, (QUERIES, 2)))
    exact, answer = from_bins(np.bincount(rows, minlength=BINS), ranges), globals()[name]()
    times, errors = [], []
    while len(times) < 20 and sum(times) < 5:
        start = time.perf_counter()
        answers = answer(rows, ranges)
        times.append(time.perf_counter() - start)
        errors.append(np.mean((np.array(answers, dtype=float) - exact) ** 2))
    return np.mean(errors) ** 0.5, min(times), len(times)


def python_of(name):
    if name not in PEERS:
        return sys.executable
    python = Path(".peers", name, "bin", "python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", *PEERS[name]], check=True, stdout=sys.stderr)
    return python


def report(error, names):
    print(f"| Library | {error} | Seconds | Runs |\n|---|---|---|---|")
    for name in names:
        result = json.loads(subprocess.check_output([python_of(name), __file__, name]))
        print("| {} | {:.3g} | {:.3g} | {} |".format(name, *result), flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps((measure_table if sys.argv[1].endswith("_table") else measure)(sys.argv[1])))
    else:
        report("Root mean squared error", ["dpsql", "dpsql_open", "opendp", "diffprivlib", "smartnoise"])
        report("Error on triples", ["dpsql_table", "opendp_table"])
