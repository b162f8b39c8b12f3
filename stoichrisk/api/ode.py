"""The deterministic model alone. A scenario's sweep, habitat and noise play no part."""

from __future__ import annotations

from typing import Any

from stoichrisk.analysis.solution import Solution
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.ensemble.scenario import base_point


def solve(source: Source, /, **options: Any) -> Solution:
    """The ODE's solution over ``days``, and the attractor that it reaches."""
    return Solution(base_point(scenario(source, **options)))
