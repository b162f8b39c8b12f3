import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.attractors.coexistence import INFEASIBLE, basins, coexisting
from stoichrisk.deterministic.sensitivity import sensitivity
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.forcing import Seasonal, Step, forced
from stoichrisk.model.values import initial_state, parameter_values
from tests.deterministic.known_systems import (
    BAUTIN,
    LORENZ,
    RICKER,
    ROSSLER,
    in_logarithms,
    mu,
    network,
    rings,
    u,
    v,
    x,
    y,
)


def reached(model, start=None, **given):
    parameters = parameter_values(model, given)
    return attractor(model, parameters, initial_state(model, parameters, start))


@pytest.mark.parametrize("offset", [-1e-2, -3e-4, 3e-4, 1e-2])
def test_slow_spirals_beside_a_hopf_point(offset):
    found = reached(rings(lambda square: mu - square), mu=offset)
    assert found.kind == ("cycle" if offset > 0 else "equilibrium")
    assert math.log(found.max["x"]) == pytest.approx(math.sqrt(max(offset, 0)), abs=1e-6)


@pytest.mark.parametrize(("scale", "kind"), [(0.999, "equilibrium"), (1.001, "cycle")])
def test_the_two_sides_of_an_unstable_cycle(scale, kind):
    radius = math.sqrt(0.5 - math.sqrt(0.25 - 1e-3))
    assert reached(BAUTIN, {"x": math.exp(scale * radius), "y": 1}, mu=-1e-3).kind == kind


def test_the_ghost_of_a_cycle_is_not_a_cycle():
    assert reached(BAUTIN, {"x": 3}, mu=-0.250001).kind == "equilibrium"
    assert reached(BAUTIN, {"x": 3}, mu=-0.249999).kind == "cycle"


def test_the_long_wait_beside_a_saddle_node():
    rate, turn = 1 - u**2 - v**2, mu - u
    model = in_logarithms(u * rate - v * turn, v * rate + u * turn)
    found = reached(model, mu=1 + 1e-6)
    assert found.period == pytest.approx(2 * math.pi / math.sqrt((1 + 1e-6) ** 2 - 1), 1e-4)
    assert found.min == pytest.approx({"x": 1 / math.e, "y": 1 / math.e}, 1e-5)
    assert reached(model, mu=1 - 1e-6).kind == "equilibrium"


def test_a_trough_below_the_range_of_floats_is_not_extinction():
    found = reached(MODELS["rosenzweig_macarthur"], K=300.0)
    assert (found.kind, found.lost, found.min["x"]) == ("cycle", (), 0)


@pytest.mark.parametrize(
    ("share", "kind"), [(0.9999, "grazer_extinction"), (1.0001, "equilibrium")]
)
def test_the_grazer_at_the_edge_of_starvation(share, kind):
    needed = 0.25 * 0.25 / (0.8 * 0.81 - 0.25)
    assert reached(MODELS["rosenzweig_macarthur"], K=share * needed).kind == kind


def test_neutral_cycles_and_conserved_totals():
    cycle = reached(MODELS["lotka_volterra"])
    assert (cycle.kind, cycle.neutral) == ("cycle", True)
    assert cycle.min["x"] <= initial_state(MODELS["lotka_volterra"], {})["x"] <= cycle.max["x"]
    rest = reached(network((2 * x, {"x": -1, "y": 1}), (y, {"x": 1, "y": -1})))
    assert (rest.kind, rest.neutral) == ("equilibrium", True)
    assert rest.min == pytest.approx({"x": 1, "y": 2})


def test_one_of_two_grazers_lost_is_not_grazer_extinction():
    found = reached(MODELS["two_grazers"], d2=2.0)
    assert (found.kind, found.lost) == (found.motion, ("y2",))
    assert reached(MODELS["two_grazers"], d1=2.0, d2=2.0).kind == "grazer_extinction"


def test_a_start_on_an_unstable_equilibrium_says_so():
    found = reached(BAUTIN, {"x": 1, "y": 1})
    assert found.kind == "equilibrium"
    assert "unstable" in found.note


def test_chaos_has_the_known_exponent():
    lorenz = reached(LORENZ)
    assert (lorenz.kind, lorenz.period) == ("chaotic", None)
    assert lorenz.lyapunov == pytest.approx(0.9056, abs=0.01)
    value, logs = 0.3, []
    for _ in range(200_000):
        logs.append(math.log(abs(1 - 3 * value)) + 3 * (1 - value))
        value *= math.exp(3 * (1 - value))
    ricker = reached(RICKER, mu=3)
    assert ricker.kind == "chaotic"
    assert ricker.lyapunov == pytest.approx(np.mean(logs), abs=0.01)


def test_period_doubling():
    assert [reached(RICKER, mu=r).period for r in (1.9, 2.3, 2.6, 2.67)] == [None, 2, 4, 8]
    single, double = (reached(ROSSLER, {"z": 1.01}, mu=c).period for c in (2.82, 2.85))
    assert double / single == pytest.approx(2, 0.01)


def test_periodic_forcing():
    model = forced(in_logarithms(mu - u), "mu", Seasonal(0.5, 10.0))
    found, swing = reached(model), 0.5 / math.hypot(1, 2 * math.pi / 10)
    assert (found.kind, found.period) == ("cycle", 10)
    assert np.log([found.min["x"], found.max["x"]]) == pytest.approx([1 - swing, 1 + swing])
    assert found.lyapunov == pytest.approx(-1, 1e-3)
    unlocked = forced(rings(lambda square: mu - square), "mu", Seasonal(0.5, 10.0))
    assert reached(unlocked).kind == "quasi_periodic"


def test_a_late_step_decides_the_attractor():
    assert reached(forced(MODELS["lke"], "K", Step(2.0, 5000))).kind == "grazer_extinction"


def test_rates_that_never_settle_leave_it_undetermined():
    found = reached(in_logarithms(sp.sin(TIME**1.1) - u))
    assert json.loads(json.dumps(found.to_json(), allow_nan=False))["kind"] == "undetermined"


def test_threads_give_the_same_answers():
    def at(total):
        return reached(MODELS["knife_edge_full"], P=total).to_json()

    totals = np.linspace(0.02, 0.12, 16)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(at, totals)) == list(map(at, totals))


def test_coexisting_attractors_and_the_cycle_between_them():
    found = coexisting(BAUTIN, {"mu": -0.09}, starts=8)
    radii = sorted(math.log(each.max["x"]) for each in found.attractors)
    assert radii == pytest.approx([0, math.sqrt(0.9)], abs=1e-6)
    (between,) = found.unstable_cycles
    assert math.log(between.max["x"]) == pytest.approx(math.sqrt(0.1), 1e-6)


@pytest.mark.parametrize(
    ("total", "kinds", "cycles"),
    [
        (0.05, ["cycle"], 0),
        (0.083, ["cycle", "equilibrium"], 1),
        pytest.param(0.118, ["equilibrium", "grazer_extinction"], 0, marks=pytest.mark.slow),
    ],
)
def test_bistability_on_the_full_knife_edge(total, kinds, cycles):
    model = MODELS["knife_edge_full"]
    found = coexisting(model, parameter_values(model, {"P": total}), starts=12)
    assert sorted(each.kind for each in found.attractors) == kinds
    assert (len(found.unstable_cycles), found.undetermined) == (cycles, 0)


def test_basins_are_divided_by_the_unstable_cycle():
    across, up = np.linspace(-0.6, 0.6, 9), np.linspace(-0.12, 0.5, 5)
    found = basins(BAUTIN, {"mu": -0.09}, None, {"x": np.exp(across), "y": np.exp(up)})
    kinds = np.array([each.kind for each in found.attractors])[found.labels]
    assert ((kinds == "equilibrium") == (across**2 + up[:, None] ** 2 < 0.1)).all()


def test_basins_mark_starts_with_too_much_phosphorus():
    model = MODELS["knife_edge"]
    found = basins(model, model.defaults, None, {"x": [0.5], "y": [1.0, 2.0]})
    assert found.labels.tolist() == [[0], [INFEASIBLE]]
    with pytest.raises(InputError, match="unknown name 'Y'"):
        basins(model, model.defaults, None, {"x": [0.5], "Y": [1.0]})


def test_sensitivity_of_a_known_amplitude_and_at_the_end_of_a_range():
    table = sensitivity(rings(lambda square: mu - square), {}, None, "amplitude", step=1e-3)
    assert table.loc["mu", "x"] == pytest.approx(0.5 / math.tanh(1), 1e-4)
    model = MODELS["rosenzweig_macarthur"]
    table = sensitivity(model, {"e": 1.0, "K": 0.25}, days=2000, step=1e-4, names=["e"])
    assert table.loc["e", "x"] == pytest.approx(-0.81 / (0.81 - 0.25), 1e-3)
    with pytest.raises(ComputationError, match="needs a cycle"):
        sensitivity(model, {"K": 0.25}, None, "period")


@pytest.mark.parametrize(
    ("power", "rate", "kinds"),
    [
        (10, 1.0, {"chaotic"}),
        # One crash can outlast a window here, so the last bit of the start decides which it is.
        (10, 1.3, {"chaotic", "undetermined"}),
        (20, 0.7, {"chaotic", "undetermined"}),
        (40, 1.3, {"undetermined"}),
    ],
)
def test_an_invader_that_crashes_again_is_not_lost(power, rate, kinds):
    found = reached(in_logarithms(1 - x, rate * (x - y**power), discrete=True), {"y": 1.3})
    assert found.kind in kinds and found.lost == ()
