"""The figures and the words of a run say what its numbers say."""

import warnings

import numpy as np
import pytest

import stoichrisk as sr
from stoichrisk.reporting import sentences

# Its birth rate turns negative above K individuals, where a replicate fails. It does so only at
# whole numbers, or it would be recognised as a net rate and split.
FRAGILE = sr.define_model(
    "fragile",
    time_unit="hour",
    parameters={"d": 0.5, "b": 2.0, "K": 1e6},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 5.0}},
    terms={"room": "ifelse(n == floor(n), 1 - n / K, max(1 - n / K, 0))"},
    flows=[
        {"name": "death", "rate": "d * n", "changes": {"n": -1}},
        {"name": "birth", "rate": "b * n * room", "changes": {"n": 1}},
    ],
)


def run(source, **options):
    with warnings.catch_warnings(action="ignore", category=sr.StoichriskWarning):
        return sr.run(source, **{"replicates": 100, "seed": 1, "workers": 1, **options})


def test_the_threshold_figure_does_not_count_failed_replicates_as_survivors():
    # About 0.4% fail: few enough for a risk to be given.
    result = run(FRAGILE, parameters={"K": 6.5, "d": 4}, days=1, method="exact", replicates=4000)
    (point,) = result.points
    assert point["failed"] and point["lost"]
    levels, risks = sr.plot.thresholds(result).axes[0].lines[0].get_data()
    assert (levels[0], risks[0]) == (0, pytest.approx(point["risk"]))
    np.testing.assert_array_equal(risks, result.risk_below(levels)["risk"])


def test_no_bound_is_claimed_for_a_point_of_unknown_risk():
    result = run(FRAGILE, initial={"n": 20}, sweep={"K": [6.5, 1000]}, days=1)
    assert [point["risk"] for point in result.points] == [None, 0]
    assert sentences.answer(result).endswith("is under 100%.")


def test_the_answer_speaks_of_no_points_that_the_ode_keeps_if_it_keeps_none():
    result = run(FRAGILE, initial={"n": 500}, sweep={"d": [2.1, 2.2]}, days=1)
    assert sentences.answer(result).startswith("At every point, the chance")


def test_times_are_in_the_unit_of_the_model(tmp_path):
    result = run(FRAGILE, parameters={"d": 3}, method="master", days=2)
    text = sr.report(result, tmp_path / "report.html").read_text("utf-8")
    assert "mean time (hours)" in text
    assert f"{result.points[0]['mean_time']:.5g} hours." in text


def test_a_figure_of_one_slice_of_a_sweep_names_it():
    sweep = {"d": [0.5, 1], "b": [2, 3], "K": [500, 1000]}
    result = run(FRAGILE, sweep=sweep, days=1)
    for figure in (sr.plot.risk(result), sr.plot.risk_map(result, bifurcations=False)):
        assert figure.axes[0].get_title("right").startswith("At K = ")
    diagram = sr.plot.risk(result, bifurcations=True).axes[0]
    assert diagram.get_title("left").startswith("Bifurcations at b = ")


@pytest.mark.filterwarnings("error")
def test_a_sweep_without_grazers_is_drawn():
    result = run(FRAGILE, initial={"n": 0}, sweep={"volume": [1, 2]}, days=1)
    assert sr.plot.risk(result).axes[0].get_yscale() == "linear"


def test_a_report_needs_no_split_of_the_losses_by_cause(tmp_path):
    drawn = {"d": {"distribution": "uniform", "low": 0.2, "high": 0.3}}
    result = run("knife_edge", volume=0.2, uncertainty=drawn)
    assert result.points[0]["lost"] and result.points[0]["lost_by"]["ode"] is None
    text = sr.report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Paths and survival" in text and "The ODE foresees" not in text


def test_a_report_says_which_bands_are_too_wide(tmp_path):
    result = run("p_loading", volume=10, days=20, method="leap")
    text = sr.report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "P_f can be too wide" in text
