import math
from dataclasses import replace

import numpy as np
import pytest

from stoichrisk.deterministic.attractor import attractor
from stoichrisk.deterministic.catalogue import MODELS
from stoichrisk.deterministic.cycle_branch import CycleSeed, HopfSeed, follow_cycles
from stoichrisk.deterministic.cycles import cycle_near
from stoichrisk.deterministic.system import System
from stoichrisk.deterministic.values import initial_state, parameter_values
from stoichrisk.errors import InputError
from tests.deterministic.known_systems import (
    BAUTIN,
    RICKER,
    ROSSLER,
    in_logarithms,
    mu,
    rings,
    u,
    v,
    z,
)

HOPF = HopfSeed(0.0, {"x": 1.0, "y": 1.0}, 1.0, [1, -1j])


def seed(model, name, value, start=None, **given):
    parameters = parameter_values(model, {**given, name: value})
    return CycleSeed(value, attractor(model, parameters, initial_state(model, parameters, start)))


def folds_of(branch):
    return [event for event in branch.events if event.type == "fold_of_cycles"]


def ends(branch):
    return {end.reason: end.value for end in branch.ends}


@pytest.mark.parametrize("square", [0.1, 0.9])
def test_stable_and_unstable_cycles_have_their_exact_multipliers(square):
    radius = math.sqrt(square)
    cycle = cycle_near(System(BAUTIN, {"mu": -0.09}), np.array([0.99 * radius, 0]), 6.2)
    assert cycle.period == pytest.approx(2 * math.pi, 1e-8)
    assert cycle.min == pytest.approx({"x": math.exp(-radius), "y": math.exp(-radius)}, 1e-7)
    assert cycle.multipliers == pytest.approx(
        [math.exp(4 * math.pi * square * (1 - 2 * square))], 1e-4
    )
    assert cycle.stable == (square > 0.5)


def test_no_cycle_is_invented():
    assert cycle_near(System(BAUTIN, {"mu": -0.5}), np.log([1.5, 1]), 6.2) is None
    with pytest.raises(InputError, match="unforced ODE"):
        follow_cycles(RICKER, {}, "mu", 1, 3, [])


@pytest.mark.parametrize("order", [1, -1])
def test_one_branch_runs_from_the_hopf_point_round_the_fold(order):
    seeds = [HOPF, seed(BAUTIN, "mu", 0.3), seed(BAUTIN, "mu", -0.2)][::order]
    (branch,) = follow_cycles(BAUTIN, {}, "mu", -1, 0.5, seeds)
    assert ends(branch) == pytest.approx({"hopf": 0, "range": 0.5}, abs=1e-7)
    assert [fold.value for fold in folds_of(branch)] == pytest.approx([-0.25], abs=1e-7)
    square = np.log(branch.max[:, 0]) ** 2
    np.testing.assert_allclose(branch.value, square**2 - square, atol=1e-6)
    clear = abs(square - 0.5) > 1e-3
    assert (branch.stable == (square > 0.5))[clear].all()


def test_an_island_of_cycles_closes():
    model = rings(lambda square: (0.25 - mu**2 - (square - 1) ** 2) / 4)
    (branch,) = follow_cycles(model, {}, "mu", -1, 1, [seed(model, "mu", 0.1, {"x": 3})])
    assert set(ends(branch)) == {"closed"}
    assert sorted(fold.value for fold in folds_of(branch)) == pytest.approx([-0.5, 0.5], abs=1e-6)


def test_a_period_doubling_is_followed():
    seeds = [seed(ROSSLER, "mu", 2.5, {"z": 1.01})]
    single, double = follow_cycles(ROSSLER, {}, "mu", 2.4, 3, seeds)
    (event,) = single.events
    assert (event.type, event.value) == ("period_doubling", pytest.approx(2.83, abs=0.01))
    assert double.value[[0, -1]].tolist() == [event.value, 3] and double.stable.all()
    simulated = seed(ROSSLER, "mu", 3, {"z": 1.01}).attractor
    assert double.period[-1] == pytest.approx(simulated.period, rel=1e-6)
    assert double.max[-1] == pytest.approx(list(simulated.max.values()), rel=1e-5)


def test_a_doubled_cycle_ends_where_it_is_born_and_leads_to_its_parent():
    seeds = [seed(ROSSLER, "mu", 2.95, {"z": 1.01})]
    double, single = follow_cycles(ROSSLER, {}, "mu", 2.4, 3, seeds)
    (event,) = single.events
    assert double.value.min() == pytest.approx(event.value, abs=1e-4)
    assert not double.events and "period_doubling" in [end.reason for end in double.ends]


def test_a_cycle_given_run_twice_is_followed_once():
    once = seed(ROSSLER, "mu", 2.5, {"z": 1.01})
    twice = CycleSeed(2.5, replace(once.attractor, period=2 * once.attractor.period))
    (branch,) = follow_cycles(ROSSLER, {}, "mu", 2.4, 2.6, [twice, once])
    assert branch.period == pytest.approx(once.attractor.period, rel=0.01)


def test_a_population_invades_a_cycle_and_leaves_it():
    rate = 1 - u**2 - v**2
    model = in_logarithms(u * rate - v, v * rate + u, mu - u**2 - z)
    absent, present = follow_cycles(
        model, {}, "mu", 0, 1, [seed(model, "mu", 0.2), seed(model, "mu", 0.8)]
    )
    (event,) = absent.events
    assert (event.type, event.value) == ("transcritical_of_cycles", pytest.approx(0.5, abs=1e-5))
    assert ends(present) == pytest.approx({"pool_lost": 0.5, "range": 1}, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "given", "parameter", "span", "expected", "folds"),
    [
        ("lke", {}, "K", (0.1, 0.75, 2), {"hopf": 0.564070, "period_diverged": 0.979435}, []),
        ("wkl", {}, "c", (0.1, 0.75, 2), {"nonsmooth_fold": 0.627830, "range": 2}, []),
        pytest.param(
            "knife_edge_full",
            {},
            "P",
            (0.005, 0.05, 0.2),
            {"period_diverged": 0.031805, "hopf": 0.081661},
            [0.085184],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "zimmermann",
            {},
            "r",
            (0.3, 0.5, 1.2),
            {"range": 0.3, "hopf": 0.475715},
            [0.9464],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_published_branches(name, given, parameter, span, expected, folds):
    model, (low, inside, high) = MODELS[name], span
    seeds = [seed(model, parameter, inside, **given)]
    (branch,) = follow_cycles(model, given, parameter, low, high, seeds)
    assert ends(branch) == pytest.approx(expected, abs=2e-6)
    assert [fold.value for fold in folds_of(branch)] == pytest.approx(folds, abs=1e-5)


def test_two_stable_cycles_lie_between_the_close_folds_of_the_knife_edge():
    model = MODELS["knife_edge"]
    (branch,) = follow_cycles(model, {}, "P", 0.04, 0.07, [seed(model, "P", 0.05)])
    first, second = (fold.value for fold in folds_of(branch))
    between = (first + second) / 2
    outer, inner = (seed(model, "P", between, {"x": x, "y": 0.8}).attractor for x in (0.05, 0.3))
    assert outer.period > inner.period + 0.3
