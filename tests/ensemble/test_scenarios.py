"""Scenario files: what they mean, however they were typed or saved."""

import pickle
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.ensemble.runner import check_scenario
from stoichrisk.ensemble.scenario.scenario import points_of
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.sources import bundled, parse_assignments

CLEAN = """model = "knife_edge_full"  # in µg or mg
[parameters]
K = 1.25
[ensemble]
method = "leap"
[sweep]
volume = [1, 2]
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().encode(),
        CLEAN.lower().encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "pond.toml").write_bytes(saved)
    assert str(sr.scenario(tmp_path / "pond.toml")) == str(sr.scenario(tomllib.loads(CLEAN)))


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_are_valid_and_survive_being_stored(name):
    scenario = sr.scenario(name)
    check_scenario(scenario)
    stored = sr.scenario(tomllib.loads(scenario.to_toml()))
    assert stored.to_toml() == scenario.to_toml() == pickle.loads(pickle.dumps(scenario)).to_toml()
    assert [p.key() for p in points_of(stored)] == [p.key() for p in points_of(scenario)]


def test_a_default_start_follows_the_swept_parameter():
    scenario = sr.scenario("knife_edge_full", sweep={"P": [0.03, 0.08]})
    stored = sr.scenario(tomllib.loads(scenario.to_toml()))
    assert [point.initial["Q"] for point in points_of(stored)] == pytest.approx([0.045, 0.145])


@pytest.mark.parametrize(
    ("model", "swept", "given", "points"),
    [
        ("khe", "D", "d", 2),
        ("khe", "d", "D", 2),
        ("khe", "D", "D", 1),
        ("lke", "K", "k", 1),
        ("lke", "k", "K", 1),
    ],
)
def test_a_value_ends_the_sweep_of_its_own_parameter_only(model, swept, given, points):
    tables = {"model": model, "sweep": {swept: [0.1, 0.2]}}
    assert len(sr.scenario(tables, parameters={given: 0.15})) == points


@pytest.mark.parametrize("first", ["parameters", "options"])
@pytest.mark.parametrize("second", ["parameters", "options"])
def test_an_override_of_the_respired_fraction_holds_in_either_table(first, second):
    tables = {"model": "lke", first: {"respired_fraction": 0.3}}
    (point,) = points_of(sr.scenario(tables, **{second: {"respired_fraction": 0.6}}))
    assert point.parameters["respired_fraction"] == 0.6


def test_a_point_can_be_sent_to_another_process():
    *_, point = points_of(sr.scenario("lke", seed=1, sweep={"K": [0.5, 1]}))
    assert pickle.loads(pickle.dumps(point)).key() == point.key()


def test_files_that_a_scenario_names_are_stored_in_it(tmp_path):
    (tmp_path / "light.csv").write_text("day;light\n0;0,5\n50;1,5\n")
    (tmp_path / "pond.toml").write_text('model="lke"\n[forcing.K]\nkind="table"\nfile="light.csv"')
    stored = tomllib.loads(sr.scenario(tmp_path / "pond.toml").to_toml())
    assert stored["forcing"]["K"]["values"] == [0.5, 1.5] and "file" not in stored["forcing"]["K"]


WORDS = st.sampled_from(
    [
        *Settings.model_fields,
        "P",
        "K",
        "x",
        "y",
        "volume",
        "mass",
        "method",
        "seed",
        "from",
        "to",
        "count",
        "kind",
        "table",
        "seasonal",
        "pool",
        "sd",
        "phase",
        "threshold",
        "smoothing",
        "lke",
    ]
)
VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.none() | WORDS | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.dictionaries(st.sampled_from(list(Settings.model_fields)), VALUES, max_size=2))
def test_any_tables_give_a_scenario_or_an_input_error(tables):
    try:
        scenario = sr.scenario({"model": "lke"}, **tables)
        text = scenario.to_toml()
    except sr.InputError as error:
        assert len(str(error)) > 15
    else:
        assert sr.scenario(tomllib.loads(text)).to_toml() == text


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_set_reads_any_number_back(number):
    assert parse_assignments([f"parameters.P={number!r}"]) == {"parameters": {"P": number}}
