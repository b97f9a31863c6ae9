import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import dft

from mne_connect_music.core.filters.minimum_norm import minimum_norm, strongest_orientation


def make_case(n_dipoles, noise):
    rng = np.random.default_rng(0)
    gain = rng.standard_normal((8, n_dipoles)) * np.geomspace(1, 0.01, 8)[:, None]
    gain = np.linalg.qr(rng.standard_normal((8, 8)))[0] @ gain
    data = gain @ rng.standard_normal((n_dipoles, 50))
    return gain, data + noise * rng.standard_normal(data.shape)


def leave_one_out(gain, data, penalty):
    error = 0.0
    for row in range(len(gain)):
        a, x = np.delete(gain, row, 0), np.delete(data, row, 0)
        ridge = a.conj().T @ a + penalty * np.eye(a.shape[1])
        fit = np.linalg.solve(ridge, a.conj().T @ x)
        error += np.sum(np.abs(data[row] - gain[row] @ fit) ** 2)
    return error


@pytest.mark.parametrize("n_dipoles, noise", [(20, 0.3), (20, 1.5), (5, 0.3)])
def test_lambda_is_that_of_brute_force_cross_validation(n_dipoles, noise):
    """GCV is leave-one-out after a rotation that evens out the rows (Golub 1979)."""
    gain, data = make_case(n_dipoles, noise)
    rotation = dft(8, "sqrtn") @ np.linalg.svd(gain)[0].T
    grid = np.geomspace(1e-4, 1e2, 400)
    errors = [leave_one_out(rotation @ gain, rotation @ data, value) for value in grid]
    assert 0 < np.argmin(errors) < len(grid) - 1

    filters, lambda2 = minimum_norm(gain, data @ data.T)
    penalty = lambda2 * np.trace(gain @ gain.T) / 8
    assert_allclose(penalty, grid[np.argmin(errors)], rtol=grid[1] / grid[0] - 1)
    assert leave_one_out(rotation @ gain, rotation @ data, penalty) <= min(errors)
    expected = gain.T @ np.linalg.inv(gain @ gain.T + penalty * np.eye(8))
    assert_allclose(filters, expected, atol=1e-10)


def test_lambda_ignores_units():
    gain, data = make_case(20, 0.3)
    expected = minimum_norm(gain, data @ data.T)[1]
    assert_allclose(minimum_norm(1e-7 * gain, 1e-26 * data @ data.T)[1], expected, 1e-4)


def test_strongest_orientation_has_the_largest_power():
    rng = np.random.default_rng(0)
    filters, data = rng.standard_normal((4, 3, 6)), rng.standard_normal((6, 40))
    power = np.sum((strongest_orientation(filters, data @ data.T) @ data) ** 2, axis=1)
    assert_allclose(power, np.linalg.svd(filters @ data)[1][:, 0] ** 2)
