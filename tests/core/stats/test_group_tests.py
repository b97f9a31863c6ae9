import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_connect_music.core.stats.group_tests import (
    Squares,
    compare_links,
)
from mne_connect_music.core.stats.linear_model import Design

from helpers import most_false_alarms

HALVES = np.repeat([1.0, 0.0], 10)
DESIGNS = [
    Design("groups", HALVES),
    Design("paired", HALVES),
    Design("covariate", np.linspace(1, 0, 20)),
]


def exact(values):
    return Squares(values, np.zeros(values.shape), 1)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.kind)
def test_less_data_on_one_side_is_no_difference(design):
    rng, alarms = np.random.default_rng(0), 0
    bias = np.outer(0.01 * 4 ** (1 - design.x), np.ones(5))
    for _ in range(200):
        values = bias * (rng.chisquare(1, bias.shape) - 1)
        found = compare_links(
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
        found = compare_links(design, exact(values), 20000, 0.05, 0)
        assert_allclose(found.p_values, theirs.pvalue, atol=0.04)
    assert_allclose(found.size, theirs.statistic)
    assert_allclose(found.interval[0], theirs.confidence_interval())


@pytest.mark.parametrize("design", DESIGNS[:2], ids=lambda design: design.kind)
def test_effect_sizes_are_unbiased_and_their_intervals_cover(design):
    noise = np.random.default_rng(0).standard_normal((20, 3000))
    values = 20 + noise * (1 + HALVES[:, None]) + 1.5 * HALVES[:, None]
    true = 1.5 / np.sqrt(5 if design.kind == "paired" else 2.5)
    found = compare_links(design, exact(values), 19, 0.05, 0)
    assert abs(found.size.mean() - true) < 0.04
    assert (
        0.94 < np.mean((found.interval[:, 0] < true) & (true < found.interval[:, 1])) < 0.99
    )


def test_a_link_is_tested_on_the_subjects_that_have_it():
    values = 5 + np.random.default_rng(0).standard_normal((20, 3)) + 3 * HALVES[:, None]
    values[0, 1] = values[:9, 2] = np.nan
    found = compare_links(DESIGNS[0], Squares(values, 0 * values, 1), 99, 0.05, 0)
    without = compare_links(
        Design("groups", HALVES[1:]), exact(values[1:, :2]), 99, 0.05, 0
    )
    assert_allclose(found.size[1], without.size[1])
    assert_allclose(found.p_values, [0.01, 0.01, np.nan])
