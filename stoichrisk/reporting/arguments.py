"""Refuses the wrong kind of result, and says which function gives the right one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, get_args, get_type_hints

from stoichrisk.errors import InputError

_MADE_BY = {
    "Assumptions": "assumptions",
    "Axes": "Matplotlib's subplots",
    "Basins": "basins",
    "Comparison": "compare",
    "Diagram": "bifurcate",
    "Fit": "fit",
    "Forecast": "forecast",
    "Likelihood": "likelihood",
    "Limit": "limit",
    "MeanTime": "mean_time",
    "Observations": "observed",
    "RegimeMap": "regimes",
    "Result": "run or load",
    "SobolIndices": "sobol",
    "Viability": "viable",
}
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def type_checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Check each argument that is annotated with one of the classes of ``_MADE_BY``."""

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        for name, hint in get_type_hints(function).items():
            wanted = getattr((get_args(hint) or [hint])[0], "__name__", "")
            if wanted in _MADE_BY and name in given and not isinstance(given[name], hint):
                raise InputError(
                    f"{name} of type {type(given[name]).__name__} is not allowed: give the "
                    f"{wanted} that {_MADE_BY[wanted]} returns."
                )
        return function(*args, **kwargs)

    return wrapper
