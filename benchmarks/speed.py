"""Our speed as ratios to the peers, all in one run. Give it a quiet machine for four minutes.

For AVX2 alone on a newer processor, set STOICHRISK_CPU=x86-64-v3.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import peers
from cases import CASES, CELL, Timing, timed

import stoichrisk as sr
from stoichrisk.compiler.machine import _optimised, _target, processor
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.stochastic.batch import layout_of
from stoichrisk.stochastic.kernels.build import record
from stoichrisk.stochastic.planning import plan_for

_ROUNDS = 5


def show(label: str, name: str, ours: list[Timing], other: str, rates: list[float]) -> None:
    """Medians over the rounds. The seed, and so our risk, is the same in each."""
    allowance = 0.0 if label.endswith("exact") else 0.02
    verdict = "meets" if ours[0].meets(name, allowance) else "MISSES"
    ratios = [timing.per_cpu_second / rate for timing, rate in zip(ours, rates, strict=True)]
    print(
        f"{label}: {median(timing.per_cpu_second for timing in ours):,.0f}/s, risk "
        f"{ours[0].risk:.5f} ± {ours[0].error:.5f}, {verdict} the reference. {other}: "
        f"{median(rates):,.0f}/s. Ratio {median(ratios):,.1f} "
        f"({min(ratios):,.1f} to {max(ratios):,.1f})",
        flush=True,
    )


def in_turn(*jobs: Callable[[], Any]) -> list[list[Any]]:
    """Each job's results from several rounds, so that a busy spell slows all of them."""
    rounds = [[job() for job in jobs] for _ in range(_ROUNDS)]
    return [list(results) for results in zip(*rounds, strict=True)]


def vector_instructions() -> None:
    """How much of the arithmetic in the generated x86 code works on whole vectors."""
    point = base_point(sr.scenario("knife_edge", volume=0.4))
    for scheme in ("leap", "exact", "gillespie"):
        layout = layout_of(point.microcosm, plan_for(point.microcosm, point.survey, scheme))
        text = _target().emit_assembly(_optimised(record(layout).text(), _target()))
        found = re.findall(r"\sv(?:add|sub|mul|div|sqrt|fn?m\w+?)([ps])[sd]\s.*%([xyz]mm)\d+", text)
        counts = Counter(register if packed == "p" else "scalar" for packed, register in found)
        print(f"arithmetic instructions of {scheme}: {dict(counts)}")


def against_copasi() -> None:
    real = CASES["real"]
    ours = partial(timed, "real", 300_000, mass={"x": CELL, "y": 0.01})
    peer, auto, both = in_turn(
        partial(peers.copasi, peers.network(real, CELL), real["days"], 1000, epsilon=0.01),
        partial(ours, method="auto"),
        partial(ours, method="auto", workers=2),
    )
    other, rates = f"COPASI (risk {peer[0][0]})", [rate for _, rate in peer]
    show("real, counted cells, auto", "real", auto, other, rates)
    gain = median(two.per_second / one.per_second for one, two in zip(auto, both, strict=True))
    print(f"two workers against one, by the clock: {gain:.2f}")


def against_roadrunner() -> None:
    small = CASES["small"]
    peer, ours = in_turn(
        partial(peers.roadrunner, peers.network(small, small["mass"]["x"]), small["days"], 300),
        partial(timed, "small", 5_000, method="exact"),
    )
    other = f"RoadRunner (risk {peer[0][0]:.3f})"
    show("small, exact", "small", ours, other, [rate for _, rate in peer])


def against_exact() -> None:
    exact, leap, lake = in_turn(
        partial(timed, "full-4L", 4_000, method="exact"),
        partial(timed, "full-4L", 60_000, method="leap"),
        partial(timed, "full-4L", 60_000, method="leap", volume=1e6),
    )
    show("full-4L, leap", "full-4L", leap, "our exact", [each.per_cpu_second for each in exact])
    cost = median(a.per_cpu_second / b.per_cpu_second for a, b in zip(leap, lake, strict=True))
    print(f"cost at 1e6 L against 4 L: {cost:.2f}")


if __name__ == "__main__":
    print(f"Processor {processor()[0]}. Rates are replicates per CPU second.")
    vector_instructions()
    against_copasi()
    against_roadrunner()
    against_exact()
