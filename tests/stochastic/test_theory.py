"""The kernels against closed forms, and the order of the leap."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import stoichrisk as sr
from stoichrisk.stochastic.batch import Plan
from tests.microcosms import BIRTH_DEATH, finished, microcosm

PLANS = {
    "gillespie": Plan("gillespie", 1.0),
    "exact": Plan("exact", 1.0),
    "leap": Plan("leap", 0.25, leap=0.2, tolerance=1e-3),
}
REPLICATES = 200_000


def assert_share(events, expected):
    error = np.sqrt(expected * (1 - expected) / len(events))
    assert abs(events.mean() - expected) < 4 * error


@pytest.mark.parametrize("scheme", PLANS)
@pytest.mark.parametrize(
    ("birth", "death", "start"), [(0.4, 0.5, 10), (0.6, 0.3, 2), (0.1, 0.7, 90)]
)
def test_extinction_of_a_linear_birth_death_process(scheme, birth, death, start):
    rates = {"birth": birth, "death": death}
    system = microcosm(BIRTH_DEATH, parameters=rates, initial={"n": start}, days=8)
    lost = finished(system, PLANS[scheme], REPLICATES)["lost", "n"]
    for day in (4.6, 8):
        growth = np.exp((birth - death) * day)
        assert_share(lost <= day, (death * (growth - 1) / (birth * growth - death)) ** start)


@pytest.mark.parametrize("scheme", PLANS)
def test_dips_between_steps_count(scheme):
    """Looking only at the ends of the steps would miss about a tenth of these."""
    start, threshold, days, size = 60, 45, 4, 260
    system = microcosm(
        BIRTH_DEATH, parameters={"birth": 0.5}, initial={"n": start}, days=days, threshold=threshold
    )
    counts = np.arange(threshold + 1, size)
    generator = 0.5 * (np.diag(counts[:-1], 1) + np.diag(counts[1:], -1)) - np.diag(counts * 1.0)
    expected = 1 - expm(generator * days)[start - threshold - 1].sum()
    batch = finished(system, PLANS[scheme], REPLICATES)
    assert_share(np.isfinite(batch["lost", "n"]), expected)
    assert ((batch["lowest", "n"] <= threshold) == np.isfinite(batch["lost", "n"])).all()


def test_dips_of_a_large_population_are_those_of_a_diffusion():
    start, drop = 1e8, 15_000
    system = microcosm(
        BIRTH_DEATH, parameters={"birth": 0.5}, initial={"n": start}, days=4, threshold=start - drop
    )
    lost = finished(system, PLANS["leap"], REPLICATES)["lost", "n"]
    assert_share(np.isfinite(lost), 2 * stats.norm.cdf(-drop / np.sqrt(start * 4)))


@pytest.mark.parametrize("start", [100_000, 10_000_000])
def test_a_large_population_in_steep_decline_crosses_a_threshold_on_time(start):
    survival, options = np.exp(-0.5 * 2), {"parameters": {"birth": 1e-12}, "days": 2}
    threshold = stats.binom.ppf(0.1, start, survival)
    system = microcosm(BIRTH_DEATH, initial={"n": start}, threshold=threshold, **options)
    lost = finished(system, Plan("leap", 0.125, 0.2, 1e-9), REPLICATES)["lost", "n"]
    assert_share(np.isfinite(lost), stats.binom.cdf(threshold, start, survival))


@pytest.mark.parametrize("start", [3, 300, 1500, 1e9])
def test_mean_and_variance_across_the_regimes(start):
    birth, death, days = 0.4, 0.9, 4
    system = microcosm(BIRTH_DEATH, parameters={"death": death}, initial={"n": start}, days=days)
    counts = finished(system, Plan("leap", 0.125, 0.2, 1e-9), REPLICATES)["amount", "n"]
    growth = np.exp((birth - death) * days)
    variance = start * (birth + death) / (birth - death) * growth * (growth - 1)
    squares = (counts - start * growth) ** 2
    assert abs(counts.mean() - start * growth) < 4 * stats.sem(counts)
    assert abs(squares.mean() - variance) < 4 * stats.sem(squares)


@pytest.mark.parametrize(("threshold", "days"), [(0, 200), (2, 32)])
def test_deaths_that_come_together_in_a_leap_do_not_undo_each_other(threshold, days):
    """Under crowding, two deaths among five halve the death rate. Undoing them for that would
    lower these hazards by 8%, and only in proportion to the step."""
    model = sr.define_model(
        "logistic",
        pools={"n": {"role": "species", "mass": 1.0, "start": 8.0}},
        flows=[
            {"name": "birth", "rate": "n", "changes": {"n": 1}},
            {"name": "death", "rate": "n^2 / 8", "changes": {"n": -1}},
        ],
    )
    counts = np.arange(threshold + 1.0, 50)
    births, deaths = counts, counts**2 / 8
    generator = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)
    survival = expm(generator * days)[7 - threshold].sum()
    plan = Plan("leap", 1 / 8, leap=0.175, tolerance=1e-3)
    found = finished(microcosm(model, days=days), plan, 1_600_000 // days)
    assert_share(found["lowest", "n"] > threshold, survival)


@pytest.mark.slow
def test_the_leap_is_of_second_order():
    """The mean path is exact at any step, so the order shows in the variance."""
    model = sr.define_model(
        "immigration",
        parameters={"inflow": 400.0},
        pools={"n": {"role": "species", "mass": 1.0, "start": 400.0}},
        flows=[
            {"name": "arrival", "rate": "inflow", "changes": {"n": 1}},
            {"name": "death", "rate": "n", "changes": {"n": -1}},
        ],
    )
    system, steps, replicates = microcosm(model, days=6), np.array([1.0, 0.75, 0.5]), 1_000_000
    errors = (
        np.array(
            [
                finished(system, Plan("leap", step, tolerance=1e-6), replicates)[
                    "amount", "n"
                ].var()
                for step in steps
            ]
        )
        / (400 * (1 - np.exp(-12)))
        - 1
    )
    assert errors.min() > 20 * np.sqrt(2 / replicates)
    assert 1.8 < np.polyfit(np.log(steps), np.log(errors), 1)[0] < 2.2


def test_a_negative_rate_fails_the_replicate():
    system = microcosm(BIRTH_DEATH, days=2)
    broken = type(system)(**{**vars(system), "parameters": {"birth": -0.1, "death": 0.5}})
    for plan in PLANS.values():
        assert (finished(broken, plan, 5)["run", "status"] == 1).all()


@pytest.mark.parametrize("scheme", PLANS)
def test_zero_is_absorbing_for_ever(scheme):
    system = microcosm(BIRTH_DEATH, parameters={"birth": 0.9}, initial={"n": 0}, days=2000)
    batch = finished(system, PLANS[scheme], 5)
    assert not batch.amounts.any() and not batch["run", "status"].any()


@pytest.mark.parametrize("model", ["knife_edge_full", "p_loading"])
def test_the_leap_meets_the_exact_risk_when_births_stop_altogether(model):
    """With respiration the birth rate is a maximum with zero, and so can be minus zero."""
    given = {"volume": 1, "mass": {"x": 0}, "days": 50, "threshold": 3, "seed": 1}
    given |= {"options": {"respired_fraction": 0.75}, "replicates": 4000}
    exact, leap = (sr.run(model, method=m, **given).points[0] for m in ("exact", "leap"))
    assert 0.05 < exact["risk"] < 0.95
    assert abs(leap["risk"] - exact["risk"]) < 4 * np.hypot(leap["risk_se"], exact["risk_se"])


def test_a_large_population_has_the_skewness_of_its_events():
    """Deaths alone leave a binomial number. Gaussian noise makes this tail a sixth too thin."""
    start, days, threshold = 1400, 0.25, 1205
    rates = {"birth": 1e-9, "death": 0.5}
    system = microcosm(
        BIRTH_DEATH, parameters=rates, initial={"n": start}, days=days, threshold=threshold
    )
    lost = finished(system, Plan("leap", 0.125, 0.2, 1e-5), 10 * REPLICATES)["lost", "n"]
    assert_share(np.isfinite(lost), stats.binom.cdf(threshold, start, np.exp(-0.5 * days)))


@pytest.mark.parametrize("scheme", PLANS)
@pytest.mark.parametrize(("each", "threshold"), [(2, 0), (30, 45)])
def test_the_sum_of_two_like_populations_is_lost_as_one_population(scheme, each, threshold):
    pools = {name: {"role": "grazer", "mass": 1.0, "start": each} for name in "ab"}
    flows = [
        {"name": f"{name} {sign}", "rate": f"r * {name}", "changes": {name: sign}}
        for name in pools
        for sign in (1, -1)
    ]
    two = microcosm(sr.define_model("two", parameters={"r": 0.5}, pools=pools, flows=flows), days=4)
    two = replace(two, summed=("a", "b"), thresholds={"a+b": threshold})
    counts = np.arange(threshold + 1, 260)
    generator = 0.5 * (np.diag(counts[:-1], 1) + np.diag(counts[1:], -1)) - np.diag(counts * 1.0)
    expected = 1 - expm(generator * 4)[2 * each - threshold - 1].sum()
    assert_share(np.isfinite(finished(two, PLANS[scheme], REPLICATES)["lost", "a+b"]), expected)
