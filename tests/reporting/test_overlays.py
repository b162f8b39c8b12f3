"""A sweep's bifurcations are found once, and kept with its results."""

import shutil

import pandas as pd
import pytest

import stoichrisk as sr
from stoichrisk.reporting import overlays

SMALL = {"days": 2, "replicates": 10, "seed": 1, "method": "exact", "mass": {"x": 0}}


@pytest.mark.parametrize(
    ("find", "sweep"),
    [
        (overlays.sweep_diagram, {"K": [0.1, 0.6]}),
        pytest.param(
            overlays.sweep_curves, {"K": [0.1, 0.7], "d": [0.2, 0.3]}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_saved_result_has_the_same_bifurcations_without_a_search(
    tmp_path, monkeypatch, find, sweep
):
    result = sr.run("rosenzweig_macarthur", sweep=sweep, **SMALL)
    found = find(result)
    assert "hopf_supercritical" in str(found.to_json())
    result.save(tmp_path)
    monkeypatch.delattr(overlays, "bifurcate")
    monkeypatch.delattr(overlays, "bifurcation_curves")
    again = find(sr.load(tmp_path))
    for name, value in vars(found).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(again, name), value, check_exact=True)
        else:
            assert getattr(again, name) == value, name


def test_a_damaged_file_and_that_of_another_run_are_not_believed():
    first, second = (
        sr.run("rosenzweig_macarthur", sweep={"K": [0.1, high]}, **SMALL) for high in (0.2, 0.3)
    )
    (first.folder / "bifurcations.json").write_text("[1, {")
    assert overlays.sweep_diagram(first).high == 0.2
    shutil.copy(first.folder / "bifurcations.json", second.folder)
    assert overlays.sweep_diagram(second).high == 0.3
