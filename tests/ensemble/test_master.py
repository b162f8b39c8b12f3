import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.errors import ComputationError, InputError, StoichriskWarning
from stoichrisk.stochastic.master.lattice import Box, Lattice, Problem
from stoichrisk.stochastic.master.transient import uniformised

CASES = json.loads((Path(__file__).parents[1] / "reference" / "risk.json").read_text())
QUIET = {"progress": False, "workers": 1, "analysis": {"troughs": False, "attractors": False}}
SMALL = {"parameters": {"K": 0.25}, "mass": {"x": 0.02, "y": 0.02}, "days": 20}


def master(model, **options):
    return sr.run(model, method="master", **QUIET, **options)


def pure_death(count, **options):
    """A grazer that does not eat, beside an empty producer pool."""
    options = {"initial": {"x": 0, "y": count}, "mass": {"x": 1, "y": 1}, **options}
    return master("rosenzweig_macarthur", parameters={"d": 0.25}, **options)


def logistic(capacity, start, **options):
    """The producer alone: births at rate n, and deaths at n * n / capacity."""
    return master(
        "rosenzweig_macarthur",
        parameters={"b": 1, "K": capacity},
        initial={"x": start, "y": 0},
        mass={"x": 1, "y": 1},
        pool="x",
        **options,
    )


def logistic_mean_time(capacity, start):
    down, total = Fraction(0), Fraction(0)
    for n in range(8 * capacity, 0, -1):
        down = (1 + n * down) / Fraction(n * n, capacity)
        total += down if n <= start else 0
    return float(total)


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["route"] == "master"], ids=lambda c: c["id"]
)
def test_reference_cases(case):
    keys = ("parameters", "volume", "mass", "days")
    result = master(case["model"], **{key: case[key] for key in keys})
    point = result.points[0]
    assert point["risk"] == pytest.approx(case["risk"], rel=1e-4)
    assert point["mean_time"] == pytest.approx(case["mean_time"], rel=1e-4)
    assert (point["replicates"], point["risk_se"]) == (0, 0)
    assert 0 < point["truncation_error"] <= 1e-5 * point["risk"]
    assert point["risk_high"] == point["risk_low"] + point["truncation_error"]
    assert result.survival["risk"].iloc[-1] == point["risk"]
    assert result.table("quasi_stationary")["probability"].sum() == pytest.approx(1)


@pytest.mark.parametrize("threshold", [0, 7.9])
def test_tiny_risks_keep_their_digits_at_every_time(threshold):
    result = pure_death(60, days=2, threshold=threshold)
    survival = result.survival
    expected = binom.cdf(threshold, 60, np.exp(-0.25 * survival["time"]))
    assert 0 < expected[1] < 1e-100
    np.testing.assert_allclose(survival["risk"], expected, rtol=1e-8)
    waits = sum(4 / n for n in range(math.floor(threshold) + 1, 61))
    assert result.points[0]["mean_time"] == pytest.approx(waits, rel=1e-9)


@pytest.mark.parametrize("capacity", [5, 120])
def test_mean_time_is_right_even_beyond_the_reach_of_a_plain_solve(capacity):
    point = logistic(capacity, 3, days=1).points[0]
    assert point["mean_time"] == pytest.approx(logistic_mean_time(capacity, 3), rel=1e-5)


def test_quasi_stationary_distribution_is_the_slowest_mode():
    result, n = logistic(6, 6, days=5), np.arange(1, 61)
    rates = np.diag(n[:-1], 1) + np.diag(n[1:] ** 2 / 6, -1) - np.diag(n + n**2 / 6)
    values, vectors = np.linalg.eig(rates.T)
    mode = vectors[:, values.argmax()] / vectors[:, values.argmax()].sum()
    found = result.table("quasi_stationary")
    np.testing.assert_allclose(found["probability"], mode[found["count_x"] - 1], atol=1e-7)
    assert result.points[0]["decay_rate"] == pytest.approx(-values.max(), rel=1e-5)


def test_a_very_long_horizon_follows_the_exponential_law():
    survival = logistic(20, 20, days=1e7).survival
    expected = -np.expm1(-survival["time"] / logistic_mean_time(20, 20))
    np.testing.assert_allclose(survival["risk"], expected, rtol=2e-4)


@pytest.mark.parametrize("box", [Box((27, 60)), Box((60, 18)), Box((60, 60), pace=130.0)])
def test_a_box_that_is_too_small_brackets_the_risk(box):
    fine = master("lke", master={"tolerance": 1e-10, "long_run": False}, **SMALL).survival
    microcosm = point_of(sr.scenario("lke", **SMALL), 0).microcosm
    problem = Problem(microcosm, np.array([[n] for n in microcosm.start.values()]))
    coarse = uniformised(Lattice(problem, box), fine["time"].to_numpy())
    assert coarse.risk[-1] < fine["risk"].iloc[-1] * (1 - 1e-4)
    assert coarse.escape[-1] < 0.9
    assert (coarse.risk <= fine["risk"] * (1 + 1e-9)).all()
    assert (coarse.risk + coarse.escape >= fine["risk"] * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("two_grazers", {"mass": {"x": 0.1, "y1": 0.05, "y2": 0.05}, "days": 8}),
        ("knife_edge", {"mass": {"x": 0.02, "y": 0.04}, "days": 8, "start": {"on": "attractor"}}),
        ("lke", {**SMALL, "pool": "x", "threshold": 2}),
    ],
)
def test_agrees_with_exact_sampling(model, options):
    risk = master(model, **options).points[0]["risk"]
    sampled = sr.run(model, method="exact", replicates=100_000, seed=1, **QUIET, **options)
    assert abs(sampled.points[0]["risk"] - risk) < 4 * sampled.points[0]["risk_se"]


def test_a_start_that_is_lost():
    with pytest.warns(StoichriskWarning, match="lost already"):
        point = pure_death(5, threshold=9).points[0]
    assert (point["risk"], point["mean_time"]) == (1, 0)


def test_no_mean_time_without_deaths():
    with pytest.warns(StoichriskWarning, match="infinite"):
        point = master("lke", **SMALL | {"parameters": {"K": 0.25, "d": 0}}).points[0]
    assert (point["risk"], point["mean_time"]) == (0, None)


def test_growth_without_bound_gives_no_false_answer():
    options = {"mass": {"x": 0.1, "y": 0.1}, "pool": "x", "days": 15}
    with pytest.raises(ComputationError, match="can only place the risk between"):
        master("lotka_volterra", master={"max_states": 10_000}, **options)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("lke", {}, r"[\d,]{10,} states"),
        ("lke", {**SMALL, "master": {"max_states": 100}}, "max_states is 100"),
        ("lke", {**SMALL, "ensemble": {"max_hours": 1e-9}}, "max_hours"),
        ("lke", {"mass": {"x": 0}}, "mass.x = 0"),
        ("knife_edge_full", {}, "nutrient"),
        ("lke_map", {}, "a map"),
        ("lke", {"noise": {"K": {"sd": 0.1, "correlation_time": 1}}}, "with noise"),
        ("lke", {"forcing": {"K": {"kind": "seasonal", "amplitude": 0.1}}}, "with forcing"),
        ("lke", {"catastrophes": [{"pool": "y", "rate": 1, "share": 0.5}]}, "with catastrophes"),
        ("lke", {"uncertainty": {"d": {"distribution": "normal", "sd": 0.01}}}, "uncertainty"),
        ("lke", {"ensemble": {"demographic_noise": False}}, "demographic_noise"),
    ],
)
def test_refusals_name_the_cause_and_another_method(model, options, cause):
    with pytest.raises(InputError, match=cause + '.*Use method "auto"'):
        master(model, **options)
