"""Every equilibrium, eigenvalue and bifurcation that the papers report, as recomputed."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from stoichrisk.deterministic.bifurcation import bifurcate, bifurcation_curves
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.model.catalogue import MODELS

CLAIMS = json.loads((Path(__file__).parents[1] / "reference/published.json").read_text())["claims"]
RANGES = {
    "K": (0.05, 5),
    "P": (0.005, 0.2),
    "c": (0.002, 2),
    "r": (-0.05, 1.5),
    "T_C": (5, 410),
    "T_P": (0.0005, 0.06),
}
SEARCHED = {"wkl": (0.01, 2), "co2_closed": (0.05, 4), "zimmermann": (0.101, 3)}
# Listed as unstable, but the source calls it stable, it is the attractor of zimmermann-outcome-10,
# and the grazer cannot invade below r = 0.14167 (zimmermann-bifurcation-06).
CORRECTED = {"zimmermann-equilibrium-10": "grazer_free_stable"}


def claims(kind, keep=lambda claim: True):
    found = [claim for claim in CLAIMS if claim["kind"] == kind and keep(claim)]
    return pytest.mark.parametrize("claim", found, ids=[claim["id"] for claim in found])


def close(found, claim):
    wanted = np.array(claim["value"])
    return np.shape(found) == wanted.shape and np.allclose(found, wanted, 0, claim["tolerance"])


def span(claim, name):
    low, high = RANGES[name]
    parameter = MODELS[claim["model"]].parameter(name)
    return name, low if low > parameter.low else 0.01, high


@cache
def shared(model, parameters, name, low, high, cycles):
    return bifurcate(MODELS[model], dict(parameters), name, low, high, cycles=cycles)


def diagram(claim):
    parameters, cycles = tuple(claim["parameters"].items()), claim["type"] == "fold_of_cycles"
    return shared(claim["model"], parameters, *span(claim, claim["parameter"]), cycles)


def in_one_parameter(claim):
    return isinstance(claim["parameter"], str) and claim["type"] not in ("none", "formula_only")


@claims("equilibrium")
def test_equilibrium(claim):
    found = equilibria(MODELS[claim["model"]], claim["parameters"])
    if claim["type"] == "all_coexistence":
        inside = [point for point in found if point.kind == "coexistence"]
        assert close([list(point.state.values()) for point in inside], claim)
        if inside:
            assert f"counts: {[point.unstable for point in inside]}" in claim["note"]
        return
    (point,) = [point for point in found if close(list(point.state.values()), claim)]
    kind = CORRECTED.get(claim["id"], claim["type"])
    assert kind in (point.kind, f"{point.kind}_{point.stability}")


@claims("eigenvalues")
def test_eigenvalues(claim):
    found = equilibria(MODELS[claim["model"]], claim["parameters"])
    (point,) = [p for p in found if np.allclose(list(p.state.values()), claim["state"], 0, 1e-6)]
    assert point.kind == claim["type"]
    assert close([[value.real, value.imag] for value in point.eigenvalues], claim)


@claims("bifurcation", in_one_parameter)
def test_special_point(claim):
    found = diagram(claim)
    minor = claim["type"] in ("switch", "switch_grazer_free", "neutral_saddle")
    listed = found.to_json()["events" if minor else "bifurcations"]
    (event,) = [e for e in listed if e["type"] == claim["type"] and close(e["value"], claim)]
    if "global_type" in claim or claim["note"].startswith("Off the cycle"):
        assert event["global_type"] == claim.get("global_type")
    if minor:
        assert not any(close(event.value, claim) for event in found.bifurcations)
    assert found.warnings == ()


@claims("bifurcation", lambda claim: claim["type"] == "formula_only")
def test_only_the_largest_root_of_the_formulas_is_a_bifurcation(claim):
    values = np.array([event.value for event in diagram(claim).bifurcations])
    met = [v for v in claim["value"] if (abs(values - v) <= claim["tolerance"]).any()]
    assert met == [max(claim["value"])]


@claims("bifurcation", lambda claim: claim["type"] == "none")
def test_no_bifurcation(claim):
    model = claim["model"]
    found = bifurcate(MODELS[model], claim["parameters"], claim["parameter"], *SEARCHED[model])
    assert found.bifurcations == found.warnings == ()
    assert ("coexistence" in set(found.equilibria["kind"])) != ("No coexistence" in claim["note"])


@claims("bifurcation", lambda claim: isinstance(claim["parameter"], list))
@pytest.mark.slow
def test_point_in_two_parameters(claim):
    first, second = (span(claim, name) for name in claim["parameter"])
    found = bifurcation_curves(MODELS[claim["model"]], claim["parameters"], first, second)
    points = found.to_json()["points"]
    assert sum(p["type"] == claim["type"] and close(p["value"], claim) for p in points) == 1
    assert "generalised_hopf" not in {point["type"] for point in points}
    assert found.warnings == ()
