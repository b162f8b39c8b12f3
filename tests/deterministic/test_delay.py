"""The delay equation of stage_delay, and the chain of stages that approximates it."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import stoichrisk as sr
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.model.catalogue import MODELS
from tests.command import stoichrisk
from tests.model import published_equations

LAB = json.loads((Path(__file__).parents[1] / "reference/lab.json").read_text())["delay"]
MODEL = MODELS["stage_delay"]
approximate = pytest.mark.filterwarnings("ignore:This is an approximation")


def states(times, **options):
    at = point_of(sr.scenario("stage_delay", **options), 0)
    return trajectory(at.model, at.parameters, at.initial, times)


@pytest.mark.parametrize("case", LAB, ids=lambda case: case["id"])
def test_the_reference_solutions(case):
    assert sr.solve(case["scenario"]).final == pytest.approx(case["final"], rel=1e-6)


def by_steps(v, intervals):
    """Eq 5.9 as printed, with the growth of eq 5.11 as the clock, in which the delay is omega."""
    state, earlier = [0.5, 0.0, 0.25, 0.0], None
    for _ in range(intervals):

        def rates(growth, now, earlier=earlier):
            past = None if earlier is None else earlier(growth)
            return published_equations.stage_delay_by_growth(v, now, past)

        found = solve_ivp(rates, (0, v.omega), state, rtol=1e-9, atol=1e-12, dense_output=True)
        state, earlier = found.y[:, -1], found.sol
    return state


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_that_of_the_printed_equations(seed):
    random = np.random.default_rng(seed)
    given = {name: value * random.uniform(0.7, 1) for name, value in MODEL.defaults.items()}
    *expected, day = by_steps(SimpleNamespace(**given), 4)
    assert states([day], parameters=given)[0] == pytest.approx(expected, rel=1e-6)


def test_juveniles_of_the_start_mature_together():
    """With so few, the food stays at K, where its quality limits their growth."""
    given = {"initial": {"x": 1.5, "J": 1e-9, "A": 0}, "parameters": {"K": 1.5}}
    delay = 1.5 / (0.02 / 0.03 * 0.81 * 1.5 / 1.75)
    before, after = states([delay - 1e-4, delay + 1e-4], **given)[:, 1:] / 1e-9
    assert before == pytest.approx([np.exp(-0.1 * delay), 0], abs=1e-4)
    assert after == pytest.approx([0, np.exp(-0.1 * delay)], abs=1e-4)


@pytest.mark.filterwarnings("ignore:The table of c_j")
def test_a_pause_in_development_loses_no_juvenile():
    """Nothing dies, and none is born after day 4. The first two days' young are all of one age."""
    forcing = {
        "c_j": {"kind": "table", "times": [0, 2], "values": [0, 0.81], "interpolation": "hold"},
        "c_a": {"kind": "step", "to": 0, "at": 4},
    }
    given = {"forcing": forcing, "parameters": {"d_j": 0, "d_a": 0}, "initial": {"A": 0.05}}
    (_, juveniles, adults), last = states([4, 40], **given)
    assert juveniles > 0.05
    assert last[1:] == pytest.approx([0, juveniles + adults], abs=1e-8)


def test_warming_every_rate_only_changes_the_clock():
    option = {"temperature": {"rates": ["b", "c_j", "c_a", "d_j", "d_a"]}}
    warm = states([20], options=option, parameters={"temperature": 30})
    assert warm == pytest.approx(states([40]), rel=1e-7)


def test_the_equilibrium_is_where_an_adult_replaces_itself():
    def offspring(x):
        growth = 0.8 * 0.81 * x / (0.25 + x)
        return growth / 0.25 * np.exp(-0.1 * 1.5 / growth)

    reached = sr.solve("stage_delay", parameters={"K": 0.4}).attractor
    assert reached.kind == "equilibrium"
    assert reached.min["x"] == pytest.approx(brentq(lambda x: offspring(x) - 1, 0.1, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("more", "multiple_of"),
    [
        ({}, None),
        ({"parameters": {"K": 1.6, "P": 0.06}}, None),
        ({"events": [{"every": 7, "kill": {"J": 0.2, "A": 0.2}}]}, 7),
        ({"forcing": {"K": {"kind": "seasonal", "amplitude": 0.5, "period": 30}}}, 30),
    ],
)
def test_a_cycle_is_what_the_solution_does_much_later(more, multiple_of):
    reached = sr.solve("stage_delay", **more).attractor
    late = states(6000 + np.linspace(0, reached.period, 4001), **more)
    assert late[0] == pytest.approx(late[-1], rel=1e-4)
    assert not np.allclose(late[0], late[2000], rtol=1e-3)
    assert late.min(axis=0) == pytest.approx(list(reached.min.values()), rel=2e-3)
    assert not multiple_of or reached.period % multiple_of == 0


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ({"parameters": {"omega": 6}}, "grazer_extinction"),
        ({"parameters": {"c_j": 0}}, "grazer_extinction"),
        ({"parameters": {"d_j": 0, "d_a": 0.9}}, "grazer_extinction"),
        ({"initial": {"A": 0}}, "grazer_extinction"),
        ({"initial": {"x": 0}}, "total_extinction"),
        ({"events": [{"every": 2, "exchange": 0.99}]}, "total_extinction"),
        ({"parameters": {"omega": 150, "d_j": 0.001}}, "persists"),
    ],
)
@pytest.mark.filterwarnings("ignore:parameters.d_j")
def test_the_endings(more, kind):
    reached = sr.solve("stage_delay", **more).attractor
    assert reached.kind == kind or (kind == "persists" and not reached.lost)


@approximate
def test_a_chain_approaches_the_delay_as_one_over_its_stages():
    def error(count):
        x, *juveniles, adults = states([15], options={"stages": count})[0]
        return np.array([x, sum(juveniles), adults]) - states([15])[0]

    coarse, fine = error(6), error(12)
    assert np.abs(2 * fine - coarse).max() < 0.3 * np.abs(fine).max()


@approximate
def test_the_equilibrium_of_a_long_chain():
    def offspring(x):
        growth = 0.8 * 0.81 * x / (0.25 + x)
        return growth / 0.25 * (1 + 0.1 * 1.5 / growth / 10) ** -10

    found = sr.equilibria("stage_delay", parameters={"K": 0.4}, options={"stages": 10})
    assert sorted(found["kind"]) == ["coexistence", "grazer_free", "no_life"]
    (x,) = found["x"][found["stability"] == "stable"]
    assert x == pytest.approx(brentq(lambda x: offspring(x) - 1, 0.1, 1))


@approximate
def test_the_juveniles_keep_their_name_with_any_number_of_stages():
    given = {"mass": {"J": 0.02, "A": 0.02}, "initial": {"J": 0.1}, "pool": ["J", "A"]}
    few = sr.scenario(
        "stage_delay", options={"stages": 2}, events=[{"at": 3, "kill": {"J": 0.5}}], **given
    )
    tables = sr.scenario(few.to_dict(), options={"stages": 3}).to_dict()
    assert tables["extinction"]["pool"] == ["J1", "J2", "J3", "A"]
    assert tables["habitat"]["mass"]["J3"] == 0.02
    assert tables["events"][0]["kill"] == {"J1": 0.5, "J2": 0.5, "J3": 0.5}
    assert tables["initial"] == {"J1": 0.1}


def test_a_chain_is_called_an_approximation():
    done = stoichrisk("equilibria", "stage_delay", "--set=options.stages=2", "--json")
    assert "approximation" in done.err
    assert "options.stages = 2" in done.json["approximation"]
    with pytest.warns(sr.StoichriskWarning, match="approximation"):
        assert "approximated by 2 stages" in sr.export("stage_delay", "xpp", options={"stages": 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.equilibria("stage_delay"), "has a delay.*options.stages"),
        (lambda: sr.plot.phase_plane("stage_delay"), "has a delay.*options.stages"),
        (lambda: sr.export("stage_delay", "sbml"), "has a delay.*options.stages"),
        (lambda: sr.run("stage_delay", method="splitting"), "has a delay.*options.stages"),
        (lambda: sr.run("stage_delay", patches={"count": 2}), "patches.*has a delay"),
        (lambda: sr.run("stage_delay", start={"on": "attractor"}), "juveniles' ages"),
        (lambda: sr.run("stage_delay", mass={"J": 0.002}), "both need one mass"),
        (lambda: sr.solve("lke", options={"stages": 3}), "no delay to replace"),
        (lambda: sr.solve("stage_delay", options={"stages": 33}), "stages = 33"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, message):
    with pytest.raises(sr.InputError, match=message):
        call()
