"""Losses by cause, and the switching between coexisting attractors."""

import numpy as np
import pytest

import stoichrisk as sr

# Schloegl's reactions, with stable states at 1 and 3 and an unstable one at 2.
BISTABLE = sr.define_model(
    "bistable",
    parameters={"inflow": 6.0},
    pools={"n": {"role": "species", "mass": 1.0, "start": 1.0}},
    flows=[
        {"name": "gain", "rate": "inflow + 6 * n^2", "changes": {"n": 1}},
        {"name": "loss", "rate": "11 * n + n^3", "changes": {"n": -1}},
    ],
)


def passage_time(volume, start, end):
    """The exact mean time that the chain takes from one count up to another."""
    n = np.arange(end) / volume
    up, down = volume * (6 + 6 * n**2), volume * (11 * n + n**3)
    weight = np.cumprod(np.r_[1.0, up[:-1] / down[1:]])
    return (np.cumsum(weight) / (weight * up))[start:].sum()


def test_the_rate_of_switching_is_that_of_the_exact_chain():
    options = {"volume": 100, "days": 200, "output": {"every": 0.125}, "replicates": 100}
    result = sr.run(BISTABLE, method="exact", seed=1, workers=1, **options)
    low, high = result.points[0]["attractors"]
    assert (low["min"]["n"], high["min"]["n"]) == pytest.approx((1, 3))
    up = result.table("switches").set_index("source").loc[low["name"]]
    arrival = round(100 * (3**0.5 - (3**0.5 - 1) / 3) ** 2)  # a third of the gap, in square roots
    expected = 1 / passage_time(100, 100, arrival)
    assert up["switches"] > 150
    assert up["rate"] == pytest.approx(expected, rel=3.5 / up["switches"] ** 0.5 + 0.1)
    assert result.points[0]["risk_estimate"] is None


def test_escapes_from_coexistence_are_the_losses():
    result = sr.run("escape-from-coexistence", replicates=500, days=400, workers=1)
    point, shares = result.points[0], result.table("attractor_shares")
    assert [a["name"] for a in point["attractors"]] == ["equilibrium", "grazer extinction"]
    assert np.allclose(shares.groupby("time")["share"].sum(), 1)
    final = shares.groupby("attractor")["share"].last()
    assert 0.1 < point["risk"] == final["grazer extinction"] == point["switched"]
    assert result.table("switches")["switches"].tolist() == [point["lost"]]
    assert point["lost_by"] == {"ode": 0, "noise": point["lost"]}


@pytest.mark.parametrize(
    "start", [{"x": 0.5, "y": 1.25}, pytest.param({"x": 0.45, "y": 1.1}, marks=pytest.mark.slow)]
)
def test_without_noise_nobody_switches(start):
    """Near its Hopf point the equilibrium has a small basin, inside a large cycle."""
    options = {"parameters": {"P": 0.082}, "volume": 1e9, "days": 400, "replicates": 8}
    result = sr.run("knife_edge_full", initial=start, seed=1, workers=1, **options)
    point, shares = result.points[0], result.table("attractor_shares")
    assert len(point["attractors"]) == 2 and point["switched"] == 0
    assert shares[shares["attractor"] == point["attractors"][1]["name"]]["share"].max() == 0


def test_losses_before_the_odes_own_are_put_down_to_noise():
    """Light fails on day 60, so that the ODE loses the grazer after its second peak."""
    dark = {"K": {"kind": "step", "to": 0.01, "at": 60}}
    result = sr.run("knife_edge_full", forcing=dark, replicates=1000, seed=1, workers=1)
    point, times = result.points[0], result.replicates["time"]
    assert point["ode"]["cause"] == "deterministic"
    assert point["lost_by"]["noise"] == (times < 43.15).sum() > 200
    assert point["lost_by"]["ode"] == point["lost"] - point["lost_by"]["noise"] > 500
    assert point["attractors"] == [] and "forcing" in point["attractors_note"]


def test_a_sweep_seeks_other_attractors_only_when_asked():
    options = {"sweep": {"P": [0.1, 0.118]}, "replicates": 16, "seed": 1, "workers": 1}
    assert [len(p["attractors"]) for p in sr.run("knife_edge", **options).points] == [0, 0]
    asked = sr.run("knife_edge", analysis={"attractors": True}, **options)
    assert [len(p["attractors"]) for p in asked.points] == [1, 2]
    with pytest.raises(sr.InputError, match=r"analysis\.attractors.*true, false or"):
        sr.scenario("knife_edge", analysis={"attractors": "yes"})
