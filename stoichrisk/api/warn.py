"""Passes a result's warnings on to whoever called the public function."""

import inspect
import warnings
from collections.abc import Iterable

from stoichrisk.errors import StoichriskWarning


def warn_caller(texts: Iterable[str]) -> None:
    """They are placed at the user's own line, for which Python shows each text once."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("stoichrisk."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, StoichriskWarning, stacklevel=level)
