"""One task of `run_tasks`, in the thread or process that runs it: its progress, cancellation and warnings."""

import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any, TypeVar

from closuregen.groundwork import progress
from closuregen.groundwork.dask_cluster import is_cancelled_by_dask
from closuregen.groundwork.errors import ClosuregenWarning, warn

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass
class Job:
    """The state that one call of `run_tasks` shares with those of its tasks that run in the same process."""

    fractions_done: list[float]
    performed: dict[int, tuple[Any, list[str]]] = field(default_factory=dict)  # by task, what `perform` returned
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    ended: threading.Event = field(default_factory=threading.Event)

    def outcomes(self) -> list[Any]:
        """Those of the tasks before the first that is unfinished. Their warnings are issued here, each once."""
        performed = [self.performed[index] for index in takewhile(self.performed.__contains__, count())]
        for message in dict.fromkeys(message for _, warned in performed for message in warned):
            warn(message)
        return [outcome for outcome, _ in performed]


@dataclass
class _RunningTask:
    """The task of this thread. It has no job where the caller is in another process."""

    job: Job | None
    index: int
    warned: list[str] = field(default_factory=list)


_jobs: dict[tuple[int, str], Job] = {}
_interrupted: set[str] = set()
_current_task: ContextVar[_RunningTask | None] = ContextVar("running", default=None)


@contextmanager
def open_job(task_count: int) -> Iterator[Job]:
    """A job that tasks in this process can find by its token. Leaving the block cancels them."""
    job = Job([0.0] * task_count)
    _jobs[os.getpid(), job.token] = job
    try:
        yield job
    finally:
        job.ended.set()
        del _jobs[os.getpid(), job.token]


def is_inside_task() -> bool:
    """Whether this thread is running a task."""
    return _current_task.get() is not None


def checkpoint(fraction: float) -> None:
    """Report the fraction of the current task that is done, and raise `CancelledError` if it was cancelled."""
    running = _current_task.get()
    if running is None:
        return
    if running.job.ended.is_set() if running.job else is_cancelled_by_dask():
        raise CancelledError
    if running.job:
        running.job.fractions_done[running.index] = fraction


def perform(function: Callable[[Task], Outcome], task: Task, token: str, index: int) -> tuple[Outcome, list[str]]:
    """Run one task. Return its outcome and, if the caller is in another process, its warnings."""
    if token in _interrupted:
        raise CancelledError
    running = _RunningTask(_jobs.get((os.getpid(), token)), index)
    if running.job is None:
        _divert_warnings()
    reset = _current_task.set(running)
    try:
        with progress.reported_to(None):
            return function(task), running.warned
    except KeyboardInterrupt:
        _interrupted.add(token)  # a process pool cannot take back the tasks that it has already queued
        raise
    finally:
        _current_task.reset(reset)


def _divert_warnings() -> None:
    """Make each task of this worker collect its own warnings. `warnings.catch_warnings` is not thread-safe."""
    show = warnings.showwarning
    if show.__module__ == __name__:
        return

    def collect(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        running = _current_task.get()
        if running and running.job is None and issubclass(category, ClosuregenWarning):
            running.warned.append(str(message))
        else:
            show(message, category, *place, **more)

    warnings.simplefilter("always", ClosuregenWarning)
    warnings.showwarning = collect
