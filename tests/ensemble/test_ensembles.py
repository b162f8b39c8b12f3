"""What a result holds, and what it does not depend on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stoichrisk as sr
from stoichrisk.ensemble.methods import choice, statistics
from tests.microcosms import BIRTH_DEATH, reference

RUNS = {
    "leap": reference("full-1L", method="leap", mass={"x": 2e-6}, days=60),
    "auto": reference("real", volume=0.2),
    "gillespie": reference("tiny-counted", method="exact"),
    "along the flow": reference("full-1L", method="exact", days=40),
    "random world": reference(
        "real",
        noise={"K": {"sd": 0.3, "correlation_time": 5}},
        catastrophes=[{"pool": "y", "rate": 0.05, "share": 0.5}],
        uncertainty={"d": {"distribution": "uniform", "low": 0.2, "high": 0.3}},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_replicate_depends_only_on_the_seed_and_the_point(name):
    def first(**options):
        table = sr.run(RUNS[name], **{"replicates": 37, "workers": 1, **options}).replicates
        return table[table["point"] == table["point"].max()].drop(columns="point").head(37)

    expected = first()
    volume = RUNS[name].to_dict()["habitat"]["volume"]
    for options in (
        {"replicates": 301, "workers": 3},
        {"output": {"every": 7.0, "band_replicates": 5, "paths": 0}},
        {"sweep": {"volume": [2 * volume, volume]}},
    ):
        pd.testing.assert_frame_equal(
            first(**options).reset_index(drop=True), expected, check_exact=True
        )
    assert not first(seed=2).equals(expected)


@pytest.fixture(scope="module")
def result():
    return sr.run(reference("small", method="leap", replicates=2000, output={"paths": 2000}))


def test_the_tables_agree_with_each_other(result):
    (point,), rows = result.points, result.replicates
    lost = rows["outcome"] == "lost"
    assert lost.mean() == point["risk"] == result.survival["risk"].iloc[-1]
    assert (rows.loc[~lost, "time"] == 100).all() and (rows.loc[lost, "time"] < 100).all()
    assert ((rows["min_y"] == 0) == lost).all() and ((rows["final_y"] == 0) == lost).all()
    assert (
        (rows["first_lost"] == "x").sum()
        == (rows["lost_x"] < rows["lost_y"].fillna(101)).sum()
        > 100
    )
    assert result.risk_below([0, 5])["risk"].tolist() == [
        point["risk"],
        (rows["min_y"] <= 5).mean(),
    ]


def test_bands_are_the_quantiles_of_the_paths(result):
    day = result.paths.query("time == 60")
    bands = result.bands.query("time == 60 and state == 'x'").set_index("over")
    for over, values in (("all", day["x"]), ("surviving", day.loc[day["y"] > 0, "x"])):
        expected = [len(values), values.mean(), values.std(), *values.quantile([0.05, 0.5, 0.95])]
        found = bands.loc[over, ["replicates", "mean", "sd", "q05", "median", "q95"]]
        assert found.tolist() == pytest.approx(expected)


def test_a_threshold_gives_the_risk_that_the_minima_foretold(result):
    again = sr.run(result.scenario, threshold=7, output={"paths": 0})
    assert again.points[0]["risk"] == result.risk_below(7)["risk"].item()


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 10**6).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n))))
def test_the_interval_is_that_of_clopper_and_pearson(counts):
    found, expected = statistics.proportion(*counts), stats.binomtest(*counts).proportion_ci()
    assert (found["risk_low"], found["risk_high"]) == pytest.approx(expected, rel=1e-4)


def test_unfinished_replicates_are_not_survivors(monkeypatch):
    plan_for = choice.plan_for
    monkeypatch.setattr(choice, "plan_for", lambda *given: replace(plan_for(*given), budget=40))
    with pytest.warns(sr.StoichriskWarning, match="ran out of steps"):
        found = sr.run(BIRTH_DEATH, days=6, method="exact", replicates=500, seed=1)
    (point,), rows = found.points, found.replicates
    assert min(point["unfinished"], point["lost"], point["survived"]) > 0
    assert point["risk"] is None and point["risk_low"] < point["lost"] / 500
    assert point["risk_high"] > (point["lost"] + point["unfinished"]) / 500
    assert rows.loc[rows["outcome"] == "unfinished", "time"].isna().all()


def test_a_few_of_unknown_fate_are_left_out_of_the_risk():
    assert statistics.proportion(99, 1000, 10)["risk"] == 0.1
    assert np.isnan(statistics.proportion(99, 1000, 11)["risk"])


def test_no_loss_gives_an_upper_bound_and_a_way_on():
    (point,) = sr.run(reference("rare-counted", replicates=1000)).points
    assert point["risk"] == 0 and point["risk_high"] == pytest.approx(1 - 0.025 ** (1 / 1000))
    assert "splitting" in point["note"]


def test_a_total_forced_under_what_the_grazers_hold_is_no_silent_number():
    drop = {"P": {"kind": "step", "to": 0.005, "at": 10}}
    for verb in (sr.solve, sr.run):
        with pytest.raises(sr.ComputationError):
            verb("knife_edge_full", forcing=drop)


def test_users_text_stays_text_in_the_report(tmp_path):
    title = '<script>alert("$x^$")</script>'
    found = sr.run(BIRTH_DEATH, title=title, days=5, replicates=50, seed=1)
    page = sr.report(found, tmp_path / "report.html").read_text("utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;" in page
    assert np.isfinite(found.points[0]["risk"])
