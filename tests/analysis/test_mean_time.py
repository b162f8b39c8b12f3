import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import stoichrisk as sr
from stoichrisk.analysis.mean_time.loss_times import LossTimes, Window
from stoichrisk.analysis.mean_time.settling import Rhythm, Trial
from tests.command import stoichrisk
from tests.microcosms import BIRTH_DEATH

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
QUICK = {"progress": False, "workers": 1, "seed": 1, "method": "exact"}
LEAST = {"paths": 256, "repeats": 10}
LOGISTIC = sr.define_model(
    "logistic",
    parameters={"b": 1.0, "K": 9.0},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 9.0}},
    flows=[{"rate": "b * n", "changes": {"n": 1}}, {"rate": "b * n^2 / K", "changes": {"n": -1}}],
)


def logistic_mean_time(capacity, start):
    """The sum of the mean times to step down from each count."""
    down, total = 0.0, 0.0
    for n in range(20 * capacity, 0, -1):
        down = (1 + n * down) / (n * n / capacity)
        total += down * (n <= start)
    return total


def mean_time(source, **options):
    return sr.mean_time(source, **QUICK | options)


def assert_near(found, true, error=0.06):
    point = found.to_json()
    assert point["mean_time"], found.reason
    assert (
        abs(math.log(point["mean_time"] / true)) < 3.5 * point["mean_time_se"] / point["mean_time"]
    )
    assert point["mean_time_se"] < error * true
    assert found.mean_time_low < found.mean_time < found.mean_time_high


def censored(times, horizon):
    return LossTimes(horizon, np.where(times > horizon, np.inf, times)[:, None], np.ones((1, 1)))


def evenly(count):
    return (np.arange(count) + 0.5) / count


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.02, 5), st.floats(0, 2), st.booleans())
def test_a_constant_hazard_after_any_lag_gives_the_mean(hazard, lag, tapered):
    losses = censored(lag - np.log(evenly(50_000)) / hazard, 2.5)
    found = losses.mean_time(Window(lag, 2.5, tapered))
    assert found.value == pytest.approx(lag + 1 / hazard, rel=0.01)


def test_whole_periods_are_exact_for_losses_at_events():
    times = 0.7 * np.ceil(np.log(evenly(100_000)) / math.log(0.9))
    found = censored(times, 2.8 * (1 + 1e-9)).mean_time(Window(1.4, 2.8))
    assert found.value == pytest.approx(7.0, rel=1e-3)


def test_a_taper_cancels_a_cycle_that_does_not_fit_the_window():
    times = 10 * np.ceil(np.log(evenly(200_000)) / math.log(0.999))
    flat, tapered = (censored(times, 84).hazard(Window(39, 84, t)).value for t in (False, True))
    assert tapered == pytest.approx(1e-4, rel=0.02) and flat > 1.1e-4


def test_the_error_is_that_of_the_scatter_and_the_test_has_its_level_and_power():
    random, trial = np.random.default_rng(1), Trial(Rhythm(), 1.0, 8.0)
    runs = [censored(random.exponential(20, 2000), 8) for _ in range(300)]
    means = [losses.mean_time(trial.window) for losses in runs]
    scatter = np.log([mean.value for mean in means]).std()
    assert np.mean([mean.error for mean in means]) == pytest.approx(scatter, rel=0.15)
    assert sum(map(trial.hazard_changes, runs)) < 10
    assert trial.hazard_changes(censored(20 * random.weibull(1.5, 2000), 8))


@pytest.mark.parametrize(("slope", "growth", "name"), [(0, 0, None), (0.2, 0, "n"), (0, 0.2, "n")])
def test_a_slight_drift_of_the_mean_or_the_spread_is_seen(slope, growth, name):
    times, noise = np.linspace(0, 1, 257), np.random.default_rng(1).normal(size=(257, 500))
    path = 50 + slope * times[:, None] + noise * (1 + growth * times[:, None])
    assert Trial(Rhythm(), 1 / 8, 1).drifting(times, {"n": path}, path > 0) == name


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_linear_birth_death_process_meets_kendalls_theory(method):
    def survival(t):
        return 1 - (0.5 * -math.expm1(-0.1 * t) / (0.5 - 0.4 * math.exp(-0.1 * t))) ** 10

    found = mean_time(BIRTH_DEATH, days=5, method=method, replicates=5000)
    assert_near(found, quad(survival, 0, 400)[0], 0.015)
    point = found.to_json()
    assert point["basis"] == "all lost" and (point["step_error"] is None) == (method == "exact")
    assert survival(point["median_time"]) == pytest.approx(0.5, abs=0.025)


def test_a_settled_hazard_gives_the_rest():
    found = mean_time(LOGISTIC, seconds=3)
    assert_near(found, true := logistic_mean_time(9, 9))
    assert found.to_json()["basis"] == "hazard" and found.to_json()["survival"] > 0.5
    assert mean_time(LOGISTIC, method="master").mean_time == pytest.approx(true, rel=1e-5)
    assert sr.plot.mean_time(found).axes[0].get_ylabel() == "hazard (per day)"


def test_splitting_reaches_millions_of_days():
    found = mean_time(LOGISTIC, parameters={"K": 17}, initial={"n": 17}, days=32, splitting=LEAST)
    assert found.to_json()["method"] == "splitting"
    assert_near(found, logistic_mean_time(17, 17), 0.15)


@pytest.mark.slow
def test_early_losses_do_not_hide_a_far_smaller_hazard():
    found = mean_time(LOGISTIC, parameters={"K": 17}, initial={"n": 1}, days=128, splitting=LEAST)
    assert found.to_json()["survival"] < 0.97
    assert_near(found, logistic_mean_time(17, 1), 0.15)


@pytest.mark.slow
def test_a_periodic_harvest_is_averaged_over_whole_periods():
    events = [{"every": 7, "kill": {"n": 0.5}}]
    found = mean_time(LOGISTIC, events=events, days=20, seconds=1)
    point = found.to_json()
    assert point["basis"] == "hazard" and point["transient"] % 7 == point["horizon"] % 7 == 0
    direct = mean_time(LOGISTIC, events=events, days=4000, replicates=3000).to_json()
    assert direct["basis"] == "all lost"
    error = math.hypot(point["mean_time_se"], direct["mean_time_se"])
    assert abs(point["mean_time"] - direct["mean_time"]) < 3.5 * error


def test_a_change_that_lies_ahead_is_waited_for():
    found = mean_time(
        LOGISTIC, parameters={"K": 30}, events=[{"at": 300, "kill": {"n": 1}}], days=5
    )
    assert found.mean_time == pytest.approx(300)


BISTABLE = sr.define_model(  # stable at 20 and 100
    "bistable",
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 20.0}},
    flows=[
        {"rate": "n * (0.5 + 180 * n^2 / 240000)", "changes": {"n": 1}},
        {"rate": "n * (n^3 + 9200 * n) / 240000", "changes": {"n": -1}},
    ],
)
TREND = sr.define_model(
    "trend",
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 20.0}},
    flows=[
        {"rate": "n", "changes": {"n": 1}},
        {"rate": "n^2 / 20 * (1 + t / 1e6)", "changes": {"n": -1}},
    ],
)
LARGE = {"parameters": {"K": 20}}


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (
            LOGISTIC,
            LARGE | {"uncertainty": {"K": {"distribution": "normal", "sd": 1}}},
            "uncertain",
        ),
        (LOGISTIC, LARGE | {"events": [{"at": 1e6, "kill": {"n": 1}}]}, "until day 1e"),
        (LOGISTIC, LARGE | {"patches": {"count": 2}}, "n does not disperse"),
        (TREND, {}, "change with time"),
        (BISTABLE, {}, "another attractor"),
        (BIRTH_DEATH, {"parameters": {"birth": 0.5}}, "not settled|outlive|long lives"),
        (
            LOGISTIC,
            {"parameters": {"K": 30}, "events": [{"at": 1, "kill": {"n": 0.999999}}]},
            "longer",
        ),
    ],
)
def test_it_is_withheld_with_the_reason(source, options, reason):
    found = mean_time(source, seconds=0.2, replicates=256, **options)
    assert found.mean_time is found.mean_time_high is None
    assert found.table["reason"].str.contains(reason).item(), found.reason
    assert found.to_json()["restricted_mean"] > 0 and "withheld" in repr(found)


def test_a_producer_that_would_be_safe_without_its_grazer_has_no_extrapolated_mean():
    pond = {"parameters": {"K": 0.25}, "volume": 8, "mass": {"x": 0.04, "y": 0.03}, "pool": "x"}
    assert "once y has died out" in mean_time("lke", seconds=1, replicates=256, **pond).reason


def test_the_command_answers_for_a_sweep(tmp_path):
    (file := tmp_path / "jar.toml").write_text(sr.scenario(BIRTH_DEATH, seed=1).to_toml())
    changes = ["--set", "birth=0", "--set", "sweep.death=[0.5, 1]", "--set", "method=exact"]
    more = ["--json", "--csv", tmp_path, "--figure", tmp_path / "times.png"]
    found = stoichrisk("mean-time", file, *changes, *more).json
    harmonic = sum(1 / n for n in range(1, 11))
    table = pd.read_csv(tmp_path / "mean-time-table.csv")
    assert (abs(table["mean_time"] - harmonic / table["death"]) < 3.5 * table["mean_time_se"]).all()
    assert found["swept"] == {"death": 1} and (tmp_path / "times.png").stat().st_size


def test_the_workers_do_not_change_it():
    assert mean_time(BIRTH_DEATH).to_json() == mean_time(BIRTH_DEATH, workers=3).to_json()


@pytest.mark.parametrize(
    ("options", "message"), [({"seconds": 0}, "seconds = 0"), ({"sweep": {"days": [1, 2]}}, "days")]
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sr.InputError, match=message):
        mean_time(BIRTH_DEATH, **options)
