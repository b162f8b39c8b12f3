"""Events and patches: the reference risks, and what a ring of 25 patches costs beside one.

python benchmarks/lab.py [risks] [ring]
"""

import json
import sys
import time
import warnings
from pathlib import Path

import stoichrisk as sr

CASES = json.loads((Path(__file__).parents[1] / "tests/reference/lab.json").read_text())["risks"]
QUIET = {"seed": 1, "progress": False, "workers": 1}


def risks() -> None:
    print("| Case | Reference | `exact` | `auto` |\n|---|---|---|---|")
    for case in CASES:
        found = [case | {"risk_se": case["se"]}] + [
            sr.run(case["scenario"], method=method, replicates=size, **QUIET).points[0]
            for method, size in (("exact", 5000), ("auto", 20_000))
        ]
        cells = " | ".join(f"{each['risk']:.4f} ± {each['risk_se']:.4f}" for each in found)
        print(f"| `{case['id']}` | {cells} |", flush=True)


def ring() -> None:
    """Whole runs in CPU seconds, after a first run that compiles."""
    scenario = CASES[-1]["scenario"]
    equal = {"method": "leap", "step": 0.25, "bias": 0.1}
    for label, options in (("the defaults", {}), ("one step", equal | {"replicates": 10_000})):
        seconds = []
        for count in (1, 25):
            given = sr.scenario(scenario, patches={"count": count, "links": "ring"}, **options)
            (first,) = sr.run(given, replicates=16, **QUIET).points
            began = time.process_time()
            sr.run(given, **QUIET)
            seconds.append(time.process_time() - began)
        one, many = seconds
        print(f"{label}: {one:.2f} s and {many:.1f} s, {many / one:.0f} times")
        print(f"  compiling the ring, if it was not cached: {first['timing']['compile_s']:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)  # one patch has no dispersal
    for part in (risks, ring):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
