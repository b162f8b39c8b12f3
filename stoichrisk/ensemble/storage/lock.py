"""Keeps two commands from writing one folder at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stoichrisk.errors import InputError

LOCK = ".stoichrisk.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make ``folder`` and be its only writer for the block, or refuse at once if it has one.

    Look at what the folder holds inside the block, not before. Blocks on one folder do not nest.
    The lock is the operating system's and ends with the process, so the file that a kill leaves
    blocks nobody. Where none is to be had, as on a read-only disk, the block runs without one,
    and a write that fails says why.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                stack.callback(_remove_if_empty, folder)
            # A soft lock is only a file, and would outlive a job that is killed on another host.
            stack.enter_context(FileLock(folder / LOCK, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise InputError(
                f"another command is writing in {folder}. Wait for it to end, or choose another "
                "folder."
            ) from None
        except OSError:
            pass
        else:
            stack.callback(_remove_while_held, folder / LOCK)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _remove_while_held(lock: Path) -> None:
    """Any later, it could be the next command's. Windows refuses, and there filelock removes it."""
    with suppress(OSError):
        lock.unlink()
