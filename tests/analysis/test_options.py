"""Slips in the keyword options of the verbs and figures."""

import pytest

import stoichrisk as sr


@pytest.fixture(scope="module")
def result():
    return sr.run("lke", days=2, replicates=10, seed=1, workers=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: sr.plot.paths(result, point=0.0), "point = 0.0.*whole number"),
        (lambda result: sr.logrank((result, False), result), "point = False"),
        (lambda result: sr.report(result, "."), "is a folder"),
        (lambda result: sr.report(result.folder), "run or load"),
        (lambda _: sr.scenario("lke", habitat=3, volume=1), "habitat.*table"),
        (lambda _: sr.regimes("lke", "K", "P"), r"first = 'K'.*\(name, low, high\)"),
        (lambda _: sr.bifurcate("lke", 0.1, 0.2), "unknown name '0.1'"),
        (lambda _: sr.compare("lke", methods=3), "methods: unknown name '3'"),
        (lambda _: sr.plot.growth_curve("knife_edge", food=[]), "food is empty"),
    ],
)
def test_a_slip_is_named(result, call, words):
    with pytest.raises(sr.InputError, match=words):
        call(result)


def test_one_item_needs_no_list():
    assert list(sr.sensitivity("lke", names="theta", days=2).index) == ["theta"]
    assert len(sr.plot.growth_curve("knife_edge", food=0.5).axes[0].texts) == 1


def test_sensitivity_says_that_it_does_not_start_on_the_attractor():
    with pytest.warns(sr.StoichriskWarning, match="start.on"):
        sr.sensitivity("lke", names=["d"], days=2, start={"on": "attractor"})
