"""Independent tasks on all the cores of this machine, or on any executor."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosuregenError, ClosuregenWarning, InputError, ParameterError, quote, warn

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

#: Seconds of work after which it pays to start other processes.
HEAD_START = 0.5
CONNECT_TIMEOUT = 5.0
#: Seconds between two looks at the tasks, and that threads get to reach a checkpoint once they are not wanted.
_POLL, _GRACE = 0.1, 0.3


@dataclass
class _Job:
    """What the tasks of one call share with their caller, where they run in its process."""

    done: list[float]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    over: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Running:
    """The task of this thread. It has no job where the caller is in another process."""

    job: _Job | None
    index: int
    warned: list[str] = field(default_factory=list)


class _Threads(Executor):
    """Python waits for a `ThreadPoolExecutor` before it exits, so Ctrl-C would have to sit out a compilation."""

    def __init__(self, count: int) -> None:
        self._queue: SimpleQueue[tuple[Future, Callable[[], Any]] | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._work, name="closuregen", daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        self._queue.put((future, partial(function, *arguments, **options)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in self._threads:
            self._queue.put(None)
        deadline = time.monotonic() + _GRACE
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _work(self) -> None:
        for future, work in iter(self._queue.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)


class _Dask(Executor):
    """A Dask client's executor, which by itself leaves some tasks pending for ever once the scheduler is lost."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._stream = client.scheduler_comm
        self.name = f"the scheduler at {quote(client.scheduler.address)}" if client.scheduler else "the scheduler"

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        self.check()
        try:
            return self._executor.submit(function, *arguments, **options)
        except Exception:
            self.check()
            raise

    def dropped(self) -> bool:
        """Whether the client has found its connection broken, even if it has since made another or been closed."""
        return self._client.scheduler_comm is not self._stream

    def lost(self) -> bool:
        return self._client.status != "running" or self.dropped() or not self._stream or self._stream.comm.closed()

    def check(self) -> None:
        if self.lost():
            raise self.loss() from None

    def loss(self) -> ClosuregenError:
        return ClosuregenError(f"{self.name} was lost; see that it is running, and try again")


_jobs: dict[tuple[int, str], _Job] = {}
_interrupted: set[str] = set()
_running: ContextVar[_Running | None] = ContextVar("running", default=None)


def usable_cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    executor: Any = None,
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
    job = _Job([0.0] * len(listed))
    _jobs[os.getpid(), job.token] = job
    try:
        with progress.task(description, len(listed)) as advance:
            if executor is not None:
                return _gather(executor, function, listed, job, advance)
            nested = _running.get() is not None
            if not threads or nested:
                return _share(function, listed, job, advance, alone=nested or len(listed) < 2)
            with _Threads(min(threads, usable_cores(), len(listed))) as pool:
                return _gather(pool, function, listed, job, advance)
    finally:
        job.over.set()
        del _jobs[os.getpid(), job.token]


def checkpoint(fraction: float) -> None:
    """Called now and then by a long task: say how much of it is done, and stop if it is no longer wanted."""
    running = _running.get()
    if running is None:
        return
    if running.job.over.is_set() if running.job else _dropped_by_dask():
        raise CancelledError
    if running.job:
        running.job.done[running.index] = fraction


def _dropped_by_dask() -> bool:
    """Dask cannot stop a task that has begun. It only marks it, and would stay busy with it to the end."""
    with suppress(KeyError, AttributeError, ValueError):
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False


def as_executor(executor: Any) -> Executor | None:
    """The executor itself, or that of a Dask client."""
    if hasattr(executor, "scheduler_comm"):
        return _Dask(executor)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ParameterError(f"executor must be a concurrent.futures executor or a Dask client, not {quote(executor)}")
    return executor


@contextmanager
def scheduler_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at an address such as `tcp://127.0.0.1:8786`. With no address, None."""
    if address is None:
        yield None
        return
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask; install it with: pip install 'dask[distributed]'") from None
    with _dask_silenced():
        client = _connect(address)
        executor = _Dask(client)
        try:
            try:
                workers = client.nthreads()
            except Exception:
                raise executor.loss() from None
            if not workers:
                warn(f"the scheduler has no workers, so the work will wait; start one with: dask worker {address}")
            yield executor
        except KilledWorker:
            raise ClosuregenError("a task ended several Dask workers in turn; see if they have the memory") from None
        except CancelledError:
            raise ClosuregenError(f"{executor.name} was lost, or cancelled the work") from None
        finally:
            lost = executor.lost()
            try:
                client.close()
            except Exception:
                lost = True
        if lost or executor.dropped():  # to raise it would throw the finished work away
            logging.getLogger("closuregen").error("%s was lost after the work; the results are whole", executor.name)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, CancelledError):
        raise InputError(f"no Dask scheduler answers at {quote(address)}; start one with: dask scheduler") from None
    except ValueError as cause:
        raise InputError(f"{quote(address)} is no scheduler's address, such as tcp://HOST:8786: {cause}") from None


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask, and the libraries under it, log a traceback for each thing that a lost scheduler breaks."""
    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio", "concurrent.futures")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _perform(function: Callable[[Task], Outcome], task: Task, token: str, index: int) -> tuple[Outcome, list[str]]:
    """One task, wherever it runs: its outcome, and the warnings that its caller would otherwise never see."""
    if token in _interrupted:
        raise CancelledError
    running = _Running(_jobs.get((os.getpid(), token)), index)
    if running.job is None:
        _divert_warnings()
    reset = _running.set(running)
    try:
        with progress.reported_to(None):
            return function(task), running.warned
    except KeyboardInterrupt:
        _interrupted.add(token)  # a process pool cannot take back the tasks that it has already queued
        raise
    finally:
        _running.reset(reset)


def _divert_warnings() -> None:
    """`warnings.catch_warnings` would mix up the threads of a worker, so each task collects its own."""
    show = warnings.showwarning
    if show.__module__ == __name__:
        return

    def collect(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        running = _running.get()
        if running and running.job is None and issubclass(category, ClosuregenWarning):
            running.warned.append(str(message))
        else:
            show(message, category, *place, **more)

    warnings.simplefilter("always", ClosuregenWarning)
    warnings.showwarning = collect


def _outcomes(performed: list[tuple[Outcome, list[str]]]) -> list[Outcome]:
    for message in dict.fromkeys(message for _, warned in performed for message in warned):
        warn(message)
    return [outcome for outcome, _ in performed]


def _gather(
    executor: Executor, function: Callable[[Task], Outcome], tasks: list[Task], job: _Job, advance: progress.Advance
) -> list[Outcome]:
    futures: dict[Future, int] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    try:
        for index, task in enumerate(tasks):
            future = executor.submit(_perform, function, task, job.token, index)
            futures[future] = index
            future.add_done_callback(finished.put)
        left, shown = len(tasks), 0.0
        while left:
            if isinstance(executor, _Dask) and finished.empty():
                executor.check()
            with suppress(Empty):
                future = finished.get(timeout=_POLL)
                future.result()
                job.done[futures[future]] = 1.0
                left -= 1
            if finished.empty() or not left:
                done = sum(job.done)
                advance(done - shown)
                shown = done
        return _outcomes([future.result() for future in futures])
    except CancelledError:
        if isinstance(executor, _Dask):
            executor.check()
        raise
    finally:
        job.over.set()
        if not (isinstance(executor, _Dask) and executor.lost()):  # Dask would log a traceback for each
            for future in futures:
                future.cancel()


def _share(
    function: Callable[[Task], Outcome], tasks: list[Task], job: _Job, advance: progress.Advance, *, alone: bool
) -> list[Outcome]:
    """Work through the tasks here, while other processes take from the same queue once they are ready."""
    waiting = deque(range(len(tasks)))
    performed: dict[int, tuple[Outcome, list[str]]] = {}
    changed = threading.Event()
    pools: list[Any] = []

    def feed(pool: Any) -> None:
        # Whatever fails over there, from pickling to the task itself, is done again here, where an error is raised.
        with suppress(Exception):
            pool.submit(callable, function).result()  # the worker imports what it needs before it claims a task
            while not job.over.is_set():
                index = waiting.popleft()
                try:
                    performed[index] = pool.submit(_perform, function, tasks[index], job.token, index).result()
                except BaseException:
                    waiting.appendleft(index)
                    return
                finally:
                    changed.set()

    def recruit() -> None:
        import loky

        if workers := min(usable_cores() - 1, len(waiting)):
            # One BLAS thread each, as the cores are all taken. Ctrl-C is the caller's to handle.
            limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            ignore = (signal.SIGINT, signal.SIG_IGN)
            with suppress(OSError, NotImplementedError):  # a system without semaphores has no process pools
                pools.append(loky.ProcessPoolExecutor(workers, initializer=signal.signal, initargs=ignore, env=limits))
                for _ in range(workers):
                    threading.Thread(target=feed, args=pools, daemon=True).start()

    timer = threading.Timer(HEAD_START, recruit)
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
                performed[index] = _perform(function, tasks[index], job.token, index)
            done = len(performed)
            advance(done - shown)
            shown = done
        return _outcomes([performed[index] for index in range(len(tasks))])
    finally:
        job.over.set()
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for pool in pools:
            pool.shutdown(kill_workers=True)
