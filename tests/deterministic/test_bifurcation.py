import json
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from stoichrisk.deterministic.attractors.attractor import attractor
from stoichrisk.deterministic.bifurcation import (
    bifurcate,
    bifurcation_curves,
    continuation,
    regime_map,
)
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.errors import InputError
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Flow, Model, Parameter, Pool, State
from stoichrisk.model.transforms.options import smoothed
from stoichrisk.model.values import initial_state

KNIFE_EDGE = MODELS["knife_edge"]
u, v, m, k = sp.symbols("u v m k")


def toy(**equations):
    """A model with these right-hand sides and the parameters m and k."""
    return Model(
        id="toy",
        title="",
        citation="",
        parameters=tuple(Parameter(name, 0.0, "", name, low=-np.inf) for name in "mk"),
        pools=tuple(Pool(name, name, "", "species") for name in equations),
        flows=tuple(Flow(name, rate, {name: 1}) for name, rate in equations.items()),
        states=tuple(State(name, 1.0) for name in equations),
    )


def listed(diagram):
    return [(event.type, event.value) for event in diagram.bifurcations]


def near(value, tolerance=1e-8):
    return pytest.approx(value, rel=tolerance, abs=1e-10)


@cache
def knife_edge():
    return bifurcate(KNIFE_EDGE, {}, "P", 0.005, 0.2)


def test_the_knife_edge_has_six_bifurcations():
    found = json.loads(json.dumps(knife_edge().to_json(), allow_nan=False))
    assert [(item["type"], item.get("global_type")) for item in found["bifurcations"]] == [
        ("transcritical", None),
        ("nonsmooth_fold", None),
        ("fold", "snic"),
        ("hopf_supercritical", None),
        ("transcritical", None),
        ("fold", None),
    ]
    assert found["warnings"] == []
    switches = [item["limiting"] for item in found["events"] if item["type"] == "switch"]
    assert switches[-1] == {"y": ["food quantity", "phosphorus excess"]}


@pytest.mark.slow
def test_the_knife_edge_has_two_close_folds_of_cycles_which_a_narrow_range_resolves():
    quota = 0.8 * 0.81 * 0.03 / 0.25  # on the grazer's nullcline, which is the section

    def rates(_, state, P):
        x, y = state
        held, eaten = P - 0.03 * y, 0.81 * x / (0.25 + x)
        grazing = min(eaten, 0.81 * 0.03 * x / held)
        growth = min(0.8 * grazing, held / x / 0.03 * eaten)
        return 1.2 * x * (1 - x / min(1.5, held / 0.0038)) - grazing * y, (growth - 0.25) * y

    def section(_, state, P):
        return quota * state[0] + 0.03 * state[1] - P

    def drift(y, P):
        section.direction = 1
        start = (P - 0.03 * y) / quota, y
        path = solve_ivp(rates, (0, 15), start, events=section, args=(P,), rtol=1e-10, atol=1e-12)
        return path.y_events[0][-1, 1] - y

    found = bifurcate(KNIFE_EDGE, {}, "P", 0.0569, 0.0572)
    (first, low), (second, high) = listed(found)
    assert first == second == "fold_of_cycles"
    for P, cycles in ((low - 2e-6, 1), ((low + high) / 2, 3), (high + 2e-6, 1)):
        signs = np.sign([drift(y, P) for y in np.linspace(0.61, 0.71, 11)])
        assert np.count_nonzero(np.diff(signs)) == cycles


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0569, 0.05691, 0.05692, 0.05693])
def test_those_folds_are_folds_wherever_the_steps_fall(start):
    found = bifurcate(KNIFE_EDGE, {}, "P", start, 0.0572)
    assert [kind for kind, _ in listed(found)] == ["fold_of_cycles"] * 2
    assert not found.events


@pytest.mark.parametrize("seed", range(3))
def test_rosenzweig_macarthur_meets_its_closed_forms(seed):
    random = np.random.default_rng(seed)
    model = MODELS["rosenzweig_macarthur"]
    values = {name: value * random.uniform(0.8, 1.2) for name, value in model.defaults.items()}
    prey = values["a"] * values["d"] / (values["e"] * values["c"] - values["d"])
    assert listed(bifurcate(model, values, "K", 1e-3, 1e3, cycles=False)) == [
        ("transcritical", near(prey)),
        ("hopf_supercritical", near(values["a"] + 2 * prey)),
    ]


@pytest.mark.parametrize(
    ("model", "parameters", "name", "low", "high"),
    [
        pytest.param(
            KNIFE_EDGE, {"b": 1.05, "a": 0.21, "P": 0.04}, "K", 0.1, 3.0, marks=pytest.mark.slow
        ),
        pytest.param(
            MODELS["knife_edge_capped"],
            {"d": 0.3, "K": 1.3},
            "P",
            0.01,
            0.1,
            marks=pytest.mark.slow,
        ),
        (smoothed(MODELS["lke"], 15), {"c": 0.9}, "K", 0.1, 2.5),
        pytest.param(MODELS["wkl"], {"K": 1.2, "r": 1.1}, "T", 0.005, 0.06, marks=pytest.mark.slow),
        pytest.param(MODELS["two_grazers"], {"P": 0.027}, "K", 0.1, 1.6, marks=pytest.mark.slow),
        pytest.param(MODELS["stage_structured"], {}, "K", 0.1, 2.5, marks=pytest.mark.slow),
    ],
    ids=lambda item: getattr(item, "id", ""),
)
def test_a_diagram_agrees_with_search_and_simulation(model, parameters, name, low, high):
    found = bifurcate(model, parameters, name, low, high)
    assert found.warnings == ()
    state, cuts = model.grazer, [low, *(event.value for event in found.bifurcations), high]

    def heights(table, column, value):
        ordered = (rows.sort_values("value") for _, rows in table.groupby("segment"))
        inside = (rows for rows in ordered if rows["value"].min() < value < rows["value"].max())
        return sorted(np.interp(value, rows["value"], rows[column]) for rows in inside)

    stable_points, stable_cycles = (t[t["stable"]] for t in (found.equilibria, found.cycles))
    for value in np.array(cuts[:-1]) + 0.41 * np.diff(cuts):
        values = {**found.parameters, name: value}
        points = equilibria(model, values)
        for table, wanted in (
            (found.equilibria, points),
            (stable_points, [p for p in points if p.stable]),
        ):
            expected = sorted(point.state[state] for point in wanted)
            assert heights(table, state, value) == pytest.approx(expected, rel=0.02, abs=2e-3)
        reached = attractor(model, values, initial_state(model, values, {state: 0.05}))
        table, column = (
            (stable_cycles, f"{state}_max") if reached.motion == "cycle" else (stable_points, state)
        )
        assert pytest.approx(reached.max[state], rel=0.02, abs=2e-3) in heights(
            table, column, value
        )


def test_two_branches_that_cross_with_no_invader_give_one_transcritical_point():
    """Without grazers, free phosphorus is left over once the quota is full: P > K Q_max."""
    found = bifurcate(MODELS["knife_edge_full"], {}, "Q_max", 0.02, 3, cycles=False)
    assert listed(found) == [("transcritical", near(0.05 / 1.5, 1e-5))]


def test_an_isolated_loop_of_equilibria_is_found():
    model = toy(u=u * (0.01 - (u - 3) ** 2 - (m - 0.7) ** 2))
    found = bifurcate(model, {}, "m", -5, 5, cycles=False)
    assert listed(found) == [("fold", near(0.6)), ("fold", near(0.8))]
    assert found.warnings == ()


def test_a_narrow_branch_between_two_invasions_is_found():
    # Two competitors coexist only while m is within 1e-4 of 0.
    model = toy(u=u * (1 + m - u - 0.9999 * v), v=v * (1 - v - 0.9999 * u))
    found = bifurcate(model, {}, "m", -0.5, 0.7, cycles=False)
    both = found.equilibria.query("kind == 'coexistence'")
    assert both["stable"].all() and found.warnings == ()
    assert [both["value"].min(), both["value"].max()] == [near(-1e-4, 0.01), near(1e-4, 0.01)]


def hopf_form(growth, cubic):
    """A Hopf normal form around (2, 2), with a fifth-order term that keeps cycles small."""
    radius = (u - 2) ** 2 + (v - 2) ** 2
    rate = growth + cubic * radius - radius**2
    return toy(u=rate * (u - 2) - (v - 2), v=rate * (v - 2) + (u - 2))


def test_two_hopf_points_within_one_step_are_both_found():
    found = bifurcate(hopf_form(1e-6 - (m - 0.3) ** 2, -1), {}, "m", -1, 1, cycles=False)
    assert listed(found) == [("hopf_supercritical", near(v)) for v in (0.299, 0.301)]


def test_a_subcritical_hopf_point_leads_to_a_fold_of_cycles():
    found = bifurcate(hopf_form(m, k), {"k": 0.8}, "m", -0.5, 0.5)
    assert listed(found) == [("fold_of_cycles", near(-0.16, 1e-5)), ("hopf_subcritical", near(0))]
    assert found.bifurcations[1].details["period"] == near(2 * np.pi)
    assert found.bifurcations[1].details["lyapunov_coefficient"] == near(2 * 0.8 * 2**2, 1e-5)


def test_a_degenerate_hopf_point_is_not_typed():
    found = bifurcate(hopf_form(m, k), {"k": 0.0}, "m", -0.5, 0.5, cycles=False)
    assert listed(found) == [("hopf", near(0))]
    assert "Lyapunov" in found.warnings[0]


def test_a_jump_in_stability_at_a_kink_is_not_called_a_hopf_point():
    found = bifurcate(KNIFE_EDGE, {"K": 0.62}, "P", 0.022, 0.04)
    (event,) = [event for event in found.bifurcations if event.kind != "cycle"]
    assert event.type == "stability_jump"
    before, after = (
        equilibria(KNIFE_EDGE, {"K": 0.62, "P": event.value + shift})[-1] for shift in (-1e-8, 1e-8)
    )
    assert before.eigenvalues[0].real > 1e-3 and after.eigenvalues[0].real < -1e-3
    assert before.limiting != after.limiting


@pytest.mark.parametrize(
    ("total", "name", "low", "high", "types"),
    [
        (0.05, "Q_max", 0.07, 0.09, []),
        (0.15, "Q_max", 0.07, 0.09, ["transcritical"]),
        (0.09, "e", 0.7, 0.75, ["stability_jump"]),
    ],
)
def test_the_ends_of_a_continuum_are_not_two_bifurcations(total, name, low, high, types):
    """On capped food the grazer's net growth is e c theta / Q_max - d, whatever the state."""
    found = bifurcate(MODELS["knife_edge_capped"], {"P": total}, name, low, high, cycles=False)
    value = {"Q_max": 0.8 * 0.81 * 0.03 / 0.25, "e": 0.25 * 0.07 / (0.81 * 0.03)}[name]
    assert listed(found) == [(kind, near(value)) for kind in types]
    (warning,) = found.warnings
    assert f"{value:.6g}" in warning and "continuum" in warning


def test_a_cycle_that_ends_on_a_saddle_is_homoclinic():
    model, values = MODELS["co2_closed"], MODELS["co2_closed"].defaults | {"K": 2.0}
    found = bifurcate(model, values, "T_P", 0.018, 0.03)
    assert [name for name, _ in listed(found)] == ["nonsmooth_fold", "homoclinic", "fold"]
    assert found.bifurcations[2].details["global_type"] is None
    kinds = []
    for share in (0.9999, 1.0001):
        values["T_P"] = found.bifurcations[1].value * share
        focus = next(point for point in equilibria(model, values) if point.unstable == 2)
        kinds.append(attractor(model, values, focus.state | {"y": 0.99 * focus.state["y"]}).kind)
    assert kinds == ["equilibrium", "cycle"]


def test_a_map_has_flips_and_neimark_sacker_points():
    model = MODELS["lke_map"]
    flips = [
        e for e in bifurcate(model, {}, "b", 0.5, 3, cycles=False).bifurcations if e.type == "flip"
    ]
    assert (flips[0].kind, flips[0].value) == ("grazer_free", near(2.0))  # as in Ricker's map
    found = bifurcate(model, {}, "K", 0.1, 0.5)
    assert [name for name, _ in listed(found)] == ["transcritical", "neimark_sacker"]
    point = equilibria(model, {"K": found.bifurcations[1].value})[-1]
    assert abs(point.eigenvalues[0]) == near(1) and point.eigenvalues[0].imag
    assert found.attractors["value"].min() > found.bifurcations[1].value


def test_what_cannot_be_followed_is_reported(monkeypatch):
    assert "not isolated" in bifurcate(MODELS["lotka_volterra"], {}, "b", 1, 2).warnings[0]
    monkeypatch.setattr(continuation, "_MOST_STEPS", 3)
    found = bifurcate(KNIFE_EDGE, {}, "P", 0.005, 0.2, cycles=False)
    assert any("could not be followed" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("name", "low", "high", "message"),
    [
        ("thet", 0.1, 1, "Did you mean 'theta'"),
        ("P", 0, 1, "must be above 0"),
        ("e", 0.5, 1.5, "at most 1"),
        ("P", 0.2, 0.1, "must be above the low end"),
        ("P", 0.1, float("nan"), "finite"),
        ("P", "0.1", 1, "finite number"),
    ],
)
def test_bad_ranges_are_refused(name, low, high, message):
    with pytest.raises(InputError, match=message):
        bifurcate(KNIFE_EDGE, {}, name, low, high)


def test_a_start_needs_to_be_feasible_on_the_range_but_not_at_the_default():
    start = {"y": 2.0}  # it holds more phosphorus than the default P = 0.05
    assert bifurcate(KNIFE_EDGE, {}, "P", 0.15, 0.2, initial=start).warnings == ()
    with pytest.raises(InputError, match="initial"):
        bifurcate(KNIFE_EDGE, {}, "P", 0.01, 0.04, initial=start)


def test_bad_starts_and_planes_are_refused():
    with pytest.raises(InputError, match="initial"):
        bifurcate(KNIFE_EDGE, {}, "P", 0.01, 0.1, initial={"z": 1})
    with pytest.raises(InputError, match="Q_max"):
        bifurcate(MODELS["knife_edge_full"], {}, "Q_max", 0.001, 1)
    with pytest.raises(InputError, match="rename the state"):
        bifurcate(toy(value=m - sp.Symbol("value")), {}, "m", 1, 2)
    with pytest.raises(InputError, match="must differ"):
        bifurcation_curves(KNIFE_EDGE, {}, ("P", 0.01, 0.1), ("P", 0.01, 0.1))
    with pytest.raises(InputError, match="count"):
        regime_map(KNIFE_EDGE, {}, ("P", 0.01, 0.1), ("K", 0.1, 1), count=10**6)


@pytest.mark.slow
def test_curves_meet_the_bifurcations_of_slices_that_they_did_not_start_from():
    curves = bifurcation_curves(KNIFE_EDGE, {"b": 1.1}, ("P", 0.005, 0.2), ("K", 0.1, 3))
    assert curves.warnings == ()
    for light in (0.3, 0.62, 1.3, 2.7):
        crossings = []
        for _, rows in curves.table[curves.table["type"] != "switch"].groupby("segment"):
            P, K = rows["first"].to_numpy(), rows["second"].to_numpy()
            for i in np.flatnonzero(np.diff(np.sign(K - light))):
                value = P[i] + (light - K[i]) / (K[i + 1] - K[i]) * (P[i + 1] - P[i])
                crossings.append((value, rows["type"].iloc[0]))
        found = bifurcate(KNIFE_EDGE, {"b": 1.1, "K": light}, "P", 0.005, 0.2, cycles=False)
        assert [(name, near(value, 3e-3)) for value, name in sorted(crossings)] == listed(found)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (toy(u=m + k * (u - 3) - (u - 3) ** 3), "cusp"),
        (hopf_form(m, k), "generalised_hopf"),
        (toy(u=v - 3, v=m + k * (u - 3) + (u - 3) ** 2 - (u - 3) * (v - 3)), "bogdanov_takens"),
    ],
)
def test_normal_forms_have_their_special_point_at_the_origin(model, name):
    curves = bifurcation_curves(model, {}, ("m", -0.3, 0.4), ("k", -0.6, 0.5))
    assert curves.points["type"].tolist() == [name]
    assert abs(curves.points[["first", "second"]].to_numpy()).max() < 1e-4
    assert curves.warnings == ()


def test_regimes_lie_between_the_closed_form_curves():
    found = regime_map(
        MODELS["rosenzweig_macarthur"], {}, ("K", 0.05, 1.2), ("a", 0.1, 0.6), count=7
    )
    prey = found.grid["second"] * 0.25 / (0.8 * 0.81 - 0.25)
    passed = (found.grid["first"] > prey) * 1 + (
        found.grid["first"] > found.grid["second"] + 2 * prey
    )
    assert found.grid["regime"].tolist() == [
        ("grazer_extinction", "equilibrium", "cycle")[count] for count in passed
    ]
    json.dumps(found.to_json(), allow_nan=False)


@pytest.mark.slow
def test_a_regime_holds_attractors_that_the_start_does_not_reach():
    plane = ("P", 0.082, 0.085), ("K", 1.499, 1.501)
    found = regime_map(MODELS["knife_edge_full"], {}, *plane, count=2)
    assert set(found.grid["regime"]) == {"cycle + equilibrium"}
    assert set(found.grid["reached"]) == {"cycle"}


@pytest.mark.slow
def test_cycle_slices_add_the_folds_of_cycles():
    curves = bifurcation_curves(
        hopf_form(m, k), {}, ("m", -0.5, 0.3), ("k", 0.4, 1), cycle_slices=2
    )
    folds = curves.table[curves.table["type"] == "fold_of_cycles"]
    assert len(folds) == 2
    np.testing.assert_allclose(folds["first"], -(folds["second"] ** 2) / 4, rtol=1e-4)
