"""Equilibria and diagrams keep the totals that a model conserves without declaring them."""

import json
from dataclasses import replace

import pytest
import sympy as sp

from stoichrisk.deterministic.bifurcation import bifurcate, regime_map
from stoichrisk.deterministic.catalogue import MODELS
from stoichrisk.deterministic.equilibria import equilibria
from stoichrisk.deterministic.model import State
from stoichrisk.deterministic.values import initial_state
from tests.command import stoichrisk
from tests.deterministic.known_systems import mu, network, x, y, z

SIRS = """
[parameters]
beta = 0.3
g = 0.1
w = 0.01

[pools]
S = { role = "species", start = 990 }
I = { role = "species", start = 10 }
R = { role = "species", start = 0 }

[[flows]]
name = "infection"
rate = "beta * S * I / 1000"
changes = { S = -1, I = 1 }

[[flows]]
name = "recovery"
rate = "g * I"
changes = { I = -1, R = 1 }

[[flows]]
name = "waning"
rate = "w * R"
changes = { R = -1, S = 1 }
"""


@pytest.fixture
def sirs(tmp_path):
    (path := tmp_path / "sirs.toml").write_text(SIRS)
    return str(path)


def listed(diagram):
    return [(event.type, pytest.approx(event.value, rel=1e-6)) for event in diagram.bifurcations]


@pytest.mark.parametrize("susceptible", [990, 1990])
def test_an_epidemic_rests_at_the_total_of_its_start(sirs, susceptible):
    given = ("equilibria", sirs, "--set", f"initial.S={susceptible}", "--json")
    found, total = json.loads(stoichrisk(*given).out), susceptible + 10
    free, endemic = found["equilibria"]
    infected = (total - 1000 / 3) / 11
    assert [free[n] for n in "SIR"] == pytest.approx([total, 0, 0])
    assert [endemic[n] for n in "SIR"] == pytest.approx([1000 / 3, infected, 10 * infected])
    assert (free["stability"], endemic["stability"]) == ("unstable", "stable")
    assert len(endemic["eigenvalues"]) == 2 and found["totals"] == [f"I + R + S = {total}"]


def test_an_epidemic_has_its_threshold(sirs):
    given = ("bifurcate", sirs, "--parameter", "beta", "--range", "0.01", "0.5", "--json")
    found = json.loads(stoichrisk(*given).out)
    (event,) = found["bifurcations"]
    assert (event["type"], event["value"]) == ("transcritical", pytest.approx(0.1))
    assert found["warnings"] == []


def test_a_total_is_found_in_separate_flows_and_with_a_yield_that_varies():
    # x + y / mu stays at 1.5 + 1.5 / mu, and y invades when mu x exceeds 3.
    model = network((y * (3 / mu - x), {"x": 1}), (mu * x * y, {"y": 1}), (3 * y, {"y": -1}))
    found = bifurcate(model, {}, "mu", 0.2, 3)
    assert listed(found) == [("transcritical", 1.0)] and found.warnings == ()
    rows = found.equilibria
    assert list(rows["x"] + rows["y"] / rows["value"]) == pytest.approx(1.5 + 1.5 / rows["value"])


def test_a_total_follows_a_start_that_is_the_parameter():
    model = network((x * y, {"x": -1, "y": 1}), (2 * y, {"x": 1, "y": -1}))
    model = replace(model, states=(State("x", mu), State("y", 0.5)))
    assert listed(bifurcate(model, {}, "mu", 0.2, 3)) == [("transcritical", 1.5)]


def test_two_totals_hold_at_once():
    binding = network((x * y, {"x": -1, "y": -1, "z": 1}), (z, {"x": 1, "y": 1, "z": -1}))
    (point,) = equilibria(binding, {}, {"x": 3, "y": 4, "z": 0})
    assert list(point.state.values()) == pytest.approx([1, 2, 2])
    assert point.eigenvalues == pytest.approx([-4])


def test_cycles_at_a_conserved_total_form_a_branch():
    # The nutrient z is taken up by x, which y grazes.
    grazing = (x * y / (1 + x), {"x": -1, "y": 0.5, "z": 0.5})
    model = network((mu * x * z, {"x": 1, "z": -1}), grazing, (0.1 * y, {"y": -1, "z": 1}))
    found = bifurcate(model, {}, "mu", 0.1, 0.4, initial={"x": 0.5, "y": 0.5, "z": 1.5})
    assert found.warnings == () and found.cycles["stable"].all()
    assert found.cycles["value"].max() == 0.4


def test_a_total_with_quotas_is_conserved_once_the_throughflow_stops():
    model = MODELS["p_loading"]
    start = initial_state(model, model.defaults)
    total = start["x"] * start["Q"] + 0.03 * start["y"] + start["P_f"]
    found = equilibria(model, {"rho": 0.0})
    assert [point.kind for point in found][:2] == ["no_life", "grazer_free"]
    for point in found:
        state = point.state
        assert state["x"] * state["Q"] + 0.03 * state["y"] + state["P_f"] == pytest.approx(total)
        assert point.isolated


def test_a_regime_map_keeps_the_total():
    k = sp.Symbol("k")
    model = network((mu * x * y, {"x": -1, "y": 1}), (k * y, {"x": 1, "y": -1}))
    model = replace(model, parameters=(*model.parameters, replace(model.parameters[0], name="k")))
    found = regime_map(model, {}, ("mu", 0.1, 1), ("k", 0.5, 2), count=3, initial={"x": 0.5})
    endemic = 2 * found.grid["first"] > found.grid["second"]
    assert list(found.grid["regime"] == "equilibrium") == list(endemic)
    curve = found.curves.table
    assert len(curve) and list(curve["second"]) == pytest.approx(2 * curve["first"])
