import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stoichrisk.stochastic.splitting.levels import resample

PATHS = st.lists(
    st.tuples(st.floats(-40, 0), st.integers(0, 3), st.integers(0, 30)), min_size=1, max_size=30
)


def arrays(paths):
    logs, *distances = np.array(paths, float).T
    return np.exp(logs) / np.exp(logs).sum(), np.array(distances)


@settings(derandomize=True, deadline=None)
@given(PATHS, st.floats(0.001, 0.999))
def test_the_total_weight_is_kept(paths, uniform):
    parents, weights = resample(*arrays(paths), 256, 1e-30, uniform)
    assert len(parents) == 256
    assert abs(weights.sum() - 1) < 1e-12


@settings(derandomize=True, deadline=None, max_examples=15)
@given(PATHS)
def test_each_weight_is_kept_in_expectation_also_with_ties(paths):
    before, distances = arrays(paths)
    after, heaviest, draws = np.zeros(len(paths)), np.zeros(len(paths)), 400
    for uniform in (np.arange(draws) + 0.5) / draws:
        parents, weights = resample(before, distances, 64, 1e-30, uniform)
        after += np.bincount(parents, weights, len(paths)) / draws
        np.maximum.at(heaviest, parents, weights)
    drawn = heaviest > 0
    assert (np.abs(after - before)[drawn] <= heaviest[drawn] / draws * 1.001).all()
    assert before[~drawn].sum() <= len(paths) * heaviest.max() / draws


def test_rare_paths_get_as_many_copies_as_common_ones():
    weights = np.array([1e-12, 1e-6, 1.0])
    parents, _ = resample(weights, np.array([[0.0, 1.0, 2.0]]), 300, 1e-30, 0.5)
    assert np.bincount(parents).tolist() == [100, 100, 100]
