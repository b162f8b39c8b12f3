"""Rates that are formulas in time."""

import math

import numpy as np
import pytest

import stoichrisk as sr
from stoichrisk.stochastic.pulses import resolving_step
from tests.microcosms import microcosm

HEADS, BACKGROUND, CULL = 20, 0.01, 3.0


def culled(course):
    """Twenty animals that only die: at a steady rate, and at one that follows this formula."""
    return sr.define_model(
        "culled",
        parameters={"d": BACKGROUND},
        pools={"y": {"role": "grazer", "mass": 1.0, "start": float(HEADS)}},
        flows=[
            {"name": "death", "rate": "d * y", "changes": {"y": -1}},
            {"name": "cull", "rate": f"y * ({course})", "changes": {"y": -1}},
        ],
    )


def pulse(centre, width):
    return f"{CULL / width} * max(0, 1 - abs(t - {centre}) / {width})"


def assert_risk(model, exposure, method):
    (point,) = sr.run(model, days=100, method=method, replicates=4000, seed=1).points
    truth = (1 - math.exp(-100 * BACKGROUND - exposure)) ** HEADS
    assert abs(point["risk"] - truth) < 4 * math.sqrt(truth * (1 - truth) / 4000)


@pytest.mark.parametrize("method", ["auto", "leap", "exact"])
@pytest.mark.parametrize(("centre", "width"), [(50.3, 0.05), (50.0, 0.05), (50.3, 0.5)])
def test_a_brief_pulse_is_not_passed_over(method, centre, width):
    assert_risk(culled(pulse(centre, width)), CULL, method)


def test_a_brief_pulse_is_seen_on_top_of_a_season():
    season = "0.005 * (1 + sin(t))"
    assert_risk(
        culled(f"{season} + {pulse(50.3, 0.05)}"), CULL + 0.005 * (101 - np.cos(100)), "leap"
    )


@pytest.mark.parametrize(
    "forcing",
    [
        {"K": {"kind": "seasonal", "amplitude": 0.5, "period": 365}},
        {"K": {"kind": "step", "to": 0.5, "at": 30.3}},
        {"d": {"kind": "table", "times": [0, 10.1, 10.2, 10.3], "values": [0.2, 0.2, 9, 0.2]}},
    ],
)
def test_slow_seasons_and_known_breaks_need_no_short_steps(forcing):
    system = microcosm("knife_edge", forcing=forcing)
    assert resolving_step(system.model, system.parameters, system.days) == math.inf


def test_a_step_that_passes_over_a_pulse_is_warned_of():
    with pytest.warns(sr.StoichriskWarning) as caught:
        sr.run(culled(pulse(50.3, 0.05)), days=100, step=1, replicates=16, seed=1)
    assert any("can pass over quick changes" in str(each.message) for each in caught)
