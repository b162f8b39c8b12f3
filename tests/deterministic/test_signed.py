"""ODEs whose states go below 0, or whose rates jump at a threshold."""

import math

import numpy as np
import pytest

import stoichrisk as sr


def ode(starts, parameters=None, **equations):
    return sr.define_model("ode", parameters=parameters or {}, pools=starts, equations=equations)


FITZHUGH = ode({"v": 0.5, "w": 0.1}, {"I": 0.5}, v="v - v^3/3 - w + I", w="0.08*(v + 0.7 - 0.8*w)")


def test_an_oscillator_passes_through_zero():
    with pytest.warns(sr.StoichriskWarning, match="below 0"):
        found = sr.solve(ode({"x": 0, "y": 2e-6}, x="y", y="-x"), days=20)
    np.testing.assert_allclose(found.table["x"], 2e-6 * np.sin(found.table.index), atol=1e-14)
    assert found.attractor.period == pytest.approx(2 * math.pi)
    assert found.attractor.min["x"] == pytest.approx(-2e-6)


def test_hopf_points_and_equilibria_at_negative_states():
    """The trace 1 - v^2 - 0.064 is 0 at the Hopf points."""
    v = np.array([-1, 1]) * math.sqrt(1 - 0.064)
    currents = (v + 0.7) / 0.8 - v + v**3 / 3
    diagram = sr.bifurcate(FITZHUGH, "I", 0.0, 2.0, cycles=False)
    assert [event.value for event in diagram.bifurcations] == pytest.approx(currents)
    assert [event.state["v"] for event in diagram.bifurcations] == pytest.approx(v)
    assert diagram.equilibria["v"].min() == pytest.approx(-1.199408, abs=1e-5)
    assert list(sr.equilibria(FITZHUGH, parameters={"I": 0})["v"]) == pytest.approx([-1.199408])


def test_a_start_below_zero():
    model = ode({"x": -1}, x="-x")
    with pytest.warns(sr.StoichriskWarning, match="below 0"):
        assert sr.solve(model, initial={"x": -2}, days=1).final["x"] == pytest.approx(-2 / math.e)
    with pytest.raises(sr.InputError, match="x starts below 0"):
        sr.run(model)


def test_a_fixed_quota_has_a_fold():
    model = ode({"N": 50}, {"h": 10}, N="N*(1 - N/100) - h")
    (fold,) = sr.bifurcate(model, "h", 1, 40, cycles=False).bifurcations
    assert (fold.type, fold.value, fold.state["N"]) == ("fold", *map(pytest.approx, (25, 50)))
    assert sr.solve(model).final["N"] == pytest.approx(50 + math.sqrt(1500))


def test_a_fall_without_bound_is_no_equilibrium():
    with pytest.warns(sr.StoichriskWarning, match="below 0"):
        found = sr.solve(ode({"N": 3}, N="N - 5"), days=3)
    assert found.final["N"] == pytest.approx(5 - 2 * math.exp(3))
    assert found.attractor.kind == "undetermined" and "falls without" in found.attractor.note


def test_a_solution_slides_along_a_threshold():
    found = sr.solve(ode({"N": 50}, N="N*(1 - N/100) - 30*(N > 20)"), days=30)
    assert [found.final["N"], found.attractor.min["N"]] == pytest.approx([20, 20], rel=1e-5)


def test_a_run_refuses_a_continuous_pool_that_goes_negative():
    pools = {"N": 5, "C": {"role": "nutrient", "start": 1}}
    with pytest.raises(sr.InputError, match="continuous pool C below 0"):
        sr.run(ode(pools, N="-0.1*N", C="-N"))
