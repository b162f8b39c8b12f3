"""One run's way, from the scenario to the JSON of its points."""

import json
import warnings
from pathlib import Path

import pytest

import stoichrisk as sr
from stoichrisk.ensemble import methods, runner
from stoichrisk.ensemble.runner import run_scenario
from stoichrisk.ensemble.scenario.settings import Settings

SMALL = {"days": 2, "replicates": 10, "seed": 1}


def test_a_folder_of_another_release_is_reused_with_a_warning_that_names_it(tmp_path):
    first = sr.run("lke", out=tmp_path, **SMALL)
    with warnings.catch_warnings(action="error", category=sr.StoichriskWarning):
        assert sr.run("lke", out=tmp_path, **SMALL).points[0]["timing"]["reused"]
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["versions"]["stoichrisk"] = "0.0.7"
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.warns(sr.StoichriskWarning, match=r"stoichrisk 0\.0\.7 wrote.*--overwrite"):
        again = sr.run("lke", out=tmp_path, **SMALL)
    assert again.summary.equals(first.summary)
    assert not sr.run("lke", out=tmp_path, overwrite=True, **SMALL).warnings


def test_the_seed_is_known_before_a_run_starts():
    seen = []
    result = run_scenario(sr.scenario("lke", days=2, replicates=10), on_start=seen.append)
    assert [scenario.to_dict()["ensemble"]["seed"] for scenario in seen] == [result.seed]


def test_a_scenario_is_validated_once(monkeypatch):
    calls, validate = [], Settings.checked
    monkeypatch.setattr(Settings, "checked", lambda x: calls.append(x) or validate(x))
    # A swept key that is no parameter has each of its values validated.
    sr.scenario("seasonal-light", forcing={"K": {"amplitude": 0.6}}, **SMALL)
    assert len(calls) == 1


def test_no_method_imports_the_diagnostics():
    paths = list(Path(methods.__file__).parent.glob("*.py"))
    assert paths and not [p for p in paths if "ensemble.diagnostics" in p.read_text("utf-8")]


def test_a_run_resumes_from_its_whole_checkpoints_only(tmp_path, monkeypatch):
    sweep = sr.scenario("lke", sweep={"K": [0.5, 0.75, 1]}, **SMALL)
    whole, run_point, ran = sr.run(sweep), runner.run_point, []

    def interrupted_once(point, workers):
        ran.append(point.index)
        if ran == [0, 1, 2]:
            raise sr.ComputationError("interrupted")
        return run_point(point, workers)

    monkeypatch.setattr(runner, "run_point", interrupted_once)
    with pytest.raises(sr.ComputationError, match="interrupted"):
        sr.run(sweep, out=tmp_path)
    (tmp_path / ".parts" / "000001.zip").write_bytes(b"damaged")
    resumed = sr.run(sweep, out=tmp_path)
    assert ran[3:] == [1, 2]
    assert resumed.tables == whole.tables
    assert all(resumed.table(name).equals(whole.table(name)) for name in whole.tables)
