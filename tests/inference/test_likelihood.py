"""The particle filter against likelihoods and forecasts that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from scipy import stats

import stoichrisk as sr
from stoichrisk.inference.distributions import Law
from stoichrisk.inference.particles import systematic
from tests.inference import jars
from tests.inference.jars import COUNTS, LAB, LAB_COUNTS, dying


def assert_meets(found, exact, most=0.1):
    assert abs(found.log_likelihood - exact) < 4 * found.se < 4 * most


def lognormal(reading, present):
    with np.errstate(all="ignore"):
        return np.nan_to_num(stats.lognorm.pdf(reading, 0.3, scale=0.7 * present))


def censored(reading, present):
    under = stats.norm.cdf(np.log(6 / (0.7 * present + 1e-99)) / 0.3)
    return lognormal(reading, present) if reading >= 6 else under


@pytest.mark.parametrize("method", ["auto", "leap"])
def test_the_reference_census_has_its_exact_likelihood(method):
    found = sr.likelihood(
        LAB["scenario"], censuses=LAB_COUNTS, particles=1024, method=method, seed=1
    )
    assert_meets(found, LAB["log_likelihood"], 0.15)
    assert found.censuses["log_likelihood"].sum() == pytest.approx(found.log_likelihood)


def test_the_reference_census_has_its_exact_forecasts():
    found = sr.forecast(LAB["scenario"], censuses=LAB_COUNTS, days=15, particles=512, seed=1)
    for label, exact in LAB["risk_in_15_more_days"].items():
        row = found.series.loc[label]
        assert abs(row["risk"] - exact) < 4 * row["risk_se"] < 0.02
        assert row["risk_low"] < row["risk"] < row["risk_high"]


@pytest.mark.parametrize(
    ("observe", "chance"),
    [
        ({"distribution": "poisson", "share": 0.7}, lambda k, n: stats.poisson.pmf(k, 0.7 * n)),
        (
            {"distribution": "negative_binomial", "share": 0.7, "size": 2.5},
            lambda k, n: stats.nbinom.pmf(k, 2.5, 2.5 / (2.5 + 0.7 * n)),
        ),
        ({"distribution": "lognormal", "share": 0.7, "sd": 0.3}, lognormal),
        ({"distribution": "lognormal", "share": 0.7, "sd": 0.3, "detection_limit": 6}, censored),
        ({"distribution": "binomial", "sample": "700 mL"}, jars.binomial),
    ],
    ids=["poisson", "negative binomial", "lognormal", "detection limit", "sample"],
)
def test_each_observation_model_has_all_its_constants(observe, chance):
    found = sr.likelihood(dying(observe), censuses=COUNTS, particles=512)
    assert_meets(found, jars.log_likelihood(chance=chance))


def test_a_false_zero_is_possible_only_if_it_is_allowed():
    counts = pd.DataFrame({"jar": "A", "day": [1, 2, 3], "n": [18, 0, 15]})
    whole = {"distribution": "binomial"}
    with pytest.raises(sr.ComputationError, match=r"day 2 is impossible.*n reads 0.*false_zeros"):
        sr.likelihood(dying(whole), censuses=counts, particles=256)
    found = sr.likelihood(dying(whole | {"false_zeros": 0.1}), censuses=counts, particles=512)
    exact = jars.log_likelihood(counts, chance=lambda k, n: 0.9 * (k == n) + 0.1 * (k == 0))
    assert_meets(found, exact)


@pytest.mark.parametrize("command", [sr.likelihood, sr.forecast, sr.fit])
def test_an_impossible_count_is_named(command):
    counts = COUNTS.assign(n=[12, 11, 5, 13, 21, 4])
    with pytest.raises(sr.ComputationError, match=r"'B' on day 4 is impossible.*n reads 21"):
        command(dying(fit={"death": jars.DEATH}), censuses=counts, particles=32)


def test_a_census_that_few_particles_explain_is_named():
    counts = COUNTS.assign(n=[12, 11, 5, 13, 7, 400])
    with pytest.warns(sr.StoichriskWarning) as said:
        found = sr.likelihood(dying({"distribution": "poisson"}), censuses=counts, particles=128)
    assert "Very few particles explain series 'B' on day 9" in str(said[0].message)
    assert (found.hardest["series"], found.hardest["time"]) == ("B", 9)


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [sr.likelihood(dying(seed=s), censuses=COUNTS, particles=32) for s in range(24)]
    squares = sum(((run.log_likelihood - jars.log_likelihood()) / run.se) ** 2 for run in runs)
    assert stats.chi2.ppf(0.001, 24) < squares < stats.chi2.ppf(0.999, 24)


def test_a_census_comes_before_the_harvest_of_its_day():
    counts = pd.DataFrame({"jar": "A", "day": [2, 4, 6], "n": [13, 5, 2]})
    harvested = dying(events=[{"every": 2, "remove": {"n": 0.5}}])
    found = sr.likelihood(harvested, censuses=counts, particles=512)
    assert_meets(found, jars.log_likelihood(counts, harvests=(2, 4)))


def test_environmental_noise_is_filtered_with_the_state():
    """Noise that is far slower than the experiment gives each jar a lognormal rate of its own."""
    noisy = dying(noise={"death": {"sd": 0.08, "correlation_time": 1e7}})
    spread = np.sqrt(np.log1p(0.8**2))
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    rates = 0.1 * np.exp(spread * nodes - spread**2 / 2)
    with np.errstate(invalid="ignore"):
        each = [[jars.filtered(rows, r)[0] for r in rates] for _, rows in COUNTS.groupby("jar")]
    exact = np.log(np.average(np.nan_to_num(each), axis=1, weights=weights)).sum()
    assert abs(exact - jars.log_likelihood()) > 0.5
    assert_meets(sr.likelihood(noisy, censuses=COUNTS, particles=512), exact, 0.05)


def test_columns_set_each_jars_rate_and_founders():
    counts = COUNTS.assign(heat=[*"lllhhh"], founders=[16] * 3 + [30] * 3)
    levels = {"column": "heat", "levels": {"l": 0.05, "h": 0.2}}
    treated = dying(data={"treatments": {"death": levels, "initial.n": "founders"}})
    exact = jars.log_likelihood(COUNTS[:3], 0.05, founders=16)
    exact += jars.log_likelihood(COUNTS[3:], 0.2, founders=30)
    assert_meets(sr.likelihood(treated, censuses=counts, particles=512), exact)


@pytest.mark.parametrize("threshold", [0, 5])
def test_a_forecast_counts_from_each_jars_own_last_census(threshold):
    found = sr.forecast(dying(days=15, threshold=threshold), censuses=COUNTS, particles=256)
    for label, rows in COUNTS.groupby("jar"):
        row = found.series.loc[label]
        assert abs(row["risk"] - jars.risk(rows, 0.1, 15, threshold)) < 4 * row["risk_se"] < 0.02
        assert row["risk_now"] == pytest.approx(jars.risk(rows, 0.1, 0, threshold), abs=0.015)


def test_workers_do_not_change_the_result():
    one, three = (sr.likelihood(dying(), censuses=COUNTS, particles=64, workers=n) for n in (1, 3))
    assert one.to_json() == three.to_json()


@pytest.mark.parametrize(
    "law",
    [
        Law("binomial", 0.4, false_zeros=0.2),
        Law("poisson", 0.4),
        Law("negative_binomial", 0.4, size=0.7, false_zeros=0.1),
    ],
    ids=lambda law: law.distribution,
)
def test_simulated_counts_follow_the_density(law):
    counts = law.sample(np.full(20_000, 9.0), np.random.default_rng(1))
    chances = np.exp([law.log_density(k, np.array([9.0]))[0] for k in range(400)])
    assert chances.sum() == pytest.approx(1)
    seen = np.bincount(np.minimum(counts, 7).astype(int))
    assert stats.chisquare(seen, 20_000 * np.append(chances[:7], chances[7:].sum())).pvalue > 1e-3


def test_a_binomial_count_of_very_many_cells_keeps_its_digits():
    found = Law("binomial", 1e-10).log_density(95, np.array([1e12]))
    assert found == pytest.approx(stats.poisson.logpmf(95, 100), abs=1e-6)


@seed(1)
@settings(max_examples=50, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([0, 1e-300, 0.1, 1, 7]), min_size=1, max_size=9).filter(any),
    st.floats(0, 1, exclude_max=True),
)
def test_resampling_gives_each_particle_its_share_within_its_own_filter(weights, uniform):
    rows = np.array([weights, weights[::-1]], float)
    children = np.bincount(systematic(rows, np.full(2, uniform)), minlength=rows.size)
    children = children.reshape(rows.shape)
    assert (children.sum(axis=1) == len(weights)).all()
    assert (np.abs(children - rows / rows.sum(axis=1)[:, None] * len(weights)) <= 1 + 1e-9).all()
    assert not children[rows == 0].any()
