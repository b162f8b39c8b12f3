"""Further Python processes, for work that threads cannot share because it holds the interpreter.

They are not those of ``multiprocessing``, which on Mac and Windows would run the user's script
again. Nothing waits for one to start, and nothing depends on one: a task that finds none idle, or
that fails there, runs in the calling thread, with the same result or error.
"""

import logging
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from stoichrisk._version import __version__

_START_SECONDS = 2.0  # of CPU time, for imports and kernels: a process needs as much work to pay
_LOG = logging.getLogger("stoichrisk")
_SERVER = """
import gc, os, pickle, sys
tasks, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(100_000)
sys.path[:] = pickle.load(tasks)
import stoichrisk.ensemble.runner
answer = stoichrisk.__version__
while True:
    pickle.dump(answer, results, pickle.HIGHEST_PROTOCOL)
    results.flush()
    task = pickle.load(tasks)
    try:
        answer = [pickle.loads(task)()]
    except Exception:
        answer = []
"""
Value = TypeVar("Value")


class Processes:
    """At most ``most`` processes, started as the work that is expected comes to warrant them."""

    def __init__(self, most: int) -> None:
        self._most, self._seconds, self._closed = most, 0.0, False
        self._started: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._lock = threading.Lock()

    def expect(self, seconds: float) -> int:
        """Take note of so much more CPU time in Python. Returns how many processes there are."""
        with self._lock:
            self._seconds += seconds
            while len(self._started) < min(self._most, self._seconds // _START_SECONDS):
                try:
                    self._start()
                except (OSError, TypeError) as error:  # an embedded Python may have no executable
                    self._most = 0
                    _LOG.warning(f"No further process can be started ({error}). The run goes on.")
            return len(self._started)

    def call(self, task: Callable[[], Value], here: Callable[[], Value] | None = None) -> Value:
        """``task()`` in an idle process. Failing that, ``here()``, or the task, in this thread."""
        try:
            process = self._idle.get_nowait()
        except Empty:
            return (here or task)()
        if (answer := self._ask(process, pickle.dumps(task))) is not None:
            self._idle.put(process)
        if self._closed:
            raise RuntimeError("the processes have been stopped")
        return answer[0] if answer else (here or task)()

    def close(self) -> None:
        """Stop them at once. Were this process killed, each would end with its task."""
        with self._lock:
            self._closed, self._most = True, 0
        for process in self._started:
            process.kill()
        for process in self._started:
            with suppress(OSError), process:  # closes its pipes, and waits
                pass

    def _start(self) -> None:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # with the flag below: Ctrl-C is for this process to handle
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._started.append(process)
        threading.Thread(target=self._admit, args=(process,), daemon=True).start()

    def _admit(self, process: subprocess.Popen[bytes]) -> None:
        """The package may have been upgraded since this process imported it."""
        if self._ask(process, [str(path) for path in sys.path]) == __version__:
            self._idle.put(process)

    def _ask(self, process: Any, message: object) -> Any:
        """The answer, or None if the process is lost."""
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            if not self._closed:
                _LOG.warning("A worker process was lost. The run goes on without it.")
            return None
