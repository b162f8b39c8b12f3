from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import gammainc

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.integrate.limitation import limiting_factors
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.formats import define_model
from stoichrisk.model.symbolic import greatest
from stoichrisk.model.transforms.forcing import Ramp, Seasonal, Step, Table, forced
from stoichrisk.model.values import initial_state, parameter_values
from tests.deterministic.known_systems import RICKER, in_logarithms, mu, network, x, y, z
from tests.deterministic.sampling import ORDINARY
from tests.model import published_equations

FLOWS = [name for name, model in MODELS.items() if not model.discrete]


def random_cases(model, seed):
    rng = np.random.default_rng(seed)
    while True:
        drawn = {p.name: min(p.default * 2 ** rng.uniform(-1, 1), p.high) for p in model.parameters}
        try:
            yield parameter_values(model, drawn), initial_state(model, drawn)
        except InputError:
            continue


def by_scipy(model, parameters, start, times, method="DOP853"):
    """The published equations, typed apart from the package, solved in logarithms."""
    equations, values = getattr(published_equations, model.id), SimpleNamespace(**parameters)
    first = np.array([start[name] for name in model.state_names])

    def rates(_, logs):
        state = np.exp(np.clip(logs, -600, 50))
        vars(values).update(zip(model.state_names, state.tolist(), strict=True))
        return np.array(equations(values)) / state

    with np.errstate(all="ignore"):
        logs = np.log(np.where(first > 0, first, 1e-14))
        found = solve_ivp(rates, (0, times[-1]), logs, method, times, rtol=1e-13, atol=1e-12)
    assert found.success
    return np.exp(found.y.T)


@pytest.mark.parametrize("count", [1, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FLOWS)
def test_solutions_match_scipy_at_random_parameters(name, count):
    model, times = ORDINARY[name], np.linspace(10, 150, 41)
    cases = random_cases(model, count)
    for _ in range(count):
        parameters, start = next(cases)
        expected = by_scipy(model, parameters, start, times)
        np.testing.assert_allclose(
            trajectory(model, parameters, start, times), expected, 1e-6, 1e-120
        )


@pytest.mark.parametrize("count", [1, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["lke", "knife_edge", "knife_edge_full", "wkl", "zimmermann"])
def test_cycles_match_scipy_at_random_parameters(name, count):
    model, cases = MODELS[name], random_cases(MODELS[name], count)
    while count:
        parameters, start = next(cases)
        cycle = attractor(model, parameters, start)
        if cycle.kind == "cycle":
            on_it = dict(zip(model.state_names, cycle.orbit[0], strict=True))
            turn = by_scipy(model, parameters, on_it, np.linspace(0, cycle.period, 512 * 400 + 1))
            np.testing.assert_allclose(turn[::400], [*cycle.orbit, cycle.orbit[0]], 1e-5)
            np.testing.assert_allclose(list(cycle.min.values()), turn.min(axis=0), 1e-5)
            np.testing.assert_allclose(list(cycle.max.values()), turn.max(axis=0), 1e-5)
            count -= 1


def test_a_trough_a_hundred_decades_deep():
    model, times = MODELS["lke"], np.linspace(0, 600, 61)
    parameters, start = parameter_values(model, {"P": 1.0, "K": 20.0}), {"x": 0.5, "y": 0.25}
    expected = by_scipy(model, parameters, start, times)
    assert expected.min() < 1e-100
    np.testing.assert_allclose(trajectory(model, parameters, start, times), expected, 1e-6)


def test_stiff_carbon_exchange():
    model, times = MODELS["co2_open"], np.array([0.5, 40.0, 150.0])
    parameters = parameter_values(model, {"alpha": 1e6, "K": 2.0})
    start = initial_state(model, parameters)
    expected = by_scipy(model, parameters, start, times, "LSODA")
    np.testing.assert_allclose(trajectory(model, parameters, start, times), expected, 1e-6)
    milder = attractor(model, parameters | {"alpha": 1e3}, start)
    assert attractor(model, parameters, start).period == pytest.approx(milder.period, 1e-5)


def test_a_chain_fills_from_nothing():
    model = network((1, {"x": 1}), (x, {"x": -1, "y": 1}), (y, {"y": -1, "z": 1}), (z, {"z": -1}))
    times = np.array([0, 1e-3, 1, 30])
    found = trajectory(model, {}, {"x": 0, "y": 0, "z": 0}, times)
    np.testing.assert_allclose(found, gammainc([1, 2, 3], times[:, None]), 1e-8)


@pytest.mark.parametrize("name", ["knife_edge", "knife_edge_full", "zimmermann", "lke_map"])
def test_an_absent_population_stays_absent(name):
    model = MODELS[name]
    for pool in model.absorbing:
        start = initial_state(model, model.defaults, {pool: 0})
        found = trajectory(model, model.defaults, start, [1, 50, 5000])
        assert np.isfinite(found).all()
        assert not found[:, model.state_names.index(pool)].any()


def test_a_short_pulse_is_not_stepped_over():
    pulse = Table((0.0, 70.0, 70.001), (0.0, 1000.0, 0.0), "hold")
    model = forced(in_logarithms(mu), "mu", pulse)
    found = trajectory(model, {}, {"x": 1}, [70, 70.0005, 100])
    np.testing.assert_allclose(found[:, 0], np.exp([0, 0.5, 1]), 1e-9)


def culled(share, *more, **options):
    """Stocked grazers that rest at 1, but for a cull at a rate written in the time."""
    flows = [{"rate": f"y * {share}", "changes": {"y": -1}}, *more]
    flows += [{"rate": "0.001", "changes": {"y": 1}}, {"rate": "0.001 * y", "changes": {"y": -1}}]
    pools = {name: {"role": "grazer", "start": 1} for flow in flows for name in flow["changes"]}
    return define_model("culled", pools=pools, flows=flows, **options)


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize(
    ("share", "pulse"),
    [
        ("max(0, 1 - abs(t - 50))", lambda t: max(0, 1 - abs(t - 50))),
        ("exp(-(4 * (t - 50))^2)", lambda t: np.exp(-((4 * (t - 50)) ** 2))),
    ],
)
def test_a_pulse_written_as_a_formula_is_not_stepped_over(share, pulse, stiff):
    fast = [{"rate": "2e7", "changes": {"z": 1}}, {"rate": "1e7 * z", "changes": {"z": -1}}]
    model = culled(share, *fast * stiff)
    expected = solve_ivp(
        lambda t, y: 0.001 * (1 - y) - pulse(t) * y, (45, 100), [1.0], rtol=1e-10, max_step=0.02
    ).y[0, -1]
    found = trajectory(model, {}, initial_state(model, {}), [100])
    assert found[0, 0] == pytest.approx(expected, 1e-6)


def test_a_brief_season_shapes_the_attractor():
    model = culled("max(0, sin(2 * pi * t / 365) - 0.999) * 300", forcing_period=365)
    found = attractor(model, {}, {"y": 1})
    assert (found.kind, found.period) == ("cycle", 365)
    lost = 300 * 4 / 3 * 0.001 * np.sqrt(0.002) * 365 / (2 * np.pi)  # the integral of the cull
    assert np.log(found.max["y"] / found.min["y"]) == pytest.approx(lost, 0.02)


@pytest.mark.parametrize(
    ("name", "total", "forcing"),
    [
        ("knife_edge_full", "P", Step(0.005, 10)),
        ("khe", "P_t", Step(0.01, 20)),
        ("wkl", "T", Ramp(0.005, 22, 20)),
        ("wkl", "T", Seasonal(0.9, 10)),
        ("co2_open", "T_P", Step(0.005, 20)),
    ],
)
def test_an_overdrawn_total_ends_the_solution(name, total, forcing):
    model = forced(MODELS[name], total, forcing)
    parameters = parameter_values(model, {"alpha": 1e6} if name == "co2_open" else {})
    start = initial_state(model, parameters)
    with pytest.raises(ComputationError, match="forced total of phosphorus has fallen"):
        trajectory(model, parameters, start, [40])
    found = attractor(model, parameters, start)
    assert found.kind == "undetermined" and "forced total" in found.note


@pytest.mark.parametrize("name", ["lke", "knife_edge"])
def test_a_grazer_that_never_dies_ends_up_with_all_the_phosphorus(name):
    model = MODELS[name]
    p = SimpleNamespace(**model.defaults)
    found = trajectory(model, {"d": 0}, {"x": 0.5, "y": 0.25}, [60, 61])
    assert found[1, 1] == pytest.approx(p.P / p.theta, 1e-9) and 0 < found[1, 0] < 1e-30
    assert np.log(found[0, 0] / found[1, 0]) > 1
    reached = attractor(model, {"d": 0}, {"x": 0.5, "y": 0.25})
    assert reached.max == pytest.approx({"x": 0, "y": p.P / p.theta})


@pytest.mark.parametrize(
    ("inflow", "expected"),
    [
        (greatest(0, x - 4), 18),
        (sp.Piecewise((3, x > 4), (0, True)), 18),
        (2 - 2 / (1 + sp.exp(20 * (x - 4))), 12),
        (greatest(0, x - 4) ** 2, 72),
    ],
)
def test_an_inflow_starts_into_an_empty_pool(inflow, expected):
    model = network((1, {"x": 1}), (inflow, {"y": 1}))
    assert trajectory(model, {}, {"x": 0, "y": 0}, [10])[0, 1] == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("role", ["species", "nutrient"])
@pytest.mark.parametrize("power", [0.2, 0.5, 0.9])
def test_a_pool_runs_out_in_finite_time(role, power):
    model = define_model(
        "draining",
        pools={"x": {"role": role, "start": 1}, "y": {"role": "species", "start": 0}},
        flows=[{"rate": f"x^{power}", "changes": {"x": -1, "y": 1}}],
    )
    end = 1 / (1 - power)
    found = trajectory(model, {}, {"x": 1, "y": 0}, [end / 2, 1.01 * end, 100])
    np.testing.assert_allclose(found[:, 0], [0.5**end, 0, 0], 1e-9, 1e-30)
    np.testing.assert_allclose(found.sum(axis=1), 1, 1e-9)


def test_a_predator_outlives_prey_that_runs_out():
    model = network((x - x**2 / 100, {"x": 1}), (0.6 * x**0.5 * y, {"x": -1}), (0.4 * y, {"y": -1}))
    found = trajectory(model, {}, {"x": 50, "y": 40}, [5, 10])
    np.testing.assert_allclose(found, [[0, 40 * np.exp(-2)], [0, 40 * np.exp(-4)]], 1e-9)
    assert attractor(model, {}, {"x": 50, "y": 40}).kind == "total_extinction"


def test_a_death_rate_may_be_singular_once_the_prey_is_gone():
    """As in Leslie's model. With x = (1 - t / 2)^2, 1 / y grows by the integral of 1 / x."""
    model = network((x**0.5, {"x": -1}), (y**2 / x, {"y": -1}))
    found = trajectory(model, {}, {"x": 1, "y": 1}, [1, 5])
    np.testing.assert_allclose(found, [[0.25, 1 / 3], [0, 0]], 1e-9, 1e-30)


def test_a_map_holds_its_value_through_the_day():
    first = 0.3 * np.exp(2 * 0.7)
    second = first * np.exp(2 * (1 - first))
    found = trajectory(RICKER, {"mu": 2}, {"x": 0.3}, [0, 0.9, 1, 1.5, 2, 2.9])
    np.testing.assert_allclose(found[:, 0], np.repeat([0.3, first, second], 2), 1e-14)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.02, 0.2), st.lists(st.floats(0, 150), max_size=20))
def test_solutions_are_positive_and_do_not_depend_on_the_output_times(total, times):
    model = MODELS["knife_edge_full"]
    parameters = parameter_values(model, {"P": total})
    start = initial_state(model, parameters)
    found = trajectory(model, parameters, start, [*sorted(times), 150])
    assert (found > 0).all()
    assert (found[-1] == trajectory(model, parameters, start, [150])[0]).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (in_logarithms(x), "beyond day 0.666"),
        (in_logarithms(mu), "x grows without bound"),
        (network((1, {"x": 1}), (2, {"x": -1})), "x below 0"),
        (network((1, {"x": -1})), r"beyond day 1\.(5|49).* x below 0"),
        (in_logarithms((1 - x) ** 0.5), "the rate of x is undefined"),
    ],
)
def test_a_solution_that_ends_is_reported(model, message):
    with pytest.raises(ComputationError, match=message):
        trajectory(model, {}, {"x": 1.5}, [1000])
    assert attractor(model, {}, {"x": 1.5}).kind == "undetermined"


@pytest.mark.parametrize("times", [[-1, 0], [2, 1], [np.nan], [np.inf], [[1]]])
def test_bad_times_are_refused(times):
    with pytest.raises(InputError, match="times"):
        trajectory(RICKER, {}, {"x": 1}, times)


def test_limiting_factors_follow_the_published_borders():
    model = MODELS["knife_edge"]
    p = SimpleNamespace(**model.defaults)
    table = limiting_factors(model, model.defaults, {"x": 0.5, "y": 0.25}, np.arange(0, 60, 0.1))
    quota, eaten = (p.P - p.theta * table.y) / table.x, p.c * table.x / (p.a + table.x)
    assert ((table.x_limit == "light") == (quota * table.x / p.q > p.K)).all()
    assert ((table.y_limit == "food quality") == (quota < p.e * p.theta)).all()
    assert ((table.y_limit == "phosphorus excess") == (eaten > p.c * p.theta / quota)).all()
    assert table.y_limit.nunique() == 3
