import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
DPSQL = str(Path(sys.executable).with_name("dpsql"))
PATIENTS = """CREATE TABLE patients AS
    SELECT (18 + hash(i) % 75)::INTEGER AS age, 777000 + i AS secret, 'x' AS note FROM range(1000) r(i)"""
EXACT = "method=>'laplace', eps=>1000"  # the noise is zero
AGES = "lo=>0, hi=>119"
RANGE = "SELECT COUNT(*) FROM patients WHERE age BETWEEN 30 AND 45"


def one(con, sql, *params):
    return con.execute(sql, *params).fetchall()[0][0]


def spent(con):
    return float(one(con, "SELECT coalesce(sum(spent), 0) FROM dp_budget()"))


def publish(con, arguments, table="patients", column="age"):
    return con.execute(f"FROM dp_histogram(?, ?, {arguments})", [table, column]).fetchall()


def cli(*arguments, stdin=""):
    return subprocess.run([DPSQL, *map(str, arguments)], input=stdin, capture_output=True, text=True, timeout=120)
