"""The branching formula against theory and simulation, and the troughs seen in replicates."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import stoichrisk as sr
from stoichrisk.ensemble.diagnostics.ode_prediction import ode_prediction
from stoichrisk.ensemble.diagnostics.troughs.branching import log_risk
from stoichrisk.ensemble.diagnostics.troughs.formula import trough_formula
from stoichrisk.ensemble.diagnostics.troughs.peaks import path_peaks, solution_peaks
from stoichrisk.ensemble.diagnostics.troughs.simulated import replicate_troughs
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.model.catalogue import MODELS
from tests.microcosms import BIRTH_DEATH, RISKS, microcosm, reference

FULL = "knife_edge_full"
SEASONS = {"kind": "seasonal", "amplitude": 0.5}
QUICK = {"seed": 1, "workers": 1, "method": "leap", "analysis": {"attractors": False}}


def formula(source, **options):
    return trough_formula(base_point(sr.scenario(source, **options)))


def estimate(source, **options):
    return formula(source, **options).risk_estimate


@pytest.mark.parametrize("start", [1, 10, 900])
def test_the_formula_is_exact_for_constant_rates_however_small_the_risk(start):
    birth, death, days = 0.4, 0.5, 5
    growth = math.exp((birth - death) * days)
    one_line = death * (growth - 1) / (birth * growth - death)
    found = estimate(BIRTH_DEATH, days=days, initial={"n": start})
    assert found == pytest.approx(one_line**start, rel=1e-4, abs=0)


@pytest.mark.parametrize(("start", "threshold"), [(60, 0), (60, 1), (60, 4), (120, 12), (200, 5)])
def test_a_threshold_agrees_with_the_master_equation_of_a_trough(start, threshold):
    times = np.linspace(0, 20, 2001)
    counts = start * np.exp(-0.4 * times + 0.02 * times**2)
    sizes = np.arange(threshold + 1, 260.0)
    alive = (sizes == start) * 1.0
    for time in np.arange(0.25, 20, 0.5):
        born = 0.04 * time * sizes
        born[-1] = 0
        moves = np.diag(born[:-1], -1) + np.diag(0.4 * sizes[1:], 1) - np.diag(born + 0.4 * sizes)
        alive = expm(moves / 2) @ alive
    found = math.exp(log_risk(times, counts, np.full_like(times, 0.4), start, threshold)[-1])
    assert found == pytest.approx(1 - alive.sum(), rel=0.04)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 10**9), st.floats(0, 300), st.floats(0, 3), st.integers(0, 30))
def test_risk_is_a_chance_that_grows_with_time(start, depth, death, threshold):
    times = np.linspace(0, 30, 400)
    counts = start * np.exp(-depth * np.sin(np.pi * times / 30))
    deaths = death + np.maximum(-np.gradient(np.log(counts), times), 0)
    risk = np.exp(log_risk(times, counts, deaths, start, threshold))
    assert (risk >= 0).all() and (risk <= 1).all() and (np.diff(risk) >= -1e-12).all()


@pytest.mark.parametrize("case", ["full-1L", "full-4L", "capped", "small"])
def test_the_estimate_is_near_the_reference_risks_of_deep_cycles(case):
    assert 1 / 1.5 < estimate(reference(case)) / RISKS[case]["risk"] < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("volume", "replicates"), [(1, 5000), (2, 10**4), (6, 10**5), (8, 10**6)])
def test_the_estimate_is_near_simulation_from_one_to_eight_litres(volume, replicates):
    point = sr.run(FULL, volume=volume, replicates=replicates, **QUICK).points[0]
    assert point["risk_high"] / 1.5 < point["risk_estimate"] < point["risk_low"] * 1.5


@pytest.mark.parametrize(
    "options",
    [
        {"volume": 4, "threshold": 5},
        {"volume": 4, "mass": {"x": 3e-5}},  # the producer goes first, and dooms the grazer
        {"volume": 1, "days": 10, "start": {"on": "attractor"}},
        {"volume": 1, "days": 30, "start": {"on": "attractor", "phase": 0.5}},
        {"volume": 1, "options": {"respired_fraction": 0.75}},
        {"volume": 300, "parameters": {"P": 0.2}},
    ],
)
def test_the_estimate_follows_simulation_in_other_settings(options):
    point = sr.run(FULL, replicates=4000, **QUICK, **options).points[0]
    assert point["risk_low"] / 1.25 < point["risk_estimate"] < point["risk_high"] * 1.25


def test_the_table_describes_the_cycle():
    found = formula(FULL, volume=2)
    table, cycle = found.tables["troughs"], sr.solve(FULL).attractor.to_json()
    grazer = table[table["pool"] == "y"]
    assert grazer["whole"].tolist() == [False, True, True, False]
    assert (grazer["start"].iloc[0], grazer["end"].iloc[-1]) == (0, 100)
    assert 1 - np.prod(1 - grazer["risk"]) == pytest.approx(found.risk_estimate)
    third = grazer.iloc[2]
    assert third["depth"] == pytest.approx(cycle["min"]["y"] * 200, rel=1e-3)
    assert third["end"] - third["start"] == pytest.approx(cycle["period"], abs=0.1)
    assert third["limit"] == "food quantity"
    times = np.arange(third["start"], third["end"], 0.01)
    _, grazers, _ = microcosm(FULL).solution(times)
    low = (grazers < 2 * cycle["min"]["y"]).sum() * 0.01
    assert third["duration"] == pytest.approx(low, abs=0.1)


def test_a_risk_too_small_for_a_float_keeps_its_logarithm():
    small, large = (formula(FULL, volume=v).tables["troughs"].iloc[-2] for v in (1, 1e4))
    assert large["risk"] == 0
    assert large["log10_risk"] == pytest.approx(1e4 * small["log10_risk"])


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (FULL, {"parameters": {"P": 0.03}}, "stable equilibrium"),
        ("knife_edge", {"parameters": {"P": 0.0582}}, "shallow"),
        (FULL, {"noise": {"K": {"sd": 0.1, "correlation_time": 5}}}, "environmental"),
        (FULL, {"catastrophes": [{"pool": "y", "rate": 0.01, "share": 0.5}]}, "catastrophes"),
        (FULL, {"uncertainty": {"d": {"distribution": "normal", "sd": 0.01}}}, "uncertain"),
        (FULL, {"ensemble": {"demographic_noise": False}}, "switched off"),
        (FULL, {"volume": 100, "threshold": 201}, "at most 200"),
        (FULL, {"analysis": {"troughs": False, "attractors": False}}, "analysis.troughs"),
        ("knife_edge", {"days": 5e4}, "horizon"),
        ("knife_edge", {"days": 800, "forcing": {"K": SEASONS}}, "lifetimes"),
        ("lke_map", {}, "map"),
        ("lotka_volterra", {}, "neutral"),
        ("stage_structured", {"pool": "J"}, "refill"),
        ("stage_structured", {}, "several are watched"),
    ],
)
def test_there_is_no_estimate_where_the_formula_does_not_apply(source, options, reason):
    summary = formula(source, **options).to_json()
    assert summary["risk_estimate"] is None
    assert reason in summary["risk_estimate_note"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("threshold", [0, 3])
def test_a_collapse_through_hundreds_of_decades_is_a_certain_loss(threshold):
    assert estimate("knife_edge", parameters={"d": 5}, days=400, threshold=threshold) == 1


def test_an_estimate_for_a_shallow_cycle_carries_a_warning():
    assert "orders of magnitude" in formula("knife_edge").risk_estimate_note
    assert formula(FULL).risk_estimate_note is None


def test_an_estimate_far_from_the_points_own_risk_says_so_with_both_figures():
    point = sr.run(FULL, parameters={"P": 0.085}, volume=4, **QUICK).points[0]
    assert point["risk_estimate"] < point["risk_low"] / 10
    for part in ("too low", f"{point['risk_estimate']:.2g}", f"{point['risk']:.2g}"):
        assert part in point["risk_estimate_note"]


def test_a_disagreement_is_added_to_the_warning_for_a_shallow_cycle():
    point = sr.run("knife_edge", parameters={"P": 0.035}, volume=0.4, **QUICK).points[0]
    assert "orders of magnitude. The formula is too high" in point["risk_estimate_note"]


def test_without_losses_the_estimate_is_checked_at_a_higher_threshold():
    result = sr.run(FULL, volume=25, sweep={"P": [0.05, 0.085]}, **QUICK)
    deep, beside_the_fold = result.points
    assert deep["lost"] == beside_the_fold["lost"] == 0
    assert deep["risk_estimate_note"] is None
    assert "too low here: it puts the risk of falling to" in beside_the_fold["risk_estimate_note"]


@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
def test_a_cycle_under_the_threshold_is_no_noise_however_short_the_horizon():
    options = {"days": 5, "threshold": 20, "start": {"on": "attractor"}, "replicates": 200}
    point = sr.run(FULL, **options, **QUICK).points[0]
    assert point["ode"]["trough"] < 20 < point["ode"]["lowest"]
    assert point["ode"]["cause"] == "trough under threshold"
    assert point["lost_by"] == {"ode": None, "noise": None}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_an_estimate_or_a_reason(model):
    found, ode = formula(model), ode_prediction(base_point(sr.scenario(model)))
    summary = json.loads(json.dumps(plain(ode.to_json() | found.to_json())))
    assert summary["risk_estimate_note"] or 0 <= summary["risk_estimate"] <= 1
    pools = {"+".join(MODELS[model].stages), *(pool.name for pool in MODELS[model].living)}
    assert set(found.tables["troughs"]["pool"]) == pools


def test_a_bump_does_not_split_a_deep_trough():
    times = np.linspace(0, 3, 3001)
    logs = 3 * np.cos(2 * np.pi * times) + 0.4 * np.exp(-(((times % 1 - 0.5) / 0.02) ** 2))
    assert solution_peaks(np.exp(logs)).tolist() == [1000, 2000]
    assert len(solution_peaks(np.full(100, 7.0))) == 0


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(0, 9), min_size=2, max_size=40), st.integers(1, 5))
def test_peaks_stand_out_by_the_reversal_on_both_sides(values, reversal):
    path = np.array(values, float)
    peaks = path_peaks(path[:, None], reversal, False)[1].tolist()
    edges = [0, *peaks, len(path)]
    for before, peak, after in zip(edges, edges[1:-1], edges[2:], strict=False):
        assert path[peak] - max(path[before:peak].min(), path[peak:after].min()) >= reversal


def test_phases_are_those_of_each_replicates_own_cycle_despite_jitter():
    random, times = np.random.default_rng(1), np.arange(0, 200.01, 0.25)
    first = random.uniform(8, 14, 300)
    periods = random.uniform(18, 22, 300)  # so that the replicates drift out of step
    counts = random.poisson(210 + 190 * np.cos(2 * np.pi * (times[:, None] - first) / periods))
    lost_on = first + 6 * periods + 10
    counts[times[:, None] >= lost_on] = 0
    found = replicate_troughs(times, counts * 1.0, lost_on, 20.0, (20**0.5, 20.0))
    fatal = np.isfinite(found["lost_on"])
    assert (found["number"][fatal] == 8).all() and fatal.sum() == 300
    since = found["lost_on"][fatal] - found["start"][fatal]
    assert abs(since.mean() - 10) < 0.2 and since.std() < 1.2 < lost_on.std() / 5
    assert (found["depth"][fatal] == 0).all() and (found["depth"][~fatal] > 0).all()


def test_the_hazards_of_the_troughs_add_up_to_the_risk():
    result = sr.run(FULL, volume=2, days=150, **QUICK)  # it ends at the fifth peak
    point, cycles = result.points[0], result.table("cycles")
    summary = point["cycles"]
    assert cycles["entered"].iloc[0] == 2000
    assert cycles["entered"].iloc[2] == pytest.approx(2000 - cycles["lost"].iloc[1], abs=3)
    assert 1 - (1 - summary["hazard"]) ** 4 == pytest.approx(
        point["risk"], abs=3 * point["risk_se"]
    )
    depths, phases = result.table("trough_depths"), result.table("loss_phases")
    assert depths["troughs"].sum() == summary["troughs"]
    assert depths["share"].iloc[0] == pytest.approx(summary["hazard"])
    assert phases["lost"].sum() == depths["troughs"].iloc[0]
    assert 0.5 < summary["median_phase"] < 0.7  # just after the ODE's low, at 0.54


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"parameters": {"P": 0.03}}, "no lasting cycle"),
        ({"output": {"every": 10}}, "output.every"),
        ({"volume": 0.08}, "jitter"),
        ({"days": 20}, "whole period"),
        ({"threshold": 30}, "started alive"),
    ],
)
@pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
def test_cycles_that_cannot_be_measured_are_null_with_a_reason(options, reason):
    cycles = sr.run(FULL, replicates=64, **QUICK, **options).points[0]["cycles"]
    assert cycles["hazard"] is None and reason in cycles["note"]


def test_a_sweep_stores_points_with_and_without_troughs():
    result = sr.run(FULL, replicates=200, sweep={"P": [0.03, 0.05, 0.2]}, **QUICK)
    assert result.summary["risk_estimate"].isna().tolist() == [True, False, False]
    assert set(result.table("cycles")["point"]) == {1}
    assert set(result.table("troughs")["point"]) == {0, 1, 2}
