from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_connect_music.core.stats.group_tests import (
    Squares,
    cluster_pairs,
    compare_subjects,
)
from mne_connect_music.core.stats.linear_model import GroupDesign, divide_by_root

from helpers import most_false_alarms

HALVES = np.repeat([1.0, 0.0], 10)
DESIGNS = [
    GroupDesign("groups", HALVES),
    GroupDesign("paired", HALVES),
    GroupDesign("covariate", np.linspace(1, 0, 20)),
]


def exact(values):
    return Squares(values, np.zeros(values.shape), 1)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.kind)
def test_less_data_on_one_side_is_no_difference(design):
    rng, alarms = np.random.default_rng(0), 0
    bias = np.outer(0.01 * 4 ** (1 - design.x), np.ones(5))
    for _ in range(200):
        values = bias * (rng.chisquare(1, bias.shape) - 1)
        found = compare_subjects(
            design, Squares(values, bias, 1), 39, 0.05, rng.integers(2**31)
        )
        alarms += found.p_values.min() <= 0.05
    assert alarms <= most_false_alarms(200)


def test_p_values_agree_with_scipys():
    values = 5 + np.random.default_rng(0).standard_normal((20, 1)) + 0.7 * HALVES[:, None]
    first, second = np.split(values[:, 0], 2)
    expected = [
        stats.ttest_ind(first, second, equal_var=False),
        stats.ttest_rel(first, second),
        stats.pearsonr(DESIGNS[2].x, values[:, 0]),
    ]
    for design, theirs in zip(DESIGNS, expected, strict=True):
        found = compare_subjects(design, exact(values), 20000, 0.05, 0)
        assert_allclose(found.p_values, theirs.pvalue, atol=0.04)
    assert_allclose(found.size, theirs.statistic)
    assert_allclose(found.interval[0], theirs.confidence_interval())


@pytest.mark.parametrize("design", DESIGNS[:2], ids=lambda design: design.kind)
def test_effect_sizes_are_unbiased_and_their_intervals_cover(design):
    noise = np.random.default_rng(0).standard_normal((20, 3000))
    values = 20 + noise * (1 + HALVES[:, None]) + 1.5 * HALVES[:, None]
    true = 1.5 / np.sqrt(5 if design.kind == "paired" else 2.5)
    found = compare_subjects(design, exact(values), 19, 0.05, 0)
    assert abs(found.size.mean() - true) < 0.04
    assert (
        0.94 < np.mean((found.interval[:, 0] < true) & (true < found.interval[:, 1])) < 0.99
    )


def test_a_link_is_tested_on_the_subjects_that_have_it():
    values = 5 + np.random.default_rng(0).standard_normal((20, 3)) + 3 * HALVES[:, None]
    values[0, 1] = values[:9, 2] = np.nan
    found = compare_subjects(DESIGNS[0], Squares(values, 0 * values, 1), 99, 0.05, 0)
    without = compare_subjects(
        GroupDesign("groups", HALVES[1:]), exact(values[1:, :2]), 99, 0.05, 0
    )
    assert_allclose(found.size[1], without.size[1])
    assert_allclose(found.p_values, [0.01, 0.01, np.nan])


@pytest.mark.parametrize("kind, size", [("groups", 9), ("paired", 14), ("covariate", 5)])
def test_few_subjects_get_the_exact_test_whatever_the_seed(kind, size):
    x = np.arange(size) if kind == "covariate" else 1.0 * (np.arange(size) < size // 2)
    y = np.random.default_rng(0).standard_normal(size) + x
    bias = np.outer(0.01 + 0.01 * x, [1])
    design, squares = GroupDesign(kind, x), Squares(y[:, None], bias, 1)
    found = [compare_subjects(design, squares, 999, 0.05, seed).p_values for seed in (0, 1)]
    assert found[0] == found[1]
    if kind != "covariate":
        test = (
            stats.ttest_rel if kind == "paired" else partial(stats.ttest_ind, equal_var=0)
        )
        theirs = stats.permutation_test(
            (y[x == 1], y[x == 0]),
            lambda a, b, axis: np.abs(test(a, b, axis=axis).statistic),
            permutation_type="samples" if kind == "paired" else "independent",
            alternative="greater",
        )
        assert_allclose(found[0], theirs.pvalue)


def test_the_statistic_is_a_regressions_with_sandwich_errors():
    rng = np.random.default_rng(0)
    confounds, y, keys = rng.normal(size=(20, 2)), rng.normal(size=20), rng.random((1, 20))
    model = GroupDesign("groups", HALVES, confounds).model()
    y, regressors = model.adjust(y), np.c_[HALVES, np.ones(20), confounds]
    for rows, own in ((regressors, None), (regressors[keys[0].argsort()], keys)):
        solver = np.linalg.pinv(rows)
        scatter = (y - rows @ solver @ y) ** 2 / (1 - np.diag(rows @ solver))
        t = solver[0] @ y / np.sqrt(solver[0] ** 2 @ scatter)
        assert_allclose(divide_by_root(*model.fit(y[:, None], own)), t)


def test_a_confound_that_differs_between_groups_is_no_difference_and_hides_none():
    rng, found = np.random.default_rng(0), np.zeros(3)
    for run in range(200):
        age = rng.standard_normal((20, 1)) + 1.5 * HALVES[:, None]
        values = 2 * age + rng.standard_normal((20, 1))
        for k, (confounds, shift) in enumerate([(None, 0), (age, 0), (age, 2.5)]):
            squares = exact(values + shift * HALVES[:, None])
            test = compare_subjects(
                GroupDesign("groups", HALVES, confounds), squares, 39, 0.05, run
            )
            found[k] += test.p_values[0] <= 0.05
    assert found[0] > 120 and found[1] <= most_false_alarms(200) and found[2] > 160


def test_clusters_of_pairs_share_nodes_and_a_sign():
    pairs = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)])
    labels, masses = cluster_pairs(np.array([[3, 4, -3, 1, 5], [0, 3, 3, 3, 0.0]]), pairs)
    assert_allclose(masses, [[25, 25, 9, 0, 25], [0, 27, 27, 27, 0]])
    assert labels[0, 0] == labels[0, 1] != labels[0, 4] and labels[0, 3] == -1


def test_a_spread_out_effect_is_a_cluster_and_noise_is_none():
    rng, pairs, found = np.random.default_rng(0), np.transpose(np.triu_indices(20, 1)), []
    for run, shift in enumerate([0.0] * 100 + [0.9] * 20):
        values = rng.standard_normal((20, 190)) + shift * np.outer(HALVES, pairs[:, 1] < 9)
        test = compare_subjects(DESIGNS[0], exact(values), 39, 0.05, run, pairs)
        found.append([test.cluster_p_values.min() <= 0.05, test.p_values.min() <= 0.05])
    assert np.sum(found[:100], axis=0).max() <= most_false_alarms(100)
    clusters, single = np.sum(found[100:], axis=0)
    assert clusters >= 18 and clusters > single
