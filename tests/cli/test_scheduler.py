"""A Dask scheduler that is lost, at whatever moment, is one line of error."""

import os
import signal
import subprocess
import sys

import pytest

pytest.importorskip("distributed")

# A scheduler and its worker in one process. On SIGTERM the scheduler takes leave of its clients.
CLUSTER = """
import asyncio, signal
from distributed import Scheduler, Worker

async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = await Scheduler(port=0, **local)
    await Worker(scheduler.address, nthreads=1, **local)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, lambda: asyncio.ensure_future(scheduler.close()))
    print(scheduler.address, flush=True)
    await scheduler.finished()

asyncio.run(serve())
"""

# The command line, which ends the cluster on coming to a given method of Dask's.
COMMAND = """
import functools, os, select, sys, time
import distributed
from closuregen.cli import main

pid, ending, lifeline, method, *arguments = sys.argv[1:]
owner, name = method.split(".")
owner = getattr(distributed, owner)
original = getattr(owner, name)

@functools.wraps(original)
def lose(*arguments, **options):
    setattr(owner, name, original)
    os.kill(int(pid), int(ending))
    select.select([int(lifeline)], [], [], 5)
    while name == "close" and arguments[0].status == "running":  # until it notices, Dask closes as if all were well
        time.sleep(0.01)
    return original(*arguments, **options)

setattr(owner, name, lose)
sys.exit(main(arguments))
"""

MOMENTS = {
    "connecting": "Client._update_scheduler_info",
    "counting workers": "Client.nthreads",
    "submitting": "Client.submit",
    "running": "Future._result",
    "fetching": "Client._gather",
    "closing": "Client.close",
}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("moment", "ending"),
    [
        *(pytest.param(at, "SIGKILL", marks=[pytest.mark.slow] * (at not in ("running", "closing"))) for at in MOMENTS),
        pytest.param("running", "SIGTERM", marks=pytest.mark.slow),
    ],
)
def test_a_lost_scheduler_is_one_line_of_error(tmp_path, moment, ending):
    line = "sweep sis --graph square --closure pair --vary beta=0.5:1:4 -o sweep.csv --scheduler"
    options = {"cwd": tmp_path, "text": True, "env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], stdout=subprocess.PIPE, **options) as cluster:
        try:
            address, lifeline = cluster.stdout.readline().strip(), cluster.stdout.fileno()
            plan = [str(cluster.pid), str(signal.Signals[ending].value), str(lifeline), MOMENTS[moment]]
            command = [sys.executable, "-c", COMMAND, *plan, *line.split(), address]
            done = subprocess.run(command, pass_fds=[lifeline], capture_output=True, timeout=120, **options)
        finally:
            cluster.kill()
    *notes, error = done.stderr.splitlines()
    assert error.startswith("error: ") and address in error, done.stderr
    assert all(note.endswith(("...", "%")) or note == "wrote sweep.csv" for note in notes), done.stderr
    assert done.returncode == (2 if moment == "connecting" else 1)
    assert (tmp_path / "sweep.csv").exists() == (moment == "closing")  # finished work is kept
