from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.core.filters.robust_filters import (
    MISMATCH,
    RobustFilters,
    link_filters,
)
from mne_connect_music.core.stats import link_strength as core
from mne_connect_music.core.stats.region_tests import against_reversals

from helpers import most_false_alarms


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def coupled(rng, n_units, coherency, n_runs):
    """Return the products of pairs with this complex coherency, 5 estimates to a unit."""
    x, own = noise(rng, 2, 5, n_units, n_runs)
    y = np.conj(coherency) * x + np.sqrt(1 - abs(coherency) ** 2) * own
    return core.products(x, y).sum(axis=1)


@pytest.mark.parametrize("n_units", [15, 60])
def test_the_square_is_unbiased_and_the_intervals_cover(n_units):
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], (19, n_units))
    for c in (0.6, 0.3 + 0.4j):
        units, true = coupled(rng, n_units, c, 2000), c.imag / np.sqrt(1 - c.real**2)
        square = core.reversal_test(core.shares(units), signs, 0.05).square
        assert abs(square.mean() - true**2) < 0.02 * true**2 + 4 * square.std() / 2000**0.5
        for interval, value in zip(
            core.intervals(units, 0.05), (true, np.angle(c)), strict=True
        ):
            assert (
                0.93 < np.mean((interval[:, 0] <= value) & (value <= interval[:, 1])) < 0.97
            )


def test_the_test_is_corrected_and_agrees_with_its_floor():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(400):
        parts = core.shares(coupled(rng, 20, 0.8, 10))
        found = core.reversal_test(parts, rng.choice([-1, 1], (99, 20)), 0.05)
        passed = found.p_values <= 0.05
        assert np.array_equal(passed, core.to_strength(found.square) > found.floor)
        alarms += passed.any()
    assert 8 <= alarms <= most_false_alarms(400)


def test_the_bias_of_mim_is_its_mean_over_all_reversals():
    z = noise(np.random.default_rng(0), 1, 6, 3, 4)

    def mim(signs):
        rows = (z.real + 1j * np.array(signs)[:, None, None] * z.imag).reshape(-1, 4)
        csd = rows.T @ rows.conj()
        a, b = np.linalg.inv([csd.real[:2, :2], csd.real[2:, 2:]])
        return np.trace(a @ csd.imag[:2, 2:] @ b @ csd.imag[:2, 2:].T)

    signs = np.array(list(product([1, -1], repeat=6)))
    values = np.array([mim(row) for row in signs])
    bias, p_values = against_reversals(z, np.arange(6), 2, signs[1:], "mim")
    assert_allclose(bias[1], values.mean())
    assert_allclose(p_values[1], np.mean(values >= values[0] - 1e-12))


def test_only_a_source_that_stands_out_gets_the_whole_loading():
    rng = np.random.default_rng(0)
    bases = rng.standard_normal((1, 200, 40))
    bases /= np.linalg.norm(bases, axis=-1, keepdims=True)
    real = bases[0].T @ bases[0] + 1e3 * np.outer(bases[0, 0], bases[0, 0])
    filters = RobustFilters.fit(real, 0)
    ratio = filters.sparing_loud(bases).loading(bases[0]) / filters.loading(bases[0])
    assert ratio[0] == 1 and ratio[1:].max() < 0.6


def test_filters_block_the_other_ends_and_spare_a_loud_mismatched_source():
    rng = np.random.default_rng(0)
    true = np.linalg.qr(rng.standard_normal((40, 4)))[0].T + 0.05
    model = true + 0.1 * rng.standard_normal(true.shape) / np.sqrt(40)
    model /= np.linalg.norm(model, axis=1, keepdims=True)
    real, pairs = 1e4 * true.T @ true + np.eye(40), np.array([[0, 1], [2, 3]])
    robust, plain = (
        link_filters(RobustFilters.fit(real, 0, mismatch), model, pairs).reshape(4, -1)
        for mismatch in (MISMATCH, 0.0)
    )
    assert_allclose(robust @ model.T, np.eye(4), atol=1e-6)
    assert np.vecdot(robust, true).min() > 0.8
    assert np.vecdot(plain, true).max() < 0.1
