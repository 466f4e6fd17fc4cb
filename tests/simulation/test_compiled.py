"""A damaged cache costs one compilation, and is then whole again."""

import importlib.util
import pickle
import random
import sys

import numba
import pytest
from numba.core import event

DAMAGE = {
    "emptied": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: random.Random(1).randbytes(len(data)),
    "text": lambda data: b"cno_such_module\nname\n",
    "another pickle": lambda data: pickle.dumps(numba.__version__) + pickle.dumps(7),
    "zeros within": lambda data: data[:200] + bytes(200) + data[400:],  # a data file still unpickles
}


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Load a kernel as a new process would, call it on two types, and count how often it is compiled."""
    source = tmp_path / "doubling.py"
    source.write_text("from closuregen.simulation.compiled import kernel\n@kernel\ndef double(x): return 2 * x")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def count():
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        with event.install_recorder("numba:compile") as recorder:
            assert (module.double(21), module.double(0.25)) == (42, 0.5)
        return sum(happened.is_start for _, happened in recorder.buffer)

    return count


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc", "*.nb?"])
def test_a_damaged_cache_is_repaired(tmp_path, compilations, files, damage):
    assert compilations() == 2
    for path in tmp_path.rglob(files):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compilations(), compilations()] == [2, 0]


def test_code_for_other_types_is_never_run(tmp_path, compilations):
    compilations()
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert [compilations(), compilations()] == [1, 0]
