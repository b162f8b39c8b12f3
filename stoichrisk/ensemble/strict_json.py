"""Turns results into values that strict JSON can hold."""

import math
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: no NumPy types, and null for what is not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
