import itertools

import pytest
from matplotlib.figure import Figure

from dpsql.releases.chart import bars, picture, with_empty_ends_joined
from tests.helpers import EXACT, publish


@pytest.mark.parametrize("keys", [3, 14, 120])
def test_the_names_of_categories_do_not_overlap(con, monkeypatch, keys):
    publish(con, f"eps=>1, keys=>{[f'a long name {n}' for n in range(keys)]}", column="note")
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    picture(con.release("patients", "note")._release, [None], "png")
    figures[0].draw_without_rendering()
    (axes,) = figures[0].axes
    labels = [*axes.get_xticklabels(), *axes.get_yticklabels()]
    boxes = [label.get_window_extent() for label in labels if "name" in label.get_text()]
    assert len(boxes) == keys and not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def test_empty_ends_take_one_line_each(con):
    publish(con, f"{EXACT}, lo=>-100, hi=>299")
    release = con.release("patients", "age")._release
    joined = with_empty_ends_joined(release, None, bars(release, None, 25))
    assert [bar.span[0] for bar in joined] == [-100, 0, 20, 40, 60, 80, 100]
    assert sum(bar.count for bar in joined) == 1000
