"""Independent tasks on all the cores of this machine, or on any executor."""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from closuregen.groundwork import progress
from closuregen.groundwork.dask_cluster import DaskExecutor
from closuregen.groundwork.errors import ClosuregenError
from closuregen.groundwork.executors import DaemonThreads, ExecutorLike, as_executor
from closuregen.groundwork.resources import usable_cores
from closuregen.groundwork.tasks import Job, Outcome, Task, checkpoint, is_inside_task, perform

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

__all__ = ["ExecutorLike", "checkpoint", "run_tasks", "salvaging", "usable_cores"]

#: Seconds of work after which it pays to start other processes.
HEAD_START = 0.5
#: Seconds between two checks on the running tasks.
_POLL = 0.1


@contextmanager
def salvaging(convert: Callable[[Any], object], note: str = "") -> Iterator[None]:
    """If Ctrl-C ends the block, replace the `partial` that the `KeyboardInterrupt` carries, or None, by its conversion.

    The exception keeps its type, as only that makes Python end by the signal, and so stop the shell's loop too.
    """
    try:
        yield
    except KeyboardInterrupt as interrupt:
        carried = vars(interrupt)
        finished, carried["partial"] = carried.get("partial"), None
        if note:
            interrupt.add_note(note)
        try:
            carried["partial"] = convert(finished)
        except ClosuregenError as error:
            interrupt.add_note(f"what is finished gives no result: {error}")
        raise


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    executor: ExecutorLike | None = None,
    description: str = "Working",
    threads: int = 0,
) -> list[Outcome]:
    """`function(task)` for each task, in order. Ctrl-C or an error cancels what is left.

    After Ctrl-C, the interrupt's `partial` lists the outcomes up to the first unfinished task. Any later ones are left
    out, as they would be a biased sample: a run that dies out finishes first.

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
    executor, job = as_executor(executor), Job(len(listed))
    with salvaging(lambda _: job.outcomes()), progress.task(description, len(listed)) as advance:
        nested = is_inside_task()
        if executor is not None:
            _gather(executor, function, listed, job, advance)
        elif not threads or nested:
            _share_with_processes(function, listed, job, advance, alone=nested or len(listed) < 2)
        else:
            with DaemonThreads(min(threads, usable_cores(), len(listed))) as pool:
                _gather(pool, function, listed, job, advance)
        return job.outcomes()


def _gather(
    executor: Executor, function: Callable[[Task], Outcome], tasks: list[Task], job: Job, advance: progress.Advance
) -> None:
    """Submit every task to the executor, and wait for the outcomes."""
    futures: dict[Future, int] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    try:
        for index, task in enumerate(tasks):
            future = executor.submit(perform, function, task, job, index)
            futures[future] = index
            future.add_done_callback(finished.put)
        left, shown = len(tasks), 0.0
        while left:
            if isinstance(executor, DaskExecutor) and finished.empty():
                executor.check()
            with suppress(Empty):
                future = finished.get(timeout=_POLL)
                job.performed[futures[future]] = future.result()
                job.fractions_done[futures[future]] = 1.0
                left -= 1
            if finished.empty() or not left:
                done = sum(job.fractions_done)
                advance(done - shown)
                shown = done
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
) -> None:
    """Run the tasks in this thread. After `HEAD_START`, worker processes take tasks from the same queue too."""
    waiting, performed = deque(range(len(tasks))), job.performed
    changed = threading.Event()
    pools: list[ProcessPoolExecutor] = []

    def feed(pool: "ProcessPoolExecutor") -> None:
        # A task that fails in a worker, even in pickling, is run again by the caller, which raises any error.
        with suppress(Exception):
            pool.submit(callable, function).result()  # the worker imports what it needs before it claims a task
            while not job.ended.is_set():
                index = waiting.popleft()
                try:
                    performed[index] = pool.submit(perform, function, tasks[index], job, index).result()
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
                performed[index] = perform(function, tasks[index], job, index)
            done = len(performed)
            advance(done - shown)
            shown = done
    finally:
        job.ended.set()
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for pool in pools:
            pool.shutdown(kill_workers=True)
