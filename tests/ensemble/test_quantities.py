"""Quantities with units, head counts, and the units that a model declares."""

import math
import pickle
import subprocess
import sys
import tomllib

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.analysis.keywords import LimitOptions
from stoichrisk.ensemble.scenario.quantities import checked_options
from stoichrisk.ensemble.scenario.scenario import (
    doubts_about,
    load_scenario,
    point_of,
    points_of,
    scenario_of,
)
from stoichrisk.ensemble.scenario.sources import parse_assignments
from stoichrisk.errors import unknown_name

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
QUICK = {"troughs": False, "attractors": False}


def herd(unit="individuals", role="grazer", time_unit="day"):
    """Ten individuals, which give birth and die at a rate of 0.5."""
    text = f"""time_unit = "{time_unit}"
    parameters = {{ b = {{ value = 0.5, unit = "1/{time_unit}" }}, d = 0.5 }}
    pools.N = {{ role = "{role}", start = 10, unit = "{unit}" }}
    flows = [{{ rate = "b * N", changes.N = 1 }}, {{ rate = "d * N", changes.N = -1 }}]
    """
    return {"model": "herd.toml", "model_text": text}


def founders(scenario):
    return [point.founders for point in points_of(scenario)]


def test_quantities_give_the_very_scenario_that_bare_numbers_do():
    def tables(*values):
        days, p, x, y, volume, mass, step, most, low, high, to, at, sd, tau, rate, share = values
        return {
            "model": "knife_edge",
            "days": days,
            "parameters": {"P": p},
            "initial": {"x": x, "y": y},
            "habitat": {"volume": volume, "mass": {"y": mass}},
            "ensemble": {"step": step},
            "extinction": {"threshold": most},
            "sweep": {"b": {"from": low, "to": high, "count": 3}},
            "forcing": {"K": {"kind": "step", "to": to, "at": at}},
            "noise": {"d": {"sd": sd, "correlation_time": tau}},
            "catastrophes": [{"pool": "y", "rate": rate, "share": share}],
            "uncertainty": {"c": {"distribution": "uniform", "low": low, "high": high}},
        }

    texts = tables(
        *("3 weeks", "1.6 umol/L", "50000 cells/mL", "30 individuals", "250 mL", "5 µg C/animal"),
        *("3 h", "0.1 mg C/L", "0.03/h", "0.05 per hour", "900 ug/L", "48 h", "0.001 h-1"),
        *("1 week", "0.7/week", "20 %"),
    )
    bare = tables(
        *(21, 0.0495584, 1, 0.6, 0.25, 0.005, 0.125, 5, 0.72, 1.2, 0.9, 2, 0.024, 7, 0.1, 0.2)
    )
    assert sr.scenario(texts).to_toml() == sr.scenario(bare).to_toml()


def test_pint_quantities_will_do():
    units = pint.get_application_registry()
    found = sr.scenario(
        "lke", volume=250 * units.mL, sweep={"P": [20, 30] * units("ug/L")}, days=2 * units.week
    ).to_dict()
    assert (found["habitat"]["volume"], found["sweep"]["P"]) == (0.25, [0.02, 0.03])
    assert found["days"] == 14


def test_a_scenario_without_quantities_never_loads_pint():
    code = "import sys, stoichrisk as sr; repr(sr.scenario('trough-risk', title='3 jars'))"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'pint' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume": "250 mg"}, "habitat.volume: 'mg' cannot be converted to L"),
        ({"volume": "-2 mL"}, "habitat.volume = -0.002 is not allowed"),
        ({"volume": "0,25 L"}, "habitat.volume = '0,25 L' is not allowed.*decimal point"),
        ({"parameters": {"P": "1 mg N/L"}}, "parameters.P: .* one measures N, and the other P"),
        ({"parameters": {"PP": "1 mg/L"}}, "unknown name 'PP'"),
        ({"parameters": {"K": "9 cells/mL"}}, "parameters.K: .* different things"),
        ({"initial": {"x": "9 cells/mL"}, "mass": {"x": 0}}, "x is continuous"),
        ({"initial": {"y": "2.5 individuals"}}, "whole number of individuals"),
        ({"replicates": "3 L"}, "ensemble.replicates: 'L' cannot be converted to a pure number"),
        ({"sweep": {"volume": ["250 mL", 500]}}, "500 has no unit"),
        ({"sweep": {"initial.y": ["5 individuals", "1 mg/L"]}}, "mixes individuals with mg C/L"),
    ],
)
def test_a_quantity_that_does_not_fit_is_refused_by_name(options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.scenario("knife_edge", **options)


def test_a_quantity_needs_a_declared_unit():
    with pytest.raises(sr.InputError, match="declares no unit for d"):
        sr.scenario(herd(), parameters={"d": "1/h"})


def test_carbon_is_not_taken_for_biomass():
    assert sr.scenario("grover", initial={"B": "200 ug/L"}).to_dict()["initial"] == {"B": 0.2}
    with pytest.raises(sr.InputError, match="has other units for C"):
        sr.scenario("grover", initial={"B": "200 ug C/L"})


def test_the_keywords_of_analyses_take_quantities():
    model = sr.models("lke")
    given = {"volumes": ["100 mL", 1, "2 m3"], "horizon": "1 week", "replicates": None}
    found = checked_options(LimitOptions, model, **given, seconds="2 min")
    assert (found.volumes, found.horizon, found.seconds) == ([0.1, 1, 2000], 7, 120)
    diagram = sr.bifurcate("rosenzweig_macarthur", "K", "100 ug/L", "300 ug/L", cycles=False)
    assert [round(event.value, 3) for event in diagram.bifurcations] == [0.157]


def test_head_counts_stay_head_counts_in_every_volume_and_at_every_mass():
    start = {"y": "30 individuals", "x": "1000 cells/mL"}
    sweep = {"volume": ["250 mL", "2 L"], "habitat.mass.y": [0.005, 0.02], "mass.x": [1e-8, 3e-8]}
    jars = sr.scenario("lotka_volterra", initial=start, sweep=sweep)
    expected = [{"x": 250_000, "y": 30}] * 4 + [{"x": 2_000_000, "y": 30}] * 4
    stored = sr.scenario(tomllib.loads(jars.to_toml()))
    for scenario in (jars, stored, pickle.loads(pickle.dumps(jars)), jars.replace(days=3)):
        assert founders(scenario) == expected
    assert stored.to_toml() == jars.to_toml()


def test_a_head_count_survives_a_change_of_volume_but_is_stored_as_a_density():
    jar = sr.scenario("knife_edge", initial={"Y": "30 individuals"}, volume=0.5)
    assert jar.to_dict()["initial"] == {"y": 0.6}
    assert founders(sr.scenario(jar, volume=3))[0]["y"] == 30
    assert founders(scenario_of(point_of(jar, 0)).replace(volume=3))[0]["y"] == 180


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**9), st.floats(1e-4, 1e6), st.floats(1e-9, 1e3))
def test_any_head_count_is_the_count_that_starts(count, volume, mass):
    options = {"initial": {"y": f"{count} individuals"}, "volume": volume, "mass": {"y": mass}}
    assert founders(sr.scenario("lotka_volterra", **options))[0]["y"] == count


@pytest.mark.parametrize(
    ("unit", "role", "count"),
    [("individuals", "grazer", 10), ("ind/L", "predator", 20), ("cells/mL", "producer", 20_000)],
)
def test_a_pool_in_individuals_is_counted_as_declared(unit, role, count):
    assert founders(sr.scenario(herd(unit, role), volume=2)) == [{"N": count}]


def test_ten_individuals_have_the_risk_of_ten():
    """A critical birth-death process loses a line by time t with the chance bt / (1 + bt)."""
    options = {"method": "exact", "replicates": 2000, "seed": 1, "analysis": QUICK}
    point = sr.run(herd(), days=20, volume=3, **options).points[0]
    assert point["risk"] == pytest.approx((10 / 11) ** 10, abs=4 * point["risk_se"])
    assert any("habitat.volume does not change" in text for text in point["warnings"])


@pytest.mark.parametrize(
    ("unit", "period", "fortnight"),
    [("year", 1, 14 / 365.25), ("hour", 8760, 336), ("day", 365, 14)],
)
def test_times_are_in_the_model_s_unit(unit, period, fortnight):
    season = {"b": {"kind": "seasonal", "amplitude": 0.9}}
    found = sr.scenario(herd(time_unit=unit), forcing=season, days="2 weeks").to_dict()
    assert found["forcing"]["b"]["period"] == period
    assert math.isclose(found["days"], fortnight)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"P": 50}}, 'parameters.P = 50 mg P/L is 1,000 times.*"50 ug P/L"'),
        ({"parameters": {"P": 1.6}}, "parameters.P = 1.6 mg P/L"),
        ({"parameters": {"d": 0.01}}, 'd = 0.01 1/day is 1/2. of.*"0.01 1/h"'),
        ({"sweep": {"P": [0.05, 50, 0.06]}}, "parameters.P = 50 mg P/L"),
        ({"initial": {"x": 50000}}, 'initial.x = 50000 mg C/L.*"50000 cells/mL"'),
        ({"initial": {"y": 30}}, '"30 individuals"'),
        ({"mass": {"y": 10}}, '"10 ug C"'),
        ({"forcing": {"K": {"kind": "step", "to": 900, "at": 3}}}, "forcing.K.to = 900 mg C/L"),
    ],
)
def test_a_value_far_from_the_default_is_doubted(options, words):
    with pytest.warns(sr.StoichriskWarning, match=words):
        sr.scenario("knife_edge", **options)


def test_no_bundled_scenario_is_doubted():
    assert not [text for name in sr.scenarios().index for text in doubts_about(sr.scenario(name))]


def test_a_scenario_shows_units_and_head_counts():
    shown = repr(sr.scenario("knife_edge", volume="400 mL"))
    assert "P = 0.05 mg P/L" in shown and "y = 0.01 mg C" in shown
    assert "10,000,000 individuals of x and 10 of y" in shown


def test_a_bare_name_is_set_in_its_table():
    typed = ["P=0.03", "volume=3", "y=12 individuals", "mass.y=5ug", "Seed=4", "days=9"]
    scenario = load_scenario("trough-risk", parse_assignments(typed))
    (point,) = points_of(scenario)
    assert (point.parameters["P"], point.habitat.volume, point.founders["y"]) == (0.03, 3, 12)
    assert (point.habitat.mass["y"], point.settings.ensemble.seed) == (0.005, 4)


def test_a_bare_name_with_two_meanings_is_refused():
    model = herd() | {"model_text": herd()["model_text"].replace("d = 0.5", "d = 0.5, step = 1")}
    with pytest.raises(sr.InputError, match=r"Write parameters\.step or ensemble\.step"):
        load_scenario(model, {"step": 2})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("volme", "volume"), ("dyas", "days"), ("vol", "volume"), ("P", None), ("dose", None)],
)
def test_only_a_close_name_is_suggested(typed, meant):
    message = str(unknown_name("key", typed, ["volume", "days", "model", "noise", "sweep"]))
    assert (f"Did you mean {meant!r}" in message) if meant else "Did you mean" not in message
