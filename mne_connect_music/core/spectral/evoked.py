"""Removing a response that is locked to the event from wavelet coefficients.

A response whose size or latency varies leaves some of itself in each epoch after the mean
is subtracted, with all its lags. So where it is clear, its shapes are projected out too.
That also takes whatever ongoing rhythm has those shapes, and a steady link would seem to
weaken. The loss is linear in the ongoing cross-spectrum, so it can be given back.
"""

import numpy as np

from ..linalg import Array

_CLEAR = 12.0  # the mean's power over its variance, which chance passes once in 1e5


def subtract_mean(values: Array, weights: Array) -> Array:
    """Centre (n_epochs, ...) values, and make up for the power that this takes."""
    rest = values - np.average(values, axis=0, weights=weights)
    return rest * np.sqrt(len(values) / max(len(values) - 1, 1))


def evoked_shapes(z: Array, weights: Array) -> Array:
    """Return orthonormal (n_shapes, n_freqs, n_times) shapes of the clear response.

    ``z`` is (n_epochs, n_signals, n_freqs, n_times). There is at most one for each signal.
    """
    evoked, freedom = np.average(z, axis=0, weights=weights), len(z) - 1
    variance = np.tensordot(weights**2, np.abs(z - evoked) ** 2, 1) / weights.sum() ** 2
    # The variance is an estimate, so the ratio has the tail (1 + x / n)^-freedom, which
    # this limit sets to that of a known variance, exp(-_CLEAR).
    limit = len(z) * np.expm1(_CLEAR / freedom)
    clear = np.any(np.abs(evoked) ** 2 > limit * variance, axis=0)
    _, sizes, shapes = np.linalg.svd((evoked * clear).reshape(len(evoked), -1), False)
    return shapes[sizes > 1e-6 * sizes[0]].reshape(-1, *clear.shape)


def project_out(z: Array, shapes: Array) -> Array:
    """Remove the shapes from (..., n_freqs, n_times): alike for all, so with no lag."""
    return z - np.tensordot(np.tensordot(z, shapes.conj(), ((-2, -1), (1, 2))), shapes, 1)


def projection_loss(tones: Array, shapes: Array) -> Array:
    """Return the (n_tones, n_times) power that steady tones lose with the shapes."""
    return np.sum(np.abs(tones) ** 2 - np.abs(project_out(tones, shapes)) ** 2, axis=-2)
