"""Harvests, stocking and changes of medium (rule 6), in every engine."""

import datetime
import json
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import stoichrisk as sr
from stoichrisk.compiler import machine
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.acting import calendar
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.linear_noise import covariances
from tests.microcosms import BIRTH_DEATH, KEY, microcosm

LAB = json.loads((Path(__file__).parents[1] / "reference/lab.json").read_text())
RISKS = {case["id"]: case for case in LAB["risks"]}
BRIEF = {"analysis": {"troughs": False, "attractors": False}, "seed": 1}
MIXED = [
    {"every": 3.3, "kill": {"y": 0.1}, "exchange": 0.2},
    {"at": [0, 4.05, 9], "remove": {"y": 0.3, "x": 0.2}, "add": {"y": 3}},
]
pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")


def assert_reference(name, method, replicates):
    case = RISKS[name]
    point = sr.run(case["scenario"], method=method, replicates=replicates, **BRIEF).points[0]
    allowed = 3.5 * math.hypot(point["risk_se"], case["se"])
    assert abs(point["risk"] - case["risk"]) < allowed + 0.02 * case["risk"] * (method == "auto")


@pytest.mark.parametrize("name", ["kill", "remove", "add"])
@pytest.mark.parametrize(("method", "replicates"), [("auto", 6000), ("exact", 3000)])
def test_the_reference_risks(name, method, replicates):
    assert_reference(name, method, replicates)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kill", "remove", "add"])
@pytest.mark.parametrize("method", ["auto", "exact", "agents"])
def test_the_reference_risks_closely(name, method):
    assert_reference(name, method, 1500 if method == "agents" else 40_000)


def test_the_ode_against_scipy():
    """LKE, typed again with its total as a third state."""

    def rates(_, state):
        x, y, total = state
        stored, eaten = total - 0.03 * y, 0.81 * x / (0.25 + x)
        growth = 1.2 * x * (1 - x / min(0.75, stored / 0.0038)) - eaten * y
        return [growth, 0.8 * min(1, stored / x / 0.03) * eaten * y - 0.25 * y, 0]

    x, y, total, now = 0.5, 0.25, 0.025, 0.0
    for time in (0, 3.3, 4.05, 6.6, 9, 9.9, 11):
        if time:
            x, y, total = solve_ivp(rates, (now, time), [x, y, total], rtol=1e-11, atol=0).y[:, -1]
        if time in (0, 4.05, 9):
            total -= 0.3 * 0.03 * y + 0.2 * (total - 0.03 * y) - 0.03 * 0.03
            x, y = 0.8 * x, 0.7 * y + 0.03
        elif time < 11:
            y *= 0.9
            x, total = 0.8 * x, total - 0.2 * (total - 0.03 * y) + 0.2 * 0.025
        now = time
    found = sr.solve("lke", days=11, events=MIXED).final
    assert list(found.values()) == pytest.approx([x, y, total], rel=1e-7)


def test_a_harvested_population_settles_on_the_cycle_of_its_stroboscopic_map():
    """Logistic growth with a share h removed every T days has a closed form."""
    flows = [
        {"name": "birth", "rate": "r*n", "changes": {"n": 1}},
        {"name": "death", "rate": "r*n^2", "changes": {"n": -1}},
    ]
    model = sr.define_model(
        "logistic",
        parameters={"r": 0.3},
        pools={"n": {"role": "species", "start": 0.1}},
        flows=flows,
    )
    reached = sr.solve(model, events=[{"every": 4, "first": 1.5, "remove": {"n": 0.5}}]).attractor
    after = (0.5 * math.exp(1.2) - 1) / (math.exp(1.2) - 1)
    assert (reached.kind, reached.period) == ("cycle", 4)
    assert (reached.min["n"], reached.max["n"]) == pytest.approx((after, 2 * after), rel=1e-4)
    assert reached.multipliers == pytest.approx([2 * math.exp(-1.2)], rel=1e-5)
    assert sr.solve(model, events=[{"every": 4, "remove": {"n": 0.75}}]).attractor.lost == ("n",)
    twice = [{"every": every, "kill": {"n": 0.1}} for every in (4, 6)]
    assert sr.solve(model, events=twice).attractor.period == 12
    once = sr.solve(model, events=[{"at": 300, "kill": {"n": 0.9}}]).attractor
    assert (once.kind, once.max["n"]) == ("equilibrium", pytest.approx(1))


@pytest.mark.parametrize("method", ["exact", "leap", "agents", "splitting"])
def test_a_linear_population_has_the_risk_of_its_generating_function(method):
    def composed(s, days):
        grown = math.exp(-0.1 * days)
        return (0.5 * (s - 1) * grown - (0.4 * s - 0.5)) / (0.4 * (s - 1) * grown - (0.4 * s - 0.5))

    start = 40 if method == "splitting" else 6
    right = composed(0.4 + 0.6 * composed(0, 2.63), 2.37) ** start
    point = sr.run(
        BIRTH_DEATH,
        days=5,
        initial={"n": start},
        events=[{"at": 2.37, "kill": {"n": 0.4}}],
        method=method,
        replicates=1500 if method == "agents" else 20_000,
        **BRIEF,
    ).points[0]
    assert abs(point["risk"] - right) < 3.5 * point["risk_se"] + 0.01 * right


@pytest.mark.parametrize("method", ["exact", "leap", "langevin", "agents"])
def test_a_loss_stands_although_the_pool_is_restocked(method):
    events = [{"at": 1.1, "kill": {"n": 1}}, {"at": 2, "add": {"n": 200}}]
    found = sr.run(BIRTH_DEATH, days=3, events=events, method=method, replicates=100, **BRIEF)
    assert found.points[0]["risk"] == 1 and found.replicates["time"].median() == 1.1
    final = found.replicates["final_n"]
    assert abs(final.mean() - 200 * math.exp(-0.1)) < 3.5 * final.sem()


@pytest.mark.parametrize(
    "name", ["knife_edge_full", "p_loading", "variable_grazer_quota", "co2_closed", "grover"]
)
def test_each_action_moves_just_the_nutrient_of_its_individuals(name):
    model = sr.models(name)
    x, y = (pool.name for pool in model.living)
    actions = [{"kill": {y: 0.4, x: 0.3}}, {"remove": {y: 0.4, x: 0.3}}, {"add": {y: 4}}]
    events = [{"at": 0, **action} for action in (*actions, {"exchange": 0.25})]
    point = base_point(sr.scenario(name, events=events, days=1))
    batch = Batch(point.microcosm, sampler_for(point, "leap").plan, KEY, np.arange(4))
    model, rows = point.model, []
    for number in (None, *range(4)):
        if number is not None:
            batch._act(number)
        states = point.microcosm.process.states(batch.amounts, point.habitat)[:, 0]
        known = point.parameters | dict(zip(model.state_names, states, strict=True))
        rows.append({n: value_of(pool, known) for n, pool in model.pools_from_states.items()})
    start, killed, removed, added, exchanged = rows
    for balance in model.balances:

        def held(pools, by=None, balance=balance):
            shares = {n: value_of(share, point.parameters) for n, share in balance.content.items()}
            owners = {n: model.pool(n).carrier or n for n in shares}
            return sum(shares[n] * pools[n] for n in shares if by in (None, owners[n]))

        taken = sum(held(killed, n) * (1 - removed[n] / killed[n]) for n in (x, y))
        brought = held(start, y) * 4 / point.founders[y]
        assert held(killed) == pytest.approx(held(start), rel=1e-12)
        assert held(removed) == pytest.approx(held(killed) - taken, rel=1e-12)
        assert held(added) == pytest.approx(held(removed) + brought, rel=1e-12)
        medium = held(added) - held(added, y)
        assert held(exchanged) == pytest.approx(held(added) + (held(start) - medium) / 4, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["knife_edge_full", pytest.param("p_loading", marks=pytest.mark.slow)]
)
def test_agents_keep_their_ledger_and_follow_the_kernels(name):
    given = {"events": MIXED, "days": 11, "mass": {"x": 0}, "volume": 2, **BRIEF}
    agents = sr.run(name, method="agents", replicates=80, **given).replicates
    exact = sr.run(name, method="exact", replicates=1000, **given).replicates
    assert agents["imbalance"].max() < 1e-7
    for column in exact.filter(like="final_"):
        error = math.hypot(agents[column].sem(), exact[column].sem())
        assert abs(agents[column].mean() - exact[column].mean()) < 4 * error


def test_the_linear_noise_theory_has_the_variance_of_a_thinning():
    events = [{"at": 0, "add": {"n": 10}}, {"at": 1, "remove": {"n": 0.4}}]
    found = covariances(microcosm(BIRTH_DEATH, events=events), np.array([0.0, 1.0]))
    mean = 20 * math.exp(-0.1)
    variance = 9 * mean * (1 - math.exp(-0.1))
    assert found[1, 0, 0] == pytest.approx(0.36 * variance + 0.24 * mean, rel=1e-4)


@pytest.mark.parametrize("method", ["leap", pytest.param("exact", marks=pytest.mark.slow)])
def test_the_paths_converge_to_the_ode(method):
    found = sr.limit("lke", events=MIXED, days=12, method=method, seed=1, seconds=2)
    assert found.passed and "variance of y over theory" in set(found.checks["name"])


def test_a_new_schedule_compiles_nothing_and_can_be_swept(monkeypatch):
    given = {"days": 20, "step": 0.25, "bias": 0.3, "replicates": 200, "volume": 0.5, **BRIEF}
    sr.run("lke", events=[{"every": 7, "remove": {"y": 0.7}}], **given)
    monkeypatch.setattr(machine.Library, "__init__", None)
    sweep = {"events.0.remove.y": [0.1, 0.9], "events.0.at": [0.77]}
    found = sr.run("lke", events=[{"at": 3, "remove": {"y": 0.2}}], sweep=sweep, **given)
    assert found.points[0]["risk"] < found.points[1]["risk"] - 0.1


def test_a_replicate_depends_on_neither_the_others_nor_the_output():
    given = {"events": MIXED, "days": 11, "method": "exact", "mass": {"x": 0}, **BRIEF}
    few = sr.run("lke", replicates=5, workers=1, **given).replicates
    many = sr.run("lke", replicates=70, output={"band_replicates": 2, "paths": 1}, **given)
    assert few.equals(many.replicates.head(5))


def test_dates_and_units_are_stored_as_the_models_own():
    events = [
        {"at": [datetime.date(2024, 3, 11), "2024-03-26 12:00"], "origin": "1 March 2024"},
        {"every": "2 weeks", "exchange": "30 %", "medium": {"P": "31 ug/L"}},
    ]
    events[0]["feed"] = {"X": "5000 cells/mL"}
    made = sr.scenario("knife_edge_full", events=events)
    assert made.to_dict()["events"] == [
        {"at": [10, 25.5], "feed": {"x": 0.1}},
        {"every": 14, "exchange": 0.3, "medium": {"P_f": 0.031}},
    ]
    assert "total_phosphorus" not in made.to_toml()
    assert sr.scenario(made.to_dict()).to_dict() == made.to_dict()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"every": 7, "remove": {"y": 1.2}}, r"remove\.y = 1\.2 is not allowed"),
        ({"every": 7, "kill": {"z": 0.2}}, r"events\.0\.kill.*'z'"),
        ({"every": 7, "add": {"y": 0.3}}, "whole number"),
        ({"every": 7}, "needs kill, remove"),
        ({"kill": {"y": 0.1}}, "either every or at"),
        ({"every": 1e-5, "kill": {"y": 0.1}}, "at most 100,000"),
        ({"at": -1, "kill": {"y": 0.1}}, "0 to 1e7"),
        ({"at": [3, 3], "kill": {"y": 0.1}}, "a time twice"),
        ({"at": "2024-03-01", "kill": {"y": 0.1}}, "origin must give the date"),
        ({"at": "01/03/2024", "origin": "2024-01-01", "kill": {"y": 0.1}}, "ambiguous"),
        ({"every": 7, "last": 3, "kill": {"y": 0.1}}, "the first is at 7"),
    ],
)
def test_a_bad_event_is_named(event, message):
    with pytest.raises(sr.InputError, match=message):
        sr.scenario("lke", events=[event])


def test_what_cannot_take_events_says_so():
    events = [{"every": 7, "remove": {"y": 0.1}}]
    for refused in (
        lambda: sr.run("lke", events=events, method="master"),
        lambda: sr.equilibria("lke", events=events),
        lambda: sr.run("lke_map", events=events),
        lambda: sr.run("lke", events=events, forcing={"P": {"kind": "seasonal", "amplitude": 0.1}}),
        lambda: sr.run("lke", events=events * 33),
    ):
        with pytest.raises(sr.InputError, match="events"):
            refused()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.05, 9), st.floats(0, 20), st.lists(st.integers(1, 40), max_size=4))
def test_each_event_comes_once_however_the_time_is_cut(every, first, cuts):
    events = [{"every": every, "first": first, "kill": {"n": 0.5}}]
    model = microcosm(BIRTH_DEATH, events=events).model
    edges = sorted({0.0, 400.0, *(first + every * cut for cut in cuts)})
    parts = [calendar(model, {}, a, b) for a, b in pairwise(edges)]
    assert sum(map(len, parts)) == len(calendar(model, {}, 0.0, 400.0))


def test_an_event_that_does_nothing_leaves_the_attractor_alone():
    idle = sr.solve("knife_edge", events=[{"every": 3.5, "exchange": 0}]).attractor
    assert idle.period == pytest.approx(sr.solve("knife_edge").attractor.period, rel=1e-6)


def test_an_event_after_the_horizon_is_warned_of():
    late = [{"every": 7, "kill": {"n": 0.1}}]
    with pytest.warns(sr.StoichriskWarning, match="events.0 first comes at 7, after days = 5"):
        sr.run(BIRTH_DEATH, events=late, days=5, replicates=16, **BRIEF)
