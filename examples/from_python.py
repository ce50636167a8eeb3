"""Publish once, then count with SQL, with arrays, and with no database at all."""

import numpy as np

import dpsql

with dpsql.connect() as con:
    con.execute("CREATE TABLE patients AS SELECT (18 + hash(i) % 75)::INTEGER AS age FROM range(10000) r(i)")
    con.execute("FROM dp_histogram('patients', 'age', method=>'s2_h', eps=>0.5)")
    print(con.execute("SELECT COUNT(*) FROM patients WHERE age BETWEEN ? AND ?", [30, 45]).fetchone())

    decades = np.arange(0, 100, 10)
    print(con.release("patients", "age").count(decades, decades + 9).round())

print(dpsql.private_histogram([120, 340, 290, 15], method="laplace", eps=0.5))
