"""Our speed as ratios to the peers, all in one run. Give it a quiet machine for two minutes.

For AVX2 alone on a newer processor, set STOICHRISK_CPU=x86-64-v3.
"""

import re
from collections import Counter

import peers
from cases import CASES, CELL, Timing, timed

import stoichrisk as sr
from stoichrisk.compiler.machine import assembly, processor
from stoichrisk.ensemble.scenario import base_point
from stoichrisk.stochastic.kernels.build import record
from stoichrisk.stochastic.kernels.layout import Layout


def show(label: str, ours: Timing, name: str, allowance: float, other: str, rate: float) -> None:
    verdict = "meets the reference" if ours.meets(name, allowance) else "MISSES the reference"
    print(
        f"{label}: {ours.per_cpu_second:,.0f}/s, risk {ours.risk:.5f} ± {ours.error:.5f}, "
        f"{verdict}. {other}: {rate:,.0f}/s. Ratio {ours.per_cpu_second / rate:,.1f}",
        flush=True,
    )


def vector_instructions() -> None:
    """How much of the arithmetic in the generated x86 code works on whole vectors."""
    process = base_point(sr.scenario("knife_edge")).microcosm.process
    for scheme in ("leap", "exact", "gillespie"):
        text = assembly(record(Layout(process, scheme)))
        found = re.findall(r"\sv(?:add|sub|mul|div|sqrt|fn?m\w+?)([ps])d\s.*%([xyz]mm)\d+", text)
        counts = Counter(register if packed == "p" else "scalar" for packed, register in found)
        print(f"arithmetic instructions of {scheme}: {dict(counts)}")


def main() -> None:
    print(f"Processor {processor()[0]}. Rates are replicates per CPU second.")
    vector_instructions()
    real, small, cells = CASES["real"], CASES["small"], {"x": CELL, "y": 0.01}

    risk, rate = peers.copasi(peers.network(real, CELL), real["days"], 2000, epsilon=0.01)
    for method in ("auto", "leap"):
        one = timed("real", 1_000_000, method=method, mass=cells)
        show(f"real, counted cells, {method}", one, "real", 0.02, f"COPASI (risk {risk})", rate)
    both = timed("real", 1_000_000, workers=2, method="leap", mass=cells)
    print(f"two workers against one, by the clock: {both.per_second / one.per_second:.2f}")

    risk, rate = peers.roadrunner(peers.network(small, small["mass"]["x"]), small["days"], 600)
    ours = timed("small", 20_000, method="exact")
    show("small, exact", ours, "small", 0.0, f"RoadRunner (risk {risk:.3f})", rate)

    exact, leap = timed("full-4L", 20_000, method="exact"), timed("full-4L", 500_000, method="leap")
    show("full-4L, leap", leap, "full-4L", 0.02, "our exact", exact.per_cpu_second)
    lake = timed("full-4L", 200_000, method="leap", volume=1e6)
    print(f"cost at 1e6 L against 4 L: {leap.per_cpu_second / lake.per_cpu_second:.2f}")


if __name__ == "__main__":
    main()
