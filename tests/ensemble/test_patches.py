"""Linked patches (rule 7), against references, theory, and one model of all the patches."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stoichrisk as sr
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.patches.patch_batch import PatchBatch
from tests.ensemble.test_events import BRIEF, assert_reference
from tests.microcosms import BIRTH_DEATH, KEY

pytestmark = pytest.mark.filterwarnings("ignore::stoichrisk.StoichriskWarning")
CHAIN = [(0, 1), (1, 2)]


def logistic(count=1, links=(), rate=0.0, deaths="0.8 + 0.05*n"):
    """With ``links``, every patch is a pool of the model, and every move a reaction."""
    flows = []
    for i in range(count):
        flows += [
            {"rate": f"1.2*n{i}", "changes": {f"n{i}": 1}},
            {"rate": f"({deaths}{i})*n{i}", "changes": {f"n{i}": -1}},
        ]
        others = [a + b - i for a, b in links if i in (a, b)]
        for j in others:
            moved = {f"n{i}": -1, f"n{j}": 1}
            flows.append({"rate": f"{rate / len(others)}*n{i}", "changes": moved, "reaction": True})
    pools = {f"n{i}": {"role": "species", "mass": 1.0, "start": 6.0} for i in range(count)}
    return sr.define_model(f"logistic{count}", pools=pools, flows=flows)


def linked(point, replicates, method="leap"):
    return PatchBatch(point.microcosm, sampler_for(point, method).plan, KEY, np.arange(replicates))


def test_the_reference_risk():
    assert_reference("three-jars", "exact", 1000)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_reference_risk_closely(method):
    assert_reference("three-jars", method, 20_000)


@pytest.mark.parametrize(("method", "rate", "threshold"), [("exact", 0.05, 0), ("leap", 1.0, 4)])
def test_a_chain_is_the_process_of_all_its_patches_at_once(method, rate, threshold):
    given = {"days": 15, "threshold": threshold, **BRIEF}
    pools = ["n0", "n1", "n2"]
    right = sr.run(logistic(3, CHAIN, rate), pool=pools, method="exact", replicates=60_000, **given)
    patches = {"count": 3, "links": "chain", "dispersal": {"n0": rate}}
    found = sr.run(logistic(), patches=patches, method=method, replicates=15_000, **given)
    one, other = found.points[0], right.points[0]
    assert abs(one["risk"] - other["risk"]) < 3.5 * math.hypot(one["risk_se"], other["risk_se"])
    pairs = [(found.replicates["min_n0"], right.replicates["min_n0+n1+n2"])]
    ends = right.replicates[[f"final_{name}" for name in pools]]
    pairs += [(found.replicates["occupancy"], (ends > 0).mean(axis=1))]
    for ours, theirs in pairs:
        assert abs(ours.mean() - theirs.mean()) < 3.5 * math.hypot(ours.sem(), theirs.sem())


def test_the_least_sum_of_crowded_patches():
    """Births and deaths in a random order within each step would make this too low."""
    given = {"days": 20, "method": "exact", **BRIEF}
    whole = logistic(3, CHAIN, 0.02, "0.22*n")
    right = sr.run(whole, pool=["n0", "n1", "n2"], replicates=100_000, **given).replicates
    patches = {"count": 3, "links": "chain", "dispersal": {"n0": 0.02}}
    found = sr.run(
        logistic(deaths="0.22*n"), patches=patches, replicates=20_000, **given
    ).replicates
    ours, theirs = found["min_n0"], right["min_n0+n1+n2"]
    assert abs(ours.mean() - theirs.mean()) < 3.5 * math.hypot(ours.sem(), theirs.sem())


@pytest.mark.parametrize(("method", "count"), [("exact", 3), ("leap", 3), ("splitting", 12)])
def test_without_dispersal_the_risks_multiply(method, count):
    grown = math.exp(-0.1 * 8)
    one = (0.5 * (1 - grown) / (0.5 - 0.4 * grown)) ** 4
    given = {"days": 8, "initial": {"n": 4}, "replicates": 20_000, **BRIEF}
    point = sr.run(BIRTH_DEATH, patches={"count": count}, method=method, **given).points[0]
    assert abs(point["risk"] - one**count) < 3.5 * point["risk_se"]
    if method != "splitting":
        local = point["patches"]
        assert abs(local["local_extinctions"] - count * one) < 3.5 * local["local_extinctions_se"]
        assert local["recolonisations"] == 0


def test_every_local_extinction_is_undone_or_lasts():
    patches = {"count": 5, "links": "ring", "dispersal": {"n0": 0.05}}
    found = sr.run(logistic(), patches=patches, days=30, replicates=200, method="exact", **BRIEF)
    rows, occupancy = found.replicates, found.table("occupancy")
    empty = rows["local_extinctions"] - rows["recolonisations"]
    assert rows["recolonisations"].sum() > 100 and np.allclose(empty, 5 * (1 - rows["occupancy"]))
    assert list(occupancy["mean"].iloc[[0, -1]]) == pytest.approx([1, rows["occupancy"].mean()])


@pytest.mark.parametrize("name", ["lke", "variable_grazer_quota"])
def test_dispersers_carry_their_nutrient(name):
    moving = dict.fromkeys((pool.name for pool in sr.models(name).living), 0.3)
    events = [{"at": 2.1, "kill": dict.fromkeys(moving, 0.3)}]
    patches = {"count": 4, "links": [[1, 2], [1, 3], [1, 4]], "dispersal": moving}
    point = base_point(sr.scenario(name, patches=patches, events=events, days=5))
    batch = linked(point, 8)
    batch.advance(batch.plan.steps(5))
    process, totals = (
        batch.lanes.layout.process,
        batch.by_patch(batch.lanes["amount", "total_phosphorus"]).T,
    )
    assert totals.mean(axis=1) == pytest.approx(point.parameters["P"], rel=1e-12)
    assert (totals[:, 0] > 1.5 * totals[:, 1:].max(axis=1)).all()  # the hub gains
    for lane in batch.lanes.amounts.T:
        known = {
            n: a * point.habitat.patch.unit(n) for n, a in zip(process.pools, lane, strict=True)
        }
        (rest,) = process.model.remainders.values()
        assert value_of(rest, point.parameters | known) >= -1e-15


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
def test_noise_has_its_correlation_between_patches(correlation):
    noise = {"death": {"sd": 0.5, "correlation_time": 1}}
    patches = {"count": 2, "correlation": correlation}
    batch = linked(base_point(sr.scenario(BIRTH_DEATH, noise=noise, patches=patches)), 40_000)
    batch.advance(3)
    values = batch.by_patch(batch.lanes["argument", "death"]).T
    groups = np.array([np.corrcoef(part.T)[0, 1] for part in np.split(values, 20)])
    assert abs(groups.mean() - correlation) < 3.5 * groups.std() / math.sqrt(20) + 1e-3
    assert abs(values[:, 0].mean() - 0.5) < 3.5 * 0.5 / 200


def test_synchrony_runs_from_that_of_independent_patches_to_one():
    given = {"parameters": {"K": 0.25}, "start": {"on": "attractor"}, "volume": 500, "days": 200}
    given |= {"noise": {"d": {"sd": 0.02, "correlation_time": 8}}, "bias": 0.3, "replicates": 16}
    apart, alike = (
        sr.run("lke", patches={"count": 4, "correlation": share}, **given, **BRIEF).points[0]
        for share in (0, 1)
    )
    assert abs(apart["patches"]["synchrony"] - 1 / 4) < 3.5 * apart["patches"]["synchrony_se"]
    assert alike["patches"]["synchrony"] > 0.9


def predator_and_prey(state, moves, links):
    x, y = state.reshape(2, -1)
    eaten = 0.81 * x / (0.25 + x) * y
    rates = [1.2 * x * (1 - x / 0.75) - eaten, 0.8 * eaten - 0.25 * y]
    leaving = links / links.sum(axis=1, keepdims=True) - np.eye(len(x))
    return np.ravel([rates[0] + moves[0] * x @ leaving, rates[1] + moves[1] * y @ leaving])


def solved(start, days, moves, links):
    def rates(_, state):
        return predator_and_prey(state, moves, links)

    return solve_ivp(rates, (0, days), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]


def test_the_ode_of_a_chain_is_not_that_of_one_patch():
    links = np.eye(3, k=1) + np.eye(3, k=-1)
    right = solved(np.repeat([0.5, 0.25], 3), 30, (0, 0.2), links).reshape(2, 3).mean(axis=1)
    patches = {"count": 3, "links": "chain", "dispersal": {"y": 0.2}}
    found = sr.solve("rosenzweig_macarthur", days=30, patches=patches)
    assert list(found.final.values()) == pytest.approx(right, rel=1e-7)
    assert "no synchronous state" in found.to_json()["synchronous"]["note"]


@pytest.mark.parametrize("moves", [(0.0, 0.05), (0.0, 1.5), (0.1, 0.1)])
def test_the_transverse_exponent_is_that_of_the_whole_ring(moves):
    patches = {"count": 5, "links": "ring", "dispersal": dict(zip("xy", moves, strict=True))}
    found = sr.solve("rosenzweig_macarthur", patches=patches)
    links = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
    start, period = np.repeat(found.attractor.orbit[0], 5), found.attractor.period
    ends = [
        solved(start * (1 + s), period, moves, links) for s in np.r_[np.eye(10), -np.eye(10)] * 1e-6
    ]
    monodromy = np.subtract(*np.split(np.log(ends), 2)).T / 2e-6
    apart = np.kron(np.eye(2), np.eye(5) - 0.2)
    right = math.log(np.abs(np.linalg.eigvals(apart @ monodromy @ apart)).max()) / period
    verdict = found.to_json()["synchronous"]
    assert verdict["exponent"] == pytest.approx(right, abs=1e-5) and verdict["stable"] == (
        right < 0
    )


@pytest.mark.parametrize("links", ["ring", "chain"])
def test_the_paths_converge_to_the_ode(links):
    patches = {"count": 3, "links": links, "dispersal": {"y": 0.1}}
    events = [{"every": 3, "remove": {"y": 0.1}}]
    assert sr.limit("lke", patches=patches, events=events, days=8, seed=1, seconds=2).passed


def test_a_replicate_depends_on_neither_the_others_nor_the_output():
    patches = {"count": 3, "dispersal": {"x": 0.1, "y": 0.1}}
    given = {"patches": patches, "days": 10, "bias": 0.3, "volume": 0.3, **BRIEF}
    few = sr.run("lke", replicates=5, workers=1, **given).replicates
    many = sr.run("lke", replicates=70, output={"band_replicates": 2, "paths": 1}, **given)
    assert few.equals(many.replicates.head(5))


@pytest.mark.parametrize(
    ("patches", "message"),
    [
        ({"count": 26}, "patches.count = 26 is not allowed.* 25"),
        ({"count": 3, "links": [[1, 4]]}, r"link \[1, 4\] must join two patches, numbered 1 to 3"),
        ({"count": 3, "links": [[0, 3]]}, "numbered 0 to 2"),
        ({"count": 3, "links": "star"}, 'must be "all", "ring"'),
        ({"count": 3, "dispersal": {"p": 0.1}}, "living pools only"),
        ({"count": 3, "dispersal": {"y": -1}}, "dispersal.y = -1"),
        ({"count": 3, "correlation": 2}, "correlation = 2"),
    ],
)
def test_bad_patches_are_named(patches, message):
    with pytest.raises(sr.InputError, match=message):
        sr.scenario("lke", patches=patches)


def test_a_divided_habitat_is_patches_of_a_share_of_its_volume():
    given = {"days": 5, "replicates": 16, "method": "exact", "mass": {"x": 0}, **BRIEF}
    given["events"] = [{"at": 1, "add": {"y": 2}}]
    whole = {"patches": {"count": 3, "divided": True}, "initial": {"y": "12 individuals"}}
    each = {"patches": {"count": 3}, "initial": {"y": "4 individuals"}}
    one, other = (
        base_point(sr.scenario("lke", volume=volume, **tables, **given))
        for volume, tables in ((0.75, whole), (0.25, each))
    )
    assert one.microcosm.start == other.microcosm.start and one.microcosm.start["y"] == 12
    batches = [linked(point, 16, "exact") for point in (one, other)]
    for batch in batches:
        batch.advance_to(2.3)
    assert batches[0].amounts == pytest.approx(batches[1].amounts)
