"""The default method where a fixed rule for the step and the tolerance is wrong."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

import stoichrisk as sr
from stoichrisk.ensemble.methods import error_control
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.error_control import controlled
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.stochastic.solver_error import solver_bias
from tests.microcosms import reference

HARD = Path(__file__).parent / "hard"
BRIEF = {"analysis": {"troughs": False, "attractors": False}, "output": {"band_replicates": 1}}
pytestmark = pytest.mark.filterwarnings("error::stoichrisk.StoichriskWarning")


def run(name, **options):
    return sr.run(HARD / f"{name}.toml", **{"seed": 1, **BRIEF, **options}).points[0]


def chosen(scenario, workers=1):
    with open_workers(workers) as pool:
        return controlled(base_point(scenario), pool)


def assert_risk(point, right, se=0.0):
    assert abs(point["risk"] - right) < 3.5 * math.hypot(point["risk_se"], se)


@pytest.mark.parametrize(
    ("name", "options", "right", "se"),
    [
        ("wkl-producer-solver", {"replicates": 10_000}, 0.0179, 0.0004),
        ("full-threshold-47", {"replicates": 5000}, 0.137, 0.003),
        ("lv-threshold-1700", {"replicates": 10_000}, 0.107, 0.001),
        ("rm-1000-days", {"replicates": 3000}, 0.342, 0.007),
        ("rm-respired", {"replicates": 40_000}, 0.196, 0.003),
        (
            "logistic-threshold",
            {"replicates": 60_000, "threshold": 140, "method": "leap"},
            0.007854,
            0,
        ),
        ("logistic-threshold", {"replicates": 10_000, "threshold": 155}, 0.4034, 0),
    ],
)
def test_risks_far_from_the_defaults(name, options, right, se):
    """The values are from the master equation, exact simulation or independent simulators."""
    point = run(name, **options)
    assert_risk(point, right, se)
    assert abs(point["step_error"] or 0) < 0.03 * right


def test_births_that_rule_4_switches_on_and_off():
    """Poisson leaps of these births make this risk a fifth too high, and converge very slowly."""
    exact = run(
        "splitting-leap-muller",
        threshold=40,
        ensemble={"method": "master"},
        master={"long_run": False},
    )
    ensemble = {"method": "leap", "replicates": 40_000, "target_error": 0.5}
    assert_risk(run("splitting-leap-muller", threshold=40, ensemble=ensemble), exact["risk"])


def test_scarce_births_of_a_large_population():
    """Thousands of grazers, of which one birth takes all the phosphorus of the producer."""
    parameters = {"mu_m": 2.35, "D": 0.488, "alpha": 2.3, "P_t": 0.0259, "e": 1.0, "d": 0.105}
    parameters |= {"c": 1.63, "a": 0.602, "theta": 0.0231, "q": 0.0122}
    given = {"parameters": parameters, "volume": 64.5, "mass": {"x": 0}, "days": 35, "seed": 1}
    leap, exact = (
        sr.run("khe", method=method, replicates=size, **given, **BRIEF).replicates["min_y"]
        for method, size in (("leap", 1000), ("exact", 400))
    )
    assert abs(leap.mean() - exact.mean()) < 3.5 * math.hypot(leap.sem(), exact.sem())


def test_no_birth_is_paid_for_by_a_death_that_does_not_come():
    """Here 25 grazers would hold all of the phosphorus."""
    given = {"parameters": {"d": 0.215, "b": 1.04}, "volume": 0.15, "days": 20, "seed": 1}
    found = sr.run("knife_edge", **given, **BRIEF)
    assert found.points[0]["failed"] == 0 and found.replicates["final_y"].max() * 15 < 24.5


@pytest.mark.slow
def test_the_interval_of_splitting_covers_a_risk_that_hangs_on_rule_4():
    point = run("splitting-leap-muller", seed=22)
    assert point["risk_low"] < 2.9073e-6 < point["risk_high"] < 3.7e-6


@pytest.mark.parametrize("method", ["leap", "exact"])
def test_a_rate_may_be_infinite_once_the_prey_is_gone(method):
    """The faint forcing makes ``exact`` integrate its rates, where the direct method would not."""
    faint = {"r": {"kind": "seasonal", "amplitude": 1e-6}}
    point = run(
        "leslie", pool="P", days=25, method=method, replicates=20_000, forcing=faint, seed=2
    )
    exact = run("leslie", pool="P", days=25, method="exact", replicates=20_000)
    assert point["failed"] == point["unfinished"] == 0
    assert_risk(point, exact["risk"], exact["risk_se"])


def test_auto_leaps_where_exact_replicates_would_run_out_of_steps():
    """A plain Gillespie loop that stops with the last predator gives 0.878 +- 0.003."""
    point = run("prey-explosion", pool="X", days=30, replicates=10_000)
    assert point["method"] == "leap" and point["unfinished"] == 0
    assert_risk(point, 0.878, 0.003)


def test_a_large_population_that_starts_just_above_its_threshold():
    """The gambler's ruin: it falls by 3 with the chance (d / b)^3."""
    flows = [
        {"name": "birth", "rate": "0.2 * N", "changes": {"N": 1}},
        {"name": "death", "rate": "0.05 * N", "changes": {"N": -1}},
    ]
    model = sr.define_model("rising", pools={"N": {"role": "species", "start": 2000}}, flows=flows)
    scenario = sr.scenario(model, threshold=1997, days=6, seed=1, replicates=30_000, **BRIEF)
    with pytest.warns(sr.StoichriskWarning, match="grows without bound"):
        assert_risk(sr.run(scenario).points[0], 1 / 64)
    (warning,) = chosen(scenario.replace(method="leap")).warnings
    assert "The start is only 3 above the threshold" in warning
    for step in (1 / 64, 1):
        assert warning in chosen(scenario.replace(step=step)).warnings
    assert not chosen(scenario.replace(method="leap", threshold=1900)).warnings


def test_growth_without_bound_does_not_overflow():
    with pytest.warns(sr.StoichriskWarning, match="X grew without bound"):
        point = run("prey-explosion", pool="X", days=800, replicates=500)
    assert point["failed"] == 0 and point["survived"] > 20


def test_grazers_that_never_die_are_planned_for_although_the_ode_turns_singular():
    assert base_point(sr.scenario("lke", parameters={"d": 0})).survey.events < 1e15


def test_auto_goes_exact_where_leaps_fail(monkeypatch):
    def spoilt(point, method=None, step=None):
        found = sampler_for(point, method, step)
        return (
            replace(found, plan=replace(found.plan, budget=50)) if found.method == "leap" else found
        )

    scenario = reference("small")
    assert chosen(scenario).sampler.method == "leap"
    monkeypatch.setattr(error_control, "sampler_for", spoilt)
    assert chosen(scenario).sampler.method == "exact"


def test_the_choice_depends_on_neither_seed_nor_size_nor_workers():
    usual = chosen(reference("real"))
    other = chosen(reference("real", seed=7, replicates=10), workers=3)
    assert (other.sampler.plan, other.bias) == (usual.sampler.plan, usual.bias)


def test_the_user_can_ask_for_a_tighter_or_a_looser_bias():
    tight, usual, loose = (
        chosen(reference("real", method="leap", bias=aim)) for aim in (0.001, 0.01, 0.1)
    )
    assert tight.sampler.plan.step < usual.sampler.plan.step < loose.sampler.plan.step
    assert tight.bias.bound < 0.002
    with pytest.raises(sr.InputError, match=r"ensemble\.bias = 5 is not allowed"):
        reference("real", bias=5)


def test_a_step_that_is_too_long_is_kept_and_warned_of():
    with pytest.warns(sr.StoichriskWarning, match="ensemble.step = 0.5 is longer"):
        point = run("logistic-threshold", threshold=155, step=0.5)
    assert point["step"] == 0.5 and point["step_error"] > 3.5 * point["step_error_se"]


def test_an_aim_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr(error_control, "_FINEST", 1 / 2)
    with pytest.warns(sr.StoichriskWarning, match="bias was not shown to be under"):
        run("logistic-threshold", threshold=155, method="leap")


def test_the_solvers_error_is_seen_without_sampling():
    """At this tolerance the producer's trough is a quarter too deep."""
    point = base_point(sr.scenario(HARD / "wkl-producer-solver.toml"))
    plan = replace(sampler_for(point, "leap", 0.5).plan, tolerance=0.006)
    assert solver_bias(point.microcosm, plan, 1.0) > 0.1
    assert solver_bias(point.microcosm, replace(plan, tolerance=1e-6), 1.0) < 0.002


def test_a_bias_that_cannot_be_measured_is_warned_of(monkeypatch):
    point = base_point(reference("small", method="leap", bias=0.2))
    stalled = replace(sampler_for(point).plan, budget=10)
    assert math.isnan(solver_bias(point.microcosm, stalled, 1.0))
    monkeypatch.setattr(error_control, "solver_bias", lambda *_: math.nan)
    assert "ODE solver could not be measured" in chosen(point.scenario).warnings[0]
    monkeypatch.setattr(error_control, "unknown_fates", lambda outcomes, _: len(outcomes))
    assert "step could not be measured: 32 of 32" in chosen(point.scenario).warnings[0]
