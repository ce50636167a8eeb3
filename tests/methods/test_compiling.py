import importlib.util
import random
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import dpsql
from dpsql.methods import compiling, kernels
from dpsql.methods.compiling import compiled, compiled_when_needed
from dpsql.privacy import entropy


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, "kernel", module)
    return lambda: compiled(module.double)


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_again(fresh, tmp_path, files):
    assert fresh()(2) == 4
    (path,) = tmp_path.rglob(files)
    path.write_bytes(path.read_bytes()[:20])
    for hits in (0, 1):
        kernel = fresh()
        assert kernel(2) == 4 and len(kernel.stats.cache_hits) == hits


def test_a_full_disk_stops_nothing(fresh, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", no_room)
    assert fresh()(2) == 4 and not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(("bins", "patience", "is_compiled"), [(256, 9, False), (257, 9, True), (5, -1, True)])
def test_few_bins_are_not_worth_compiling_for_at_first(monkeypatch, bins, patience, is_compiled):
    monkeypatch.setattr(compiling, "_PATIENCE", patience)
    wraps_around = compiled_when_needed(lambda first, stop, large: large << 2 == 0)
    assert wraps_around(1, bins + 1, 2**62) == is_compiled


@pytest.mark.parametrize(
    ("method", "kernel"), [("s1", "all_groups"), ("s_approx", "doubling_groups"), ("s2", "cheapest_groups")]
)
@pytest.mark.parametrize("base", [0, 10**15])
def test_a_loop_gives_the_same_as_python_and_compiled(monkeypatch, method, kernel, base):
    def run():
        monkeypatch.setattr(entropy, "_read", random.Random(0).randbytes)
        return dpsql.private_histogram(base + np.arange(260) ** 2 // 500 % 40, method, 2).tolist()

    found = run()
    monkeypatch.setattr(kernels, kernel, getattr(kernels, kernel).__wrapped__)
    assert run() == found
