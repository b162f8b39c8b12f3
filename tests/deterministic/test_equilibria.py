from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.deterministic.steady.field import field_of
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Flow
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.options import linear_responses, smoothed
from stoichrisk.model.values import initial_state, value_of
from tests.deterministic.known_systems import network
from tests.deterministic.sampling import ORDINARY

LINEAR = linear_responses(MODELS["co2_closed"])
SMOOTH = smoothed(MODELS["knife_edge"], 12)


def rates(model, parameters, state):
    known = {**parameters, **dict(zip(model.state_names, state, strict=True))}
    return np.array([value_of(equation, known) for equation in model.equations.values()])


def of_kind(found, kind):
    return [point for point in found if point.kind == kind]


@pytest.mark.parametrize("model", [*ORDINARY.values(), LINEAR, SMOOTH], ids=lambda model: model.id)
def test_the_field_has_the_slopes_of_the_equations(model):
    random = np.random.default_rng(1)
    start = np.array(list(initial_state(model, model.defaults).values()))
    state = np.maximum(start, 1e-3) * random.uniform(0.6, 0.9, len(start))
    values = np.array(list(model.defaults.values()))
    directions = values * random.normal(size=(2, len(values)))
    found = field_of(model)(np.log(state)[None], values, directions=directions.ravel()).rates[0]

    def at(shift):
        moved = dict(zip(model.defaults, values + shift[-2:] @ directions, strict=True))
        return rates(model, moved, state * np.exp(shift[:-2])) / state

    shifts = 1e-6 * np.eye(len(state) + 2)
    slopes = [(at(shift) - at(-shift)) / 2e-6 for shift in shifts]
    np.testing.assert_allclose(found, np.array([at(0 * shifts[0]), *slopes]).T, 1e-5, 1e-7)


def test_a_held_branch_is_kept_where_it_is_not_the_least():
    model = MODELS["lke"]
    field, values = field_of(model), np.array(list(model.defaults.values()))
    free = field(np.log([[0.5, 0.25]]), values)
    held = field(np.log([[0.5, 0.25]]), values, 1 - free.branches)
    capacity, quota, eaten = 0.0175 / 0.0038, 0.0175 / 0.5, 0.81 * 0.5 / 0.75
    expected = [1.2 * (1 - 0.5 / capacity) - eaten / 2, 0.8 * quota / 0.03 * eaten - 0.25]
    np.testing.assert_allclose(held.rates[0, :, 0], expected)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_true_equilibria_and_stays_at_the_stable_ones(name):
    model = ORDINARY[name]
    found = equilibria(model)
    assert of_kind(found, "no_life") and of_kind(found, "coexistence")
    assert all(np.isfinite([*point.state.values(), *point.eigenvalues]).all() for point in found)
    for point in of_kind(found, "coexistence"):
        state = np.array(list(point.state.values()))
        assert abs(rates(model, model.defaults, state) / state).max() < 1e-9
        if point.stability != "neutral":
            start = dict(zip(model.state_names, state * (1 - 1e-5), strict=True))
            path = trajectory(model, model.defaults, start, np.linspace(4000, 5000, 50))
            assert (abs(path / state - 1).max() < 1e-5) == point.stable


@pytest.mark.parametrize(
    ("limit", "parameters"),
    [
        ("phosphorus", {"K": 3.0, "T_P": 0.004, "T_C": 400.0}),
        ("light", {"K": 0.6}),
        ("carbon", {"K": 2.0, "gamma": 0.006}),
    ],
)
def test_davies_closed_forms_for_linear_responses(limit, parameters):
    """Davies (2020), Theorem 6."""
    values = LINEAR.defaults | parameters
    names = ("r", "l_x", "c_hat", "T_P", "T_C", "d", "q", "K", "gamma")
    r, l_x, c_hat, T_P, T_C, d, q, K, gamma = (values[name] for name in names)
    net, spare = r - l_x, c_hat * T_P * (r - l_x) - d * q * r
    x, p = {
        "phosphorus": (spare / (c_hat * q * r), spare / (c_hat * net)),
        "light": (K * net / r, c_hat * T_P * K * net / (d * r + c_hat * K * net)),
        "carbon": (
            gamma * T_C * net / (r + gamma * net),
            c_hat * gamma * T_C * T_P * net / (d * (r + gamma * net) + c_hat * gamma * T_C * net),
        ),
    }[limit]
    found = equilibria(LINEAR, parameters)
    (point,) = of_kind(found, "grazer_free")
    assert point.state == pytest.approx({"x": x, "y": 0, "p": p}, rel=1e-10)
    assert point.limiting["x"] == limit
    assert found[0].state == {"x": 0, "y": 0, "p": 0}


def knife_edge_by_scanning(b, K, e, d, c, a, P, theta, q):
    """The roots of the producer's rate along the three straight sides of the grazer's nullcline."""

    def per_capita(x, y):
        quota, eaten = (P - theta * y) / x, c * x / (a + x)
        grazing = np.minimum(eaten, c * theta / quota)
        growth = np.minimum(e * grazing, quota / theta * eaten)
        return b * (1 - x / np.minimum(K, quota * x / q)) - grazing * y / x, growth - d

    sides = [
        (lambda s: (a * d / (e * c - d) + 0 * s, s * P / theta)),
        (lambda s: (s * K, (P - d * theta * (a + s * K) / c) / theta)),
        (lambda s: (s * K, (P - e * c * theta / d * s * K) / theta)),
    ]
    found, shares = [], np.linspace(1e-6, 1 - 1e-9, 20001)
    for side in sides:
        signs = np.sign(per_capita(*side(shares))[0])
        for i in np.flatnonzero(signs[:-1] != signs[1:]):
            x, y = side(brentq(lambda s, f=side: per_capita(*f(s))[0], *shares[i : i + 2]))
            if x > 0 and 0 < y < P / theta and abs(np.array(per_capita(x, y))).max() < 1e-8:
                found.append([x, y])
    return sorted(found)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32))
def test_the_knife_edge_has_the_equilibria_that_a_scan_finds(seed):
    model, random = MODELS["knife_edge"], np.random.default_rng(seed)
    values = {name: value * random.uniform(0.7, 1.2) for name, value in model.defaults.items()}
    values["P"] = random.choice([0.02, 0.027, 0.06, 0.11]) * random.uniform(0.8, 1.2)
    found = [list(p.state.values()) for p in of_kind(equilibria(model, values), "coexistence")]
    expected = knife_edge_by_scanning(**values)
    assert len(found) == len(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        "knife_edge_full",
        "wkl",
        "two_grazers",
        "zimmermann",
        pytest.param("grover", marks=pytest.mark.slow),
    ],
)
def test_the_indices_of_uninvadable_equilibria_sum_to_one(name):
    """Hofbauer's (1990) index theorem: a missed equilibrium would almost always break it."""
    model, random = MODELS[name], np.random.default_rng(2)
    varied = [p.name for p in model.parameters if p.high > 1 and not p.name.startswith("Q")]
    for _ in range(3):
        values = {n: model.defaults[n] * random.uniform(0.8, 1.25) for n in varied}
        total = 0
        for point in equilibria(model, values):
            if not point.invadable:
                total += (-1) ** point.unstable
        assert total == 1


def test_a_pair_just_born_at_a_kink_is_found():
    model, birth = MODELS["knife_edge"], 0.018994975
    counts = [
        len(of_kind(equilibria(model, {"P": birth + d}), "coexistence")) for d in (-2e-7, 2e-7)
    ]
    assert counts == [1, 3]


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("lke", {"K": 1.91}, 2),
        ("knife_edge", {"P": 0.11664}, 1),
        ("wkl", {"K": 0.25, "c": 22 / 37}, 0),
    ],
)
def test_exactly_at_a_transcritical_point_the_boundary_state_counts_once(
    name, parameters, expected
):
    found = equilibria(MODELS[name], parameters)
    inside = of_kind(found, "coexistence")
    assert of_kind(found, "grazer_free")[0].stability == "neutral"
    assert len(inside) <= expected and all(point.state["y"] > 0.01 for point in inside)


def test_the_singular_origin_is_stable_when_uptake_cannot_keep_up_with_loss():
    model = MODELS["wkl"]
    threshold = 0.2 * 0.03 / (0.008 + 0.03) / 0.004  # g(T) / q
    stable = [equilibria(model, {"d": threshold * share})[0].stable for share in (0.99, 1.01)]
    assert stable == [False, True]


def test_a_continuum_is_flagged_and_a_centre_is_neutral():
    x, y = sp.symbols("x y")
    (point,) = of_kind(equilibria(network((x * y, {"x": -1}), (y, {"y": -1}))), "boundary")
    assert point.absent == ("y",) and not point.isolated
    (centre,) = of_kind(equilibria(MODELS["lotka_volterra"]), "coexistence")
    assert (centre.stability, centre.shape, centre.isolated) == ("neutral", "centre", True)


@pytest.mark.parametrize(
    ("attack", "yields", "stability"), [(2, 0.7, "undetermined"), (0.5, 0.7, "unstable")]
)
def test_a_ratio_dependent_origin_is_not_linearised(attack, yields, stability):
    x, y = sp.symbols("x y")
    predation = (attack * x * y / (x + y), {"x": -1, "y": yields})
    model = network((x - x**2 / 100, {"x": 1}), predation, (0.3 * y, {"y": -1}))
    origin, *others = equilibria(model)
    assert (origin.stability, origin.shape, origin.eigenvalues) == (stability, "singular", ())
    assert all(point.eigenvalues and point.shape != "singular" for point in others)
    end = trajectory(model, model.defaults, {"x": 50, "y": 20}, np.array([0.0, 200.0]))[-1]
    assert (end.max() < 1e-6) == (stability == "undetermined")


def test_a_stiff_model_keeps_its_slow_eigenvalues():
    quick, quicker = (equilibria(MODELS["co2_open"], {"alpha": a})[-1] for a in (1e3, 1e6))
    assert quicker.unstable == 2 and quicker.isolated
    np.testing.assert_allclose(quicker.eigenvalues[1:], quick.eigenvalues[1:], rtol=1e-6)


def test_multipliers_of_a_map_match_differences_of_the_map():
    model, values = MODELS["lke_map"], MODELS["lke_map"].defaults | {"K": 1.1, "b": 1.7}
    for point in equilibria(model, values)[1:]:
        state = np.array(list(point.state.values()))
        images = [
            trajectory(model, values, dict(zip("xy", state + shift, strict=True)), [1.0])[0]
            for shift in 1e-7 * np.eye(2)
        ]
        expected = np.sort_complex(np.linalg.eigvals((np.array(images) - state) / 1e-7))
        np.testing.assert_allclose(point.eigenvalues, expected, atol=1e-5)
        assert point.stable == (abs(expected).max() < 1)


def test_forced_models_and_bad_parameters_are_refused():
    model = MODELS["lke"]
    seasonal = replace(model, flows=(*model.flows, Flow("inflow", 1 + sp.sin(TIME), {"x": 1})))
    with pytest.raises(InputError, match="varies in time"):
        equilibria(seasonal)
    with pytest.raises(InputError, match=r"parameters\.K"):
        equilibria(model, {"K": -1})
