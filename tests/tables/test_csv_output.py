"""Every result's tables as CSV: the same numbers, and text that stays text."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stoichrisk as sr
from stoichrisk.api.csv_tables import to_csv
from tests.command import stoichrisk

STORED = Path(__file__).parents[1] / "ensemble/stored/format-1"


def test_a_stored_folder_keeps_every_number(tmp_path):
    result = sr.load(STORED)
    written = {path.stem.removeprefix("result-"): path for path in to_csv(result, tmp_path)}
    assert list(written) == ["summary", *result.tables]
    for name in result.tables:
        numbers = result.table(name).select_dtypes("number")
        back = pd.read_csv(written[name])[list(numbers)]
        np.testing.assert_allclose(back.astype(numbers.dtypes.to_dict()), numbers, rtol=1e-12)


def test_cells_as_r_and_spreadsheets_read_them(tmp_path):
    table = pd.DataFrame(
        {
            "=label": ["=1+1", '@a,"b"\nc', "-5", "µ"],
            "flag": [True, False, True, False],
            "x": [-1.5, np.inf, np.nan, 0.1],
            "roots": [(1 + 2j,), (-1 + 0j, 3 + 0j), (), (0j,)],
        }
    )
    (path,) = to_csv(table, tmp_path / "new", name="mine")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:5] == ["'=label", "flag", "x", "roots_1_real", "roots_1_imaginary"]
    assert [row[:3] for row in rows] == [
        ["'=1+1", "TRUE", "-1.5"],
        ['\'@a,"b"\nc', "FALSE", "Inf"],
        ["-5", "TRUE", ""],
        ["µ", "FALSE", "0.1"],
    ]
    assert [row[3:] for row in rows[:2]] == [["1.0", "2.0", "", ""], ["-1.0", "0.0", "3.0", "0.0"]]


def test_commands(tmp_path):
    (jars := tmp_path / "jars.csv").write_text("day,extinct,food\n3,1,+P\n5,0,+P\n")
    assert stoichrisk("observed", jars, "--group=food", "--csv", tmp_path).code == 0
    assert pd.read_csv(tmp_path / "observations-survival.csv")["survival"].tolist() == [0.5, 0.5]
    assert set(pd.read_csv(tmp_path / "observations-table.csv")["group"]) == {"'+P"}
    final = stoichrisk("solve", "lke", "--set=days=5", "--json", "--csv", tmp_path).json["final"]
    assert pd.read_csv(tmp_path / "solution-table.csv")[["x", "y"]].iloc[
        -1
    ].to_dict() == pytest.approx(final)
    refused = stoichrisk("solve", "lke", "--csv", jars)
    assert (refused.code, "name a folder" in refused.err) == (2, True)


def test_basins_keep_their_axes(tmp_path):
    found = sr.basins("rosenzweig_macarthur", {"x": [0.4, 0.5], "y": [0, 0.25]})
    labels = pd.read_csv(to_csv(found, tmp_path)[0]).set_index(["x", "y"])["attractor"]
    assert labels.to_dict() == {(0.4, 0): 0, (0.5, 0): 0, (0.4, 0.25): 1, (0.5, 0.25): 1}


def test_what_has_no_table_is_refused(tmp_path):
    with pytest.raises(sr.InputError, match="holds no table"):
        to_csv("results", tmp_path)
