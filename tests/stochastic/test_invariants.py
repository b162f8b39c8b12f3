"""What holds on every path, at any parameter values."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import stoichrisk as sr
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.catalogue import MODELS
from stoichrisk.stochastic.batch import Batch
from tests.marks import some_quick
from tests.microcosms import KEY


def snapshots(point, replicates=64):
    plan = sampler_for(point).plan
    batch = Batch(point.microcosm, plan, KEY, np.arange(replicates))
    for position in point.output_steps(plan.step)[::2]:
        batch.advance(position)
        assert not batch["run", "status"].any()
        assert (batch.amounts >= 0).all()
        yield dict(zip(point.microcosm.process.pools, batch.amounts, strict=True))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    model=st.sampled_from(["lke", "knife_edge", "knife_edge_full"]),
    phosphorus=st.floats(0.015, 0.15),
    light=st.floats(0.3, 3),
    loss=st.floats(0.02, 0.4),
    volume=st.floats(-1, 2).map(lambda power: 10**power),
    cell=st.sampled_from([0, 2e-8, 1e-3]),
)
def test_counts_are_whole_and_phosphorus_is_never_overdrawn(
    model, phosphorus, light, loss, volume, cell
):
    parameters = {"P": phosphorus, "K": light, "d": loss}
    options = {"parameters": parameters, "volume": volume, "mass": {"x": cell}, "days": 60}
    point = base_point(sr.scenario(model, method="leap", **options))
    assume(point.survey.pace < 10)
    for amounts in snapshots(point):
        grazers = amounts["y"]
        assert (grazers[grazers <= 1000] % 1 == 0).all()
        held = 0.03 * grazers * point.habitat.unit("y") + amounts.get("p", 0)
        assert (held <= phosphorus * (1 + 1e-12)).all()
        assert not np.any(amounts.get("p", 0) * (amounts["x"] == 0))


@pytest.mark.parametrize(("method", "cell"), [("leap", 0), ("leap", 1e-4), ("exact", 1e-3)])
@pytest.mark.parametrize("volume", [0.3, 30])
def test_phosphorus_is_conserved_where_every_pool_is_simulated(method, cell, volume):
    """Without flushing p_loading is closed, but no pool of it is a remainder."""
    options = {"parameters": {"rho": 0}, "volume": volume, "mass": {"x": cell * volume}}
    point = base_point(sr.scenario("p_loading", method=method, days=60, **options))
    totals = [
        pools["p"] + pools["P_f"] + 0.03 * pools["y"] * point.habitat.unit("y")
        for pools in snapshots(point)
    ]
    np.testing.assert_allclose(totals, totals[0][0], rtol=1e-11)


@pytest.mark.parametrize("model", some_quick(MODELS))
def test_every_model_runs_with_its_defaults(model):
    (point,) = sr.run(model, replicates=64, seed=1, days=60, bias=0.05).points
    assert point["survived"] + point["lost"] == 64
    assert point["risk_low"] <= point["risk"] <= point["risk_high"]


def test_a_very_stiff_model_gives_the_risk_of_its_slow_limit():
    options = {"parameters": {"K": 2.0}, "volume": 0.4, "replicates": 4000, "seed": 1}
    result = sr.run("co2_open", sweep={"alpha": [30, 1e6]}, method="leap", **options).summary
    assert (result["failed"] + result["unfinished"] == 0).all() and result["risk"].min() > 0.1
    assert abs(result["risk"].diff().iloc[1]) < 4 * np.hypot(*result["risk_se"])
