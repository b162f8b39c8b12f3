"""Times whole runs of the reference cases."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import stoichrisk as sr
from stoichrisk.ensemble.diagnostics.switching import _search
from stoichrisk.ensemble.scenario.point import _attractor
from stoichrisk.stochastic.microcosm import _shared

_FILE = Path(__file__).parents[1] / "tests/reference/risk.json"
CASES = {case["id"]: case for case in json.loads(_FILE.read_text())}
CELL = 2e-8


@dataclass(frozen=True)
class Timing:
    risk: float
    error: float
    per_cpu_second: float
    per_second: float

    def meets(self, name: str, allowance: float) -> bool:
        """Whether the risk is within 3.5 combined standard errors, plus a share of itself."""
        truth, spread = CASES[name]["risk"], (self.error**2 + CASES[name]["se"] ** 2) ** 0.5
        return abs(self.risk - truth) <= 3.5 * spread + allowance * truth


def timed(name: str, replicates: int, *, workers: int = 1, **options: Any) -> Timing:
    case = CASES[name]
    given = {key: case[key] for key in ("parameters", "volume", "mass", "days")}
    scenario = sr.scenario(case["model"], **{**given, "seed": 1, **options})
    return timing_of(scenario, replicates, workers)


def timing_of(scenario: sr.Scenario, replicates: int, workers: int = 1) -> Timing:
    """All of ``stoichrisk.run`` is timed, the ODE, tables and files too, but not compiling."""
    sr.run(scenario, replicates=16, progress=False)
    for remembered in (_attractor, _shared, _search):  # or the ODE's part would not be timed
        remembered.cache_clear()
    cpu, wall = time.process_time(), time.perf_counter()
    (point,) = sr.run(scenario, replicates=replicates, workers=workers, progress=False).points
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return Timing(point["risk"], point["risk_se"], replicates / cpu, replicates / wall)
