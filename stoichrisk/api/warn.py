"""Passes a result's warnings on to whoever called the public function."""

import warnings
from collections.abc import Iterable

from stoichrisk.errors import StoichriskWarning


def warn_caller(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, StoichriskWarning, stacklevel=3)
