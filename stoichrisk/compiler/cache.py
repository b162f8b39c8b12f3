"""Machine code kept on disk between runs.

A file is written under a temporary name and then renamed, and starts with a checksum. So many
processes may start at once, and a damaged or read-only cache costs a compilation, nothing more.
"""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def directory() -> Path:
    """``STOICHRISK_CACHE`` if it is set, or the platform's usual place."""
    if chosen := os.environ.get("STOICHRISK_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "stoichrisk"


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    try:
        stored = (directory() / key).read_bytes()
    except OSError:
        return None
    checksum, code = stored[:32], stored[32:]
    return code if checksum == _checksum(key, code) else None


def write(key: str, code: bytes) -> None:
    folder = directory()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        handle, temporary = tempfile.mkstemp(dir=folder, suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, code) + code)
            os.replace(temporary, folder / key)
        finally:
            Path(temporary).unlink(missing_ok=True)
