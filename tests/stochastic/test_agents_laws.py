"""Agents against theory, the ODE, the exact kernels and the reference risks."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stoichrisk as sr
from stoichrisk.api.mesa_model import Grazer, agent_model
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.scenario import point_of

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "risk.json").read_text())
CASES = {case["id"]: case for case in REFERENCE}
CONTINUOUS = {"x": 0}


def outcomes(model, replicates, method="agents", **options):
    point = point_of(sr.scenario(model, method=method, seed=1, **options), 0)
    sampler = sampler_for(point)
    found = sampler.simulate(point, sampler.plan, point.key(), np.arange(replicates), False)
    assert not found.status.any()
    return found


def ode(model, **options):
    point = point_of(sr.scenario(model, **options), 0)
    end = point.microcosm.solution([0.0, point.settings.days])[:, -1]
    return dict(zip(point.model.state_names, end, strict=True))


def assert_alike(ours, theirs):
    """The same mean and the same mean square about it, within four standard errors."""
    centre = theirs.mean()
    for one, other in ((ours, theirs), ((ours - centre) ** 2, (theirs - centre) ** 2)):
        error = other.std() * math.sqrt(1 / len(one) + 1 / len(other))
        assert abs(one.mean() - other.mean()) <= 4 * error + 1e-9 * abs(centre)


def assert_meets(name, replicates, **options):
    case = CASES[name]
    given = {key: case[key] for key in ("parameters", "volume", "mass", "days")}
    lost = outcomes(case["model"], replicates, **given | options).lost["y"]
    error = math.hypot(math.sqrt(case["risk"] * (1 - case["risk"]) / replicates), case["se"])
    assert abs(np.isfinite(lost).mean() - case["risk"]) < 3.5 * error


def test_the_master_equation_is_met_even_in_a_single_step():
    assert_meets("tiny-counted", 600, step=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "replicates", "options"),
    [("real", 5000, {}), ("real", 5000, {"mass": {}}), ("full-1L", 3000, {}), ("small", 1500, {})],
)
def test_reference_risks(name, replicates, options):
    assert_meets(name, replicates, **options)


def test_the_last_of_five_starving_grazers_dies_at_the_exact_time():
    options = {"parameters": {"c": 0}, "volume": 0.2, "mass": CONTINUOUS, "days": 80, "step": 20}
    days = outcomes("lke", 1000, **options).lost["y"]
    assert stats.kstest(days, lambda t: (1 - np.exp(-0.25 * t)) ** 5).pvalue > 1e-3


SHORT = {"days": 6, "volume": 0.4, "mass": CONTINUOUS}
SETTINGS = {
    "stiff carbon": ("co2_open", {"parameters": {"alpha": 1e6}}),
    "forcing": ("lke", {"forcing": {"d": {"kind": "step", "at": 2.3, "to": 0.6}}}),
    "noise": ("lke", {"noise": {"d": {"sd": 0.2, "correlation_time": 3}}}),
    "respiration": ("knife_edge_full", {"options": {"respired_fraction": 0.8}}),
    "drawn": (
        "lke",
        {"uncertainty": {"P": {"distribution": "uniform", "low": 0.01, "high": 0.03}}},
    ),
    "random phase": ("lke", {"start": {"on": "attractor"}}),
    "catastrophes": (
        "p_loading",
        {"catastrophes": [{"pool": name, "rate": 0.2, "share": 0.6} for name in ("x", "y")]},
    ),
    "stages": ("stage_structured", {}),
    "predator": ("food_chain", {"parameters": {"c_z": 0.5, "d_z": 0.1}}),
    "cells on both sides of a thousand": ("lke", {"mass": {"x": 2e-4}, "days": 4}),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_fixed_mass_is_the_process_of_the_exact_kernel(name):
    model, options = SETTINGS[name]
    ours = outcomes(model, 500, **SHORT | options)
    theirs = outcomes(model, 4000, "exact", **SHORT | options)
    for one, other in zip(ours.final[:2], theirs.final[:2], strict=True):
        assert_alike(one, other)
    for pool, lowest in ours.lowest.items():
        assert_alike(lowest, theirs.lowest[pool])


NETWORK = """
[parameters]
k = 4

[pools]
x = { role = "species", start = 0.2, mass = 0.01 }
y = { role = "grazer", start = 0.1 }
i = { role = "grazer", start = 0.03 }

[[flows]]
name = "supply"
rate = "0.1"
changes = { x = 1 }

[[flows]]
name = "stocking"
rate = "0.02"
changes = { y = 1 }

[[flows]]
name = "feeding"
rate = "k * x * y"
changes = { x = -1, y = 1 }
reaction = true

[[flows]]
name = "infection"
rate = "2 * k * y * i"
changes = { y = -1, i = 1 }
reaction = true

[[flows]]
name = "death"
rate = "0.5 * i"
changes = { i = -1 }
"""


def test_immigrants_and_reactions_of_a_users_model():
    source = {"model": "network.toml", "model_text": NETWORK, "days": 5}
    ours = outcomes(source, 500)
    theirs = outcomes(source, 4000, "exact")
    for one, other in zip(ours.final, theirs.final, strict=True):
        assert_alike(one, other)
    for pool, lowest in ours.lowest.items():
        assert_alike(lowest, theirs.lowest[pool])
    assert ours.extras["imbalance"].max() < 1e-12


@pytest.mark.parametrize(
    ("text", "agents", "message"),
    [(NETWORK.replace("i = 1", "i = 2"), {}, "several"), (NETWORK, {"life_history": True}, "own")],
)
def test_reactions_that_agents_cannot_take_are_refused(text, agents, message):
    with pytest.raises(sr.InputError, match=message):
        outcomes({"model": "network.toml", "model_text": text}, 1, agents=agents)


def test_a_numerous_producer_has_the_noise_of_its_births_and_deaths():
    # Logistic births and deaths at the capacity N have the stationary variance N.
    start = {"x": 0.75, "y": 0.01}
    options = {"parameters": {"c": 0, "d": 0}, "initial": start, "mass": {"x": 1e-6}, "days": 6}
    cells = outcomes("lke", 2000, step=0.25, **options).final[0] / 1e-6
    assert cells.var() / 750_000 == pytest.approx(1, abs=4 * math.sqrt(2 / 2000))


def test_a_producer_of_real_cells_can_die_out():
    found = outcomes("rosenzweig_macarthur", 5, parameters={"K": 8, "a": 0.05}, days=40)
    assert np.isfinite(found.lost["x"]).all()
    assert (found.final[0] == 0).all() and (found.lowest["x"] == 0).all()


DEATHLESS = {"options": {"respired_fraction": 1}, "agents": {"life_history": True}, "seed": 1}


@pytest.mark.parametrize("name", ["knife_edge", "wkl", "co2_open", "knife_edge_full"])
def test_bodies_that_never_die_add_up_to_the_ode(name):
    model = agent_model(name, mass=CONTINUOUS, days=25, **DEATHLESS)
    model.run_model()
    expected = ode(name, days=25)
    assert model.state == pytest.approx(expected, rel=1e-3)
    assert sum(agent.carbon for agent in model.agents) == pytest.approx(expected["y"], rel=1e-3)
    assert len(model.agents) > 30


def test_a_short_pulse_of_a_forcing_is_not_stepped_over():
    pulse = {"kind": "table", "times": [0, 3.1, 3.11, 3.12], "values": [0, 0, 50, 0]}
    options = {"parameters": {"c": 0}, "initial": {"x": 0.75, "y": 0.01}, "mass": CONTINUOUS}
    model = agent_model("lke", forcing={"d": pulse}, days=8, step=8, **options, **DEATHLESS)
    model.step()
    assert model.state["y"] == pytest.approx(0.01 * math.exp(-0.5), rel=1e-4)


def test_growing_bodies_that_die_follow_the_ode_on_average():
    options = {"days": 8, "volume": 4, "mass": CONTINUOUS}
    carbon = outcomes("knife_edge", 60, agents={"life_history": True}, **options).final[1]
    assert carbon.mean() == pytest.approx(ode("knife_edge", days=8)["y"], abs=4 * stats.sem(carbon))


class Mixed(Grazer):
    """Every other founder is of a second kind."""

    varying = ("c", "theta")

    def __init__(self, model):
        super().__init__(model)
        if self.parent is None and self.unique_id % 2:
            assert self.set_trait("c", 1.2) and self.set_trait("theta", 1.5)


KINDS = {"c1": 0.81, "theta1": 0.03, "c2": 0.972, "theta2": 0.045, "K": 0.75, "P": 0.025}
KINDS |= {f"{n}{i}": value for n, value in {"a": 0.25, "e": 0.8, "d": 0.25}.items() for i in (1, 2)}
TWO = {"parameters": KINDS, "initial": {"x": 0.5, "y1": 0.1, "y2": 0.1}}
ONE = {"initial": {"x": 0.5, "y": 0.2}, "mass": CONTINUOUS}


def test_growing_clones_follow_the_ode_of_two_grazers():
    model = agent_model("lke", agent=Mixed, days=30, **ONE, **DEATHLESS)
    model.run_model()
    expected = ode("two_grazers", days=30, **TWO)
    second = sum(agent.carbon for agent in model.agents if agent.traits["c"] > 1)
    found = {"x": model.state["x"], "y1": model.state["y"] - second, "y2": second}
    assert found == pytest.approx(expected, rel=2e-3)


def test_clones_of_fixed_mass_are_the_process_of_two_grazers():
    ours = outcomes("lke", 500, days=8, agents={"agent": Mixed}, **ONE)
    x, first, second = outcomes("two_grazers", 4000, "exact", days=8, mass=CONTINUOUS, **TWO).final
    assert_alike(ours.final[0], x)
    assert_alike(ours.final[1], first + second)
    assert_alike(np.nan_to_num(ours.extras["trait_c"] - 1) / 0.2 * ours.final[1], second)


def test_traits_have_the_stated_spread_and_are_inherited():
    heritable = {"c": {"sd": 0.2, "mutation": 0.03}}
    model = agent_model("lke", volume=120, days=2, seed=1, agents={"heritable": heritable})
    founders = np.log([agent.traits["c"] for agent in model.agents])
    model.run_model()
    changes = np.log([a.traits["c"] / a.parent.traits["c"] for a in model.agents if a.parent])
    for logs, sd in ((founders, 0.2), (changes, 0.03)):
        assert abs(logs.mean()) < 4 * stats.sem(logs)
        assert np.mean(logs**2) == pytest.approx(sd**2, abs=4 * stats.sem(logs**2))


def test_an_unfed_adult_starves_at_the_first_moult_after_halving():
    options = DEATHLESS | {"agents": {"life_history": True, "starvation": 0.5}}
    del options["seed"]
    found = outcomes("lke", 200, parameters={"c": 0}, volume=0.04, days=10, **options)
    halved = math.log(2) / 0.25
    assert stats.kstest(found.lost["y"], stats.uniform(halved, 2).cdf).pvalue > 1e-3
    assert (found.extras["starved"] == 1).all()
