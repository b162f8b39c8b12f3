"""The definitions against the published equations, and the rules that the engines rely on."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS, find_model
from stoichrisk.model.values import initial_state, parameter_values, value_of
from tests.deterministic.sampling import ORDINARY, feasible_points, path, with_pools
from tests.model import published_equations

ROOT = Path(__file__).parents[2]
PUBLISHED = json.loads((ROOT / "tests/reference/published.json").read_text())

every_model = pytest.mark.parametrize("model", ORDINARY.values(), ids=MODELS)


@every_model
def test_derived_equations_are_the_published_ones(model):
    for point in feasible_points(model, 150):
        derived = [value_of(rate, point) for rate in model.equations.values()]
        typed = getattr(published_equations, model.id)(SimpleNamespace(**point))
        np.testing.assert_allclose(derived, typed, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("name", ["lke_map", "khe_map", "two_grazers_map"])
def test_a_generation_multiplies_by_the_exponential_of_the_rate(name):
    model = MODELS[name]
    start = initial_state(model, model.defaults)
    rates = getattr(published_equations, name)(SimpleNamespace(**model.defaults, **start))
    expected = [x * np.exp(rate / x) for x, rate in zip(start.values(), rates, strict=True)]
    np.testing.assert_allclose(trajectory(model, model.defaults, start, [1])[0], expected, 1e-12)


@pytest.mark.parametrize("name", PUBLISHED["states"])
def test_names_and_defaults_are_the_published_ones(name):
    extra = {"l_x": 0} if name == "wkl" else {}
    assert list(MODELS[name].state_names) == PUBLISHED["states"][name]
    assert MODELS[name].defaults == PUBLISHED["defaults"][name] | extra


def test_values_without_a_source_are_marked_as_our_own():
    for name in MODELS.keys() - PUBLISHED["states"].keys() | {"rosenzweig_macarthur"}:
        assert all(parameter.own for parameter in MODELS[name].parameters), name
    assert [p.name for p in MODELS["p_loading"].parameters if p.own] == ["rho", "P_in"]


CLOSED = [(m, b) for m in MODELS.values() for b in m.balances if b.remainder]


@pytest.mark.parametrize(
    ("model", "balance"), CLOSED, ids=[f"{m.id}-{b.element}" for m, b in CLOSED]
)
def test_every_flow_of_a_closed_system_conserves_symbolically(model, balance):
    for flow in model.ode_flows:
        change = sum(share * flow.changes.get(pool, 0) for pool, share in balance.content.items())
        assert sp.expand(change) == 0, flow.name


@every_model
def test_flows_have_the_shape_that_the_jump_process_needs(model):
    parameters = set(map(sp.Symbol, model.defaults))
    balanced = {name for balance in model.balances for name in balance.content}
    assert len({flow.name for flow in model.flows}) == len(model.flows)
    assert all(pool.living or pool.name in balanced for pool in model.pools)
    assert all(p.release or p.name in model.remainders for p in model.pools if p.carrier)
    channels = [flow for flow in model.flows if any(model.pool(n).living for n in flow.changes)]
    for flow in model.flows:
        assert sum(model.pool(name).living for name in flow.changes) <= 1 + (
            flow.kind == "transition"
        )
        assert all(sp.S(change).free_symbols <= parameters for change in flow.changes.values())
    for point in feasible_points(model, 30):
        point = with_pools(model, point)
        if all(point[pool.name] >= value_of(pool.floor, point) for pool in model.pools):
            assert all(value_of(flow.rate, point) >= 0 for flow in channels)
    refilled = set(model.stages) if model.id.startswith("stage_") else set()
    assert model.absorbing == {pool.name for pool in model.living} - refilled


@every_model
def test_along_the_default_solution_no_flow_is_negative_and_no_floor_binds(model):
    states = path(model, 60)
    for row in zip(*states.values(), strict=True):
        point = with_pools(model, model.defaults | dict(zip(states, row, strict=True)))
        assert min(value_of(flow.rate, point) for flow in model.flows) > -1e-12
        assert all(point[pool.name] > value_of(pool.floor, point) - 1e-12 for pool in model.pools)
    if all(parameter.own for parameter in model.parameters):
        assert min(states[p.name].min() for p in model.living if states[p.name][0]) > 0.015


@every_model
def test_a_model_survives_pickling_and_a_start_without_producers(model):
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.flows, copy.equations) == (model.flows, model.equations)
    absent = {pool.name: 0 for pool in model.living if pool.role == "producer"}
    states = path(model, 40, absent)
    assert all((states[name] == 0).all() for name in absent)
    grazers = sum(states[name] for name in model.stages)
    assert grazers[-1] < grazers[0] / 10


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("knife_edge_full", {"Q_max": 0.0038}, "q must be below Q_max"),
        ("stage_structured", {"theta_a": 0.061}, r"theta_a must be at most 2\*theta_j"),
        ("khe_reduced", {"D": 1.5}, "D = 1.5, mu_m = 1.2 is not allowed"),
        ("muller", {"gamma_mp": 40}, "more phosphorus than it eats"),
    ],
)
def test_parameters_that_do_not_fit_together_are_refused(name, given, message):
    with pytest.raises(InputError, match=message):
        parameter_values(MODELS[name], given)


def test_an_unknown_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'knife_edge'"):
        find_model("knife-edge")
