"""The risk under other assumptions, against runs that were given those assumptions outright."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import stoichrisk as sr
from stoichrisk.analysis.assumptions import estimates
from stoichrisk.api.assumptions import for_report
from tests.command import stoichrisk

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
QUIET = {"seed": 1, "analysis": {"troughs": False, "attractors": False}}
JAR = {"volume": 0.4, "mass": {"x": 0}, "days": 18, "method": "exact", "replicates": 2000, **QUIET}
HALVED, DOUBLED, RESPIRING, THRESHOLD = 1, 2, 3, 4


def agree(row, point):
    return abs(row["risk"] - point["risk"]) < 4 * math.hypot(row["risk_se"], point["risk_se"])


def rows_of(result, **options):
    return sr.assumptions(result, **options).to_json()["assumptions"]


@pytest.fixture(scope="module")
def jar():
    return sr.run("knife_edge", **JAR, threshold=2)


@pytest.fixture(scope="module")
def rows(jar):
    return rows_of(jar, replicates=2000)


@pytest.fixture
def no_simulation(monkeypatch):
    return lambda: monkeypatch.setattr(estimates, "sample", None)


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (HALVED, {"mass": {"x": 0, "y": 0.005}}),
        (DOUBLED, {"mass": {"x": 0, "y": 0.02}}),
        (RESPIRING, {"options": {"respired_fraction": 0.75}}),
        (THRESHOLD, {"threshold": 0}),
        (THRESHOLD + 1, {"threshold": 5}),
    ],
)
def test_a_row_is_the_risk_of_that_scenario(rows, place, change):
    outright = sr.run("knife_edge", **JAR | {"threshold": 2, "seed": 2} | change)
    assert agree(rows[place], outright.points[0])
    assert not agree(rows[0], outright.points[0])


def test_counted_founders_stay_and_a_density_does_not(rows, tmp_path):
    counted = JAR | {"initial": {"y": "12 individuals"}, "replicates": 50}
    sr.run("knife_edge", **counted, sweep={"P": [0.04, 0.05]}, out=tmp_path)
    assert {row["founders"] for row in rows_of(tmp_path, point=1)} == {12}
    assert [row["founders"] for row in rows[:3]] == [10, 20, 5]


def test_it_is_stored_for_the_report_and_not_for_other_results(tmp_path, no_simulation):
    small = JAR | {"replicates": 60, "out": tmp_path / "run"}
    sr.run("knife_edge", **small)
    assert "Not simulated" in for_report(sr.load(small["out"]), simulate=False).notes[0]
    first = for_report(sr.load(small["out"]))
    stale = (small["out"] / "assumptions.json").read_text()
    sr.load(small["out"]).save(tmp_path / "copy")
    other = sr.run("knife_edge", **small | {"seed": 2}, overwrite=True)
    no_simulation()
    assert for_report(sr.load(tmp_path / "copy")).to_json() == first.to_json()
    for text in (stale, stale[:50], "[]", json.dumps({"run": 1})):
        (small["out"] / "assumptions.json").write_text(text)
        assert for_report(other, simulate=False).table["risk"].isna().sum() == 3


def test_it_can_be_switched_off(no_simulation):
    result = sr.run("knife_edge", **JAR | {"replicates": 10, "analysis": {"assumptions": False}})
    no_simulation()
    assert for_report(result) is None


def test_what_does_not_fit_is_named():
    model = Path(__file__).parents[1] / "model" / "files" / "sis.toml"
    found = sr.assumptions(model, days=5, replicates=50, **QUIET)
    reasons = found.table["reason"]
    assert "assumes no body mass" in reasons[HALVED] and "role of grazer" in reasons[RESPIRING]
    assert found.table["value"][THRESHOLD] == 2, "half of the five founders"
    assert list(found.table["risk"].notna()) == list(reasons == "")
    assert reasons[RESPIRING] in " ".join(repr(found).split())


def test_a_scenario_that_respires_is_tried_without():
    found = sr.assumptions("knife_edge", **JAR | {"days": 25}, options={"respired_fraction": 0.75})
    own, row = found.table.iloc[0], found.table.iloc[RESPIRING]
    assert row["value"] == 0 and row["risk_low"] > own["risk_high"]


def test_no_loss_gives_a_bound():
    found = sr.assumptions("knife_edge", **JAR | {"volume": 20, "days": 1, "replicates": 100})
    assert found.answer.endswith("still under 3.7%.")  # 1 - 0.025 ** (1 / 100) = 0.0362


def test_the_command_takes_one_point_of_a_scenario(tmp_path):
    keys = ["sweep.volume=[0.2,0.4]", "days=10", "method=exact", "habitat.mass.x=0", "seed=1"]
    words = ["knife_edge", *(word for key in keys for word in ("--set", key)), "--replicates", 40]
    files = ["--csv", tmp_path, "--figure", tmp_path / "a.svg"]
    found = stoichrisk("assumptions", *words, "--point", 1, "--json", *files).json
    assert (found["point"], found["swept"]) == (1, {"volume": 0.4})
    table = pd.read_csv(tmp_path / "assumptions-table.csv")
    assert list(table["risk"]) == [row["risk"] for row in found["assumptions"]]
    assert "<svg" in (tmp_path / "a.svg").read_text()
    refused = stoichrisk("assumptions", *words, "--point", 2)
    assert refused.code == 2 and "point = 2" in refused.err


@pytest.mark.parametrize("bad", [{"point": 1}, {"replicates": 0}, {"full": "yes"}, {"days": 5}])
def test_bad_arguments_are_named(jar, bad):
    with pytest.raises(sr.InputError, match=next(iter(bad))):
        sr.assumptions(jar, **bad)


@pytest.mark.slow
def test_rare_risks_meet_the_master_equation():
    small = {"volume": 1, "mass": {"x": 0.01}, "parameters": {"K": 0.4}, "days": 4, **QUIET}
    exact = sr.run("lke", method="master", master={"long_run": False}, **small)
    split = rows_of(sr.run("lke", method="splitting", splitting={"repeats": 10}, **small))
    for row, truth in zip(split, rows_of(exact), strict=True):
        assert (row["method"], truth["method"]) == ("splitting", "master")
        assert row["risk_low"] / 1.5 < truth["risk"] < 1.5 * row["risk_high"]
