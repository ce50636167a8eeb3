import csv

import numpy as np
import pytest

import dpsql
from dpsql.compare.counts import file_counts
from dpsql.compare.evaluate import Score, on_skyline, range_mse
from tests.helpers import PATIENTS, cli


def test_range_mse_is_the_mean_over_all_intervals():
    error = np.array([3.0, -1, 4, 1, -5])
    assert range_mse(error) == pytest.approx(np.mean([error[i:j].sum() ** 2 for j in range(6) for i in range(j)]))


def test_the_skyline_drops_what_is_slower_and_worse():
    scores = [
        Score("m", eps, {"range": t}, {"range": e}, []) for eps, t, e in [(1, 1, 9), (1, 2, 3), (1, 3, 4), (2, 9, 9)]
    ]
    assert [on_skyline(score, scores, "range") for score in scores] == [True, True, False, True]


def test_a_file_of_counts_gives_a_table_csv_and_plots(tmp_path):
    (tmp_path / "c.txt").write_bytes(("count\r\n" + "5\r\n" * 200 + "\r\n").encode("utf-16"))
    done = cli("compare", tmp_path / "c.txt", "--methods", "auto,laplace", "--eps", "0.1", "1", "--out", tmp_path / "o")
    assert "200 bins, 1,000 rows" in done.stdout and "not private" in done.stderr
    rows = {
        (row["method"], row["eps"]): row for row in csv.DictReader((tmp_path / "o/scores.csv").read_text().splitlines())
    }
    assert float(rows["laplace", "0.1"]["point_mse"]) == pytest.approx(200, rel=0.35)
    assert len(list((tmp_path / "o").glob("*.png"))) == 3


@pytest.mark.parametrize("line", ["1.5", "-1", "1,200", "1.000", "1 2", "NaN", "1.25e1"])
def test_what_is_no_count_is_named_by_its_line(tmp_path, line):
    (tmp_path / "c.txt").write_text(f"\n{line}\n3\n")
    with pytest.raises(dpsql.DPSQLError, match="Line 2"):
        file_counts(tmp_path / "c.txt")


def test_numpy_s_format_is_read_and_a_gap_is_not(tmp_path):
    np.savetxt(tmp_path / "c.txt", [120, 0, 7])
    assert file_counts(tmp_path / "c.txt").tolist() == [120, 0, 7]
    (tmp_path / "c.txt").write_text("count\n1\n\n2\n")
    with pytest.raises(dpsql.DPSQLError, match="Line 3"):
        file_counts(tmp_path / "c.txt")


def test_a_column_is_read_unless_it_is_protected(tmp_path):
    arguments = ("compare", tmp_path / "db.duckdb", "--table", "patients", "--column", "age", "--methods", "h")
    cli(arguments[1], "-c", PATIENTS)
    assert "75 bins, 1,000 rows" in cli(*arguments).stdout
    cli(arguments[1], "-c", "FROM dp_protect('patients')")
    refused = cli(*arguments, "--lo", "0", "--hi", "99")
    assert (refused.returncode, refused.stdout) == (1, "") and "protected" in refused.stderr
