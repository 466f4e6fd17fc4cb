"""The executors that tasks run on: the user's own, a Dask client's, or a pool of threads."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import ParamSpec, Protocol, TypeVar, cast

from closuregen.groundwork.dask_cluster import DaskExecutor
from closuregen.groundwork.errors import ParameterError, quote

P = ParamSpec("P")
Outcome = TypeVar("Outcome")

#: Seconds that cancelled threads are given to reach a checkpoint.
_GRACE = 0.3


class DaskClient(Protocol):
    """Stands for `distributed.Client` in annotations, as Dask need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor: ...


ExecutorLike = Executor | DaskClient


def as_executor(executor: object) -> Executor | None:
    """The executor itself, or that of a Dask client."""
    distributed = sys.modules.get("distributed")  # a client exists only once Dask is loaded
    if distributed and isinstance(executor, distributed.Client):
        return DaskExecutor(executor)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ParameterError(f"executor must be a concurrent.futures executor or a Dask client, not {quote(executor)}")
    return cast(Executor | None, executor)


class DaemonThreads(Executor):
    """A thread pool that does not delay exit. With `ThreadPoolExecutor`, Ctrl-C would wait for a compilation."""

    def __init__(self, count: int) -> None:
        self._queue: SimpleQueue[tuple[Future, Callable[[], object]] | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._work, name="closuregen", daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[P, Outcome], /, *arguments: P.args, **options: P.kwargs) -> Future[Outcome]:
        future: Future[Outcome] = Future()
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
