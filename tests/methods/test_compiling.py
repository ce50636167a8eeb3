import importlib.util
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from dpsql.methods.compiling import compiled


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
