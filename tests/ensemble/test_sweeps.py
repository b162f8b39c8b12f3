"""Sweeps of any numeric key."""

import tomllib
from pathlib import Path

import pytest

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import load_scenario, points_of
from stoichrisk.ensemble.scenario.sources import parse_assignments
from stoichrisk.reporting import sentences

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
STRUCK = {"model": "knife_edge", "catastrophes": [{"pool": "y", "rate": 0.1, "share": 0.5}]}
SMALL = {
    "model": "lotka_volterra",
    "days": 5,
    "habitat": {"volume": 0.1, "mass": {"x": 0.005}},
    "ensemble": {"method": "exact", "replicates": 100, "seed": 3},
    "analysis": {"troughs": False, "attractors": False},
}


@pytest.mark.parametrize(
    ("name", "values", "read"),
    [
        ("catastrophes.0.share", [0.1, 0.9], lambda p: p.environment.catastrophes[0].share),
        ("Habitat.Mass.Y", [0.005, 0.02], lambda p: p.habitat.mass["y"]),
        ("habitat.volume", [1, 2], lambda p: p.habitat.volume),
        ("parameters.P", [0.04, 0.05], lambda p: p.parameters["P"]),
        ("initial.y", [0.1, 0.2], lambda p: p.initial["y"]),
        ("days", [10, 20], lambda p: p.microcosm.days),
        ("threshold", [0, 3], lambda p: p.settings.extinction.threshold),
        ("ensemble.replicates", [10, 20], lambda p: p.settings.ensemble.replicates),
        ("options.respired_fraction", [0.2, 0.4], lambda p: p.parameters["respired_fraction"]),
    ],
)
def test_each_point_has_its_own_value_also_when_stored(name, values, read):
    scenario = sr.scenario(STRUCK, sweep={name: values})
    stored = sr.scenario(tomllib.loads(scenario.to_toml()))
    assert [read(point) for point in points_of(scenario)] == values
    assert [read(point) for point in points_of(stored)] == values
    assert stored.to_toml() == scenario.to_toml()


def test_a_key_that_changes_the_equations_may_stand_in_the_sweep_alone():
    text = """model = "lke"
    forcing.K = { kind = "step", at = 5 }
    [sweep]
    forcing.K.to = { from = "300 ug/L", to = "900 ug/L", count = 2 }
    """
    first, second = points_of(sr.scenario(tomllib.loads(text)))
    assert [point.settings.forcing["K"].to for point in (first, second)] == [0.3, 0.9]
    assert first.model.equations != second.model.equations


def test_a_default_start_follows_a_swept_one_also_when_stored():
    scenario = sr.scenario("knife_edge_full", sweep={"initial.y": [0.1, 0.3]})
    stored = sr.scenario(tomllib.loads(scenario.to_toml()))
    quotas = [[point.initial["Q"] for point in points_of(each)] for each in (scenario, stored)]
    assert quotas[0] == quotas[1] and quotas[0][0] != quotas[0][1]


def test_an_initial_assignment_follows_a_swept_start():
    """The total of an epidemic is assigned from its start, and divides the rate of infection."""
    path = Path(__file__).parents[1] / "model" / "files" / "sir_total.xml"
    rates = [
        float(point.model.equations["S"].subs(point.parameters | {"S": 1, "I": 1}))
        for point in points_of(sr.scenario(path, sweep={"initial.S": [90, 990]}))
    ]
    assert rates == pytest.approx([-0.5 / 100, -0.5 / 1000])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("catastrophes.1.share", "catastrophes has 1 item, and they are counted from 0"),
        ("catastrophes.share", "as catastrophes.0.share"),
        ("catastrophes.0.share", "at catastrophes.0.share = 2: catastrophes.*at most|less than"),
        ("habitat.mas.y", "Did you mean 'mass'"),
        ("habitat.mass.z", "unknown name 'z'"),
        ("habitat.mass", "only a key that holds one number"),
        ("ensemble.seed", "one seed"),
        ("y", 'as "initial.y"'),
    ],
)
def test_a_key_that_cannot_be_swept_is_refused(name, message):
    with pytest.raises(sr.InputError, match=message):
        sr.scenario(STRUCK, sweep={name: [1, 2]})


def test_setting_a_swept_key_ends_its_sweep():
    swept = STRUCK | {"sweep": {"catastrophes.0.share": [0.1, 0.9], "habitat.volume": [1, 2]}}
    typed = ["catastrophes.0.share=0.3", "sweep.volume=[250 mL, 3 L]", 'sweep."mass.y"=[0.02]']
    tables = load_scenario(swept, parse_assignments(typed)).to_dict()
    assert tables["sweep"] == {"volume": [0.25, 3], "habitat.mass.y": [0.02]}
    assert tables["catastrophes"] == [{"pool": "y", "rate": 0.1, "share": 0.3}]


def test_a_swept_point_is_the_run_with_its_values_typed():
    swept = sr.run(SMALL, sweep={"initial.y": ["1 individual", "4 individuals"], "days": [2, 5]})
    alone = sr.run(SMALL, initial={"y": 0.1}, days=5).points[0]
    assert 0 < alone["risk"] == swept.points[1]["risk"] != swept.points[0]["risk"]
    assert swept.points[1]["swept"] == {"initial.y": 1, "days": 5}
    assert swept.summary[["initial.y", "days"]].to_numpy().tolist()[2] == [4, 2]
    assert "within its horizon" in sentences.answer(swept)
    place = "with the start of the grazer at 1 individual and the horizon at 5 days, in 0.1 L"
    assert place in sentences.answer(swept)
    assert all(f"and {count} of the grazer" in sentences.start(swept) for count in (1, 4))


@pytest.mark.slow
def test_the_report_has_the_start_the_units_and_the_chosen_events(tmp_path):
    model = sr.define_model(
        "logistic",
        parameters={"r": {"value": 0.5, "unit": "1/day"}, "K": 20},
        pools={"N": {"role": "species", "start": 10, "unit": "individuals"}},
        equations={"N": "r*N*(1 - N/K)"},
    )
    quick = {key: SMALL[key] for key in ("ensemble", "analysis")}
    result = sr.run(model, sweep={"days": ["1 week", "2 weeks"]}, **quick)
    page = sr.report(result, tmp_path / "report.html").read_text("utf-8")
    assert "Replicates start with 10 individuals of N." in page and "<td>1/day</td>" in page
    assert "The random events" in page and result.points[0]["events_chosen"][0] in page
