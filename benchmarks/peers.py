"""1,000 range counts on a total ε of 1, by dpsql and by other libraries: python -m benchmarks.peers

Each peer is installed in an environment of its own under .peers/, where this file runs again with the peer's name.
A time covers everything from rows in memory to the last answer.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

BINS, ROWS, QUERIES = 4096, 100_000, 1000
PEERS = {
    "opendp": ["opendp", "numpy"],
    "diffprivlib": ["diffprivlib", "scikit-learn<1.6"],
    "smartnoise": ["smartnoise-sql"],
}


def from_bins(bins, ranges):
    prefix = np.append(0, np.cumsum(bins))
    return prefix[ranges[:, 1] + 1] - prefix[ranges[:, 0]]


def dpsql():
    import dpsql

    def answer(rows, ranges):
        con = dpsql.connect()
        con.raw.register("given", {"x": rows}).execute("CREATE TABLE t AS FROM given")
        con.execute(f"FROM dp_histogram('t', 'x', eps=>1, lo=>0, hi=>{BINS - 1})")
        count = "SELECT COUNT(*) FROM t WHERE x BETWEEN ? AND ?"
        return [con.execute(count, pair).fetchone()[0] for pair in ranges.tolist()]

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


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
    else:
        pythons = {name: python_of(name) for name in ["dpsql", *PEERS]}
        print("| Library | Root mean squared error | Seconds | Runs |\n|---|---|---|---|")
        for name, python in pythons.items():
            result = json.loads(subprocess.check_output([python, __file__, name]))
            print("| {} | {:.3g} | {:.3g} | {} |".format(name, *result), flush=True)
