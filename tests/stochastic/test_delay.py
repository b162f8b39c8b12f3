"""Juveniles that mature when their own development is complete."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.cohorts import Cohorts, Row
from stoichrisk.stochastic.delay_batch import DelayBatch
from stoichrisk.stochastic.streams import seed_words, stream_key
from tests.stochastic.delay_individuals import simulate

slow = pytest.mark.slow
KEY = stream_key("delay")
EVENTS = [
    {"every": 7, "kill": {"J": 0.3}, "remove": {"A": 0.2}},
    {"at": 10.1, "add": {"J": 5}, "exchange": 0.2},
]


def point(**options):
    return point_of(sr.scenario("stage_delay", **{"mass": {"x": 0}, **options}), 0)


def batch(at, scheme, step, replicates):
    plan = Plan(scheme, step, math.inf if scheme == "flow" else 0.7 * step, 1e-7)
    return DelayBatch(at.microcosm, plan, KEY, replicates)


def cohorts_after(steps, size=4000):
    """Each step is the births, the losses and the development reached."""
    cohorts, words = Cohorts(size, whole=True), seed_words(KEY, np.arange(size)).view(float)
    for step in steps:
        cohorts.rows[[Row.BORN, Row.LOST, Row.DEVELOPED]] = np.array(step, float)[:, None]
        cohorts.update(words)
    return cohorts


@pytest.mark.parametrize(
    ("older", "younger", "lost"), [(3, 5, 4), (40, 7, 30), (900, 90, 12), (800, 500, 700)]
)
def test_the_lost_are_a_sample_of_all_ages(older, younger, lost):
    steps = [(older, 0, 0.1), (0, 0, 0.5), (younger, 0, 0.6), (0, lost, 0.7), (0, 0, 1.3)]
    due, law = cohorts_after(steps).rows[Row.DUE], stats.hypergeom(older + younger, older, lost)
    assert older - due.mean() == pytest.approx(law.mean(), abs=4 * law.std() / len(due) ** 0.5)
    assert due.var() == pytest.approx(law.var(), rel=4 * (2.5 / len(due)) ** 0.5)


def test_a_cohort_matures_evenly_over_the_development_of_its_step():
    due = cohorts_after([(12, 0, 0.4), (0, 0, 1.1)]).rows[Row.DUE]
    seen = np.bincount(np.minimum(due, 7).astype(int))
    chances = np.diff([0, *stats.binom(12, 0.25).cdf(range(7)), 1])
    assert stats.chisquare(seen, chances * len(due)).pvalue > 1e-3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 300), st.floats(0, 1), st.sampled_from([0, 1e-3, 0.3, 2])),
        max_size=150,
    )
)
def test_every_juvenile_is_lost_or_matures_once(draws):
    steps, alive, developed = [], 0, 0.0
    for born, share, development in draws:
        lost, developed = int(share**4 * (alive + born)), developed + development
        steps.append((born, lost, developed))
        alive += born - lost
    assert (cohorts_after(steps, 4).alive == alive).all()
    assert (cohorts_after([*steps, (0, 0, developed + 1.01)], 4).rows[Row.DUE] == alive).all()


@pytest.mark.parametrize(
    "more", [{}, {"events": EVENTS, "initial": {"J": 0.1}, "parameters": {"theta_a": 0.035}}]
)
def test_the_mean_path_tends_to_the_delay_equation_at_second_order(more):
    at, errors = point(days=24, **more), []
    for step in (1 / 4, 1 / 32):
        flowing = batch(at, "flow", step, [0])
        flowing.advance_to(24)
        found = at.microcosm.process.states(flowing.amounts, at.habitat)
        errors.append(np.abs(found - at.microcosm.solution([24])).max())
    assert errors[1] < min(errors[0] / 25, 5e-5)


@pytest.mark.parametrize("scheme", ["leap", pytest.param("exact", marks=slow)])
def test_a_replicate_depends_on_neither_its_neighbours_nor_the_output_times(scheme):
    at = point(days=20, volume=0.5, events=EVENTS)
    together, alone = batch(at, scheme, 0.25, np.arange(40)), batch(at, scheme, 0.25, [33])
    for position in range(81):
        together.advance(position)
    alone.advance(80)
    assert (together.amounts[:, 33] == alone.amounts[:, 0]).all()
    assert len(np.unique(together.amounts[0])) == 40


@pytest.mark.parametrize(("volume", "theta_a"), [(0.2, 0.03), (0.3, 0.08), (90, 0.02)])
def test_the_cohorts_are_the_juveniles_and_no_phosphorus_is_overdrawn(volume, theta_a):
    at = point(days=40, volume=volume, parameters={"theta_a": theta_a, "d_a": 0.1, "d_j": 0.02})
    leaping = batch(at, "leap", 0.25, np.arange(64))
    for position in range(1, 161):
        leaping.advance(position)
        _, juveniles, adults = leaping.amounts
        assert (np.abs(leaping.cohorts.alive - juveniles) <= 8 * (juveniles > 1000)).all()
        assert ((0.03 * juveniles + theta_a * adults) * 0.01 / volume < 0.03).all()
    assert not leaping["run", "status"].any()


def test_an_engine_that_knows_no_delay_refuses_it():
    with pytest.raises(sr.InputError, match="has a delay"):
        Batch(point().microcosm, Plan("leap", 1.0), KEY, [0])
    with pytest.raises(sr.InputError, match="cannot be copied"):
        batch(point(), "leap", 1.0, [0]).resample([0], KEY)


CASES = {
    "defaults": ({}, {"volume": 0.2}, None),
    "founded by newborn, and culled": (
        {"K": 1.6, "omega": 2.5, "d_j": 0.05, "theta_j": 0.035, "gamma": 0.7},
        {"volume": 0.25, "initial": {"J": 0.24, "A": 0}},
        (12.3, 0.5),
    ),
    "adults need more phosphorus": ({"theta_a": 0.05, "d_a": 0.2}, {"volume": 0.2}, None),
}


@pytest.mark.parametrize(
    ("case", "method", "replicates"),
    [
        ("defaults", "leap", 2500),
        *(pytest.param(c, m, 20_000, marks=slow) for c in CASES for m in ("auto", "exact")),
    ],
)
def test_the_risk_is_that_of_independent_individuals(case, method, replicates):
    parameters, more, kill = CASES[case]
    events = [{"at": kill[0], "kill": {"J": kill[1]}}] if kill else []
    at = point(days=30, parameters=parameters, events=events, **more)
    if method == "leap":
        leaping = batch(at, "leap", 0.25, np.arange(replicates))
        leaping.advance_to(30)
        ours = leaping.amounts[1:]
    else:
        quick = {"troughs": False, "attractors": False}
        run = sr.run(at.scenario, method=method, replicates=replicates, seed=1, analysis=quick)
        assert run.points[0]["step_error"] is not None
        ours = run.replicates[["final_J", "final_A"]].to_numpy().T / at.habitat.unit("J")
    values, unit = SimpleNamespace(**at.parameters), at.habitat.unit("J")
    theirs = np.array(simulate(values, unit, at.initial, 30, replicates, 1, kill))
    for a, b in zip(
        *([*counts, counts.sum(axis=0) == 0] for counts in (ours, theirs)), strict=True
    ):
        error = math.sqrt((a.var() + b.var()) / replicates)
        assert a.mean() == pytest.approx(b.mean(), abs=3.5 * error + 0.01 * b.mean())
