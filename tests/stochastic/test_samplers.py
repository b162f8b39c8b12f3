import itertools

import numpy as np
import pytest
from scipy import stats

from stoichrisk.compiler.lanes import DOUBLE, INTEGER, SINGLE
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.streams import Stream, seed_words, stream_key, uniforms

WIDTH, SIZE = 8, 400_000


def compiled(function, *columns, precision=DOUBLE):
    """``function`` applied to the columns, lane by lane."""
    program, size = Program(WIDTH, precision), len(columns[0])
    with program.function("f", 2) as (source, target), program.repeat(size // WIDTH) as block:
        values = [source.lanes(block * WIDTH + row * size) for row in range(len(columns))]
        target[block * WIDTH] = function(*values)
    result = np.empty(size)
    Library(program).call("f", np.array(columns), result)
    return result


def drawn(draw, *columns, key="a"):
    """``draw(stream, everywhere, *columns)`` on the streams of ``SIZE`` replicates."""

    def function(*values):
        program = values[0].program
        stream = Stream([program.variable(word.bits(INTEGER)) for word in values[:4]])
        return draw(stream, program.constant(True, "i1", wide=True), *values[4:])

    words = seed_words(stream_key(key), np.arange(SIZE)).view(float)
    return compiled(function, *words, *(np.full(SIZE, float(value)) for value in columns))


def nth_uniform(n, key="a"):
    return drawn(lambda stream, mask: [stream.uniform(mask) for _ in range(n)][-1], key=key)


@pytest.mark.parametrize("mean", [0, -0.0, 1e-7, 0.01, 0.7, 5, 11.999, 12, 30, 500, 1e5, 1e9, 1e14])
def test_poisson_has_the_right_distribution_function(mean):
    """On an even grid of uniforms there is no sampling error, so the bound can be tight."""
    grid = (np.arange(SIZE) + 0.5) / SIZE
    counts = compiled(samplers.poisson, grid, np.full(SIZE, float(mean)))
    values, frequencies = np.unique(counts, return_counts=True)
    assert values.min() >= 0 and (values % 1 == 0).all()
    assert abs(counts.mean() - mean) <= 1e-4 * (mean**0.5 + 1)
    truth = (
        stats.poisson.cdf(values, mean)
        if mean < 1e7
        else stats.norm.cdf(values + 0.5, mean, mean**0.5)
    )
    allowed = 1e-4 if mean >= samplers.LARGE_MEAN else 1 / SIZE
    assert np.abs(np.cumsum(frequencies) / SIZE - truth).max() < allowed


@pytest.mark.parametrize("mean", [1e-12, 1e-4, 0.3, 4, 11.9, 12, 200])
def test_poisson_tails_hold_no_outliers(mean):
    tails = np.geomspace(2.0**-53, 1e-3, 4000)
    upper = compiled(samplers.poisson, 1 - tails, np.full(len(tails), float(mean)))
    lower = compiled(samplers.poisson, tails, np.full(len(tails), float(mean)))
    assert (stats.poisson.sf(upper - 2, mean) >= tails).all()
    assert (stats.poisson.sf(upper + 1, mean) <= tails + 2e-9 * mean).all()
    assert np.abs(lower - stats.poisson.ppf(tails, mean)).max() <= 1


@pytest.mark.parametrize("mean", [1e-3, 0.3, 2.7, 7.1, 11.99, 12, 400])
def test_poisson_in_single_precision(mean):
    grid = (np.arange(SIZE) + 0.5) / SIZE
    highest = 1 - (np.arange(64) + 0.5) * 2.0**-23
    uniforms, means = np.concatenate([grid, highest]), np.full(SIZE + 64, float(mean))
    counts = compiled(samplers.poisson, uniforms, means, precision=SINGLE)
    assert (counts != compiled(samplers.poisson, uniforms, means)).mean() < 5e-4
    assert counts.max() <= stats.poisson.isf(2.0**-24, mean) + 1


def test_normal_quantiles():
    tails = np.geomspace(2.0**-53, 0.5, 4000)
    grid = np.concatenate([tails, 1 - tails])
    truth = stats.norm.ppf(grid)
    allowed = np.where(np.abs(truth) < 6.7, 2e-7, 1e-5) * np.abs(truth)
    assert (np.abs(compiled(samplers.normal, grid) - truth) <= allowed).all()


def test_a_pair_of_normals_is_unrelated_and_has_the_tails_of_a_normal():
    a, b = (
        drawn(lambda s, mask, i=i: samplers.normal_pair(*s.uniforms(2, mask))[i]) for i in (0, 1)
    )
    for values in (a * b, a * a * b * b - 1):
        assert abs(values.mean()) < 4 * stats.sem(values)
    for values in (a, b):
        assert stats.kstest(values, "norm").pvalue > 1e-4
        beyond = int((abs(values) > 3.5).sum())
        assert stats.binomtest(beyond, SIZE, 2 * stats.norm.sf(3.5)).pvalue > 1e-4


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.3), (40, 0.9), (1e7, 2e-6), (1e6, 0.4)])
def test_binomial(trials, chance):
    counts = drawn(lambda s, mask, n, p: samplers.binomial(s, n, p, mask), trials, chance)
    values, frequencies = np.unique(counts, return_counts=True)
    distance = np.abs(np.cumsum(frequencies) / SIZE - stats.binom.cdf(values, trials, chance)).max()
    assert distance < stats.kstwo.isf(1e-4, SIZE)


def test_streams_are_uniform_and_independent():
    first = nth_uniform(1)
    others = {
        "the next draw": nth_uniform(2),
        "a later draw": nth_uniform(9),
        "the next replicate": np.roll(first, 1),
        "a replicate 65,536 on": np.roll(first, 65536),
        "another seed": nth_uniform(1, key="b"),
        "the other half of the word": drawn(lambda stream, mask: stream.uniforms(2, mask)[1]),
        "the draw aside": drawn(lambda stream, mask: stream.aside(0)),
        "the draw before the start": uniforms(stream_key("a", "phase"), np.arange(SIZE)),
    }
    for name, second in others.items():
        cells = np.histogram2d(first, second, bins=24, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4, name
    assert len(np.unique(first)) == SIZE


def test_draws_aside_are_independent_of_each_other_and_of_the_last_draw():
    def after_a_draw(number):
        return drawn(lambda stream, mask: (stream.uniform(mask), stream.aside(number))[1])

    for pair in itertools.combinations([nth_uniform(1), *map(after_a_draw, range(3))], 2):
        cells = np.histogram2d(*pair, bins=24, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@pytest.mark.parametrize(("precision", "ignored"), [(SINGLE, 4e-6), (DOUBLE, 2e-8)])
def test_the_highest_uniform_gives_no_outlier_at_any_mean(precision, ignored):
    tail, half = 0.5 ** (precision.mantissa + 1), SIZE // 2
    means = np.concatenate([np.geomspace(1e-30, 1, half), np.linspace(1, 11.999, half)])
    counts = compiled(samplers.poisson, np.full(SIZE, 1 - tail), means, precision=precision)
    assert (stats.poisson.sf(counts - 2, means) >= tail).all()
    assert (stats.poisson.sf(counts, means) < ignored).all()
