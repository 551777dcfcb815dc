"""Units, blocks, runs and resamples, on studies small enough to work out by hand."""

import numpy as np
from numpy.testing import assert_allclose

from mqdi._statistics.independence import Independence, effective_size, sum_by_unit


def make(subjects, groups=None, weights=None, **flags):
    subjects = [np.array(each) for each in subjects]
    weights = [np.array(each, float) for each in weights or [[1] * len(s) for s in subjects]]
    return Independence(subjects, weights, groups=groups and list(map(np.array, groups)), **flags)


def listed(independence):
    return [each.tolist() for each in independence.units]


def test_rows_are_units_unless_they_are_paired():
    subjects = [[0, 1, 3], [1, 2]]
    apart, paired = make(subjects), make(subjects, is_paired=True)
    assert (listed(apart), apart.blocks) == ([[0, 1, 2], [3, 4]], [[0], [1]])
    assert (listed(paired), paired.blocks) == ([[0, 1, 3], [1, 2]], [[0, 1]])


def test_groups_join_experiments_and_subjects_join_groups():
    shared = make([[0, 1]] * 3, [[0, 1], [5, 5], [1, 2]])
    assert shared.blocks == [[0, 2], [1]]
    assert listed(shared.only([0, 2])) == [[0, 1], [1, 2]]
    chained = make([[0, 1, 2]] * 2, [[0, 1, 2], [3, 3, 4]], is_paired=True)
    assert listed(chained) == [[0, 0, 1], [0, 0, 1]]


def test_runs_follow_the_groups_codes_and_not_the_rows():
    dates = [3, 0, 2, 1, 0, 3]
    runs = make([range(6)], [dates], is_serial=True).in_runs(lambda n: n // 2)
    assert listed(runs) == [[1, 0, 1, 0, 0, 1]]


def test_a_frequency_weight_is_resampled_as_so_many_rows():
    rng, rows = np.random.default_rng(0), {"subjects": [[0, 1]], "weights": [[1, 4]]}
    (counted,) = make(**rows).resample(40_000, rng)
    (sampled,) = make(**rows, is_sampled=True).resample(40_000, rng)
    assert_allclose([counted.mean(0), sampled.mean(0)], [[1, 4], [1, 4]], rtol=0.03)
    assert_allclose([counted.var(0), sampled.var(0)], [[1, 4], [1, 16]], rtol=0.06)


def test_sums_and_effective_size():
    assert sum_by_unit(np.array([1.0, 2, 4]), np.array([2, 0, 2]), 4).tolist() == [2, 0, 5, 0]
    assert_allclose(effective_size(np.array([1.0, 3.0])), 1.6)
