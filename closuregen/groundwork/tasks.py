"""One task of `run_tasks`, in the thread or process that runs it: its progress, cancellation and warnings."""

import functools
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextvars import ContextVar
from itertools import count, takewhile
from typing import Any, TypeVar

from closuregen.groundwork import progress
from closuregen.groundwork.dask_cluster import is_cancelled_by_dask
from closuregen.groundwork.errors import recorded_warnings, warn

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Job:
    """The state that one call of `run_tasks` shares with its tasks. Another process gets a blank one of its own."""

    def __init__(self, task_count: int, token: str = "") -> None:
        self.token, self.ended = token or uuid.uuid4().hex, threading.Event()
        self.fractions_done = [0.0] * task_count
        self.performed: dict[int, tuple[Any, list[str]]] = {}  # by task, what `perform` returned

    def __reduce__(self) -> tuple[object, ...]:
        return _job_in_worker, (len(self.fractions_done), self.token)

    def outcomes(self) -> list[Any]:
        """Those of the tasks before the first that is unfinished. Their warnings are issued here, each once."""
        performed = [self.performed[index] for index in takewhile(self.performed.__contains__, count())]
        for message in dict.fromkeys(message for _, warned in performed for message in warned):
            warn(message)
        return [outcome for outcome, _ in performed]


@functools.lru_cache(maxsize=8)
def _job_in_worker(task_count: int, token: str) -> Job:
    """The same for all the tasks of one call that come to this process."""
    return Job(task_count, token)


#: The job of this thread's task, and its number there.
_current_task: ContextVar[tuple[Job, int] | None] = ContextVar("running", default=None)


def is_inside_task() -> bool:
    """Whether this thread is running a task."""
    return _current_task.get() is not None


def checkpoint(fraction: float) -> None:
    """Report the fraction of the current task that is done, and raise `CancelledError` if it was cancelled."""
    if running := _current_task.get():
        job, index = running
        if job.ended.is_set() or is_cancelled_by_dask():
            raise CancelledError
        job.fractions_done[index] = fraction


def perform(function: Callable[[Task], Outcome], task: Task, job: Job, index: int) -> tuple[Outcome, list[str]]:
    """Run one task, and return its outcome and its warnings."""
    if job.ended.is_set():
        raise CancelledError
    reset = _current_task.set((job, index))
    try:
        with progress.reported_to(None), recorded_warnings(silent=True) as warned:
            return function(task), warned
    except KeyboardInterrupt:
        job.ended.set()  # a process pool cannot take back the tasks that it has already queued
        raise
    finally:
        _current_task.reset(reset)
