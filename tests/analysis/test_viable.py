"""The viable volume: the search on known curves, and the whole on known processes."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import stoichrisk as sr
from stoichrisk.analysis.viable.bracketing import Search, Trial
from stoichrisk.cli import app
from stoichrisk.ensemble.methods.statistics import proportion
from tests.microcosms import BIRTH_DEATH, RISKS, reference

QUICK = {"seed": 1, "workers": 1, "target_error": 0.05}


def searched(curve, target, start=1.0, random=None, per_litre=()):
    def measure(volume):
        risk = curve(volume)
        if random is None:
            return Trial(volume, risk, 0.0, risk, risk, 0, "master")
        found = proportion(random.binomial(20_000, risk), 20_000)
        return Trial(volume, **found, replicates=20_000, method="leap")

    search = Search(measure, target, per_litre)
    assert search.bracket(start, 1e9, 100.0)
    search.narrow()
    return search


def saw(volume):
    """Each further starting individual raises the risk by a fifth."""
    return min(math.exp(-16 * volume + 0.2 * round(25 * volume)), 1.0)


@pytest.mark.parametrize("start", [1e-3, 1, 300])
@pytest.mark.parametrize("target", [0.6, 0.05, 1e-9])
def test_an_exact_curve_is_solved_closely(start, target):
    search = searched(lambda volume: math.exp(-volume), target, start)
    low, high = search.interval
    assert low <= -math.log(target) <= high < 1.003 * low
    assert 0.9999 < search.crossing / -math.log(target) < 1.001  # it errs on the safe side
    assert len(search.trials) < 25


@pytest.mark.parametrize("target", np.geomspace(0.02, 0.2, 13))
def test_on_a_saw_tooth_the_volume_is_the_last_crossing_and_the_interval_has_all(target):
    volumes = np.linspace(0.05, 0.6, 20_001)
    risks = np.array([saw(volume) for volume in volumes])
    # Trials stand 0.02% beside a jump, so one that barely passes the target goes unseen.
    first, last = volumes[risks <= target].min(), volumes[risks > 1.002 * target].max()
    search = searched(saw, target, per_litre=[25])
    assert search.crossing == pytest.approx(last, rel=2e-3)
    assert search.interval[0] <= first and last <= search.interval[1]
    assert search.recrosses == (first < last)


@pytest.mark.parametrize(("curve", "per_litre"), [(lambda v: math.exp(-v), []), (saw, [25])])
def test_noisy_intervals_cover_the_truth_and_the_volume_has_the_risk(curve, per_litre):
    volumes = np.geomspace(0.1, 10, 100_001)
    truth = volumes[np.array([curve(volume) for volume in volumes]) > 0.05].max()
    random = np.random.default_rng(1)
    searches = [searched(curve, 0.05, random=random, per_litre=per_litre) for _ in range(200)]
    low, high = np.array([search.interval for search in searches]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert np.median(high / low) < 1.15
    errors = np.array([curve(search.crossing) for search in searches]) / 0.05 - 1
    assert abs(errors.mean()) < 0.01 and errors.std() < 0.031  # the error of one trial


def test_a_staircase_gives_the_first_head_count_that_will_do():
    growth = math.exp(-0.1 * 5)
    one_line = 0.5 * (growth - 1) / (0.4 * growth - 0.5)
    heads = 12
    with pytest.warns(sr.StoichriskWarning, match="only puts the loss off"):
        found = sr.viable(BIRTH_DEATH, risk=one_line ** (heads - 0.5), days=5, seed=1, workers=1)
    assert found.individuals == heads
    assert found.volume_low <= (heads - 0.5) / 10 <= found.volume <= found.volume_high
    assert found.volume_high < 1.001 * found.volume_low


@pytest.mark.parametrize(
    ("model", "target"),
    [("knife_edge", 0.1), pytest.param("knife_edge_full", 0.02, marks=pytest.mark.slow)],
)
def test_the_volume_has_the_risk_under_another_seed(model, target):
    found = sr.viable(model, risk=target, **QUICK)
    again = sr.run(model, volume=found.volume, replicates=40_000, seed=77, workers=1).points[0]
    assert again["risk"] == pytest.approx(target, abs=3 * math.hypot(again["risk_se"], target / 25))


def test_the_master_equation_serves_for_a_small_target():
    options = {"days": 5, "parameters": {"birth": 0.5, "death": 0.5}, "method": "master"}
    found = sr.viable(BIRTH_DEATH, risk=1e-6, workers=1, **options)
    assert found.individuals == math.ceil(math.log(1e-6) / math.log(2.5 / 3.5))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["master", "splitting"])
def test_the_volume_of_a_rare_reference_risk_is_found(method):
    case = RISKS["rare-counted"]
    found = sr.viable(reference("rare-counted", volume=8, method=method), risk=case["risk"])
    assert found.volume_low <= 1.001 * case["volume"] <= 1.002 * found.volume_high
    assert found.volume == pytest.approx(case["volume"], rel=0.03)


@pytest.mark.slow
def test_a_risk_that_no_volume_lowers_is_said_to_be_so():
    strikes = [{"pool": "y", "rate": 0.003, "share": 1.0}]
    found = sr.viable("knife_edge", catastrophes=strikes, **QUICK)
    assert found.volume is found.volume_low is found.individuals is None
    assert "No volume up to 1e+09 L" in str(found) and "catastrophes" in str(found)
    doomed = sr.viable("knife_edge", parameters={"P": 0.2}, days=400, **QUICK)
    assert doomed.volume is None and "The ODE itself loses y" in str(doomed)


def test_the_least_volume_that_holds_the_start_may_do():
    found = sr.viable(BIRTH_DEATH, days=1, parameters={"birth": 0.1, "death": 0.001}, **QUICK)
    assert found.individuals == 1 and found.volume == pytest.approx(0.05, rel=1e-3)
    assert "smallest volume that can hold the start" in str(found)


def test_a_sweep_gives_a_volume_for_each_point_whatever_the_workers():
    options = {"days": 2, "parameters": {"birth": 1}, "seed": 1, "target_error": 0.1}
    sweep = {"death": [0.3, 0.6], "volume": [1, 2]}
    one, two = (sr.viable(BIRTH_DEATH, sweep=sweep, workers=n, **options) for n in (1, 2))
    assert one.to_json() == two.to_json()
    assert one.table["death"].tolist() == [0.3, 0.6]
    assert one.table["volume"].iloc[0] < one.table["volume"].iloc[1] == one.volume


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": 5}, "between 0 and 1"),
        ({"risk": 0}, "between 0 and 1"),
        ({"risk": math.nan}, "finite"),
        ({"risk": 1e-7}, "splitting"),
        ({"max_volume": -1}, "max_volume"),
        ({"mass": {"y": 0}}, "never dies out"),
        ({"method": "exact"}, "would take"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.viable("knife_edge", **options)


def test_the_command_prints_json_and_saves_its_figure(tmp_path):
    settings = ["--set", "ensemble.target_error=0.1", "--figure", str(tmp_path / "viable.png")]
    done = CliRunner().invoke(app, ["viable", "knife_edge", "--risk", "0.2", "--json", *settings])
    found = json.loads(done.stdout)
    assert 0.1 < found["volume_low"] <= found["volume"] <= found["volume_high"] < 0.5
    assert isinstance(found["seed"], int) and (tmp_path / "viable.png").stat().st_size > 5000
