import math
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.ensemble.scenario import forcing_tables
from stoichrisk.ensemble.scenario.settings.variation import ForcingSettings
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.lookup import lookup
from stoichrisk.model.smooth import soft_least
from stoichrisk.model.symbolic import TIME, Least
from stoichrisk.model.transforms.forcing import Ramp, Seasonal, Step, Table, forced
from stoichrisk.model.transforms.options import linear_responses, respiring, smoothed
from stoichrisk.model.values import parameter_values, value_of
from tests.deterministic.sampling import feasible_points, path, with_pools

a, b = sp.symbols("a b")
BLASIUS = Path(__file__).parents[3] / "shared/data/blasius_2020/C8.csv"


def compiled(expression, **columns):
    """The expression at a multiple of four points, through the compiler."""
    program, size = Program(4), len(next(iter(columns.values())))
    with program.function("f", 2) as (source, target), program.repeat(size // 4) as i:
        values = {sp.Symbol(n): source.lanes(i * 4 + k * size) for k, n in enumerate(columns)}
        target[i * 4] = Evaluator(program, values)(expression)
    result = np.empty(size)
    Library(program).call("f", np.concatenate(list(columns.values())).astype(float), result)
    return result


@pytest.mark.parametrize("limit", ["phosphorus", "light", "carbon"])
def test_linear_responses_meet_the_equilibria_of_davies_theorem_6(limit):
    model = linear_responses(MODELS["co2_closed"])
    given = {"phosphorus": {"T_P": 0.003}, "light": {}, "carbon": {"K": 2}}[limit]
    v = parameter_values(model, given)
    r, net, uptake = v["r"], v["r"] - v["l_x"], v["c_hat"]
    x = {
        "phosphorus": (uptake * v["T_P"] * net - v["d"] * v["q"] * r) / (uptake * v["q"] * r),
        "light": v["K"] * net / r,
        "carbon": v["gamma"] * v["T_C"] * net / (r + v["gamma"] * net),
    }[limit]
    end = path(model, 2000, {"y": 0, "p": 0.002}, **given)
    assert end["x"][-1] == pytest.approx(x, rel=1e-8)
    assert end["p"][-1] == pytest.approx(uptake * v["T_P"] * x / (v["d"] + uptake * x), rel=1e-8)
    assert not {"a", "a_hat"} & v.keys()


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.responses])
def test_linear_responses_leave_no_saturation(name):
    old, new = MODELS[name], linear_responses(MODELS[name])
    rates = sp.Tuple(*(flow.rate for flow in new.flows))
    assert not any(rates.has(response.saturation) for response in old.responses)
    assert {s.name for s in rates.free_symbols} <= {*new.defaults, *(p.name for p in new.pools)}
    assert ("c_max" in new.defaults) == name.startswith(("knife_edge", "p_loading"))


SIZES = st.floats(1e-100, 1e100)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(SIZES, st.floats(0.01, 100), st.sampled_from([2, 7, 50, 400]))
def test_the_smooth_minimum_is_the_printed_formula_without_overflow(u, ratio, n):
    v = u * ratio
    x, y = Fraction(u), Fraction(v)
    greatest = (x ** (n + 1) + y ** (n + 1)) / (x**n + y**n)
    soft = soft_least(n, a, b)
    assert value_of(soft, {"a": u, "b": v}) == pytest.approx(float(x + y - greatest), 1e-12, 0)
    assert value_of(soft, {"a": -u, "b": -v}) == pytest.approx(float(-greatest), 1e-12, 0)
    assert value_of(soft, {"a": u, "b": -v}) == -v


@pytest.mark.parametrize("n", [2, 12.5, 50])
def test_the_smooth_minimum_compiles_with_its_derivatives(n):
    u, v = np.random.default_rng(0).uniform(-2, 2, (2, 200))
    for f in (soft_least(n, a, b), soft_least(n, a, b, a * b).diff(a)):
        plain = [value_of(f, {"a": x, "b": y}) for x, y in zip(u, v, strict=True)]
        np.testing.assert_allclose(compiled(f, a=u, b=v), plain, rtol=1e-11, atol=1e-13)
        slope = (compiled(f, a=u, b=v + 1e-7) - compiled(f, a=u, b=v - 1e-7)) / 2e-7
        np.testing.assert_allclose(compiled(f.diff(b), a=u, b=v), slope, rtol=1e-5, atol=1e-6)
    edges = compiled(soft_least(n, a, b), a=[0, 1, 0, 1], b=[0, math.inf, 3, math.nan])
    assert edges.tolist() == [0, 1, 0, 1]


def test_smoothing_removes_the_kinks_and_tends_to_the_model():
    model = MODELS["knife_edge_full"]
    errors = [
        abs(path(smoothed(model, n), 40)["y"] / path(model, 40)["y"] - 1).max() for n in (20, 2000)
    ]
    assert errors[1] < min(errors[0] / 100, 1e-4)
    assert not any(rate.has(Least) for rate in smoothed(model, 20).equations.values())


@pytest.mark.parametrize("name", ["knife_edge_full", "wkl", "two_producers", "khe_reduced"])
def test_smoothed_rates_are_never_negative(name):
    model = smoothed(MODELS[name], 3)
    for point in feasible_points(model, 100):
        point = with_pools(model, point)
        assert min(value_of(flow.rate, point) for flow in model.flows) > -1e-15


FITS = [name for name, m in MODELS.items() if not m.discrete and not name.startswith("stage_")]


@pytest.mark.parametrize("name", FITS)
def test_respiration_leaves_the_ode_and_the_balances_alone(name):
    old, new = MODELS[name], respiring(MODELS[name], 0.75)
    assert new.equations == old.equations
    assert new.absorbing == old.absorbing
    for balance in (balance for balance in new.balances if balance.remainder):
        for flow in new.ode_flows:
            assert sum(c * balance.content.get(pool, 0) for pool, c in flow.changes.items()) == 0


@pytest.mark.parametrize("name", ["knife_edge_full", "co2_closed", "two_producers"])
def test_respiration_cancels_births_before_it_kills(name):
    old, new = MODELS[name], respiring(MODELS[name], 0.6)

    def total(model, sign, point):
        return sum(value_of(f.rate, point) for f in model.flows if f.changes.get("y") == sign)

    for point in feasible_points(new, 60):
        point = with_pools(new, point)
        g, d, r = total(old, 1, point), total(old, -1, point), point["respired_fraction"]
        assert total(new, 1, point) == pytest.approx(max(g - r * d, 0))
        assert total(new, -1, point) == pytest.approx((1 - r) * d + max(r * d - g, 0))


DAYS, RATES = (-2, 3, 4.5, 9), (0.1, 0.6, 0.0, 0.3)


@pytest.mark.parametrize(
    ("forcing", "course"),
    [
        (Seasonal(0.5, 7, 1), lambda t: 0.2 * (1 + 0.5 * math.sin(2 * math.pi * (t - 1) / 7))),
        (Ramp(0.5, 9, 3), lambda t: np.interp(t, [3, 9], [0.2, 0.5])),
        (Step(0.05, 4.5), lambda t: 0.2 if t < 4.5 else 0.05),
        (Table(DAYS, RATES), lambda t: np.interp(t, DAYS, RATES)),
        (Table(DAYS, RATES, "hold", True), lambda t: 0.2 * RATES[sum(t >= x for x in DAYS) - 1]),
    ],
)
def test_a_starving_grazer_decays_by_the_integral_of_its_forced_loss(forcing, course):
    model = pickle.loads(pickle.dumps(forced(MODELS["lke"], "d", forcing)))
    given = {"d": 0.2} if "d" in model.defaults else {}
    lost = quad(course, 0, 12, points=DAYS[1:])[0]
    assert path(model, 12, {"x": 0}, **given)["y"][-1] == pytest.approx(
        0.25 * math.exp(-lost), 1e-9
    )


@pytest.mark.parametrize("rows", [1, 2, 7, 8, 300])
def test_a_table_compiles_to_its_interpolation(rows):
    rng = np.random.default_rng(rows)
    days, values = np.sort(rng.uniform(0, 50, rows)).tolist(), rng.random(rows).tolist()
    times = np.resize([*days, *rng.uniform(-5, 55, 100)], 400)
    line, held = (lookup(TIME, days, values, held=held) for held in (False, True))
    np.testing.assert_allclose(compiled(line, t=times), np.interp(times, days, values), 1e-12)
    steps = np.array(values)[np.maximum(np.searchsorted(days, times, "right") - 1, 0)]
    np.testing.assert_array_equal(compiled(held, t=times), steps)
    assert value_of(held, {"t": times[0]}) == steps[0]
    assert line.diff(a) == 0


def test_forcing_reaches_totals_floors_limits_breaks_and_the_period():
    model = forced(forced(MODELS["lke"], "P", Seasonal(0.1, 30)), "q", Ramp(0.005, 9, 2))
    assert model.remainders["p"].has(TIME) and model.pool("p").floor.has(TIME)
    assert model.limits[0].factors["phosphorus"].has(TIME)
    assert (model.breaks, float(model.forcing_period)) == ((2, 9), 30)
    assert float(forced(model, "K", Seasonal(0.1, 20)).forcing_period) == 60
    assert forced(model, "K", Seasonal(0.1, math.pi)).forcing_period is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: linear_responses(MODELS["lotka_volterra"]), "no saturating response"),
        (lambda m: smoothed(MODELS["muller"], 50), "no minimum"),
        (lambda m: smoothed(m, 1), "2 to 1e6"),
        (lambda m: respiring(m, 1.5), "0 to 1"),
        (lambda m: respiring(MODELS["lke_map"], 0.5), "a map"),
        (lambda m: respiring(MODELS["stage_structured"], 0.5), "J is not born"),
        (lambda m: forced(m, "theta", Step(0.02, 5)), "mass balance"),
        (lambda m: forced(m, "k", Step(1, 5)), "Did you mean 'K'"),
        (lambda m: forced(m, "K", Step(-1, 5)), "forcing.K.to = -1"),
        (lambda m: forced(m, "K", Ramp(1, 2, 3)), "later than start"),
        (lambda m: forced(m, "K", Seasonal(math.nan)), "finite"),
        (lambda m: forced(m, "K", Seasonal(2)), "forcing.K.amplitude = 2 .* share of the mean"),
        (lambda m: forced(m, "K", Step(1, 0)), "forcing.K.at = 0 .* a time above 0"),
        (lambda m: forced(m, "K", Table((0, math.inf), (1, 1))), "forcing.K.times = inf"),
        (lambda m: forced(m, "K", Table((0,), (1,), "held")), "Did you mean 'hold'"),
        (lambda m: forced(m, "K", Table((0, 1), (1, 0))), "forcing.K on day 1 = 0"),
        (lambda m: forced(m, "K", Table((1, 1), (1, 2))), "ascend"),
        (lambda m: forced(m, "e", Seasonal(0.3)), r"forced e must stay in range, so 1.3\*e"),
        (lambda m: forced(m, "K", Seasonal(1)), "forced K must stay in range"),
        (lambda m: forced(m, "Q_max", Step(0.001, 5)), "q must be below 0.001"),
    ],
)
def test_what_does_not_fit_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        parameter_values(make(MODELS["knife_edge_full"]))


def read_forcing(path, time_column, value_column, **keys):
    keys |= {"file": str(path), "time_column": time_column, "value_column": value_column}
    read = forcing_tables.read_forcing(ForcingSettings.checked(keys, kind="table"), path)
    return Table(read.times, read.values, read.interpolation)


@pytest.mark.skipif(not BLASIUS.exists(), reason="the data of Blasius et al. (2020) are absent")
def test_a_real_forcing_file():
    truth = np.genfromtxt(BLASIUS, delimiter=",", skip_header=1)
    ratio = read_forcing(BLASIUS, "time", "Egg ratio")
    assert ratio.values == tuple(truth[np.isfinite(truth[:, 3]), 3])
    medium = read_forcing(BLASIUS, "time", "external medium", interpolation="hold", scale=5e-4)
    model = forced(MODELS["p_loading"], "P_in", medium)
    s = path(model, 30, rho=0.2)
    inflow = np.array(medium.values)[np.searchsorted(medium.times, np.arange(5e-4, 30, 1e-3)) - 1]
    total = s["P_f"] + s["Q"] * s["x"] + 0.03 * s["y"]
    expected = total[0] * math.exp(-6) + 2e-4 * inflow @ np.exp(
        -0.2 * np.arange(30 - 5e-4, 0, -1e-3)
    )
    assert total[-1] == pytest.approx(expected, rel=1e-6)
