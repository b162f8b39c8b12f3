"""Our speed as ratios to the peers, all in one run. Give it a quiet machine.

python benchmarks/speed.py [CASE ...]            against COPASI, in these cases or all
python benchmarks/speed.py exact                 against RoadRunner and our own exact method
python benchmarks/speed.py calibrate [CASE ...]  each case's reference risk and COPASI's Epsilon

For AVX2 alone on a newer processor, set STOICHRISK_CPU=x86-64-v3.
"""

import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, mean, median
from typing import Any

import peers
from cases import CASES, Timing, timed, timing_of
from peer_cases import PEER_CASES

import stoichrisk as sr
from stoichrisk.compiler.machine import _target, object_code, processor
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.stochastic.batch import layout_of
from stoichrisk.stochastic.kernels.build import record
from stoichrisk.stochastic.planning import plan_for

_ROUNDS = 3
_EPSILONS = (0.1, 0.03, 0.01, 0.003, 0.001)
_RESOLVED = 0.05  # the relative standard error of COPASI's risk when its Epsilon is chosen
_FINE_STEP = 1 / 64  # days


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
    target = _target()
    target.emit_object = target.emit_assembly
    for scheme in ("leap", "exact", "gillespie"):
        layout = layout_of(point.microcosm, plan_for(point.microcosm, point.survey, scheme))
        text = object_code(record(layout).text(), target)
        found = re.findall(r"\sv(?:add|sub|mul|div|sqrt|fn?m\w+?)([ps])[sd]\s.*%([xyz]mm)\d+", text)
        counts = Counter(register if packed == "p" else "scalar" for packed, register in found)
        print(f"arithmetic instructions of {scheme}: {dict(counts)}")


def calibrate(name: str) -> None:
    """COPASI gets the loosest Epsilon whose risk is within two standard errors of the reference.

    That lets a bias of a tenth pass, where we aim at a hundredth, and so favours COPASI. The
    reference of ``real`` is independent of us. The others are by our exact method with a continuous
    producer, or by very short leaps if it is the producer that is lost.
    """
    case = PEER_CASES[name]
    risk, error = case.reference
    if name != "real":
        leaps = {"method": "leap", "step": _FINE_STEP}
        scenario = case.scenario(**leaps) if case.pool == "x" else case.scenario(0, method="exact")
        (point,) = sr.run(scenario, replicates=20_000, progress=False).points
        risk, error = point["risk"], point["risk_se"]
    replicates = math.ceil((1 - risk) / risk / _RESOLVED**2)
    spread = math.hypot(error, _RESOLVED * risk)
    print(f"{name}: reference {risk:.4f} ± {error:.4f}; COPASI, {replicates:,} replicates each:")
    for seed, epsilon in enumerate(_EPSILONS, 100):
        found = case.copasi(replicates, epsilon, seed)[0]
        print(f"  Epsilon {epsilon}: {found:.4f}, {(found - risk) / spread:+.1f} s.e.", flush=True)
        if abs(found - risk) <= 2 * spread:
            return


def against_copasi(name: str) -> float:
    """The median ratio. COPASI has a new seed in each round, and its risk is that of them all."""
    case, seeds = PEER_CASES[name], iter(range(_ROUNDS))
    peer, ours = in_turn(
        lambda: case.copasi(case.theirs, case.epsilon, next(seeds)),
        partial(timing_of, case.scenario(), case.replicates),
    )
    (risks, rates), speeds = zip(*peer, strict=True), [each.per_cpu_second for each in ours]
    ratios = [speed / rate for speed, rate in zip(speeds, rates, strict=True)]
    theirs = mean(risks)
    error = math.sqrt(theirs * (1 - theirs) / (_ROUNDS * case.theirs))
    cells = (
        name,
        "{:.4f} ± {:.4f}".format(*case.reference),
        f"{ours[0].risk:.4f} ± {ours[0].error:.4f}",
        f"{theirs:.3f} ± {error:.3f}",
        f"{case.epsilon:g}",
        f"{median(speeds):,.0f}",
        f"{median(rates):,.0f}",
        f"{median(ratios):,.0f} ({min(ratios):,.0f} to {max(ratios):,.0f})",
    )
    print(f"| {' | '.join(cells)} |", flush=True)
    return median(ratios)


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


def main(words: list[str]) -> None:
    if unknown := set(words) - {*PEER_CASES, "calibrate", "exact"}:
        sys.exit(f"{unknown.pop()} is no case: choose from {', '.join(PEER_CASES)}.\n\n{__doc__}")
    names = [word for word in words if word in PEER_CASES] or list(PEER_CASES)
    print(f"Processor {processor()[0]}. Rates are replicates per CPU second.")
    if "calibrate" in words:
        for name in names:
            calibrate(name)
    elif "exact" in words:
        vector_instructions()
        against_roadrunner()
        against_exact()
    else:
        print("| Case | Reference | Our risk | COPASI's | Epsilon | Our rate | COPASI's | Ratio |")
        print("|---" * 8 + "|")
        print(f"Geometric mean: {geometric_mean([against_copasi(name) for name in names]):,.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)  # the stiff case is far from the defaults
    main(sys.argv[1:])
