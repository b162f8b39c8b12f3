"""The gain of splitting over plain sampling, and its step error, on one core.

python benchmarks/rare_events.py [gain] [steps] [master]
"""

import sys
import time
import warnings

import stoichrisk as sr
from stoichrisk.errors import StoichriskWarning

COUNTED = {
    "model": "lke",
    "days": 50,
    "parameters": {"P": 0.025, "K": 0.25},
    "habitat": {"volume": 12, "mass": {"x": 0.02, "y": 0.03}},
}
CYCLE = {"model": "knife_edge_full", "days": 100, "parameters": {"P": 0.05}}
CASES = {
    "lke, counted": COUNTED,
    "knife_edge_full, 4 L": CYCLE | {"habitat": {"volume": 4}},
    "knife_edge_full, 19 L": CYCLE | {"habitat": {"volume": 19}},
}
PLAIN = 50_000


def timed(case: dict, **options: object) -> tuple[dict, float]:
    """The point, and its CPU seconds without compiling."""
    quiet = {"analysis": {"troughs": False, "attractors": False}, "progress": False}
    began = time.process_time()
    point = sr.run(case, seed=1, workers=1, **quiet, **options).points[0]
    return point, time.process_time() - began


def warm(case: dict) -> None:
    for method in ("leap", "splitting"):
        timed(case, method=method, days=1, threshold=1e9, replicates=16)
    timed(case, method="splitting", days=1, splitting={"paths": 256, "repeats": 10})


def shown(point: dict) -> str:
    return f"{point['risk']:.3g} +- {point['risk_se'] / point['risk']:.1%}"


def gain() -> None:
    """Plain leaps are timed, and their time is scaled to the replicates for the same error."""
    print("| Case | Risk | Splitting, CPU s | Plain, replicates/s | Plain, CPU s | Gain |")
    for name, case in CASES.items():
        warm(case)
        point, seconds = timed(case, method="splitting")
        plain = timed(case, method="leap", replicates=PLAIN, output={"band_replicates": 1})[1]
        needed = point["risk"] * (1 - point["risk"]) / point["risk_se"] ** 2 * plain / PLAIN
        cells = name, shown(point), f"{seconds:.1f}", f"{PLAIN / plain:,.0f}", f"{needed:.2g}"
        print("|", " | ".join(cells), f"| {needed / seconds:.2g} |", flush=True)


def steps() -> None:
    """Splitting on leaps, at the step of plain sampling and at its own. Compare with ``master``."""
    for step in ({"step": 0.5}, {}):
        options = {"splitting": {"sampler": "leap"}, "target_error": 0.04, **step}
        point = timed(COUNTED, method="splitting", **options)[0]
        print(f"leaps of {point['step']} days: {shown(point)}", flush=True)


def master() -> None:
    point, seconds = timed(COUNTED, method="master")
    print(f"master: risk {point['risk']:.5g}, {point['states']:,} states, {seconds:.1f} CPU s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", StoichriskWarning)
    parts = {"gain": gain, "steps": steps, "master": master}
    for part in sys.argv[1:] or parts:
        parts[part]()
