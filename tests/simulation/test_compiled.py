"""The compiled parts of the engines: their cache, their random numbers, and their arithmetic."""

import copy
import importlib.util
import pickle
import random
import sys

import numba
import numpy as np
import pytest
from numba.core import event
from scipy import stats

from closuregen.groundwork.machine_code import cached
from closuregen.model import as_model, evaluate, neighbours
from closuregen.model.rates import FUNCTIONS
from closuregen.simulation.engines.intervals import enclose_rows
from closuregen.simulation.engines.lists import NeighbourLists
from closuregen.simulation.engines.programs import INSTRUCTION, append_program, execute
from closuregen.simulation.engines.streams import exponential, fill, poisson, stream_of, uniform
from closuregen.simulation.topology import Neighbours

CALLS = [f"{name}(n(A) / 2 - 1{'' if count else ', n(B)'})" for name, (_, _, count) in FUNCTIONS.items()]

DAMAGE = {
    "emptied": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: random.Random(1).randbytes(len(data)),
    "text": lambda data: b"cno_such_module\nname\n",
    "another pickle": lambda data: pickle.dumps(numba.__version__) + pickle.dumps(7),
}


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Load a kernel as a new process would, call it on two types, and count how often it is compiled."""
    source = tmp_path / "doubling.py"
    source.write_text("from closuregen.simulation.engines.compiled import kernel\n@kernel\ndef double(x): return 2 * x")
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
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_repaired(tmp_path, compilations, files, damage):
    assert compilations() == 2
    for path in tmp_path.rglob(files):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compilations(), compilations()] == [2, 0]


def test_an_error_of_the_function_itself_does_not_run_it_again():
    def count_and_fail(calls):
        calls[0] += 1
        raise ValueError("failed")

    calls = np.zeros(1)
    with pytest.raises(ValueError, match="failed"):
        cached(count_and_fail)(calls)
    assert calls[0] == 1


def from_python(inner):
    return numba.njit(lambda *arguments: inner(*arguments))


def test_a_struct_is_laid_out_as_it_is_made_and_a_copy_reads_its_own_arrays():
    graph = NeighbourLists.of([Neighbours(np.array([0, 1, 2], np.int32), np.array([1, 0], np.int32), None)])
    assert "layout" in vars(graph)  # threads that made it later could free one another's
    first_neighbour = numba.njit(lambda graph: graph.indices[0])
    for twin in (copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))):
        twin.indices[0] = 7
        assert (first_neighbour(graph), first_neighbour(twin)) == (1, 7)


def program_of(text, values):
    """A rate in n(A) and n(B), and its program."""
    rate, code = as_model(f"A -> B : {text}").reactions[0].rate, []
    append_program(code, rate, [neighbours("A"), neighbours("B")], values)
    return rate, np.array(code, INSTRUCTION)


def test_programs_know_every_function_of_the_model_format():
    counts, run = np.array([[0, 0], [2, 0], [3, 1], [5, 2]], float), from_python(execute)
    for text in [*CALLS, "n(A) > 2", "n(A) >= 2", "b * n(B) / n(A)", "b^n(B) - n(A)^3", "abs(exp(n(A)) * b)"]:
        rate, code = program_of(text, {"b": 1.5})
        found = [run(code, 0, len(code), np.resize(row, len(code))) for row in counts]
        expected = evaluate(rate, {"b": 1.5, "n(A)": counts[:, 0], "n(B)": counts[:, 1]})
        np.testing.assert_allclose(found, expected, rtol=1e-14, err_msg=text)


def test_bounds_hold_every_value_of_every_function():
    powers = ["n(A)^2", "n(A)^3", "1 / n(A)", "n(A)^-2", "n(A)^n(B)", "2^n(A)", "n(A) * n(B)", "n(A) > n(B)"]
    rng = np.random.default_rng(1)
    for text in [*CALLS, *powers]:
        rate, code = program_of(text, {})
        bounds = np.zeros((2, 40, len(code)))
        bounds[..., :2] = np.sort(rng.integers(-12, 13, (2, 40, 2)), axis=0)
        enclose_rows(code, *bounds)
        for ends in bounds.swapaxes(0, 1):
            a, b = np.meshgrid(np.arange(ends[0, 0], ends[1, 0] + 0.01, 1 / 16), np.linspace(*ends[:, 1], 29))
            values = evaluate(rate, {"n(A)": a, "n(B)": b})
            if np.isfinite(values).all():
                assert ends[:, -1] == pytest.approx((values.min(), values.max()), abs=1e-3), (text, ends)
            else:
                assert not np.isfinite(ends[:, -1]).all(), (text, ends)


def test_the_kernels_draw_the_numbers_of_numpys_generator():
    stream = stream_of(np.random.SFC64(7))
    block = np.empty(50)
    draw = from_python(uniform)
    from_python(fill)(stream, block)
    assert [*block, *(draw(stream) for _ in range(50))] == np.random.Generator(np.random.SFC64(7)).random(100).tolist()


def test_the_kernels_draw_the_poisson_numbers_of_numpys_generator():
    means, draw = np.tile([0, 0.01, 3, 9.9, 10, 57.3, 16_384], 500), from_python(poisson)
    stream = stream_of(np.random.SFC64(7))
    assert [draw(stream, mean) for mean in means] == np.random.Generator(np.random.SFC64(7)).poisson(means).tolist()


def test_waiting_times_are_exponential_far_into_the_tail():
    @numba.njit
    def histogram(stream, counts):
        for _ in range(20_000_000):
            counts[min(int(50 * exponential(stream)), len(counts) - 1)] += 1

    counts = np.zeros(550)
    histogram(stream_of(np.random.SFC64(7)), counts)
    assert stats.chisquare(counts, -np.diff(np.exp(-np.arange(550) / 50), append=0) * counts.sum()).pvalue > 1e-3
