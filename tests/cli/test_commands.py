"""The commands and their JSON."""

import json
import socket
import subprocess
import sys

import pytest

import stoichrisk as sr
from tests.command import stoichrisk

SCENARIO = """
model = "knife_edge"
days = 40
[parameters]
P = 0.0505
[habitat]
volume = 0.2
mass = { x = 2e-8, y = 0.01 }
[ensemble]
replicates = 300
seed = 1
[sweep]
P = { from = 0.04, to = 0.06, count = 3 }
volume = [0.2, 0.4]
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pond.toml").write_text(SCENARIO)
    return "pond.toml"


def risks(done):
    return [point["risk"] for point in done.json["points"]]


def test_run_gives_the_promised_json_and_files(scenario, tmp_path):
    found = stoichrisk("run", scenario, "--json", "--out", "out").json
    assert found["seed"] == 1
    places = [(point["parameters"]["P"], point["volume"]) for point in found["points"]]
    assert places == [(p, volume) for p in (0.04, 0.05, 0.06) for volume in (0.2, 0.4)]
    for point in found["points"]:
        assert point["risk_low"] <= point["risk"] <= point["risk_high"]
        assert (point["method"], point["replicates"]) == ("leap", 300)
        assert {"risk_se", "risk_estimate", "step_error", "step_error_se"} <= set(point)
        assert {"kind", "period", "min", "max"} <= set(point["attractor"])
        assert {"compile_s", "simulate_s"} <= set(point["timing"])
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"scenario.toml", "summary.csv", "replicates.parquet", "paths.parquet"} <= written
    assert json.loads((tmp_path / "out/manifest.json").read_text())["format"] == 1
    assert "data:image/png" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_drawn_seed_is_stored_and_repeats_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    common = ("--json", "--no-report")
    first = stoichrisk("run", "knife_edge_full", "--set", "sweep.P=[0.04, 0.06]", *common)
    again = stoichrisk("run", "results/knife_edge_full/scenario.toml", "--out", "again", *common)
    other = stoichrisk("run", "knife_edge_full", "--set", "sweep.P=[0.04, 0.06]", *common)
    assert first.json["seed"] == again.json["seed"] != other.json["seed"]
    tables = [tmp_path / name / "summary.csv" for name in ("results/knife_edge_full", "again")]
    assert tables[0].read_text() == tables[1].read_text()
    assert (tmp_path / "results/knife_edge_full-2/summary.csv").exists()


def test_setting_a_swept_value_picks_that_point(scenario):
    whole = stoichrisk("run", scenario, "--json", "--no-report")
    chosen = ("--set", "parameters.P=0.05", "--set", "habitat.volume=0.2")
    assert risks(stoichrisk("run", scenario, *chosen, "--json", "--no-report")) == risks(whole)[2:3]


def test_results_of_another_scenario_are_kept(scenario, tmp_path):
    common = ("run", scenario, "--out", "out", "--no-report")
    assert stoichrisk(*common).code == 0
    before = (tmp_path / "out/summary.csv").read_text()
    refused = stoichrisk(*common, "--set", "days=30")
    assert refused.code == 2 and "--overwrite" in refused.err
    assert (tmp_path / "out/summary.csv").read_text() == before
    assert stoichrisk(*common, "--set", "days=30", "--overwrite").code == 0
    assert (tmp_path / "out/summary.csv").read_text() != before


def test_a_users_own_file_is_not_overwritten(scenario, tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    assert stoichrisk("run", "scenario.toml", "--out", ".").code == 2
    assert (tmp_path / "scenario.toml").read_text() == SCENARIO


def test_a_tilde_in_the_folder_is_the_home(scenario, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert stoichrisk("run", scenario, "--out=~/pond", "--no-report").code == 0
    assert (tmp_path / "home/pond/summary.csv").exists()
    assert not (tmp_path / "~").exists()


def test_models_and_solve():
    listed = {entry["id"]: entry for entry in stoichrisk("models", "--json").json["models"]}
    assert listed["knife_edge_full"]["states"] == ["x", "y", "Q"]
    assert listed["lke"]["defaults"]["K"] == 0.75
    found = stoichrisk(
        "solve", "lke", "--set", "parameters.K=1", "--set", "days=900", "--json"
    ).json
    assert found["final"] == pytest.approx({"x": 0.59375, "y": 0.5078125}, rel=1e-5)
    assert (found["attractor"]["kind"], found["attractor"]["period"]) == ("equilibrium", None)


def test_one_model_is_described(tmp_path):
    assert stoichrisk("models", "lke").out == f"{sr.models('lke')!r}\n"
    found = stoichrisk("models", "lke", "--json").json
    assert found["defaults"]["K"] == 0.75 and found["parameters"]["K"]["unit"] == "mg C/L"
    assert list(found["equations"]) == found["states"] == ["x", "y"]
    assert "min(K, " in found["equations"]["x"]
    assert {"y": "-1"}.items() <= found["flows"][-1]["changes"].items()
    (tmp_path / "own.xml").write_text(sr.export("lke", "sbml"), encoding="utf-8")
    assert stoichrisk("models", tmp_path / "own.xml", "--json").json["defaults"]["K"] == 0.75
    refused = stoichrisk("models", "knife_egde")
    assert refused.code == 2 and "Did you mean 'knife_edge'" in refused.err


def test_a_warning_is_printed_once_and_plainly():
    done = stoichrisk("sensitivity", "lke", "--set", "start.on=attractor", "--set", "days=2")
    assert done.err.startswith("Warning: start.on") and len(done.err.splitlines()) == 1


@pytest.mark.parametrize("path", ["plane.jpg", "nowhere/plane.png"])
def test_a_figure_that_cannot_be_saved_is_refused_first(scenario, path):
    done = stoichrisk("solve", "lke", "--figure", path)
    assert (done.code, done.out) == (2, "") and "--figure" in done.err


def test_bifurcate():
    arguments = ("rosenzweig_macarthur", "--parameter", "K", "--range", 0.1, 0.8, "--json")
    found = stoichrisk("bifurcate", *arguments).json["bifurcations"]
    assert [item["type"] for item in found] == ["transcritical", "hopf_supercritical"]
    assert [item["value"] for item in found] == pytest.approx([0.15703518, 0.56407035], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("models", "knife_edge_capped"),
        ("scenarios", "trough-risk"),
        ("solve lke --figure plane.png", "cycle of period 20.969"),
        ("equilibria lke", "coexistence"),
        ("bifurcate light-enrichment --no-cycles --figure diagram.svg", "hopf_supercritical"),
        ("regimes lke --first K 0.3 0.8 --second P 0.02 0.04 --count 3", "cycle"),
        ("sensitivity lke --of period", "theta"),
        ("export lke --to sbml", "<sbml"),
        ("export lke --to xpp", "done"),
    ],
)
def test_commands_print_for_people(scenario, arguments, expected):
    done = stoichrisk(*arguments.split())
    assert done.code == 0 and expected in done.out
    assert arguments.startswith("export") or max(map(len, done.out.splitlines())) <= 80


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model=knife_egde", ["knife_egde", "Did you mean 'knife_edge'"]),
        ("parameters.thetta=0.1", ["thetta", "Did you mean 'theta'"]),
        ("parameters.p=0.1", ["'p'", "Did you mean 'P'"]),
        ("habitat.volum=1", ["habitat", "Did you mean 'volume'"]),
        ("ensemble.method=leep", ["ensemble.method", "Did you mean 'leap'"]),
        ("extinction.pool=z", ["extinction.pool", "x, y"]),
        ("sweep.PP=[1]", ["sweep", "PP"]),
        ("parameters.K=nan", ["parameters.K", "nan", "finite"]),
        ("days=inf", ["days", "inf"]),
        ("parameters.d=-0.1", ["parameters.d", "-0.1", "at least 0"]),
        ("parameters.e=1.5", ["parameters.e", "at most 1"]),
        ("parameters.K=1,5", ["parameters.K", "decimal point"]),
        ("parameters.K=true", ["parameters.K", "number"]),
        ("initial.x=-1", ["initial.x", "0 or more"]),
        ("initial.y=2", ["phosphorus", "only P = 0.04"]),
        ("habitat.volume=0.01", ["volume = 0.01", "too small"]),
        ("habitat.volume=1e40", ["individuals", "at most"]),
        ("habitat.mass.y=-1", ["habitat.mass.y", "-1"]),
        ("habitat.mass.y=0", ["continuous"]),
        ("ensemble.replicates=0", ["ensemble.replicates", "0"]),
        ("ensemble.replicates=2.5", ["whole number"]),
        ("ensemble.replicates=1e12", ["ensemble.replicates", "20000000"]),
        ("ensemble.seed=-1", ["ensemble.seed"]),
        ("ensemble.step=1e-9", ["steps", "at most"]),
        ("ensemble.method=exact", ["CPU time", '"leap"']),
        ("extinction.threshold=-1", ["extinction.threshold"]),
        ("sweep.K={from=1,to=2,count=50000}", ["sweep has", "100,000"]),
        ("sweep.K={from=1,to=2}", ["sweep.K.count", "missing"]),
        ("sweep.K=[]", ["sweep.K", "1 to"]),
        ("output.every=1e-6", ["output times"]),
        ("noise.P={sd=0.01,correlation_time=5}", ["noise.P", "mass balance"]),
        ("habitat=3", ["habitat", "table"]),
        ("P", ["--set", "parameters.P=0.06"]),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(scenario, tmp_path, setting, words):
    done = stoichrisk("run", scenario, "--set", setting, "--json")
    assert (done.code, done.out) == (2, "")
    assert all(word in done.err for word in words), done.err
    assert [path.name for path in tmp_path.iterdir()] == [scenario]


def test_help_imports_nothing_heavy():
    code = "import sys, stoichrisk.cli; print({'numpy', 'sympy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_scheduler_that_is_not_there_is_named(scenario):
    with socket.socket() as unused:  # bound, but not listening
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        for given in (address, "nonsense://"):
            done = stoichrisk("run", scenario, "--scheduler", given)
            assert done.code == 2 and given in done.err


def test_a_scenarios_key_given_as_an_option_points_to_set():
    done = stoichrisk("run", "lke", "--replicates", 500)
    assert done.code == 2 and "--replicates" in done.err and "with --set" in done.err
    assert "--set" not in stoichrisk("methods", "jar", "--seed", 1).err


def test_the_list_of_commands_cuts_no_sentence_off():
    assert "..." not in stoichrisk("--help").out.partition("Commands:")[2]
