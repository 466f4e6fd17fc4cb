"""Independent tasks on all the cores of this machine, or on any executor."""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from closuregen.groundwork import progress
from closuregen.groundwork.dask_cluster import DaskExecutor, scheduler_executor
from closuregen.groundwork.executors import DaemonThreads, ExecutorLike, as_executor
from closuregen.groundwork.tasks import (
    Job,
    Outcome,
    Task,
    checkpoint,
    is_inside_task,
    open_job,
    perform,
    unpack_outcomes,
)

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

__all__ = ["ExecutorLike", "checkpoint", "run_tasks", "scheduler_executor", "usable_cores"]

#: Seconds of work after which it pays to start other processes.
HEAD_START = 0.5
#: Seconds between two checks on the running tasks.
_POLL = 0.1


def usable_cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    executor: ExecutorLike | None = None,
    description: str = "Working",
    threads: int = 0,
) -> list[Outcome]:
    """`function(task)` for each task, in order. Ctrl-C or an error cancels what is left.

    Parameters
    ----------
    executor
        A `concurrent.futures` executor or a Dask client, which stays open. By default the caller starts on the
        tasks itself, and other processes join in if the work lasts. A script needs no `__main__` guard for that.
    description
        What the progress bar says.
    threads
        For a function that releases the GIL: use threads in place of processes, one to a core but at most this many.

    Examples
    --------
    >>> run_tasks(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    listed = list(tasks)
    executor = as_executor(executor)
    with open_job(len(listed)) as job, progress.task(description, len(listed)) as advance:
        if executor is not None:
            return _gather(executor, function, listed, job, advance)
        nested = is_inside_task()
        if not threads or nested:
            return _share_with_processes(function, listed, job, advance, alone=nested or len(listed) < 2)
        with DaemonThreads(min(threads, usable_cores(), len(listed))) as pool:
            return _gather(pool, function, listed, job, advance)


def _gather(
    executor: Executor, function: Callable[[Task], Outcome], tasks: list[Task], job: Job, advance: progress.Advance
) -> list[Outcome]:
    """Submit every task to the executor, and wait for the outcomes."""
    futures: dict[Future, int] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    try:
        for index, task in enumerate(tasks):
            future = executor.submit(perform, function, task, job.token, index)
            futures[future] = index
            future.add_done_callback(finished.put)
        left, shown = len(tasks), 0.0
        while left:
            if isinstance(executor, DaskExecutor) and finished.empty():
                executor.check()
            with suppress(Empty):
                future = finished.get(timeout=_POLL)
                future.result()
                job.fractions_done[futures[future]] = 1.0
                left -= 1
            if finished.empty() or not left:
                done = sum(job.fractions_done)
                advance(done - shown)
                shown = done
        return unpack_outcomes([future.result() for future in futures])
    except CancelledError:
        if isinstance(executor, DaskExecutor):
            executor.check()
        raise
    finally:
        job.ended.set()
        if not (isinstance(executor, DaskExecutor) and executor.lost()):  # Dask would log a traceback for each
            for future in futures:
                future.cancel()


def _share_with_processes(
    function: Callable[[Task], Outcome], tasks: list[Task], job: Job, advance: progress.Advance, *, alone: bool
) -> list[Outcome]:
    """Run the tasks in this thread. After `HEAD_START`, worker processes take tasks from the same queue too."""
    waiting = deque(range(len(tasks)))
    performed: dict[int, tuple[Outcome, list[str]]] = {}
    changed = threading.Event()
    pools: list[ProcessPoolExecutor] = []

    def feed(pool: "ProcessPoolExecutor") -> None:
        # A task that fails in a worker, even in pickling, is run again by the caller, which raises any error.
        with suppress(Exception):
            pool.submit(callable, function).result()  # the worker imports what it needs before it claims a task
            while not job.ended.is_set():
                index = waiting.popleft()
                try:
                    performed[index] = pool.submit(perform, function, tasks[index], job.token, index).result()
                except BaseException:
                    waiting.appendleft(index)
                    return
                finally:
                    changed.set()

    def start_workers() -> None:
        import loky

        if workers := min(usable_cores() - 1, len(waiting)):
            # One BLAS thread each, as the cores are all taken. Ctrl-C is the caller's to handle.
            limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            ignore = (signal.SIGINT, signal.SIG_IGN)
            with suppress(OSError, NotImplementedError):  # a system without semaphores has no process pools
                pools.append(loky.ProcessPoolExecutor(workers, initializer=signal.signal, initargs=ignore, env=limits))
                for _ in range(workers):
                    threading.Thread(target=feed, args=pools, daemon=True).start()

    timer = threading.Timer(HEAD_START, start_workers)
    if not alone and not multiprocessing.current_process().daemon:  # a daemon may have no children
        timer.start()
    try:
        shown = 0
        while shown < len(tasks):
            try:
                index = waiting.popleft()
            except IndexError:
                changed.wait(_POLL)
                changed.clear()
            else:
                performed[index] = perform(function, tasks[index], job.token, index)
            done = len(performed)
            advance(done - shown)
            shown = done
        return unpack_outcomes([performed[index] for index in range(len(tasks))])
    finally:
        job.ended.set()
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for pool in pools:
            pool.shutdown(kill_workers=True)
