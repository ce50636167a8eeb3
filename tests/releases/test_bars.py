import pytest

from dpsql.axes.ranges import Ranges
from dpsql.releases.bars import error_bar
from dpsql.releases.library import Library
from tests.helpers import publish


@pytest.mark.parametrize(
    "arguments", ["method=>'h', lo=>0, hi=>119", "lo=>0, hi=>79, width=>7", "method=>'laplace', lo=>30, hi=>61"]
)
def test_the_shell_s_bar_is_that_of_dp_range(con, arguments):
    publish(con, f"eps=>0.3, {arguments}")
    library = Library(con.raw)
    release = library.open(library.releases.named("patients_age"))
    for lo, hi in [(30, 45), (0, 200), (33, 33), (40, 2**31 - 1), (35, 61)]:
        bar = error_bar(release, [release.lookup(Ranges.between(release.axis.type, lo, hi))])
        assert bar == pytest.approx(
            con.execute("SELECT low, high FROM dp_range('patients_age', ?, ?)", [lo, hi]).fetchone(), abs=1
        )


@pytest.mark.parametrize(
    ("value", "arguments"),
    [
        ("age / 7", "lo=>0, hi=>20"),
        ("DATE '2024-01-01' + age", "lo=>'2024-01-01', hi=>'2024-12-31'"),
        ("make_timestamp(secret)", "lo=>'1970-01-01', hi=>'1970-01-02'"),
        ("note", "keys=>['x', '$<script>$']"),
    ],
)
def test_a_release_in_jupyter(con, value, arguments):
    con.raw.execute(f"CREATE TABLE t AS SELECT {value} AS x FROM patients")
    rows = publish(con, f"eps=>1, {arguments}", "t", "x")
    release = con.release("t", "x")
    assert "<svg" in release._repr_svg_() and "<script" not in release._repr_svg_()
    assert release.df()["count"].tolist() == [row[3] for row in rows]
