"""Runs tasks on a Dask cluster, whose workers may come and go and whose scheduler may be lost."""

from __future__ import annotations

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from stoichrisk._version import __version__
from stoichrisk.errors import ComputationError, InputError

_LOOK_SECONDS = 1.0  # between two looks at the scheduler
_SILENT_SECONDS = 60.0  # without an answer, it counts as lost; a busy one answers within seconds
_LOG = logging.getLogger("stoichrisk")


class ClusterError(ComputationError):
    """A failure of the cluster, and not of the task that met it."""


class Cluster(Executor):
    """An executor on a Dask client. After its first ``failure`` it fails every task alike."""

    def __init__(self, client: Any) -> None:
        self.failure: str | None = None
        self._client, self._executor = client, client.get_executor(pure=False)
        self._address = getattr(client.scheduler, "address", "a closed client")
        self._lost = f"the scheduler at {self._address} was lost."
        self._pending: set[Future[Any]] = set()
        self._closed, self._idle = threading.Event(), False
        self.threads = self._look()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        import cloudpickle

        if self._closed.is_set():
            raise RuntimeError("cannot schedule new futures after shutdown")
        task = cloudpickle.dumps(partial(function, *arguments, **named))
        future: Future[Any] = Future()
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        self.check()
        try:
            remote = self._executor.submit(_release_guard(), __version__, task)
        except Exception:  # Dask has no one class for a client that is not running
            self._fail(self._lost)
        else:
            remote.add_done_callback(partial(self._settle, future))
            future.add_done_callback(lambda _: future.cancelled() and remote.cancel())
        return future

    def check(self) -> None:
        if self.failure:
            raise ClusterError(self.failure)

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        """Drop what is under way."""
        self._closed.set()
        for future in self._pending.copy():
            future.cancel()

    def _settle(self, future: Future[Any], remote: Future[Any]) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):  # it was cancelled, or has failed, meanwhile
            if remote.cancelled():
                if not future.done():
                    self._fail(self._lost)
            elif isinstance(error := remote.exception(), KilledWorker):
                self._fail("several workers died on the same task. Do they lack memory?")
            elif error:
                future.set_exception(error)
            else:
                refusal, result = remote.result()
                self._fail(refusal) if refusal else future.set_result(result)

    def _fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        for future in self._pending.copy():
            with suppress(InvalidStateError):
                future.set_exception(ClusterError(self.failure))

    def _look(self) -> int:
        """The cluster's threads. Without any it waits, since a batch queue may yet start some."""
        try:
            threads = sum(self._client.nthreads(callback_timeout=_SILENT_SECONDS).values())
        except Exception:
            if not self._closed.is_set():
                self._fail(self._lost)
            return 0
        if not (threads or self._idle):
            _LOG.warning(
                f"The scheduler at {self._address} has no worker. Waiting for one: "
                f"start it with 'dask worker {self._address}', or stop with Ctrl-C."
            )
        self._idle = not threads
        return threads

    def _watch(self) -> None:
        while not (self._closed.wait(_LOOK_SECONDS) or self.failure):
            self._look()


def _release_guard() -> Callable[[str, bytes], tuple[str | None, Any]]:
    """A worker with another release would give other numbers without a word, and may join at any
    time. So each task checks before it is unpickled. As an inner function, the check travels
    whole, and needs nothing of ours on the worker."""

    def guarded(release: str, task: bytes) -> tuple[str | None, Any]:
        import pickle

        from distributed import get_worker

        worker = f"the worker at {get_worker().address}"
        try:
            from stoichrisk._version import __version__ as found
        except ImportError:
            return f"stoichrisk is not installed on {worker}. Install {release} there.", None
        if found != release:
            return f"{worker} runs stoichrisk {found}, and this is {release}. Replace it.", None
        return None, pickle.loads(task)()

    return guarded


@contextmanager
def open_cluster(scheduler: Any) -> Iterator[Cluster]:
    """The cluster of a scheduler's address, or of a client, which is left open."""
    with ExitStack() as stack:
        client = (
            stack.enter_context(_connected(scheduler)) if isinstance(scheduler, str) else scheduler
        )
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"scheduler = {scheduler!r} is not allowed: give an address or a Dask Client."
            )
        cluster = stack.enter_context(Cluster(client))
        cluster.check()
        yield cluster
        cluster.check()  # an analysis may have taken the failure for that of one method or volume


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError(
            'scheduler: this needs Dask. In the source folder, run: pip install ".[cluster]"'
        ) from None
    try:
        # Dask itself keeps trying a dead address, and then fails again while it closes.
        socket.create_connection(get_address_host_port(address), timeout=5).close()
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"scheduler = {address!r} cannot be reached ({error}). Give the address that "
            "'dask scheduler' prints, such as tcp://127.0.0.1:8786."
        ) from None
    logs = [logging.getLogger(f"distributed.{name}") for name in ("batched", "client", "core")]
    for log in logs:
        log.addFilter(_is_remark)
    try:
        yield client
    finally:
        with suppress(Exception):  # whatever became of the scheduler, the results stand
            client.close()
        for log in logs:
            log.removeFilter(_is_remark)


def _is_remark(record: logging.LogRecord) -> bool:
    """Dask logs a lost scheduler as pages of tracebacks, where our one line says it."""
    return record.levelno < logging.ERROR and not record.exc_info
