"""Agents through scenarios, ensembles and results."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import stoichrisk as sr
from stoichrisk.api.mesa_model import Grazer, agent_model
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.replicate_tables import risk_of
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.stochastic.kernels.layout import Status

SMALL = {"method": "agents", "volume": 0.2, "days": 10, "seed": 1, "replicates": 12}
LIFE = {"life_history": True}


class Frail(Grazer):
    def step(self):
        self.mortality = 40.0


@pytest.mark.parametrize("biology", [{}, LIFE])
def test_a_replicate_depends_only_on_the_seed_and_its_number(biology):
    noise = {"K": {"sd": 0.1, "correlation_time": 4}}
    source = sr.scenario("lke", agents=biology, noise=noise, **SMALL)
    first = sr.run(source, workers=1).replicates
    output = {"every": 5, "paths": 1, "band_replicates": 1}
    second = sr.run(source, workers=2, replicates=7, output=output).replicates
    assert first[:7].equals(second) and first["final_x"].nunique() == 12
    model = agent_model(source, replicate=5)
    model.run_model()
    assert model.state == {"x": first["final_x"][5], "y": first["final_y"][5]}


def test_a_threshold_is_met_between_steps():
    result = sr.run("lke", threshold=3, **SMALL | {"step": 10, "replicates": 60})
    table = result.replicates
    assert ((table["min_y"] <= 3) == (table["outcome"] == "lost")).all()
    assert ((table["lost_y"] < 10) & (table["heads_y"] > 3)).any()
    assert result.points[0]["leaves_ode"] is False


def test_options_that_leave_the_ode_say_so():
    agents = LIFE | {"starvation": 0.5, "heritable": {"c": {"sd": 0.1}}}
    with pytest.warns(sr.StoichriskWarning, match="starvation and heritable variation in c"):
        result = sr.run("lke", agents=agents, **SMALL)
    assert result.points[0]["leaves_ode"] is True
    assert {"starved", "trait_c"} <= set(result.replicates)
    assert result.replicates["imbalance"].max() < 1e-5


@pytest.mark.parametrize(
    ("model", "options", "share"),
    [("lke", {}, 0.5), ("co2_closed", {}, 0.75), ("co2_closed", {"respired_fraction": 0.2}, 0.2)],
)
def test_the_respired_share_is_reported(model, options, share):
    point = point_of(sr.scenario(model, agents=LIFE, options=options, **SMALL), 0)
    reported = sampler_for(point).remarks.agents["respired_fraction"]
    assert reported == pytest.approx(share)


def test_a_subclass_runs_in_an_ensemble_but_never_from_a_file(tmp_path):
    with pytest.warns(sr.StoichriskWarning, match="alone does not repeat"):
        point = sr.run("lke", agents={"agent": Frail}, out=tmp_path, **SMALL).points[0]
    assert (point["risk"], point["agents"]["agent"], point["leaves_ode"]) == (1, "Frail", None)
    with pytest.raises(sr.InputError, match="another scenario"):
        sr.run("lke", agents={"agent": Frail}, out=tmp_path, **SMALL)
    with pytest.raises(sr.InputError, match="never imports code"):
        sr.run("lke", agents={"agent": f"{__name__}.Frail"}, **SMALL)


def test_work_can_be_sent_to_another_process():
    point = point_of(sr.scenario("lke", agents={"agent": Grazer}, **SMALL), 0)
    sampler = sampler_for(point)
    here, there = (
        s.simulate(p, s.plan, p.key(), np.arange(3), True).paths
        for s, p in ((sampler, point), pickle.loads(pickle.dumps((sampler, point))))
    )
    np.testing.assert_array_equal(here, there)


def test_failed_and_unfinished_replicates_are_not_survivors():
    point = point_of(sr.scenario("lke", **SMALL | {"volume": 2}), 0)
    sampler, numbers = sampler_for(point), np.arange(3)
    *flows, death = point.model.flows
    negative = replace(death, rate=death.rate * (3 - sp.Symbol("t")))
    broken = replace(point, model=replace(point.model, flows=(*flows, negative)))
    for case, plan, status in (
        (broken, sampler.plan, Status.FAILED),
        (point, replace(sampler.plan, budget=2), Status.UNFINISHED),
    ):
        found = sampler.simulate(case, plan, point.key(), numbers, True)
        assert (found.status == status).all() and risk_of(found, "y")["risk_high"] == 1
        assert np.isnan(found.final).all() and np.isfinite(found.paths[:, 0]).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("lke_map", {}, "a map"),
        ("lke", {"mass": {"y": 0}, "pool": "x"}, "mass of 0"),
        ("lke", {"volume": 1e6}, "at most 1,000,000"),
        ("lke", {"volume": 1000, "replicates": 100_000}, "CPU time"),
        ("lke", {"noise": {"theta": {"sd": 0.001, "correlation_time": 1}}}, "mass balance"),
        ("stage_structured", {"agents": LIFE}, "fixed mass"),
        ("lke", {"agents": {"starvation": 0.5}}, "life_history = true"),
        ("lke", {"agents": LIFE | {"newborn": 1}}, r"agents\.newborn"),
        ("lke", {"agents": {"heritable": {"c": {}}}}, "sd or mutation"),
        ("lke", {"agents": {"heritable": {"thet": {"sd": 0.1}}}}, "mean 'theta'"),
        ("lke", {"agents": {"heritable": {"K": {"sd": 0.1}}}}, "crowding"),
        ("lke", {"agents": {"heritable": {"P": {"sd": 0.1}}}}, "shared pools"),
        ("lke", {"agents": {"agent": dict}}, "subclass"),
    ],
)
def test_what_does_not_fit_is_refused(model, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.run(model, **SMALL | options)


def test_a_mesa_model_is_one_replicate_of_one_point():
    with pytest.raises(sr.InputError, match="one point"):
        agent_model("lke", sweep={"volume": [1, 2]})
    with pytest.raises(sr.InputError, match="replicate = -1"):
        agent_model("lke", replicate=-1)
    model = agent_model("lke", days=3)
    again = agent_model(model.source)
    model.run_model(), again.run_model()
    assert model.state == again.state
