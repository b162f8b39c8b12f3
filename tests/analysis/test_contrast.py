import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, binomtest

import stoichrisk as sr
from stoichrisk.analysis.contrast import intervals
from stoichrisk.analysis.contrast.intervals import Bounds, difference_interval, ratio_interval
from stoichrisk.analysis.contrast.sides import Side
from tests.command import stoichrisk
from tests.microcosms import BIRTH_DEATH

QUIET = {"progress": False, "workers": 1}
JAR = sr.scenario(
    BIRTH_DEATH, days=10, method="exact", seed=1, analysis={"troughs": False, "attractors": False}
)


def kendall(days, birth=0.4, death=0.5, start=10):
    decay = math.exp((birth - death) * days)
    return (death * (1 - decay) / (death - birth * decay)) ** start


def bounds(lost, total, method="exact"):
    low, high = binomtest(lost, total).proportion_ci(method=method)
    return Bounds(low, lost / total, lost / total, high)


def covers(found, first, second):
    return (
        found.difference_low <= second - first <= found.difference_high
        and found.ratio_low <= second / first <= found.ratio_high
    )


@pytest.mark.parametrize(
    ("second", "first", "interval"),
    [
        ((56, 70), (48, 80), (0.0524, 0.3339)),
        ((5, 56), (0, 29), (-0.0381, 0.1926)),
        ((0, 10), (0, 20), (-0.1611, 0.2775)),
    ],
)
def test_wilsons_limits_give_newcombes_intervals(second, first, interval):
    found = difference_interval(bounds(*first, "wilson"), bounds(*second, "wilson"), 0)
    assert found == pytest.approx(interval, abs=1e-4)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 30), st.integers(0, 30), st.floats(-1, 1))
def test_the_two_intervals_agree_and_hold_their_estimates(one, other, correlation):
    first, second = bounds(one, 30), bounds(other, 30)
    low, high = difference_interval(first, second, correlation)
    least, most = ratio_interval(first, second, correlation)
    assert low - 1e-12 <= (other - one) / 30 <= high + 1e-12
    assert difference_interval(second, first, correlation) == (-high, -low)
    assert (least == 0, most == math.inf) == (other == 0, one == 0)
    if one:
        assert least - 1e-6 <= other / one <= most + 1e-6
    if abs(low) > 1e-6:
        assert (low > 0) == (least > 1)


def test_a_ratio_of_tiny_risks_does_not_underflow():
    def scaled(factor):
        return Bounds(0.8 * factor, factor, factor, 1.3 * factor)

    tiny = np.array(ratio_interval(scaled(1e-200), scaled(1e-190), 0))
    assert tiny / 1e10 == pytest.approx(ratio_interval(scaled(0.1), scaled(0.1), 0))


@pytest.mark.parametrize(("first", "second"), [(0.01, 0.2), (0.3, 0.5)])
def test_the_exact_coverage_is_at_least_95_percent(first, second):
    each, covered = [bounds(lost, 40) for lost in range(41)], np.zeros(2)
    chances = np.outer(*(binom.pmf(range(41), 40, risk) for risk in (first, second)))
    for (one, other), chance in np.ndenumerate(chances):
        low, high = difference_interval(each[one], each[other], 0)
        least, most = ratio_interval(each[one], each[other], 0)
        covered += chance * np.array(
            [low <= second - first <= high, least <= second / first <= most]
        )
    assert (covered > 0.95).all() and covered[0] < 0.99


def test_bias_and_unknown_fates_add_to_the_interval_in_full():
    clean = {"replicates": 1000, "risk": 0.2, "risk_low": 0.18, "risk_high": 0.22}
    biased = Side(None, clean | {"step_error": -0.004, "step_error_se": 0.003}).bounds
    assert (biased.most, biased.high, biased.low) == pytest.approx((0.21, 0.231, 0.18 / 1.05))
    unknown = Side(None, clean | {"failed": 4, "unfinished": 6}).bounds
    assert (unknown.least, unknown.most) == pytest.approx((0.198, 0.208))
    assert difference_interval(biased, Bounds(*[0.5] * 4), 0)[0] == pytest.approx(0.5 - 0.231)


def test_a_change_is_contrasted_with_the_scenario():
    found = sr.contrast(JAR, change={"death": 0.7}, **QUIET)
    assert covers(found, kendall(10), kendall(10, death=0.7))
    assert found.answer.startswith("The risk is higher with death = 0.7 than with death = 0.5")
    ends = re.search(r"difference is \+(\S+) to \+(\S+) percentage points", found.answer).groups()
    expected = [100 * found.difference_low, 100 * found.difference_high]
    assert list(map(float, ends)) == pytest.approx(expected, abs=0.5)
    assert list(found.risks["seed"]) == [1, 1] and not found.warnings
    assert found.risks["risk"].iloc[0] == sr.run(JAR, **QUIET).points[0]["risk"]


def test_points_that_would_share_streams_get_different_seeds():
    found = sr.contrast(JAR, sweep={"days": [10, 11]}, **QUIET)
    assert list(found.risks["seed"]) == [1, 2] and found.correlation == 0
    assert covers(found, kendall(10), kendall(11))


def test_stored_points_that_share_streams_are_paired():
    result = sr.run(JAR, sweep={"days": [10, 11, 5]}, **QUIET)
    paired = sr.contrast(result, points=(0, 1))
    fresh = sr.contrast(JAR, change={"days": 11}, **QUIET)
    assert paired.correlation > 0.8 and covers(paired, kendall(10), kendall(11))
    widths = [found.difference_high - found.difference_low for found in (paired, fresh)]
    assert widths[0] < widths[1] / 2


def test_the_correlation_of_pairs_allows_for_replicates_that_one_run_lacks():
    lost = np.arange(4000) % 2 == 0
    assert intervals.correlation_of_losses(lost[:1000], ~lost) == pytest.approx(-0.5)
    assert intervals.correlation_of_losses(lost, np.zeros(4000, bool)) == 0
    risks = np.linspace(1e-200, 2e-200, 20)
    assert 0.99 < intervals.correlation_of_repeats(risks, 3 * risks) < 1


def test_no_losses_on_one_side_give_a_ratio_with_one_limit():
    found = sr.contrast(JAR.replace(days=0.5), change={"days": 10}, **QUIET)
    assert found.ratio == found.ratio_high == math.inf
    assert 50 < found.ratio_low < kendall(10) / kendall(0.5)
    assert found.to_json()["ratio"] is None and "at least" in found.answer
    neither = sr.contrast(JAR.replace(days=0.5), change={"days": 0.4}, **QUIET)
    assert math.isnan(neither.ratio) and "cannot be told" in neither.answer


def test_methods_can_be_mixed():
    solved = sr.contrast(JAR, change={"days": 1}, method="master", **QUIET)
    assert covers(solved, kendall(10), kendall(1))
    assert solved.ratio_high / solved.ratio_low < 1.0001
    split = {"days": 2, "method": "splitting", "splitting": {"paths": 256, "repeats": 10}}
    mixed = sr.contrast(JAR, change=split, **QUIET)
    assert covers(mixed, kendall(10), kendall(2)) and mixed.ratio_high < 2 * mixed.ratio_low


def test_the_command_reads_two_folders(tmp_path):
    one, other = tmp_path / "one", tmp_path / "other"
    sr.run(JAR, out=one, **QUIET)
    sr.run(JAR, events=[{"every": 2, "kill": {"n": 0.1}}], out=other, **QUIET)
    found = stoichrisk("contrast", one, other, "--json", "--csv", tmp_path / "csv").json
    assert found["difference_low"] > 0 and found["first"]["label"] == "no events"
    table = pd.read_csv(tmp_path / "csv" / "contrast-table.csv")
    assert table["ratio"].item() == pytest.approx(found["ratio"])
    assert "higher with death = 0.7" in stoichrisk("contrast", one, "--change", "death=0.7").out
    assert "scenario.toml" in stoichrisk("contrast", one, other, "--set", "days=3").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lke"], "needs two risks"),
        (["light-enrichment"], "a sweep needs points.*0 to 20"),
        (["light-enrichment", "--points", "0,21"], "not allowed"),
        (["light-enrichment", "--points", "3,3"], "two different"),
        (["light-enrichment", "--points", "a"], "write it as 0,3"),
        (["lke", "--change", "K"], "--change 'K'"),
        (["lke", "--change", "K=-1"], "K = -1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    done = stoichrisk("contrast", *arguments)
    assert done.code == 2 and re.search(message, done.err)
