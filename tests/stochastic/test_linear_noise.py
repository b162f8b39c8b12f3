"""The linear-noise approximation against closed forms, and the kernels against it."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.stochastic.linear_noise import bends, covariances
from stoichrisk.stochastic.propensities import jacobians, mean_derivatives, rates_at

PLAIN = {"progress": False, "workers": 1, "analysis": {"troughs": False, "attractors": False}}
STABLE = {"b": 1.1, "K": 0.6, "c": 0.9, "a": 0.3, "e": 0.7, "d": 0.28}
MASS = {"x": 2e-3, "y": 5e-3}


def microcosm(model, **options):
    return base_point(sr.scenario(model, **options)).microcosm


def stationary(volume):
    """The Rosenzweig-MacArthur equilibrium and its covariance, typed from the equations."""
    b, capacity, c, a, e, d = STABLE.values()
    x = a * d / (e * c - d)
    y = b * (1 - x / capacity) * (a + x) / c
    eaten, slope = c * x / (a + x), c * a / (a + x) ** 2
    jacobian = np.array([[b - 2 * b * x / capacity - slope * y, -eaten], [e * slope * y, 0.0]])
    noise = np.diag([2 * b * x * MASS["x"], 2 * d * y * MASS["y"]]) / volume
    return {"x": x, "y": y}, solve_continuous_lyapunov(jacobian, -noise)


def test_a_starving_grazer_has_the_binomial_variance():
    times = np.linspace(0, 12, 7)
    starving = microcosm("lke", initial={"x": 0, "y": 0.2}, parameters={"d": 0.3}, volume=5)
    alive = np.exp(-0.3 * times)
    expected = 100 * alive * (1 - alive) * (0.01 / 5) ** 2
    assert covariances(starving, times)[:, 1, 1] == pytest.approx(expected, rel=1e-3)


def test_the_covariance_settles_at_the_lyapunov_solution():
    state, expected = stationary(50)
    settled = microcosm(
        "rosenzweig_macarthur", parameters=STABLE, initial=state, mass=MASS, volume=50
    )
    assert covariances(settled, np.array([0, 400.0]))[1] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("method", "volume", "count"),
    [("leap", 1e4, 20_000), ("leap", 8, 20_000), ("langevin", 1e4, 20_000), ("exact", 8, 2000)],
)
def test_the_stationary_covariance_matches_the_lyapunov_equation(method, volume, count):
    state, expected = stationary(volume)
    result = sr.run(
        "rosenzweig_macarthur",
        parameters=STABLE,
        initial=state,
        mass=MASS,
        volume=volume,
        days=100,
        method=method,
        replicates=count,
        seed=3,
        **PLAIN,
    )
    found = np.cov(result.replicates[["final_x", "final_y"]].T)
    se = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / count)
    finite_size = 0.4 / volume * np.abs(expected)
    assert (np.abs(found - expected) < 4 * se + finite_size).all()


def test_a_very_stiff_pool_leaves_the_populations_alone():
    times = np.linspace(0, 40, 5)
    fast, faster = (
        covariances(microcosm("co2_open", parameters={"alpha": alpha}), times)[:, :2, :2]
        for alpha in (1e3, 1e6)
    )
    assert faster == pytest.approx(fast, rel=0.01)


def test_kinks_do_not_make_the_answer_depend_on_the_times_asked_for():
    cycling = microcosm("knife_edge_capped")
    few, many = (covariances(cycling, np.linspace(0, 100, n))[-1] for n in (2, 138))
    assert few == pytest.approx(many, rel=0.01)


def test_the_jacobian_on_a_kink_is_one_of_the_flow():
    """Zimmermann's grazer sheds in proportion to its size, so scaling it scales its rates."""
    system = microcosm("zimmermann", initial={"c": 0.031 * 0.25})
    amounts, grazer = system.solved_amounts([0.0]), [1, 4]
    derivatives = mean_derivatives(system, rates_at(system, amounts))[grazer, 0]
    jacobian = jacobians(system, amounts)[0][np.ix_(grazer, grazer)]
    assert jacobian @ amounts[grazer, 0] == pytest.approx(derivatives, rel=1e-4)


def test_running_along_a_kink_is_told_from_crossing_one():
    times = np.linspace(0, 100, 101)
    along, across = microcosm("zimmermann", volume=1e3), microcosm("knife_edge", volume=1e6)
    assert bends(along, times, covariances(along, times)).mean() > 0.1
    assert bends(across, times, covariances(across, times)).mean() < 0.03
