"""Spreads tasks over threads and processes, or over a Dask cluster."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from stoichrisk.ensemble.cluster import open_cluster
from stoichrisk.ensemble.processes import Processes
from stoichrisk.ensemble.progress import progress_bar
from stoichrisk.errors import InputError

MOST_WORKERS = 1024
_WAKE_SECONDS = 0.1  # the longest that Ctrl-C goes unnoticed
Value = TypeVar("Value")


def awaited(future: Future[Value]) -> Value:
    """Windows cannot interrupt a wait, so this one is made of short ones."""
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()


def in_order(
    executor: Executor, function: Callable[..., Value], tasks: Iterable[Sequence[Any]], ahead: int
) -> Iterator[Value]:
    """The results of ``function(*task)``, with at most ``ahead`` tasks under way or waiting."""
    pending: deque[Future[Value]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) >= ahead:
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


@dataclass
class Workers:
    """``count`` workers. ``advance`` is told of each share of the work that gets done.

    Local threads have ``processes`` to which they can pass work in Python; a cluster has none.
    """

    executor: Executor
    count: int
    advance: Callable[[float], None] = lambda share: None
    processes: Processes | None = None

    def map(
        self,
        function: Callable[..., Value],
        tasks: Sequence[Sequence[Any]],
        share: float = 1.0,
        python_seconds: float = 0.0,
    ) -> Iterator[Value]:
        """``function(*task)`` in order. Both must pickle, as they may go to another machine.

        ``python_seconds`` is the CPU time of all the tasks, if they are worth sending to processes.
        """
        if python_seconds and self.processes and self.processes.expect(python_seconds):
            function, tasks = self.processes.call, [(partial(function, *task),) for task in tasks]
        for result in in_order(self.executor, function, tasks, 4 * self.count):
            self.advance(share / len(tasks))
            yield result


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that drops its queue, and does not wait, when the block is left."""
    executor = ThreadPoolExecutor(count)
    try:
        yield executor
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def open_workers(
    count: int | None = None, scheduler: Any = None, progress: bool = False
) -> Iterator[Workers]:
    """Local workers, one for each core by default, or a Dask scheduler's address or client."""
    if count is not None and not (isinstance(count, int) and 1 <= count <= MOST_WORKERS):
        raise InputError(f"workers = {count!r} is not allowed: it must be 1 to {MOST_WORKERS}.")
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(progress))
        if scheduler is None:
            usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
            count = count or (len(usable) if usable else os.cpu_count() or 1)
            processes = stack.enter_context(closing(Processes(count - 1)))
            yield Workers(stack.enter_context(threads(count)), count, advance, processes)
            return
        cluster = stack.enter_context(open_cluster(scheduler))
        yield Workers(cluster, count or max(cluster.threads, 2), advance)
