import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, norm

import stoichrisk as sr
from stoichrisk.ensemble.methods import repeats
from stoichrisk.ensemble.methods.splitting import estimate
from stoichrisk.ensemble.scenario import point_of
from stoichrisk.ensemble.workers import hired
from stoichrisk.errors import InputError, StoichriskWarning
from stoichrisk.stochastic.splitting.repeat import Tally

CASES = json.loads((Path(__file__).parents[1] / "reference" / "risk.json").read_text())
QUIET = {"progress": False, "analysis": {"troughs": False, "attractors": False}}
LEAN = {"paths": 256, "repeats": 10}
# Twenty grazers without food, each of which dies at the rate d = 0.25.
DYING = {
    "model": "rosenzweig_macarthur",
    "days": 3,
    "parameters": {"d": 0.25},
    "initial": {"x": 0, "y": 0.2},
    "habitat": {"mass": {"x": 0.01, "y": 0.01}},
}


def split(source, seed=1, workers=1, **options):
    return sr.run(source, method="splitting", seed=seed, workers=workers, **QUIET, **options)


def all_dead(hazard):
    return (-np.expm1(-hazard)) ** 20


def assert_agrees(point, truth, truth_se=0.0):
    assert point["repeats"] >= 10
    assert point["risk_se"] < 0.15 * truth
    assert abs(point["risk"] - truth) < 3.5 * math.hypot(point["risk_se"], truth_se)


@pytest.mark.parametrize("name", ["rare-counted", pytest.param("full-4L", marks=pytest.mark.slow)])
def test_reference_cases(name):
    case = next(case for case in CASES if case["id"] == name)
    keys = ("parameters", "volume", "mass", "days")
    point = split(case["model"], **{key: case[key] for key in keys}).points[0]
    assert_agrees(point, case["risk"], case["se"])


@pytest.mark.parametrize("threshold", [0, 2])
def test_no_bias_with_tied_scores_at_any_time(threshold):
    result = split(DYING, threshold=threshold, target_error=0.05)
    assert result.points[0]["risk_se"] <= 0.05 * result.points[0]["risk"]
    rows = result.survival.iloc[[-80, -40, -1]]
    truth = binom.cdf(threshold, 20, np.exp(-0.25 * rows["time"]))
    assert (np.abs(rows["risk"] - truth) < 3.5 * rows["risk_se"]).all()
    assert result.survival["risk"].is_monotonic_increasing


@pytest.mark.parametrize("seeds", [15, pytest.param(200, marks=pytest.mark.slow)])
def test_intervals_cover_the_truth(seeds):
    covered, truth = 0, all_dead(0.75) ** (12 / 20)
    options = {"method": "splitting", "initial": {"x": 0, "y": 0.12}, "splitting": LEAN}
    with hired(1) as workers:
        for seed in range(seeds):
            scenario = sr.scenario(DYING, seed=seed, **options)
            found = estimate(point_of(scenario, 0), workers).summary
            covered += found["risk_low"] <= truth <= found["risk_high"]
    assert binom.ppf(0.001, seeds, 0.95) <= covered <= binom.ppf(0.999, seeds, 0.95)


def test_forcing():
    forcing = {"d": {"kind": "step", "at": 2, "to": 0.5}}
    assert_agrees(split(DYING, forcing=forcing).points[0], all_dead(1.0))


def test_a_catastrophe_too_rare_to_sample_still_counts():
    strike = {"pool": "y", "rate": 1e-8, "share": 0.95}
    point = split(DYING, days=1, catastrophes=[strike]).points[0]
    assert_agrees(point, all_dead(0.25) + 1e-8 * all_dead(0.25 - math.log(0.05)))


def test_the_far_tail_of_an_uncertain_parameter_counts():
    law = {"d": {"distribution": "normal", "mean": 0.1, "sd": 0.02}}
    scores = np.linspace(-5, 12, 2000)
    truth = np.trapezoid(norm.pdf(scores) * all_dead(3 * (0.1 + 0.02 * scores)), scores)
    assert truth > 30 * all_dead(0.3)
    assert_agrees(split(DYING, uncertainty=law).points[0], truth)


@pytest.mark.parametrize(
    "options",
    [{"noise": {"K": {"sd": 0.3, "correlation_time": 5}}}, {"start": {"on": "attractor"}}],
)
def test_agrees_with_plain_sampling(options):
    options = {"volume": 0.4, "days": 30, "step": 0.25, **options}
    plain = sr.run("knife_edge", method="leap", replicates=100_000, seed=1, **QUIET, **options)
    reference = plain.points[0]["risk"], plain.points[0]["risk_se"]
    assert_agrees(split("knife_edge", **options).points[0], *reference)


def test_the_workers_do_not_matter_and_replicates_add_repeats():
    options = {"days": 5, "replicates": 6000, "splitting": LEAN}
    one, three = (split(DYING, workers=count, **options) for count in (1, 3))
    assert one.survival.equals(three.survival)
    assert one.points[0]["replicates"] == 256 * len(one.table("repeats")) >= 6000


def test_a_large_risk_is_sampled_plainly():
    point = split(DYING, days=14).points[0]
    assert point["repeats"] == 0
    assert abs(point["risk"] - all_dead(3.5)) < 3.5 * point["risk_se"]


def test_a_certain_loss_has_an_interval():
    with pytest.warns(StoichriskWarning, match="lost already"):
        point = split(DYING, threshold=20).points[0]
    assert 0.999 < point["risk_low"] < point["risk"] == 1


def test_a_risk_out_of_reach_is_bounded():
    with pytest.warns(StoichriskWarning, match="too small for splitting"):
        point = split(DYING, parameters={"d": 1e-4}).points[0]
    assert 0 == point["risk"] < point["risk_high"] < 1e-3


def test_a_missed_target_is_reported():
    with pytest.warns(StoichriskWarning, match="target_error = 0.001 was not reached"):
        split(DYING, ensemble={"target_error": 0.001, "max_replicates": 10_000}, splitting=LEAN)


def test_unfinished_paths_are_neither_lost_nor_survivors():
    point = point_of(sr.scenario(DYING, seed=1, splitting={"sampler": "exact"}), 0)
    strategy = repeats.design_for(point, 10).strategy
    strategy = replace(strategy, plan=replace(strategy.plan, budget=15))
    tally = repeats.repeat(point, strategy, 10_000, point.key(), 1e-8)
    assert not tally.lost.any()
    assert tally.unknown == pytest.approx(binom.cdf(4, 20, math.exp(-0.75)), rel=0.25)


def test_the_interval_allows_for_unknown_fates_and_for_times_without_losses():
    tallies = [Tally(np.array([0, risk]), 1e-4) for risk in np.linspace(1e-9, 2e-9, 20)]
    early, late = repeats.survival(tallies, np.arange(2)).itertuples()
    assert late.risk_low < 1.5e-9 < 1e-4 < late.risk_high == early.risk_high
    assert early.risk_low == 0


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("lke_map", {}, "a map"),
        ("lke", {"ensemble": {"demographic_noise": False}}, "demographic_noise"),
        ("lke", {"splitting": {"sampler": "exact"}}, "max_hours"),
        ("lke", {"splitting": {"repeats": 2}}, "splitting.repeats"),
    ],
)
def test_refusals(model, options, cause):
    with pytest.raises(InputError, match=cause):
        split(model, **options)


@pytest.mark.slow
def test_one_in_a_billion_on_a_cycle():
    point = split("knife_edge_full", volume=19).points[0]
    assert 3e-10 < point["risk"] < 3e-9
    assert point["risk_se"] < 0.25 * point["risk"]
