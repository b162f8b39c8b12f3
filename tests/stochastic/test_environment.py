"""Environmental noise, catastrophes, forcing and the diffusion, against theory.

Without food the grazers only die, each by itself, which gives every risk a closed form.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.model import Parameter
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.environment import Fluctuation, latent_for, linked
from stoichrisk.stochastic.streams import stream_key

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
PLAIN = {"progress": False, "workers": 1, "analysis": {"troughs": False, "attractors": False}}
DEATH, DAYS, COUNT = 0.2, 10.0, 20_000
METHODS = ["exact", "leap", "langevin"]


def starve(method, heads, count=COUNT, **options):
    """The replicates of so many grazers with nothing to eat."""
    tables = {"days": DAYS, "parameters": {"d": DEATH}, "initial": {"x": 0, "y": 0.25}} | options
    run = {"mass": {"x": 0}, "volume": heads / 25, "replicates": count, "seed": 5}
    return sr.run("lke", method=method, **run, **tables, **PLAIN).replicates


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values))


@pytest.mark.parametrize("step", [0.25, 1.0, 6.0])
@pytest.mark.parametrize(("name", "sd"), [("K", 0.4), ("e", 0.12)])
def test_the_process_has_the_stated_mean_variance_and_correlation_time(name, sd, step):
    noise = {name: {"sd": sd, "correlation_time": 3.0}}
    point = base_point(sr.scenario("lke", noise=noise, initial={"x": 0, "y": 0}, days=24))
    batch = Batch(point.microcosm, Plan("leap", step), stream_key(name, step), np.arange(40_000))
    values = []
    for position in range(1, round(24 / step) + 1):
        batch.advance(position)
        values.append(batch["argument", name].copy())
    values, parameter = np.array(values), point.model.parameter(name)
    assert ((values > parameter.low) & (values < parameter.high)).all()
    shifts = (values - point.parameters[name]) / sd
    for moment in (shifts[0], shifts[-1], shifts.mean(axis=0)):
        assert_mean(moment, 0.0)
    assert_mean(shifts[0] ** 2, 1.0)
    assert_mean((shifts**2).mean(axis=0), 1.0)
    if step <= 1:  # the trapezoidal integral of the autocorrelation, less its own error
        weights = step * np.r_[0.5, np.ones(len(shifts) - 1)]
        assert_mean(shifts[0] * (weights @ shifts), 3.0 + step**2 / 36)
    else:  # the link bends the decay a little away from an exponential
        assert (shifts[1:] * shifts[:-1]).mean() == pytest.approx(math.exp(-2), abs=0.015)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0.02, 0.98), st.floats(0.01, 0.99), st.booleans())
def test_any_allowed_noise_has_its_moments(mean, share, bounded):
    parameter = Parameter("k", mean, "", "", high=1.0 if bounded else math.inf)
    sd = share * (0.7 * math.sqrt(mean * (1 - mean)) if bounded else 3 * mean)
    latent = latent_for(parameter, mean, Fluctuation("k", sd, 1.0))
    z = np.linspace(-12, 12, 4801)
    weights = stats.norm.pdf(z) * 0.005
    values = linked(parameter, latent.centre + latent.spread * z)
    assert weights @ values == pytest.approx(mean, rel=1e-3)
    assert math.sqrt(weights @ (values - mean) ** 2) == pytest.approx(sd, rel=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "alone"])
def test_noise_in_the_death_rate_spreads_the_decline_as_theory_says(method):
    noise = {"d": {"sd": 0.04, "correlation_time": 2.0}}
    if method == "alone":
        rows = starve("auto", 50, 8000, noise=noise, ensemble={"demographic_noise": False})
    else:
        rows = starve(method, 1000, 4000 if method == "exact" else 8000, noise=noise)
    exposure = 2 * 0.04**2 * 2.0 * (DAYS - 2.0 * (1 - math.exp(-DAYS / 2.0)))
    alive = math.exp(-DEATH * DAYS + exposure / 2)
    sampling = 0.0 if method == "alone" else (math.exp(DEATH * DAYS + exposure / 2) - 1) / 1000
    logs = np.log(rows["final_y"] / 0.25)
    assert_mean(rows["final_y"] / 0.25, alive)
    assert_mean((logs - logs.mean()) ** 2, exposure + sampling)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_catastrophes_give_the_compound_poisson_risk(method):
    rows = starve(method, 12, catastrophes=[{"pool": "y", "rate": 0.15, "share": 0.6}])
    strikes = np.arange(40)
    alive = math.exp(-DEATH * DAYS) * 0.4**strikes
    assert_mean(rows["outcome"] == "lost", stats.poisson.pmf(strikes, 1.5) @ (1 - alive) ** 12)


@pytest.mark.parametrize("method", METHODS)
def test_catastrophes_thin_the_mean_and_widen_the_spread(method):
    rows = starve(method, 500, 8000, catastrophes=[{"pool": "y", "rate": 0.15, "share": 0.3}])
    share, kept = rows["final_y"] / 0.25, math.exp(-DEATH * DAYS)
    first, second = kept * math.exp(-1.5 * 0.3), kept**2 * math.exp(-1.5 * (1 - 0.7**2))
    assert_mean(share, first)
    assert_mean(share**2, second + (first - second) / 500)


FORCINGS = [
    ({"kind": "seasonal", "amplitude": 0.9, "period": 4.0}, 2 + 0.72 / math.pi),
    ({"kind": "step", "to": 0.5, "at": 7.3}, 0.2 * 7.3 + 0.5 * 2.7),
    ({"kind": "ramp", "to": 0.1, "start": 1.0, "end": 6.0}, 0.2 + 0.75 + 0.4),
    (
        {
            "kind": "table",
            "times": [0, 4.1, 4.2],
            "values": [0.5, 45, 0.5],
            "interpolation": "hold",
            "relative": True,
        },
        0.99 + 0.9,
    ),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("course", "exposure"), FORCINGS, ids=[c["kind"] for c, _ in FORCINGS])
def test_a_forced_death_rate_leaves_binomial_survivors(course, exposure, method):
    heads, alive = (2000 if method == "langevin" else 60), math.exp(-exposure)
    left = starve(method, heads, forcing={"d": course})["final_y"] / 0.25 * heads
    assert_mean(left, heads * alive)
    assert_mean((left - heads * alive) ** 2, heads * alive * (1 - alive))


def test_the_diffusion_is_absorbed_at_zero():
    rows = starve("langevin", 10, 2000)
    lost = rows["outcome"] == "lost"
    assert 0.1 < lost.mean() < 0.9
    assert (rows["final_y"][lost] == 0).all()
    assert (rows["final_y"][~lost] > 0).all()


def test_the_diffusion_dips_as_deep_as_the_jump_process_between_its_steps():
    options = {"volume": 20, "initial": {"y": 0.6}, "mass": {"x": 0}, "days": 30, "seed": 2}
    jumps, diffusion = (
        sr.run("knife_edge", method=method, replicates=count, **options, **PLAIN)
        for method, count in (("exact", 1000), ("langevin", 20_000))
    )
    assert jumps.replicates["min_y"].std() > 10
    assert_mean(jumps.replicates["min_y"], diffusion.replicates["min_y"].mean())
    assert not diffusion.points[0]["warnings"]


def test_the_diffusion_warns_at_low_counts():
    with pytest.warns(sr.StoichriskWarning, match="too few for the diffusion"):
        sr.run("knife_edge", method="langevin", volume=0.4, replicates=64, seed=1, **PLAIN)


def test_noise_too_wide_for_the_range_is_refused():
    with pytest.raises(sr.InputError, match=r"noise\.e\.sd"):
        sr.run("lke", noise={"e": {"sd": 0.5, "correlation_time": 1}}, **PLAIN)
