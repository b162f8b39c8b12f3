"""What the sources say that their models do, and the limits that tie the models together."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.values import initial_state, parameter_values, value_of
from tests.deterministic.sampling import path


def run(name, days, start=None, **given):
    return SimpleNamespace(**path(MODELS[name], days, start, **given))


def final(name, days, start=None, **given):
    return {state: values[-1] for state, values in vars(run(name, days, start, **given)).items()}


def distance(one, other):
    return max(abs(one.x / other.x - 1).max(), abs(one.y / other.y - 1).max())


def test_lotka_volterra_keeps_its_first_integral():
    s, v = run("lotka_volterra", 300), SimpleNamespace(**MODELS["lotka_volterra"].defaults)
    integral = v.c * s.x - v.d * np.log(s.x) + v.a * s.y - v.b * np.log(s.y)
    assert np.ptp(s.x) > 0.5
    assert np.ptp(integral) < 1e-9


@pytest.mark.parametrize("given", [{}, {"P_t": 0.02, "alpha": 8}, {"P_t": 0.01}])
def test_reduced_khe_shares_the_phosphorus_limited_equilibria(given):
    full, reduced = final("khe", 3000, **given), final("khe_reduced", 3000, K=100, **given)
    assert [reduced["x"], reduced["y"]] == pytest.approx([full["x"], full["y"]], 1e-7, 1e-12)


def test_reduced_khe_tends_to_lke():
    shared = {name: MODELS["lke"].defaults[name] for name in ("a", "d", "q")}
    lke = run("lke", 60)
    errors = [distance(run("khe_reduced", 60, D=0, alpha=a, **shared), lke) for a in (1e3, 1e5)]
    assert errors[1] < min(errors[0] / 50, 1e-3)


def test_enrichment_starves_the_grazer_of_stech():
    assert final("stech", 1000, K=0.5)["y"] > 0.4
    assert final("stech", 1000, K=3) == pytest.approx({"x": 3, "y": 0})


def test_variable_grazer_quota_conserves_its_nutrient():
    model = MODELS["variable_grazer_quota"]
    s = run(model.id, 30)
    for A, H, Q_H, Q_A in zip(s.A, s.H, s.Q_H, s.Q_A, strict=True):
        point = model.defaults | {"A": A, "H": H, "Q_H": Q_H, "Q_A": Q_A}
        d = {name: value_of(rate, point) for name, rate in model.equations.items()}
        released = sum(value_of(model.in_states(term), point) for term in model.terms("R"))
        assert d["A"] * Q_A + A * d["Q_A"] + d["H"] * Q_H + H * d["Q_H"] == pytest.approx(-released)
    assert np.ptp(s.Q_H) > 0.005


def test_two_grazers_are_lke_when_one_is_absent():
    first = run("two_grazers", 80, {"y2": 0})
    np.testing.assert_allclose(first.y1, run("lke", 80, K=0.7).y, rtol=1e-8)
    second = run("two_grazers", 80, {"y1": 0})
    np.testing.assert_allclose(second.y2, run("lke", 80, K=0.7, d=0.2, a=0.2, theta=0.05).y, 1e-8)


def test_two_grazers_coexist_only_on_poor_food():
    poor = run("two_grazers", 5000)
    assert min(poor.y1[-500:].min(), poor.y2[-500:].min()) > 0.1
    assert final("two_grazers", 5000, P=0.2)["y1"] < 1e-20


def test_the_slower_producer_is_lost_at_a_transcritical_point():
    v, alone = SimpleNamespace(**MODELS["two_producers"].defaults), {"x2": 0}
    s = SimpleNamespace(**final("two_producers", 3000, alone))
    critical = (v.d_x2 + v.c * s.y / (v.a + s.x1)) * (1 + v.omega * s.x1 / v.K)
    below, near, far = (
        final("two_producers", 20_000, b2=critical + step)["x2"] for step in (-0.01, 0.01, 0.02)
    )
    assert critical < v.b1
    assert below < 1e-20
    assert far / near == pytest.approx(2, rel=0.05)  # the branch leaves 0 along a straight line


@pytest.mark.parametrize("element", ["N", "P"])
def test_grover_totals_relax_to_the_inflow_at_the_dilution_rate(element):
    s, v = vars(run("grover", 40)), MODELS["grover"].defaults
    excess = s[element] + s["B"] * s[f"Q_{element}B"] + s["Z"] * s[f"Q_{element}Z"]
    excess -= v[f"{element}_in"]
    assert len(s) == 11
    np.testing.assert_allclose(excess, excess[0] * np.exp(-v["D"] * np.arange(41)), rtol=1e-5)


def test_muller_is_smooth_and_near_the_minimum_law_away_from_colimitation():
    model = MODELS["muller"]
    birth = next(flow.rate for flow in model.flows if flow.name == "grazer birth")
    v = SimpleNamespace(**model.defaults)

    def share_of_minimum(quota):
        point = vars(v) | {"r": 1e9, "x": 1, "y": 1, "p": quota, "q": 1e-3, "gamma_xp": 0.03}
        return value_of(birth, point) / (v.c / (v.a + 1) * min(v.gamma_xc, 30 * quota))

    assert not any(rate.atoms(sp.Function) for rate in model.equations.values())
    assert share_of_minimum(0.002) == pytest.approx(1, abs=0.01)
    assert share_of_minimum(0.3) == pytest.approx(1, abs=0.01)
    assert share_of_minimum(0.8 / 30) == pytest.approx(2 / 3)


@pytest.mark.parametrize("theta_a", [0.01, 0.03, 0.06])
def test_stages_keep_the_quota_above_its_least_value_at_unequal_ratios(theta_a):
    s = run("stage_structured", 300, K=20, P=0.03, theta_a=theta_a)
    quota = (0.03 - 0.03 * s.J - theta_a * s.A) / s.x
    assert 0.0038 * (1 - 1e-9) < quota.min() < 0.004


def test_food_chain_is_lke_without_the_predator():
    assert (
        distance(run("food_chain", 80, {"z": 0}, K=1, P=0.03), run("lke", 80, K=1, P=0.03)) < 1e-7
    )


@pytest.mark.parametrize(
    ("ode", "generations", "given"),
    [
        ("lke", "lke_map", {"K": 0.3}),
        ("khe_reduced", "khe_map", {}),
        ("two_grazers", "two_grazers_map", {"K": 0.2}),
    ],
)
def test_a_map_has_the_equilibrium_of_its_ode(ode, generations, given):
    assert final(generations, 3000, **given) == pytest.approx(final(ode, 3000, **given), 1e-7)


def test_lke_map_can_be_chaotic():
    model = MODELS["lke_map"]
    parameters = parameter_values(model, {"b": 3.0, "K": 1.25})
    assert attractor(model, parameters, initial_state(model, parameters)).kind == "chaotic"


def test_the_full_knife_edge_tends_to_the_simple_one():
    simple = run("knife_edge", 30)
    errors = [distance(run("knife_edge_full", 30, c_hat=k, Q_max=k), simple) for k in (1e3, 1e5)]
    assert errors[1] < min(errors[0] / 50, 1e-3)


def test_co2_open_without_exchange_is_co2_closed():
    closed, sealed = (
        run("co2_closed", 150, K=2, T_C=60),
        run("co2_open", 150, K=2, beta=60, alpha=0),
    )
    assert distance(sealed, closed) < 1e-8
    assert distance(run("co2_open", 150, K=2, beta=60), closed) > 1e-3
