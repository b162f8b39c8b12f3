"""Rates that change with the temperature."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.transforms.temperature import ThermalResponse, with_temperature
from stoichrisk.model.values import value_of

RATES = ["b", "c", "d"]
QUICK = {"analysis": {"troughs": False, "attractors": False}}


def warmed(source="lke", option=None, **more):
    return sr.scenario(source, options={"temperature": {"rates": RATES, **(option or {})}}, **more)


def last_state(source, **more):
    return np.array([sr.solve(source, **more).table[name].iloc[-1] for name in "xy"])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-10, 45), st.floats(0, 35), st.floats(0.3, 4))
def test_the_factors_are_those_of_the_textbook(celsius, reference, size):
    values = {"temperature": celsius, "q10": size, "activation_energy": size}
    q10, arrhenius = (
        value_of(ThermalResponse(["b"], law, reference).factor("b"), values)
        for law in ("q10", "arrhenius")
    )
    assert q10 == pytest.approx(size ** ((celsius - reference) / 10))
    joules = size * 96485.33 / 8.314463  # by the mole, and the gas constant
    exponent = joules * (1 / (reference + 273.15) - 1 / (celsius + 273.15))
    assert arrhenius == pytest.approx(math.exp(exponent), rel=1e-5)


def test_each_rate_takes_its_own_coefficient_or_the_shared_one():
    given = {"temperature": "86 degF", "q10": 1.5, "q10_b": 1.2}
    by_hand = {"b": 1.2 * 1.2, "c": 0.81 * 1.5, "d": 0.25 * 1.5}
    found = last_state(warmed(option={"separate": "b"}, parameters=given, days=15))
    assert found == pytest.approx(last_state("lke", parameters=by_hand, days=15), rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "cool", "warm"),
    [("Temp, °F (LGR S/N: 20481234)", 50, 86), ("Temp (K)", 283.15, 303.15), ("T [°C]", 10, 30)],
)
def test_a_logger_that_warms_every_rate_only_changes_the_clock(heading, cool, warm, tmp_path):
    (tmp_path / "logger.csv").write_text(
        f'"Plot Title: Jar 3"\n"#","Date Time, GMT+01:00","{heading}"\n'
        f"1,05/13/24 08:00:00 AM,{cool}\n2,05/17/24 08:00:00 AM,{warm}\n"
        f"3,05/23/24 08:00:00 AM,{warm}\n",
        encoding="utf-8",
    )
    table = {"kind": "table", "file": str(tmp_path / "logger.csv"), "interpolation": "hold"}
    scenario = warmed(forcing={"temperature": table | {"origin": "2024-05-13 08:00"}}, days=10)
    assert scenario.to_dict()["forcing"]["temperature"]["values"] == [10, 30, 30]
    assert last_state(scenario) == pytest.approx(last_state("lke", days=4 / 2 + 6 * 2), rel=1e-6)


def test_a_stored_scenario_repeats_itself_and_takes_another_temperature():
    option = {"law": "Arrhenius", "reference": "288.15 K"}
    scenario = warmed(option=option, sweep={"temperature": ["32 degF", "68 degF"]})
    tables = tomllib.loads(scenario.to_toml())
    assert tables["parameters"]["temperature"] == 15
    assert tables["sweep"] == {"temperature": [0, 20]}
    assert sr.scenario(tables).to_toml() == scenario.to_toml()
    assert base_point(scenario.replace(temperature=3)).parameters["temperature"] == 3


def test_a_default_start_follows_the_scaled_rate():
    model = sr.define_model(
        "immigration",
        parameters={"m": 4, "d": 0.5},
        pools={"y": {"role": "grazer", "start": "m / d", "mass": 1}},
        flows=[{"rate": "m", "changes": {"y": 1}}, {"rate": "d * y", "changes": {"y": -1}}],
    )
    scenario = warmed(model, {"rates": ["d"]}, parameters={"temperature": 30})
    assert base_point(scenario).initial["y"] == pytest.approx(4)


@pytest.mark.parametrize(
    "more",
    [
        {"parameters": {"temperature": 25}},
        {"forcing": {"temperature": {"kind": "ramp", "to": 25, "end": 5}}},
    ],
)
def test_a_scaled_value_must_keep_its_range(more):
    with pytest.raises(sr.InputError, match="e must stay in its range at this temperature"):
        sr.solve(warmed(option={"rates": ["e"]}, **more))


@pytest.mark.parametrize(
    ("option", "parameters", "message"),
    [
        ({"rates": ["theta"]}, {}, "theta is not allowed: it fixes how much"),
        ({"rates": ["P"]}, {}, "P is not allowed: it fixes how much"),
        ({"rates": ["r"]}, {}, "unknown name 'r'"),
        ({"rates": []}, {}, "at least one"),
        ({"rates": ["b", "b"]}, {}, "each parameter once"),
        ({"separate": ["K"]}, {}, "K, which is not among its rates"),
        ({"q10": 3}, {}, r"give it under \[parameters\]"),
        ({"reference": 293}, {}, "reference = 293 is not allowed"),
        ({}, {"temperature": 293}, "at most 100"),
        ({"law": "arrhenius"}, {"activation_energy": 60}, "at most 5"),
        ({"law": "arrhenius"}, {"q10": 3}, "unknown name 'q10'"),
    ],
)
def test_what_cannot_be_meant_is_refused(option, parameters, message):
    with pytest.raises(sr.InputError, match=message):
        warmed(option=option, parameters=parameters)


def test_a_temperature_without_the_option_says_what_is_missing():
    with pytest.raises(sr.InputError, match=r"options\.temperature\.rates"):
        sr.scenario("lke", sweep={"temperature": [10, 20]})


def test_a_name_that_the_model_has_is_not_added_again():
    once = with_temperature(MODELS["lke"], ThermalResponse(["b"]))
    with pytest.raises(sr.InputError, match="uses that name already"):
        with_temperature(once, ThermalResponse(["c"]))


@pytest.mark.filterwarnings("error")
def test_bare_fahrenheit_is_doubted_and_a_cold_pond_is_not():
    warmed(parameters={"temperature": 0.5})
    with pytest.warns(sr.StoichriskWarning, match="if you meant degF"):
        warmed(parameters={"temperature": 68})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "leap"])
def test_the_risk_of_a_warmed_death_process(method, tmp_path):
    model = sr.define_model(
        "dying",
        parameters={"d": 0.1},
        pools={"y": {"role": "grazer", "start": 3, "mass": 1}},
        flows=[{"rate": "d * y", "changes": {"y": -1}}],
    )
    step = {"temperature": {"kind": "step", "to": 30, "at": 4}}
    scenario = warmed(model, {"rates": ["d"]}, forcing=step, days=10, **QUICK)
    row = sr.run(scenario, method=method, replicates=20_000, seed=1).summary.iloc[0]
    assert row["risk"] == pytest.approx((1 - math.exp(-1.6)) ** 3, abs=3.5 * row["risk_se"])
