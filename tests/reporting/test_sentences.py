"""What is said of the ODE is true of its head counts, within the horizon."""

import math

import pytest

import stoichrisk as sr
from stoichrisk.reporting.sentences import answer

QUICK = {"replicates": 200, "seed": 1, "workers": 1}
LOGISTIC = """
parameters = { b = 1.0, d = 0.5, K = 100 }
pools = { N = { role = "species", start = 20 } }
flows = [
  { name = "birth", rate = "b * N", changes = { N = 1 } },
  { name = "death", rate = "d * N + N^2 / K", changes = { N = -1 } },
]
"""


@pytest.fixture
def logistic(tmp_path):
    (tmp_path / "logistic.toml").write_text(LOGISTIC)
    return sr.load_model(tmp_path / "logistic.toml")


def test_forcing_after_the_horizon_causes_no_loss():
    late = {"d": {"kind": "step", "to": 0.7, "at": 500}}
    result = sr.run("lke", forcing=late, volume=0.3, **QUICK)
    point = result.points[0]
    assert point["attractor"]["kind"] == "grazer_extinction" and point["ode"]["cause"] == "noise"
    assert point["lost_by"] == {"ode": 0, "noise": point["lost"]} and point["lost"] > 0
    assert "In the ODE it falls no lower than" in answer(result) and "day 500" in answer(result)


def test_an_equilibrium_of_a_tenth_of_an_animal_does_not_persist(logistic):
    result = sr.run(logistic, parameters={"K": 0.2}, days=30, **QUICK)
    assert result.points[0]["ode"]["cause"] == "trough under threshold"
    assert "persist" not in answer(result) and "as low as 0.1 " in answer(result)


@pytest.mark.parametrize(("days", "cause"), [(4, "noise"), (20, "deterministic")])
def test_a_decline_is_the_cause_only_if_it_gets_there_in_time(logistic, days, cause):
    result = sr.run(logistic, parameters={"b": 0, "K": 1e12}, days=days, **QUICK)
    ode = result.points[0]["ode"]
    assert ode["cause"] == cause
    if cause == "noise":
        assert "2.71 individuals in that time, and dies out only later" in answer(result)
    else:
        assert ode["lost_on"] == pytest.approx(2 * math.log(40), abs=0.02)
        assert "below half an individual on day 7.38, on its way to extinction" in answer(result)


def test_a_sweep_speaks_of_the_points_that_the_ode_keeps(logistic):
    text = answer(sr.run(logistic, sweep={"K": [0.2, 10, 100]}, days=30, **QUICK))
    assert "at the one point of 3 where the ODE itself" in text and "with K at 10," in text
    assert "persists at an equilibrium" in text
