import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from mne_connect_music.core.localize.network_fit import Dictionary
from mne_connect_music.core.localize.networks import (
    Chance,
    Plan,
    Search,
    detect,
    locate,
    soft_metric,
)
from mne_connect_music.core.localize.subspace import largest_singular_values, leading_axes
from mne_connect_music.core.localize.voxels import orthonormalize
from mne_connect_music.core.spectral.bands import WholeBand
from mne_connect_music.core.stats.resampling import Bootstrap, Flips, Observed


def coefficients(n_units, n_dims=6):
    """Four bins and two tapers, in units of one or two rows, as small as MEG's."""
    units = np.r_[np.arange(n_units), np.arange(0, n_units, 3)]
    z = np.random.default_rng(0).standard_normal((4, len(units), 2, 2 * n_dims))
    return 1e-22 * z.view(complex), units


@pytest.mark.parametrize("kind", [Observed, Flips, Bootstrap])
@pytest.mark.parametrize(
    ("n_units", "rough", "tolerance"),
    [(50, False, 1e-13), (50, True, 1e-6), (4, True, 1e-13)],
)
def test_spectra_are_weighted_sums_over_rows(kind, n_units, rough, tolerance):
    z, units = coefficients(n_units)
    data = kind(z, units)
    choices = data.draw(range(40))
    real, imag = data.spectra([1, 2], choices, rough)
    each = np.einsum("frta,frtb->rab", z[1:3], z[1:3].conj()) / 2
    weights, size = choices[:, units], np.abs(each.sum(axis=0)).max()
    assert_allclose(imag, np.tensordot(weights, each.imag, 1), 0, tolerance * size)
    assert_allclose(real, each.real.sum(axis=0), 0, tolerance * size)


@pytest.mark.parametrize("kind", [Flips, Bootstrap])
def test_each_resample_of_a_batch_keeps_its_own_window(kind):
    data = kind(*coefficients(20, 12))
    bases = orthonormalize(np.random.default_rng(1).standard_normal((3, 30, 12)))
    dictionary = Dictionary(bases, np.zeros((30, 3)), np.eye(12))
    metric = soft_metric(data.spectra([0], data.draw([0]))[0], 0.3)
    search = Search(dictionary, metric, Chance(0.1, 1e-4), n_axes=4, n_slots=4)
    plan = Plan(WholeBand(np.arange(4)), 0.05, search=search)
    numbers, windows = [7, 2, 5, 0, 3], np.array([[2, 4], [0, 1], [1, 4], [2, 4], [0, 1]])
    values, found = (
        detect(plan, data, numbers, windows),
        locate(plan, data, numbers, windows, np.ones(5)),
    )
    for k, number in enumerate(numbers):
        assert_allclose(detect(plan, data, [number], windows[[k]])[0], values[k])
        alone = locate(plan, data, [number], windows[[k]], np.ones(1))
        assert_allclose(alone.scores[0], found.scores[k], atol=1e-4)
        assert_allclose(
            abs(alone.strength[0]), abs(found.strength[k]), atol=1e-4
        )  # single precision


def test_leading_axes_of_large_matrices_with_paired_values():
    half = np.random.default_rng(0).standard_normal((2, 130, 130))
    left, values, _ = np.linalg.svd(imag := half - half.mT)
    axes = leading_axes(imag @ imag.mT, 4)
    assert_allclose(axes.mT @ axes, left[..., :4] @ left[..., :4].mT, atol=1e-9)
    assert_allclose(np.linalg.norm(axes @ imag, axis=-1), values[:, :4])


def test_single_precision_keeps_the_singular_values_of_many_channels():
    z, units = coefficients(200, 130)
    z *= np.geomspace(1, 1e-4, 130)
    data, windows = Flips(z, units), np.tile([0, 4], (3, 1))
    real, imag = data.spectra(range(4), data.draw(range(3)))
    whitener = np.linalg.inv(sqrtm(real + 0.01 * np.trace(real) / 130 * np.eye(130)))
    expected = np.linalg.svdvals(whitener @ imag @ whitener)[:, :12:2]
    values = detect(Plan(WholeBand(np.arange(4)), 0.01), data, range(3), windows)
    assert_allclose(values[:, :6], expected, rtol=1e-5)


@pytest.mark.parametrize("rank", [0, 2, 12, 306])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_largest_singular_value_of_many_channels(rank, dtype):
    first, second = np.random.default_rng(0).standard_normal((2, 10, 306, rank // 2))
    half = (first @ second.mT / 1e3).astype(dtype)
    expected = np.linalg.svdvals(half - half.mT)[:, 0]
    assert_allclose(largest_singular_values(half - half.mT), expected, rtol=1e-4)


def test_a_bootstrap_sample_keeps_the_size_of_each_condition():
    conditions = np.repeat([1.0, -1.0], 10)
    counts = Bootstrap(*coefficients(20), conditions).draw(range(20))
    assert np.all(counts @ conditions == 0) and np.all(counts.sum(axis=1) == 20)
