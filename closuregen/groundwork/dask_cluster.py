"""Running tasks on a Dask cluster, and reporting a lost scheduler. Dask is imported only when it is used."""

import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from closuregen.groundwork.errors import ClosuregenError, InputError, quote, warn

if TYPE_CHECKING:
    from distributed import Client

P = ParamSpec("P")
Outcome = TypeVar("Outcome")

#: Seconds to wait for a scheduler to answer.
CONNECT_TIMEOUT = 5.0


class DaskExecutor(Executor):
    """A Dask client's executor that detects a lost scheduler, after which Dask leaves some tasks pending for ever."""

    def __init__(self, client: "Client") -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._stream = client.scheduler_comm
        self.name = f"the scheduler at {quote(client.scheduler.address)}" if client.scheduler else "the scheduler"

    def submit(self, function: Callable[P, Outcome], /, *arguments: P.args, **options: P.kwargs) -> Future[Outcome]:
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
        """Raise an error if the scheduler is lost."""
        if self.lost():
            raise self.loss() from None

    def loss(self) -> ClosuregenError:
        return ClosuregenError(f"{self.name} was lost; see that it is running, and try again")


def is_cancelled_by_dask() -> bool:
    """Whether this worker's current task was cancelled. Dask only marks a running task, and cannot stop it."""
    if distributed := sys.modules.get("distributed"):
        with suppress(KeyError, AttributeError, ValueError):
            worker = distributed.get_worker()
            return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False


@contextmanager
def scheduler_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at an address such as `tcp://127.0.0.1:8786`. With no address, None.

    Keep the results within the block: a scheduler that turns out to be lost at its end is an error too.
    """
    if address is None:
        yield None
        return
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask; install it with: pip install 'dask[distributed]'") from None
    with _dask_silenced():
        client = _connect(address)
        executor = DaskExecutor(client)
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
        if lost or executor.dropped():
            raise ClosuregenError(f"{executor.name} was lost after the work; the results are whole")


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, CancelledError):
        raise InputError(f"no Dask scheduler answers at {quote(address)}; start one with: dask scheduler") from None
    except ValueError as cause:
        raise InputError(f"{quote(address)} is no scheduler's address, such as tcp://HOST:8786: {cause}") from None


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Mute the loggers of Dask and its libraries, which print many tracebacks when a scheduler is lost."""
    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio", "concurrent.futures")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
