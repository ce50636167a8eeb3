"""Speed and memory, each beside a yardstick from the same run: python -m benchmarks.speed"""

import itertools
import subprocess
import sys
import timeit
from functools import partial

import numpy as np
import opendp.prelude as dp

import dpsql
from benchmarks.shapes import shapes
from dpsql.compare.evaluate import range_mse
from dpsql.methods.table import METHODS


def seconds(work, repeats=5):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def yardstick():
    """NumPy drawing 2^20 float Laplace values."""
    return seconds(lambda: np.random.default_rng().laplace(size=2**20))


def peak_megabytes(code):
    """Of a new process that runs `code`. Linux only."""
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", f"import dpsql, numpy\n{code}\n{peak}"])) / 1024


def methods():
    for method, bits in [
        ("auto", 12),
        ("auto", 20),
        ("laplace", 20),
        ("h", 20),
        ("s1_h", 20),
        ("s2_h", 20),
        ("s2_h", 22),
        ("s2_h", 24),
    ]:
        counts = shapes(2**bits, 10**7)["heaped"]
        ours = seconds(partial(dpsql.private_histogram, counts, method, 0.5), 2)
        yield f"`{method}` on 2^{bits} bins / the yardstick", ours / yardstick()
    yield "`auto` on 2^20 bins, peak MB", peak_megabytes("dpsql.private_histogram(numpy.arange(2**20), eps=0.5)")
    yield "`s2_h` on 2^20 bins, peak MB", peak_megabytes("dpsql.private_histogram(numpy.arange(2**20), 's2_h', 0.5)")
    yield "`s1_mm` on 2^15 bins, peak MB", peak_megabytes("dpsql.private_histogram(numpy.arange(2**15), 's1_mm', 0.5)")


def growth():
    """Time in yardsticks. In the worst case for S1, spikes swing the mean across thousands of distinct values."""
    sizes = (10, 12, 14, 15)
    print("| Method |", *(f"2^{bits} bins |" for bits in sizes), "2^15, swinging | 2^15, even |\n" + "|---" * 7 + "|")
    swinging = np.arange(2**15) * 7919 % 8191 + (np.arange(2**15) % 512 == 0) * 2**21
    cases = [*(shapes(2**bits, 10**6)["heaped"] for bits in sizes), swinging, np.zeros(2**15, dtype=int)]
    unit = yardstick()
    for method in METHODS:
        dpsql.private_histogram(np.arange(300), method, 0.5)  # compile
        times = (seconds(partial(dpsql.private_histogram, counts, method, 0.5), 1) for counts in cases)
        print(f"| `{method}` |", *(f"{time / unit:.3g} |" for time in times), flush=True)


def beside_opendp(bins=2**20, eps=0.5):
    dp.enable_features("contrib")
    counts, fan_out = shapes(bins, 10**7)["heaped"], 16
    space = dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int)
    tree = dp.t.make_b_ary_tree(*space, leaf_count=bins, branching_factor=fan_out)
    noisy = tree >> dp.m.then_laplace(tree.map(1) / eps) >> dp.t.make_consistent_b_ary_tree(fan_out)
    ours, theirs, as_list = [], [], counts.tolist()
    our_time = seconds(lambda: ours.append(dpsql.private_histogram(counts, "s2_h", eps)), 20)
    yield (
        "OpenDP's b-ary tree / `s2_h` on 2^20 bins, time",
        seconds(lambda: theirs.append(noisy(as_list)), 4) / our_time,
    )
    errors = [np.mean([range_mse(np.array(run) - counts) for run in runs]) for runs in (theirs, ours)]
    yield "The same, range MSE", errors[0] / errors[1]


def published(rows, bins):
    con, names = dpsql.connect(), itertools.count()
    con.execute(f"CREATE TABLE t AS SELECT (hash(i) % {bins})::INTEGER AS x FROM range({rows}) r(i)")
    call = "SELECT count(*) FROM dp_histogram('t', 'x', method=>'s2_h', eps=>0.5, lo=>0, hi=>?, width=>1, name=>?)"
    return con, seconds(lambda: con.execute(call, [bins - 1, f"r{next(names)}"]).fetchall(), 3)


def counting(con, bins, literals):
    count = "SELECT COUNT(*) FROM t WHERE x BETWEEN {} AND {}".format
    pairs = np.sort(np.random.default_rng(0).integers(0, bins, (500, 2))).tolist()
    queries = [(count(*pair),) if literals else (count("?", "?"), pair) for pair in pairs]
    return seconds(lambda: [con.execute(*query).fetchall() for query in queries])


def columns():
    con, names = dpsql.connect(), itertools.count()
    con.execute("CREATE TABLE t AS SELECT hash(i) % 256 AS x, hash(-i) % 256 AS y FROM range(20000000) r(i)")
    call = "SELECT count(*) FROM dp_histogram('t', ['x', 'y'], eps=>0.5, lo=>$1, hi=>$2, name=>$3)"
    bounds = [{"x": end, "y": end} for end in (0, 255)]
    ours = seconds(lambda: con.execute(call, [*bounds, f"r{next(names)}"]).fetchall())
    raw = con.raw
    scan = seconds(lambda: raw.execute("SELECT x, y, count(*) FROM t GROUP BY ALL").fetchnumpy())
    yield "Publishing 20M rows on 256 × 256 bins / a plain GROUP BY", ours / scan
    box = "SELECT count(*) FROM t WHERE x BETWEEN 3 AND {} AND y BETWEEN 9 AND 200".format
    boxes = seconds(lambda: [con.execute(box(end)).fetchall() for end in range(250)])
    yield (
        "A count on two columns / `SELECT 1`",
        boxes / seconds(lambda: [raw.execute("SELECT 1").fetchall() for _ in range(250)]),
    )


def sql():
    big, publishing = published(50_000_000, 4096)
    raw = big.raw
    yield (
        "Publishing 50M rows / a plain GROUP BY",
        publishing / seconds(lambda: raw.execute("SELECT x, count(*) FROM t GROUP BY x").fetchall()),
    )
    select_one = seconds(lambda: [raw.execute("SELECT 1").fetchall() for _ in range(500)])
    yield "A count with literals / `SELECT 1`", counting(big, 4096, True) / select_one
    yield "A count with parameters / `SELECT 1`", counting(big, 4096, False) / select_one
    small, wide = published(1000, 128)[0], published(10**6, 2**20)[0]
    yield (
        "A count on 10^6 rows and 2^20 bins / on 1,000 and 128",
        counting(wide, 2**20, True) / counting(small, 128, True),
    )
    release, prefix = wide.release("t", "x"), np.arange(2.0**20 + 1)
    lo, hi = np.sort(np.random.default_rng(0).integers(0, 2**20, (2, 10**6)), axis=0)
    yield (
        "`release.count` on 10^6 ranges / two array reads",
        seconds(lambda: release.count(lo, hi)) / seconds(lambda: prefix[hi + 1] - prefix[lo]),
    )
    big.execute("CREATE TABLE r AS SELECT hash(i) % 2048 AS lo, 2048 + hash(-i) % 2048 AS hi FROM range(100000) n(i)")
    big.execute("CREATE TABLE p AS SELECT bin, count, prefix FROM dp_bins('r2')")
    by_hand = "SELECT round(b.prefix - a.prefix + a.count)::BIGINT FROM r JOIN p a ON a.bin = lo JOIN p b ON b.bin = hi"
    ours = seconds(lambda: big.execute("SELECT (SELECT count(*) FROM t WHERE x BETWEEN lo AND hi) FROM r").fetchall())
    yield "100,000 ranges from a table / joining them by hand", ours / seconds(lambda: raw.execute(by_hand).fetchall())
    for rows in (5, 50):
        create = f"CREATE TABLE t AS SELECT i::INT % 4096 AS x FROM range({rows}000000) r(i)"
        table = f"con = dpsql.connect(); con.execute('{create}')"
        both = f"{table}; con.execute(\"FROM dp_histogram('t', 'x', eps=>1, lo=>0, hi=>4095)\")"
        yield f"MB that publishing {rows}M rows adds to the peak", peak_megabytes(both) - peak_megabytes(table)


if __name__ == "__main__":
    print("| What | Measured |\n|---|---|")
    for name, figure in itertools.chain(methods(), beside_opendp(), sql(), columns()):
        print(f"| {name} | {figure:.3g} |", flush=True)
    print()
    growth()
