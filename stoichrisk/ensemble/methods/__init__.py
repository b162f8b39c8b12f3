"""The ways to find the risk at one point."""

from collections.abc import Iterable
from importlib import import_module
from typing import Protocol, cast

from stoichrisk.ensemble.methods.estimate import Estimate
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import METHODS
from stoichrisk.ensemble.workers import Workers


class Method(Protocol):
    """What the modules ``monte_carlo``, ``splitting`` and ``master`` each offer."""

    def check(self, points: Iterable[Point]) -> None:
        """Refuse, before any work is done, what the method cannot do."""

    def estimate(self, point: Point, workers: Workers) -> Estimate:
        """The risk alone. The diagnostics that explain it are for the runner to add."""


def method_named(name: str) -> Method:
    module = "monte_carlo" if METHODS[name].samples else name
    return cast(Method, import_module(f"{__name__}.{module}"))
