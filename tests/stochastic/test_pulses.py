"""Rates that are formulas in time."""

import math

import numpy as np
import pytest
from scipy.special import betaln, i0e

import stoichrisk as sr
from stoichrisk.deterministic.breaks import breaks
from tests.microcosms import microcosm

HEADS, BACKGROUND, CULL = 20, 0.01, 3.0


def culled(course):
    """Twenty animals that only die: at a steady rate, and at one that follows this formula."""
    return sr.define_model(
        "culled",
        parameters={"d": BACKGROUND, "at": 50.3},
        pools={"y": {"role": "grazer", "mass": 1.0, "start": float(HEADS)}},
        flows=[
            {"name": "death", "rate": "d * y", "changes": {"y": -1}},
            {"name": "cull", "rate": f"y * ({course})", "changes": {"y": -1}},
        ],
    )


def pulse(centre, width):
    return f"{CULL / width} * max(0, 1 - abs(t - {centre}) / {width})"


def assert_risk(model, exposure, method, replicates=4000, **options):
    options |= {"days": 100, "replicates": replicates, "seed": 1, "workers": 1}
    (point,) = sr.run(model, method=method, **options).points
    assert point["failed"] == point["unfinished"] == 0
    truth = (1 - math.exp(-100 * BACKGROUND - exposure)) ** HEADS
    assert abs(point["risk"] - truth) < 4 * math.sqrt(truth * (1 - truth) / replicates)
    return point


# Each has an integral of 1 over 100 days.
SHAPES = {
    "triangle": "1e7 * max(0, 1 - abs(t - at) * 1e7)",
    "box": "1e6 * (floor((t - at) / 1000) - floor((t - at - 1e-6) / 1000))",
    "weekly": "1e5 / 14 * floor(mod(t, 7) / (7 - 1e-5))",
    "gaussian": "1e6 / sqrt(pi) * exp(-((t - at) / 1e-6)^2)",
    "lorentzian": "1e-6 / pi / (1e-12 + (t - at)^2)",
    "tanh": "5e4 * (tanh((t - at) / 1e-6) - tanh((t - at - 1e-5) / 1e-6))",
    "parabola": "750 * max(0, 1 - 1e6 * (t^2 - 2 * t + 1))",
    "crest": f"{0.015 * math.pi / 1e-6 / 2e-6**0.5} * max(0, sin(pi * t / 5) - 0.999999)",
    "von Mises": f"exp(1e7 * (cos(pi * (t - 3) / 5) - 1)) / {100 * i0e(1e7)}",
    "power": f"sin(pi * t / 20)^1000 / {100 / math.pi * math.exp(betaln(500.5, 0.5))}",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_pulses_of_every_shape_act_in_full(shape):
    model = culled(f"{CULL} * {SHAPES[shape]}")
    left = sr.solve(model, days=100).final["y"]
    assert left == pytest.approx(HEADS * math.exp(-100 * BACKGROUND - CULL), 2e-5)
    assert_risk(model, CULL, "leap")


@pytest.mark.parametrize("shape", ["box", "gaussian"])
@pytest.mark.parametrize(("method", "replicates"), [("exact", 4000), ("agents", 300)])
def test_the_exact_methods_stop_at_pulses(shape, method, replicates):
    assert_risk(culled(f"{CULL} * {SHAPES[shape]}"), CULL, method, replicates)


def test_splitting_stops_at_pulses():
    (point,) = sr.run(
        culled(SHAPES["box"]),
        days=20,
        parameters={"at": 10.3},
        method="splitting",
        seed=1,
        workers=1,
    ).points
    assert abs(point["risk"] - (1 - math.exp(-1.2)) ** HEADS) < 4 * point["risk_se"] < 3e-4


def test_a_sweep_moves_the_pulse_and_compiles_once():
    model = culled(f"{CULL} * {SHAPES['box']}")
    result = sr.run(
        model, sweep={"at": [10.0, 20.7, 99.9]}, days=100, method="leap", seed=1, workers=1
    )
    truth = (1 - math.exp(-1 - CULL)) ** HEADS
    assert all(abs(point["risk"] - truth) < 4 * point["risk_se"] for point in result.points)
    assert [point["timing"]["compile_s"] for point in result.points[1:]] == [0, 0]


def test_each_replicate_stops_at_its_own_pulse():
    """The pulse of the scenario's own parameters lies beyond the horizon."""
    model = culled(f"{CULL} * {SHAPES['box']}")
    uncertain = {"at": {"distribution": "uniform", "low": 10, "high": 90}}
    assert_risk(model, CULL, "leap", 400, parameters={"at": 150}, uncertainty=uncertain, bias=0.3)


@pytest.mark.parametrize("method", ["auto", "leap", "exact"])
@pytest.mark.parametrize(("centre", "width"), [(50.3, 0.05), (50.0, 0.05), (50.3, 0.5)])
def test_a_brief_pulse_is_not_passed_over(method, centre, width):
    assert_risk(culled(pulse(centre, width)), CULL, method)


def test_a_brief_pulse_is_seen_on_top_of_a_season():
    season = "0.005 * (1 + sin(t))"
    assert_risk(
        culled(f"{season} + {pulse(50.3, 0.05)}"), CULL + 0.005 * (101 - np.cos(100)), "leap"
    )


def test_a_slow_season_has_no_breaks_and_a_step_has_one():
    season = {"K": {"kind": "seasonal", "amplitude": 0.5, "period": 365}}
    step = {"d": {"kind": "step", "to": 0.5, "at": 30.3}}
    for forcing, expected in ((season, []), (season | step, [30.3])):
        system = microcosm("knife_edge", forcing=forcing)
        assert breaks(system.model, system.parameters, 0, 100, 1) == pytest.approx(expected)


def test_a_long_step_of_the_users_own_passes_over_nothing():
    assert_risk(culled(pulse(50.3, 0.05)), CULL, "leap", step=1)


def test_noise_in_the_time_of_a_pulse_is_warned_of():
    noise = {"at": {"sd": 0.1, "correlation_time": 8}}
    with pytest.warns(sr.StoichriskWarning, match=r"noise\.at shifts"):
        sr.run(culled(SHAPES["box"]), noise=noise, method="leap", replicates=16, seed=1)


def test_too_many_pulses_are_refused():
    with pytest.raises(sr.ComputationError, match="more than 1,000,000 times"):
        sr.solve(culled("mod(t, 1e-6)"), days=100)
