import re
from contextlib import chdir

from tests.helpers import ROOT


def test_the_python_in_the_manual(tmp_path, capsys):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text())
    variables = {}
    with chdir(tmp_path):
        exec("\n".join(blocks), variables)
    variables["engine"].dispose()
    assert "±" in capsys.readouterr().out
