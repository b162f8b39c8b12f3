"""The Mesa model: its balances, its hooks and its data collector."""

import gc
import math
import weakref

import mesa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.api.mesa_model import Grazer, agent_model

LIFE = {"life_history": True}
UNFED = {"parameters": {"c": 0}, "seed": 1}


def assert_balanced(model):
    for entry in model.ledger().values():
        exchanged = entry["gained"] + entry["lost"]
        slack = 1e-12 * entry["due"] + (1e-5 * (entry["due"] + exchanged) if exchanged else 0)
        assert entry["held"] == pytest.approx(entry["due"], rel=0, abs=slack)
    assert min(model._shared["density", name] for name in model.pools) > -1e-15  # before any cut
    assert sum(model.heads.values()) == len(model.agents)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    name=st.sampled_from(["knife_edge_full", "p_loading", "co2_closed"]),
    biology=st.sampled_from([{}, LIFE | {"starvation": 0.7}]),
    cell=st.sampled_from([2e-8, 1e-4, 1e-2]),
    volume=st.floats(0.05, 1.5),
    light=st.floats(0.2, 3),
    share=st.floats(0, 1),
    seed=st.integers(0, 1000),
)
def test_every_path_balances(name, biology, cell, volume, light, share, seed):
    model = agent_model(
        name,
        agents=biology | {"heritable": {"theta": {"sd": 0.3, "mutation": 0.1}}},
        catastrophes=[
            {"pool": pool, "rate": 0.05, "share": share * most}
            for pool, most in {"x": 1, "y": 1, "p": 0.9}.items()
        ],
        parameters={"K": light},
        mass={"x": cell},
        volume=volume,
        days=24,
        step=1,
        seed=seed,
    )
    while model.running:
        model.step()
        assert_balanced(model)


@pytest.mark.parametrize("biology", [{}, LIFE | {"starvation": 0.8}])
def test_a_grazer_with_its_own_quota_takes_its_nutrient_along(biology):
    strikes = [{"pool": "H", "rate": 0.3, "share": 0.9}]
    model = agent_model("variable_grazer_quota", agents=biology, catastrophes=strikes, seed=1)
    while model.heads["H"]:
        model.step()
        assert_balanced(model)
    assert model.pools["p_H"] == 0


def test_the_ledger_books_what_is_fixed_and_what_is_lost():
    # At its capacity and uneaten, the producer fixes b K a day and loses as much.
    start = {"x": 0.75, "y": 0.2}
    model = agent_model("lke", initial=start, mass={"x": 0}, days=4, **UNFED)
    model.run_model()
    carbon = model.ledger()["carbon"]
    assert carbon["gained"] == pytest.approx(1.2 * 0.75 * 4)
    assert carbon["lost"] == pytest.approx(1.2 * 0.75 * 4 + 0.01 * model.deaths["grazer death"])


def test_rounding_does_not_grow_into_phantom_carbon():
    model = agent_model("wkl", agents=LIFE, days=800, seed=1)
    model.run_model()
    assert model.state["y"] == pytest.approx(sum(a.carbon for a in model.agents), rel=1e-10)
    assert model.state["y"] > 0


def test_it_is_a_mesa_model_with_a_data_collector():
    model = agent_model(
        "knife_edge_full",
        agents=LIFE,
        days=10.2,
        step=0.5,
        seed=1,
        model_reporters={"adults": lambda m: len(m.agents.select(lambda a: a.mature))},
        agent_reporters={"carbon": "carbon", "age": "age"},
    )
    assert isinstance(model, mesa.Model) and len(model.agents) == 25
    model.run_model()
    table = model.datacollector.get_model_vars_dataframe()
    bodies = model.datacollector.get_agent_vars_dataframe()["carbon"].groupby(level=0)
    assert list(table) == ["day", "x", "y", "Q", "heads_y", "adults", "lost"]
    assert list(table["day"]) == [*np.arange(21) / 2, 10.2]
    np.testing.assert_allclose(bodies.sum(), table["y"])
    assert list(bodies.size()) == list(table["heads_y"])
    assert 0 < table["adults"].iloc[-1] < table["heads_y"].iloc[-1]
    model.step()
    assert model.day == pytest.approx(10.7)


def test_only_adults_breed_and_only_from_their_surplus():
    class Watched(Grazer):
        def reproduce(self):
            before, newborn = self.carbon, super().reproduce()
            assert self.mature and self.carbon >= 0.01
            assert (newborn.carbon, before - self.carbon) == pytest.approx((0.001, 0.001))
            assert newborn.parent is self and newborn.age == 0 and not newborn.mature
            return newborn

    model = agent_model("lke", agent=Watched, agents=LIFE | {"newborn": 0.1}, days=30, seed=1)
    model.run_model()
    assert any(agent.parent and agent.mature for agent in model.agents)


@pytest.mark.parametrize("frail", [3.0, 300.0])
def test_each_agent_dies_at_its_own_rate(frail):
    class Uneven(Grazer):
        def __init__(self, model):
            super().__init__(model)
            self.mortality = [0.0, 1.0, frail][self.unique_id % 3]

    model = agent_model("lke", agent=Uneven, volume=120, days=2, step=2, **UNFED)
    model.run_model()
    for factor in (0.0, 1.0, frail):
        chance = math.exp(-0.5 * factor)
        alive = sum(agent.mortality == factor for agent in model.agents)
        assert abs(alive - 1000 * chance) <= 4 * math.sqrt(1000 * chance * (1 - chance)) + 1e-9


def test_overrides_can_cancel_events_and_step_can_kill():
    class Clockwork(Grazer):
        def reproduce(self):
            return None

        def die(self, cause="removed"):
            if cause == "old age":
                super().die(cause)

        def step(self):
            if self.age >= 5:
                self.die("old age")

    model = agent_model("knife_edge_full", agent=Clockwork, days=6, step=1, seed=1)
    model.run_model()
    assert list(model.datacollector.get_model_vars_dataframe()["heads_y"]) == [25] * 5 + [0] * 2
    assert model.deaths == {"old age": 25}
    assert_balanced(model)


def test_agents_can_be_added_while_the_producer_can_pay_and_removed():
    model = agent_model("knife_edge", seed=1)
    with pytest.raises(sr.InputError, match="too little to spare"):
        Grazer.create_agents(model, 1000)
    assert model.heads["y"] == math.floor((0.05 - 0.0038 * 0.5) / 0.03 / 0.01)
    assert next(iter(model.agents)).reproduce() is None
    assert_balanced(model)
    model.remove_all_agents()
    assert model.pools == pytest.approx({"x": 0.5, "y": 0, "p": 0.05})


def test_bad_values_from_a_subclass_are_refused():
    agent = next(iter(agent_model("lke", seed=1).agents))
    for value in (-1.0, math.nan, "2"):
        with pytest.raises(sr.InputError, match="mortality"):
            agent.mortality = value
    with pytest.raises(sr.InputError, match=r"Grazer\.varying"):
        agent.set_trait("c", 2)


def test_an_ensemble_keeps_no_finished_model():
    seen = weakref.WeakSet()

    class Noted(Grazer):
        def __init__(self, model):
            super().__init__(model)
            seen.add(model)

    with pytest.warns(sr.StoichriskWarning):
        sr.run("lke", method="agents", agents={"agent": Noted}, days=1, replicates=20, seed=1)
    gc.collect()
    assert not seen
