import _thread
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from closuregen.groundwork import dask_cluster, parallel, progress
from closuregen.groundwork.dask_cluster import scheduler_executor
from closuregen.groundwork.errors import (
    ClosuregenError,
    ClosuregenWarning,
    InputError,
    ParameterError,
    recorded_warnings,
    warn,
)
from closuregen.groundwork.parallel import run_tasks
from closuregen.simulation import simulate

SIS = {"model": "sis", "parameters": {"beta": 1}, "initial": {"I": 0.5}, "seed": 5}
ENDLESS = SIS | {"graph": "square", "times": [1e7], "runs": 4}


@contextmanager
def watching(on_advance):
    @contextmanager
    def reporter(description, total):
        yield on_advance

    with progress.reported_to(reporter):
        yield


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


@pytest.mark.parametrize("threads", [0, 2])
def test_results_come_in_order_and_progress_adds_up(threads):
    amounts = []
    with watching(amounts.append):
        assert run_tasks(lambda x: x * x, range(20), threads=threads) == [x * x for x in range(20)]
    assert sum(amounts) == pytest.approx(20)


@pytest.mark.parametrize("threads", [0, 1])
def test_an_error_reaches_the_caller_and_cancels_the_rest(threads):
    begun = []

    def fail(task):
        begun.append(task)
        time.sleep(0.02)
        raise ParameterError("no good")

    with pytest.raises(ParameterError, match="no good"):
        run_tasks(fail, range(500), threads=threads)
    assert len(begun) < 500


@pytest.mark.parametrize("threads", [0, 2])
def test_the_caller_records_each_warning_of_its_tasks_once(threads):
    with recorded_warnings(silent=True) as said:
        run_tasks(warn, ["first", "second", "first"], threads=threads)
    assert said == ["first", "second"]


@pytest.mark.skipif(parallel.usable_cores() < 2, reason="needs two cores")
def test_a_script_without_a_main_guard_uses_other_processes_and_hears_their_warnings(tmp_path):
    script = """
import os, pathlib, time
from closuregen.groundwork import errors
from closuregen.groundwork import parallel
print("started")
home, flag = os.getpid(), pathlib.Path("flag")
def work(task):
    if os.getpid() != home:
        errors.warn("from afar")
        flag.touch()
    while not flag.exists():
        time.sleep(0.01)
    return os.getpid()
print(len(set(parallel.run_tasks(work, range(2)))))
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["started", "2"]
    assert "from afar" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("graph", ["square", "regular:3"])
def test_a_seed_gives_one_result_for_any_number_of_workers(graph):
    options = SIS | {"graph": graph, "times": [1, 2], "size": 100, "runs": 12, "patterns": "pair"}
    expected = simulate(**options).to_dict()
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            assert simulate(**options, executor=pool).to_dict() == expected


def test_progress_shows_within_a_run_and_ctrl_c_ends_it():
    amounts = []

    def interrupt(amount):
        amounts.append(amount)
        if amount > 0:
            _thread.interrupt_main()

    with watching(interrupt), pytest.raises(KeyboardInterrupt):
        simulate(**ENDLESS)
    assert 0 < sum(amounts) < 1
    wait_until(lambda: not any(thread.name.startswith("closuregen") for thread in threading.enumerate()))


def test_python_exits_on_ctrl_c_though_a_thread_is_far_from_a_checkpoint():
    script = """
import _thread, signal, threading
from closuregen.groundwork.parallel import run_tasks
signal.signal(signal.SIGINT, signal.default_int_handler)
run_tasks(lambda task: (_thread.interrupt_main(), threading.Event().wait()), [0], threads=1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stderr.strip().endswith("KeyboardInterrupt")


def test_a_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="needs Dask"), scheduler_executor("tcp://127.0.0.1:8786"):
        pass


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), scheduler_executor(address):
            pass


def test_a_callers_own_client_that_has_lost_its_scheduler_is_an_error():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        with watching(lambda amount: cluster.close()), pytest.raises(ClosuregenError, match="was lost"):
            run_tasks(abs, [-1, -2], executor=client)
        with pytest.raises(ClosuregenError, match="was lost"):
            run_tasks(abs, [-1, -2], executor=client)


@pytest.mark.slow
def test_dask_gives_the_same_result_though_a_worker_is_killed_and_lets_go_on_ctrl_c():
    distributed = pytest.importorskip("distributed")
    options = SIS | {"graph": "square", "times": [5, 10], "runs": 16}
    expected = simulate(**options).to_dict()
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):

        def busy():
            return [pid for pid, tasks in client.run(work_in_hand).values() if tasks]

        def work_in_hand(dask_worker):
            return os.getpid(), len(dask_worker.state.executing)

        killed = []

        def kill_one(amount):
            if not killed and (pids := busy()):
                os.kill(pids[0], signal.SIGKILL)
                killed.append(pids[0])

        with watching(kill_one), scheduler_executor(cluster.scheduler_address) as executor:
            assert simulate(**options, executor=executor).to_dict() == expected
        assert killed

        with pytest.warns(ClosuregenWarning, match="from afar"):
            run_tasks(warn, ["from afar"], executor=client)

        def interrupt(amount):
            if busy():
                raise KeyboardInterrupt

        with watching(interrupt), pytest.raises(KeyboardInterrupt):
            simulate(**ENDLESS, executor=client)
        wait_until(lambda: not busy())
