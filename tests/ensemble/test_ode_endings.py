"""A jump process has a risk even where its ODE runs out, or has no solution."""

import math

import pytest

import stoichrisk as sr
from stoichrisk.reporting.sentences import answer

OPTIONS = {"method": "exact", "replicates": 2000, "seed": 1, "workers": 1}


def population(start, *flows):
    flows = [{"rate": rate, "changes": {"N": change}} for rate, change in flows]
    return sr.define_model("few", pools={"N": {"role": "species", "start": start}}, flows=flows)


def assert_near(point, truth):
    assert abs(point["risk"] - truth) < 4 * math.sqrt(truth * (1 - truth) / point["replicates"])


def test_a_pool_that_runs_out_in_the_ode(tmp_path):
    """Two deaths, at the rates sqrt(2) and 1. The ODE is at 0 from day 2.83 on."""
    result = sr.run(population(2, ("sqrt(N)", -1)), days=4, **OPTIONS)
    point, first = result.points[0], math.sqrt(2)
    assert_near(point, 1 - (first * math.exp(-4) - math.exp(-4 * first)) / (first - 1))
    assert point["ode"]["cause"] == "deterministic" and point["ode"]["ends_on"] is None
    assert sr.report(result, tmp_path / "report.html").exists()


def test_an_ode_that_blows_up_leaves_the_risk_and_says_so(tmp_path):
    """A start of 1.4 explodes in the ODE, but is one animal, who finds no mate."""
    model = population(1, ("N * max(0, N - 1) + 3 * N * min(1, max(0, N - 1))", 1), ("N", -1))
    with pytest.warns(sr.StoichriskWarning) as caught:
        result = sr.run(model, initial={"N": 1.4}, days=5, **OPTIONS)
    point = result.points[0]
    assert any("The ODE has no solution beyond day" in str(each.message) for each in caught)
    assert_near(point, 1 - math.exp(-5))
    assert 0 < point["ode"]["ends_on"] < 5 and "until the solution ends" in answer(result)
    assert sr.report(result, tmp_path / "report.html").exists()
