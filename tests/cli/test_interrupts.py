"""What Ctrl-C leaves, with real signals to child processes."""

import json
import signal
import subprocess
import sys
import threading

import pytest

import closuregen as cg
from closuregen.groundwork.executors import DaemonThreads
from closuregen.groundwork.parallel import run_tasks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

#: The child says when a task of this number has begun, with all before it finished, and then waits for the signal.
HELD = """
import signal, sys, time
import closuregen as cg
from closuregen.cli import main
from closuregen.groundwork import parallel
signal.signal(signal.SIGINT, signal.default_int_handler)
perform = parallel.perform
def held(function, task, job, index):
    if function.__name__ == {name!r} and index == {index}:
        while not all(earlier in job.performed for earlier in range(index)):
            time.sleep(0.01)
        print("held", file=sys.__stderr__, flush=True)
        job.ended.wait()
    return perform(function, task, job, index)
parallel.perform, parallel.HEAD_START = held, 1000
"""
SIMULATE = "simulate sis --graph square --set beta=0.6 --size 100 --until 5 --points 3 --runs 12"
SWEEP = "sweep sis --graph square --closure mean-field --closure pair --vary beta=0.8,1,2"


def interrupted(folder, name, index, code):
    script = HELD.format(name=name, index=index) + code
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], cwd=folder, **pipes) as child:
        assert "held\n" in child.stderr
        child.send_signal(signal.SIGINT)
        return *child.communicate(timeout=120), child.returncode


def command(line):
    return f"sys.exit(main({line.split()}))"


def test_tasks_that_finish_after_a_gap_are_left_out():
    later_ones_are_done = threading.Event()

    def work(task):
        if task == 2:
            later_ones_are_done.wait()
            raise KeyboardInterrupt
        if task == 9:
            later_ones_are_done.set()
        return -task

    with DaemonThreads(2) as pool, pytest.raises(KeyboardInterrupt) as caught:
        run_tasks(work, range(10), executor=pool)
    assert caught.value.partial == [0, -1]


@pytest.mark.thorough
def test_a_simulation_gives_its_first_runs_and_their_seed(tmp_path):
    out, err, status = interrupted(tmp_path, "batch", 5, command(f"{SIMULATE} --json -o a.json -o a.png"))
    found = json.loads(out)
    assert (status, found["partial"], found["runs"]) == (130, True, 5)
    assert "partial result" in err and f"seed {found['seed']}" in err and "Traceback" not in err
    assert json.loads((tmp_path / "a.json").read_text()) == found and (tmp_path / "a.png").exists()
    whole = cg.simulate(
        "sis", "square", parameters={"beta": 0.6}, size=100, times=found["times"], runs=5, seed=found["seed"]
    )
    assert not whole.partial
    assert found["densities"]["I"] == pytest.approx(whole.densities["I"].tolist())


@pytest.mark.slow
@pytest.mark.thorough
def test_with_nothing_finished_the_seed_is_still_given(tmp_path):
    out, err, status = interrupted(tmp_path, "batch", 0, command(f"{SIMULATE} --seed 77 -o a.csv"))
    assert (status, out) == (130, "")
    assert "the seed was 77" in err and not (tmp_path / "a.csv").exists()


@pytest.mark.thorough
def test_a_sweep_gives_the_points_all_of_whose_runs_are_finished(tmp_path):
    line = f"{SWEEP} --simulate --size 100 --runs 2 --seed 3 --json -o a.csv"
    out, err, status = interrupted(tmp_path, "_perform", 3, command(line))
    found = json.loads(out)
    assert (status, found["partial"], found["simulation"]["seed"]) == (130, True, 3)
    assert found["simulation"]["behaviour"] == ["stationary", "unfinished", "unfinished"]
    assert found["simulation"]["densities"]["I"] == [pytest.approx(0.64, abs=0.03), None, None]
    assert found["densities"]["I"][1] == pytest.approx(8 / 11)
    assert "partial result" in err and "unfinished" in (tmp_path / "a.csv").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("stage", "behaviour"), [("explore", "unfinished"), pytest.param("trace", "steady", marks=pytest.mark.slow)]
)
def test_a_sweep_gives_the_closures_that_are_finished(tmp_path, stage, behaviour):
    out, _, status = interrupted(tmp_path, stage, 1, command(f"{SWEEP} --json -o a.png"))
    found = json.loads(out)
    assert (status, found["partial"], found["behaviour"]) == (130, True, [behaviour] * 3)
    assert found["closures"][0]["densities"]["I"] == pytest.approx([1 - 1 / (4 * beta) for beta in (0.8, 1, 2)])


@pytest.mark.thorough
def test_in_python_the_interrupt_carries_the_result_and_still_ends_the_program(tmp_path):
    code = """
try:
    cg.simulate("sir", "square", parameters={"beta": 1}, size=100, times=[5], runs=9, seed=4)
except KeyboardInterrupt as interrupt:
    print(interrupt.partial.runs, interrupt.partial.partial)
    raise
"""
    out, err, status = interrupted(tmp_path, "batch", 4, code)
    assert (out, status) == ("4 True\n", -signal.SIGINT)
    assert "the seed was 4" in err
