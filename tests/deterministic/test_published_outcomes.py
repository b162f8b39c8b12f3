"""Every published claim about an attractor or a sensitivity."""

import json
from pathlib import Path

import pytest

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.sensitivity import sensitivity
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.values import parameter_values

PUBLISHED = json.loads((Path(__file__).parents[1] / "reference" / "published.json").read_text())


def claims(*kinds):
    return [pytest.param(c, id=c["id"]) for c in PUBLISHED["claims"] if c["kind"] in kinds]


def setting(claim):
    model, names = MODELS[claim["model"]], PUBLISHED["states"][claim["model"]]
    start = dict(zip(names, claim["initial"], strict=True))
    return model, parameter_values(model, claim["parameters"]), start


@pytest.mark.parametrize("claim", claims("outcome", "cycle"))
def test_attractor(claim):
    found, value = attractor(*setting(claim)), claim["value"]
    assert found.kind == value["outcome"]
    numbers = [found.period or 0, *found.min.values(), *found.max.values()]
    expected = [value.get("period", 0), *value.get("min", value.get("state"))]
    expected += value.get("max", value.get("state"))
    assert numbers == pytest.approx(expected, abs=claim["tolerance"], rel=0)
    assert numbers == pytest.approx(expected, abs=0, rel=1e-5)


@pytest.mark.parametrize("claim", claims("sensitivity"))
def test_sensitivity(claim):
    state, _, quantity = claim["type"].removesuffix("(200)").partition("_")
    since = 140 if quantity == "amplitude" else None
    table = sensitivity(*setting(claim), quantity or "state", since=since, names=claim["value"])
    found = table["period" if quantity == "period" else state].to_dict()
    assert found == pytest.approx(claim["value"], abs=claim["tolerance"], rel=0)
