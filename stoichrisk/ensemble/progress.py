"""A progress bar, in a terminal or in a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Advance = Callable[[float], None]
_REDRAW_SECONDS = 0.2  # Jupyter stops the output of a cell that sends too many messages


def progress_bar(shown: bool) -> AbstractContextManager[Advance]:
    """Gives what advances the bar by a share of the work. The bar is gone after the block."""
    ipython = sys.modules.get("IPython")
    if shown and ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _in_notebook()
    if shown and sys.stderr is not None and sys.stderr.isatty():
        return _in_terminal()
    return nullcontext(lambda share: None)


@contextmanager
def _in_terminal() -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, force_jupyter=False), transient=True) as bar:
        task = bar.add_task("Simulating", total=1)
        yield lambda share: bar.advance(task, share)


@contextmanager
def _in_notebook() -> Iterator[Advance]:
    """Plain HTML, since the bar of ``rich`` needs widgets there."""
    from IPython.display import DisplayHandle

    done, due, lock, handle = 0.0, 0.0, threading.Lock(), DisplayHandle()

    def bar() -> dict[str, str]:
        return {"text/html": f'Simulating <progress value="{done:.3f}"></progress> {done:.0%}'}

    def advance(share: float) -> None:
        nonlocal done, due
        with lock:
            done += share
            if time.monotonic() >= due:
                due = time.monotonic() + _REDRAW_SECONDS
                handle.update(bar(), raw=True)

    handle.display(bar(), raw=True)
    try:
        yield advance
    finally:
        with lock:
            due = float("inf")  # a thread may outlive an interrupted run
            handle.update({"text/plain": ""}, raw=True)
