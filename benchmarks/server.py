"""The server beside a real Postgres, both on loopback: python -m benchmarks.server. Linux only."""

import itertools
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psycopg

import dpsql
from benchmarks.speed import seconds
from tests.engines import postgres_server
from tests.server.serving import PASSWORD, serving

COUNT = "SELECT count(*) FROM patients WHERE age BETWEEN {} AND {}"
GROUPED = "SELECT age // 10, count(*), dp_high(count(*)), avg(age) FROM patients WHERE age < {} GROUP BY 1"
PAIRS = np.sort(np.random.default_rng(0).integers(0, 120, (1000, 2))).tolist()
CLIENTS, SECONDS = 64, 60


def client(url):
    return psycopg.connect(url, password=PASSWORD, autocommit=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def latency(url):
    """Each pair is timed in turns, so that both meet the same load."""
    with postgres_server(free_port()) as peer, client(peer) as theirs, client(url) as ours:
        for name, queries in [
            ("parameters", [(COUNT.format("%s", "%s"), pair) for pair in PAIRS]),
            ("literals", [(COUNT.format(*pair),) for pair in PAIRS]),
        ]:
            turns = [(timed(ours, queries), timed(theirs, [("SELECT 1",)] * len(queries))) for _ in range(9)]
            count, select_one = map(min, zip(*turns, strict=True))
            yield f"A range count with {name} / Postgres's `SELECT 1`", count / select_one
            yield "The same, in µs", count / len(queries) * 1e6


def timed(con, queries):
    return seconds(lambda: [con.execute(*query).fetchall() for query in queries], 1)


def megabytes(pid):
    """Of a process and its children, with each shared page counted once."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024
    return own + sum(map(megabytes, children))


def endurance(server):
    """One statement in fifty is grouped, with bars. Each client has made both kinds before the clock starts."""

    def ask(con, end):
        turn = errors = 0
        while turn < 2 or time.monotonic() < end:
            lo, hi = PAIRS[turn % len(PAIRS)]
            try:
                con.execute(COUNT.format(lo, hi) if turn % 50 else GROUPED.format(hi)).fetchall()
            except psycopg.Error:
                errors += 1
            turn += 1
        return turn, errors

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = list(pool.map(client, [server.url] * CLIENTS))
        list(pool.map(ask, clients, [0] * CLIENTS))
        results, memory = [], []
        for _ in range(3):
            results += pool.map(ask, clients, [time.monotonic() + SECONDS / 3] * CLIENTS)
            memory.append(megabytes(server.pid))
    statements, errors = map(sum, zip(*results, strict=True))
    yield f"{CLIENTS} clients for {SECONDS} s: statements", statements
    yield "Errors", errors
    yield from ((f"MB in all after {SECONDS // 3 * part} s", used) for part, used in enumerate(memory, 1))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with dpsql.connect(path := Path(folder) / "clinic.duckdb") as con:
            con.execute("CREATE TABLE patients AS SELECT (hash(i) % 100)::INT AS age FROM range(100000) r(i)")
            con.execute("FROM dp_histogram('patients', 'age', eps=>0.5, lo=>0, hi=>119)")
        with serving(path) as server:
            print("| What | Measured |\n|---|---|")
            for name, figure in itertools.chain(latency(server.url), endurance(server)):
                print(f"| {name} | {figure:,.{2 * (0 < figure < 10)}f} |", flush=True)
