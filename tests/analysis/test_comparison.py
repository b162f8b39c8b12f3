"""Methods side by side."""

import json

import pytest
import typer
from typer.testing import CliRunner

import stoichrisk as sr
from stoichrisk.api.analyses import compare
from stoichrisk.cli import analysis_commands as command
from stoichrisk.reporting.figures.method_costs import comparison

SMALL = {"volume": 0.4, "days": 40, "replicates": 1000, "seed": 4, "workers": 1}


@pytest.fixture(scope="module")
def found():
    with pytest.warns(sr.StoichriskWarning, match="langevin: .*too few"):
        return compare("knife_edge", methods="exact, Leap,langevin,master", **SMALL)


def test_a_row_is_what_a_run_of_that_method_gives(found):
    row = found.table.set_index("method").loc["leap"]
    (point,) = sr.run("knife_edge", method="leap", progress=False, **SMALL).points
    assert point["risk"] > 0
    for name in ("replicates", "risk", "risk_low", "risk_high"):
        assert row[name] == point[name]
    needed = (1 - point["risk"]) / point["risk"] / 0.01**2
    assert row["seconds_for_1_percent"] == pytest.approx(row["seconds"] * needed / 1000)


def test_methods_that_do_not_fit_or_take_too_long_keep_their_reason(found):
    reasons = dict(zip(found.table["method"], found.table["reason"], strict=True))
    assert list(reasons) == ["exact", "leap", "langevin", "master"]
    assert "CPU seconds" in reasons["exact"]
    assert "states" in reasons["master"]
    assert found.table["risk"].isna().tolist() == [True, False, False, True]
    assert [text.get_text() for text in comparison(found).axes[0].texts] == ["not run"] * 2


def test_a_map_has_one_method():
    table = compare("lke_map", methods=["exact", "leap", "langevin", "agents"], **SMALL).table
    assert list(table["method"][table["reason"] == ""]) == ["exact"]


def test_bad_input_is_an_error_and_not_a_reason():
    with pytest.raises(sr.InputError, match="Did you mean 'leap'"):
        compare("knife_edge", methods=["laep"])
    with pytest.raises(sr.InputError, match="too small for one"):
        compare("knife_edge", volume=1e-4)


def test_the_command_prints_json():
    app = typer.Typer()
    app.command()(command.compare)
    arguments = ["knife_edge", "--methods=leap", "--methods=master", "--set=days=5", "--json"]
    leap, master = json.loads(CliRunner().invoke(app, arguments).stdout)["methods"]
    assert (leap["risk"], leap["reason"]) == (0, "")
    assert master["risk"] is None
