"""Other tools, given our exports, must follow our trajectory."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import InputError
from stoichrisk.model.breaks import breaks
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.formats import define_model, parse_model, to_sbml, to_xpp
from stoichrisk.model.transforms.forcing import Ramp, Seasonal, Step, Table, forced
from stoichrisk.model.transforms.options import linear_responses, respiring, smoothed
from stoichrisk.model.values import initial_state, parameter_values
from tests.deterministic.sampling import ORDINARY

DAYS = 100
TIMES = np.arange(DAYS + 1.0)
KNOTS = np.cumsum(np.random.default_rng(1).uniform(0.2, 1.6, 110))
LIGHT = Table(tuple(KNOTS), tuple(1 + 0.5 * np.sin(KNOTS**2)))
PULSE = Table((0, 80.02, 80.22), (0.25, 2, 0.25), "hold")


def awkward():
    """Names that clash in XPPAUT or with our own, and text that must not become markup."""
    return define_model(
        "x",
        title='<b>"&\x01 [1..3] é\\\ndone',
        parameters={"X": 2.0, "lambda": 0.7, "a_very_long_name": 0.3, "a_very_long_name2": 1e-5}
        | {"habitat": 0.1, "part1": 0.2, "sum": 0.4, "time": 1.5},
        pools={"x": {"role": "producer", "start": 0.5}, "init": {"role": "grazer", "start": 0.2}},
        flows=[
            {"name": "x", "rate": "lambda*x*(2 + cos(t/time))/2", "changes": {"x": 1}},
            {"name": "1 <", "rate": "x^2/X + a_very_long_name2*x^1.5", "changes": {"x": -1}},
            {"name": "", "rate": "x*init*exp(-sqrt(x))", "changes": {"x": -1, "init": "sum"}},
            {
                "rate": "init*max(habitat, part1*log(1 + init), a_very_long_name*abs(x - 1))",
                "changes": {"init": -1},
            },
        ],
        observables={"both": "x + init"},
    )


def typed():
    """Every further function of a formula, and a state that goes below 0."""
    x = "tanh(x/9) - 0.2*x*log10(x + 1) + piecewise(floor(t/30), t > 20 and x > 0.1, tan(0.001*t))"
    equations = {"x": x, "u": "(not x < 1 or t < 3) - 3 - u"}
    return define_model("typed", pools={"x": 3, "u": 1}, equations=equations)


CASES = {name: (lambda name=name: ORDINARY[name], {}) for name in MODELS} | {
    "stiff": (lambda: MODELS["co2_open"], {"alpha": 1e6}),
    "rich": (lambda: MODELS["knife_edge_full"], {"P": 0.07, "K": 1.2}),
    "declining": (lambda: MODELS["zimmermann_predator_prey"], {"r": -0.02}),
    "linear": (lambda: linear_responses(MODELS["co2_closed"]), {}),
    "smoothed": (lambda: smoothed(MODELS["knife_edge_full"], 50), {}),
    "smoothed maximum": (lambda: smoothed(MODELS["khe_reduced"], 7.5), {}),
    "respiring": (lambda: respiring(MODELS["p_loading"], 0.75), {}),
    "seasonal": (lambda: forced(MODELS["lke"], "K", Seasonal(0.5, 30, 4)), {}),
    "ramp": (lambda: forced(MODELS["knife_edge"], "P", Ramp(0.1, 60, 10)), {}),
    "step": (lambda: forced(MODELS["p_loading"], "P_in", Step(0.2, 33.3)), {}),
    "table": (lambda: forced(MODELS["wkl"], "K", LIGHT), {}),
    "held": (lambda: forced(MODELS["wkl"], "K", replace(LIGHT, interpolation="hold")), {}),
    "stiff ramp": (lambda: forced(MODELS["co2_open"], "beta", Ramp(40, 60, 10)), {"alpha": 1e6}),
    "pulse": (lambda: forced(MODELS["stech"], "d", PULSE), {"K": 0.3}),
    "awkward": (awkward, {}),
    "typed": (typed, {}),
}
ODES = [name for name in CASES if not name.endswith("_map")]


def solved(name):
    build, given = CASES[name]
    model = build()
    parameters = parameter_values(model, given)
    start = initial_state(model, parameters)
    return model, parameters, start, trajectory(model, parameters, start, TIMES)


@pytest.mark.parametrize("name", ODES)
def test_sbml_is_valid_and_roadrunner_follows_our_trajectory(name):
    libsbml, roadrunner = pytest.importorskip("libsbml"), pytest.importorskip("roadrunner")
    model, parameters, start, ours = solved(name)
    text = to_sbml(model, parameters, start)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    found = [document.getError(i) for i in range(document.getNumErrors())]
    assert [e.getMessage() for e in found if e.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    assert document.getLevel() == 3
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
    theirs = runner.simulate(0, DAYS, len(TIMES), [f"[{state}]" for state in model.state_names])
    np.testing.assert_allclose(theirs, ours, rtol=1e-4, atol=1e-15)


@pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
@pytest.mark.parametrize("name", CASES)
def test_xppaut_follows_our_trajectory(name, tmp_path):
    model, parameters, start, ours = solved(name)
    (tmp_path / "model.ode").write_text(to_xpp(model, parameters, start, DAYS))
    command = ["xppaut", "model.ode", "-silent"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, input=b"", timeout=30)
    assert (tmp_path / "output.dat").exists(), run.stdout.decode()[-1000:]
    rows = np.loadtxt(tmp_path / "output.dat")
    rows = rows[abs(rows[:, 0] - np.rint(rows[:, 0])) < 1e-3]
    np.testing.assert_allclose(rows[:, 1:], ours, rtol=1e-4, atol=1e-15)


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("lke", "ramp", "p_loading") else pytest.param(name, marks=pytest.mark.slow)
        for name in ODES
    ],
)
def test_our_sbml_imports_again(name):
    model, parameters, start, ours = solved(name)
    again = parse_model(to_sbml(model, parameters, start), "sbml")
    assert again.state_names == model.state_names
    stops = breaks(again, again.defaults, 0, 1000, 0)
    assert all(np.isclose(stops, day, 1e-13).any() for day in model.breaks)
    theirs = trajectory(again, again.defaults, initial_state(again, again.defaults), TIMES)
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-15)


def test_xpp_keeps_the_names_of_states_and_lists_what_it_renames():
    text = to_xpp(MODELS["zimmermann"])
    assert "dP/dt=" in text
    assert "# p_2 stands for p\n" in text


def test_what_a_format_cannot_hold_is_refused():
    with pytest.raises(InputError, match="lke_map is a map"):
        to_sbml(MODELS["lke_map"])
    days = np.arange(10_000.0)
    with pytest.raises(InputError, match="too large for XPPAUT"):
        to_xpp(forced(MODELS["lke"], "K", Table(tuple(days), tuple(2 + np.sin(days)))))
