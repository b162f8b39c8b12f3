"""An attractor is either drawn or named in a warning."""

import re

import numpy as np
import pytest

from stoichrisk.analysis.figures.bifurcation import bifurcation_figure
from stoichrisk.deterministic.bifurcation import bifurcate, search
from stoichrisk.deterministic.catalogue import MODELS
from tests.deterministic.known_systems import RICKER, network, x, y
from tests.deterministic.known_systems import mu as attack

FOOD_CHAIN = MODELS["food_chain"]
HASTINGS_POWELL = {"b": 1, "P": 1, "e_y": 1, "e_z": 1, "c_y": 5 / 3, "a_y": 1 / 3, "d_y": 0.4} | {
    "c_z": 0.05,
    "a_z": 0.5,
    "d_z": 0.01,
}


def stable_periods(diagram, value):
    segments = diagram.cycles[diagram.cycles["stable"]].groupby("segment")
    ordered = (rows.sort_values("value") for _, rows in segments)
    inside = (rows for rows in ordered if rows["value"].min() <= value <= rows["value"].max())
    return [np.interp(value, rows["value"], rows["period"]) for rows in inside]


def is_named(diagram, value, what):
    text = " ".join(warning for warning in diagram.warnings if what in warning)
    stretches = re.findall(r"([\d.]+) to ([\d.]*\d)", text)
    return any(float(low) <= value <= float(high) for low, high in stretches)


def test_the_chaos_of_a_map_is_drawn_and_named():
    found = bifurcate(RICKER, {}, "mu", 1.5, 2.8)
    assert is_named(found, 2.75, "chaos") and not is_named(found, 1.9, "chaos")
    assert found.attractors["value"].min() == pytest.approx(2, abs=0.02)
    assert {row["motion"] for row in found.to_json()["attractors"]} == {"cycle", "chaotic"}


def test_an_origin_that_attracts_from_one_side_is_drawn_and_named():
    predation = (attack * x * y / (x + y), {"x": -1, "y": 0.7})
    model = network((x - x**2 / 100, {"x": 1}), predation, (0.3 * y, {"y": -1}))
    found = bifurcate(model, {}, "mu", 1.5, 3)
    assert not found.bifurcations and not found.equilibria["stable"].any()
    assert is_named(found, 2, "an equilibrium") and (found.attractors["x_max"] == 0).all()
    labels = {line.get_label() for line in bifurcation_figure(found, log=True).axes[0].lines}
    assert "equilibrium, simulated" in labels


def test_a_branch_that_was_missed_is_noticed(monkeypatch):
    monkeypatch.setattr(search.CycleTracer, "follow", lambda *_: None)
    found = bifurcate(MODELS["rosenzweig_macarthur"], {}, "K", 0.3, 1)
    assert is_named(found, 0.8, "a cycle") and not is_named(found, 0.4, "a cycle")


def test_the_food_chain_has_a_doubled_cycle_beside_its_equilibrium():
    found = bifurcate(FOOD_CHAIN, {}, "K", 0.975, 0.983)
    assert stable_periods(found, 0.98) == [pytest.approx(339.6, abs=0.1)]
    assert found.equilibria["stable"].any()


def test_no_branch_is_another_run_twice():
    found = bifurcate(FOOD_CHAIN, HASTINGS_POWELL, "K", 0.87, 0.91)
    (event,) = found.bifurcations
    assert (event.type, event.value) == ("period_doubling", pytest.approx(0.897774, abs=1e-5))
    (single,), (double,) = stable_periods(found, 0.88), stable_periods(found, 0.905)
    assert single < 100 and 190 < double < 200
    assert found.cycles.query("period > 150")["value"].min() == event.value


@pytest.mark.slow
def test_the_whole_diagram_of_the_food_chain():
    found = bifurcate(FOOD_CHAIN, {}, "K", 0.1, 2.5)
    assert stable_periods(found, 0.98) == [pytest.approx(339.6, abs=0.1)]
    assert is_named(found, 1.02, "chaos")
    assert "chaotic" in list(found.attractors.query("0.99 < value < 1.05")["motion"])


@pytest.mark.slow
def test_the_whole_diagram_of_hastings_and_powell():
    found = bifurcate(FOOD_CHAIN, HASTINGS_POWELL, "K", 0.5, 1.1)
    assert [len(stable_periods(found, value)) for value in (0.78, 0.83, 0.88)] == [1, 1, 1]
    events = [(event.type, round(event.value, 4)) for event in found.bifurcations]
    assert ("period_doubling", 0.9454) in events
    assert "transcritical_of_cycles" not in dict(events)
    for value in np.arange(0.956, 1.005, 0.004):
        assert is_named(found, value, "simulation") or stable_periods(found, value)
