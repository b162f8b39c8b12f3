"""Events of SBML files, and a scenario's events as SBML, against RoadRunner and known answers."""

import math
import re
import warnings
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np
import pytest
import sympy as sp

import stoichrisk as sr
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.model.formats import parse_model
from stoichrisk.model.formats.formulas import parse_formula
from stoichrisk.model.formats.sbml_export import _Document
from stoichrisk.model.values import initial_state

TEXT = (Path(__file__).parent / "files/event.xml").read_text()
NAMES = {name: sp.Symbol(name) for name in ("N", "b", "d", "T", "due", "t")}
TIMES = np.linspace(0, 30.7, 40)


def mathml(formula):
    document, holder = _Document(sr.models("lke"), sr.models("lke").defaults), Element("holder")
    expression = parse_formula(formula, NAMES, "test")
    document._math(holder, expression.args[0][1] if expression.is_Piecewise else expression)
    return tostring(holder[0], encoding="unicode")


def event(trigger, initially=True, early=True, persistent=True, delay=None, priority=None, **sets):
    flags = [str(flag).lower() for flag in (early, initially, persistent)]
    parts = {"delay": delay, "priority": priority}
    return (
        '<event useValuesFromTriggerTime="{}"><trigger initialValue="{}" persistent="{}">'.format(
            *flags
        )
        + f"{mathml(trigger)}</trigger>"
        + "".join(f"<{k}>{mathml(x)}</{k}>" for k, x in parts.items() if x is not None)
        + "<listOfEventAssignments>"
        + "".join(
            f'<eventAssignment variable="{n}">{mathml(x)}</eventAssignment>'
            for n, x in sets.items()
        )
        + "</listOfEventAssignments></event>"
    )


def with_events(*events):
    """Twenty individuals, born at the rate b = 0.2 and dying at d = 0.1."""
    more = '<parameter id="T" value="7" constant="true"/>'
    more += '<parameter id="due" value="4" constant="false"/>'
    text = TEXT.replace(
        '"b" value="0.1" constant="true"/>', f'"b" value="0.2" constant="false"/>{more}'
    )
    return re.sub(r"<event .*</event>", lambda _: "".join(events), text, flags=re.DOTALL)


def by_roadrunner(text, names, times=TIMES):
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
    return np.array(runner.simulate(0, times[-1], len(times), list(names)))


def solved(model, times=TIMES, **parameters):
    values = model.defaults | parameters
    return trajectory(model, values, initial_state(model, values), times)


CULL = event("N > 30", N="N/2")
AT_SET_TIMES = {
    "once": [event("t >= T", N="N/2")],
    "below zero": [event("t > 3", N="N - 40")],
    "a parameter": [event("T < t < 2*T", b="0.01*t"), event("2*t > 40", b="b + 0.1")],
    "switched off": [event("t > 5 and T < 0", N=1), event("t > 2*T or t > T", N="N + 5")],
    "true at the start": [event("t >= 0", N=1), event("t < 5", initially=False, N="N + 5")],
    "delayed": [event("t >= 2", delay="T", early=False, N="N/2")],
    "by priority": [
        event("t >= 5", early=False, priority=1, N="N + 9"),
        event("t >= 5", early=False, priority=2, N="N/2"),
    ],
    "by a counter": [event("t >= due and t <= 20", N="N/2", due="due + T")],
    "by a remainder": [event("mod(t, T) > 3", N="N/2"), event("mod(t, 9) < 4", N="N + 1")],
}
TRIGGERED = {
    "a cull": [CULL],
    "old values": [event("N > 30", delay=2, N="N/3")],
    "lapsing": [event("N > 30", delay=9, persistent=False, N=1), event("N > 40", N=20)],
    "a cascade": [CULL, event("N < 16", b="b + 0.05", N="N + 2")],
    "a swap": [event("t >= 5", b="N/100"), event("t >= 5", N="100*b")],
    "a wave": [event("sin(t) > 0.5", N="N - 9")],
}


@pytest.mark.parametrize("name", AT_SET_TIMES | TRIGGERED)
def test_events_mean_what_they_do_to_roadrunner_and_survive_an_export(name):
    text = with_events(*(AT_SET_TIMES | TRIGGERED)[name])
    model = parse_model(text, "sbml")
    assert bool(model.triggered) == (name in TRIGGERED) and "becomes" in repr(model)
    ours = solved(model)
    for written in (text, sr.export(model, "sbml")):
        np.testing.assert_allclose(ours, by_roadrunner(written, model.state_names), 1e-6)


def test_the_times_follow_the_parameters_and_a_strict_trigger_waits():
    for trigger, halved in (("t >= T", 0.5), ("t == T", 0.5), ("t > T", 1)):
        for more in ([], [event("N < 0", N=1)]):
            model = parse_model(with_events(event(trigger, N="N/2"), *more), "sbml")
            found = solved(model, [2.9, 3, 3.1], T=3, b=0.1)[:, 0]
            assert found == pytest.approx([20, 20 * halved, 10])


def test_a_schedule_follows_the_start_of_its_counter():
    model = parse_model(with_events(event("t >= due", N="N/2", due="due + T")), "sbml")
    found = sr.solve(model, days=6.5, parameters={"b": 0.1, "T": 2}, initial={"due": 1})
    assert found.final["N"] == pytest.approx(20 / 8)


def test_a_state_that_passes_a_value_triggers_an_equality():
    model = parse_model(with_events(event("N == 40", N=20)), "sbml")
    assert solved(model, [10 * math.log(2) * 3.5])[0, 0] == pytest.approx(20 * math.sqrt(2))


def test_solve_follows_a_trigger_and_the_scenario_s_events_and_the_rest_refuse():
    model = parse_model(with_events(CULL), "sbml")
    found = sr.solve(model, days=2, events=[{"at": 1, "add": {"N": 10}}])
    assert found.final["N"] == pytest.approx((20 * math.exp(0.1) + 10) / 2 * math.exp(0.1))
    assert found.to_json()["attractor"]["kind"] == "undetermined"
    for refusing in (sr.run, sr.equilibria, sr.attractors):
        with pytest.raises(sr.InputError, match="triggered by its state"):
            refusing(model)
    with pytest.raises(sr.InputError, match="patches are not allowed"):
        sr.solve(model, patches={"count": 3, "links": "chain", "dispersal": {"N": 0.1}})
    with pytest.raises(sr.InputError, match="state triggers events"):
        equilibria(model)  # on which a phase plane rests
    with pytest.raises(sr.InputError, match=r"xpp is not allowed .* with events"):
        sr.export(model, "xpp")


def test_events_without_end_are_reported():
    flipping = [event("N >= 20", initially=False, N=1), event("N < 20", N=30)]
    with pytest.raises(sr.ComputationError, match="triggered 10,000 times"):
        sr.solve(parse_model(with_events(*flipping), "sbml"))


@pytest.mark.parametrize("method", ["exact", "leap", "agents"])
def test_a_run_honours_an_event(method):
    """Births stop on day 1, when 3 individuals are left. Each is dead 10 days later, or not."""
    model = parse_model(with_events(event("t >= 1", N=3, b=0)), "sbml")
    quick = {"seed": 1, "workers": 1, "analysis": {"attractors": False}, "step": 0.05}
    with warnings.catch_warnings(action="ignore", category=sr.StoichriskWarning):
        (point,) = sr.run(model, days=11, method=method, replicates=600, **quick).points
    assert abs(point["risk"] - (1 - math.exp(-1)) ** 3) < 4 * point["risk_se"]


@pytest.mark.parametrize("name", ["lke", "knife_edge_full", "p_loading"])
def test_a_scenario_s_events_are_exported(name):
    events = [
        {"every": 7, "last": 21, "remove": {"y": 0.2}, "kill": {"y": 0.1}},
        {"every": 3.5, "exchange": 0.3},
        {"at": [0, 14], "add": {"y": 5}},
    ]
    options = {"events": events, "days": 30, "output": {"every": 0.6}}
    ours, text = sr.solve(name, **options), sr.export(name, "sbml", **options)
    names, times = list(ours.final), ours.table.index.to_numpy()
    apart = times % 3.5 > 1e-6  # at the very time of an event, rounding decides what others show
    expected = ours.table[names].to_numpy()[apart]
    np.testing.assert_allclose(by_roadrunner(text, names, times)[apart], expected, 1e-5)
    again = parse_model(text, "sbml")
    assert not again.triggered
    np.testing.assert_allclose(solved(again, times)[apart, : len(names)], expected, 1e-7)


def test_a_scenario_s_events_act_on_signed_states():
    model = sr.define_model("m", pools={"x": 5}, equations={"x": "-1"})
    with pytest.warns(sr.StoichriskWarning, match="below 0"):
        found = sr.solve(model, days=9, events=[{"at": 8, "remove": {"x": 0.5}, "add": {"x": 4}}])
    assert found.final["x"] == pytest.approx(-1.5 + 4 - 1)


def test_a_forced_parameter_is_forced_in_events_too():
    model = parse_model(with_events(event("t >= T", N="100*d")), "sbml")
    step = {"kind": "step", "at": 1, "to": 0.2}
    assert sr.solve(model, days=8, forcing={"d": step}).final["N"] == pytest.approx(20)
    with pytest.raises(sr.InputError, match="sets the time of an event"):
        sr.solve(model, forcing={"T": step})
