"""Labels from source power, their classes and their noise (Castaño-Candamil 2019)."""

import numpy as np

from ..linalg import Array, whiten

TERTILES = ("low", "medium", "high")
_BLOCK = 2**22  # values in one temporary array


def envelope_power(filters: Array, signal: Array, quadrature: Array) -> Array:
    """Return each epoch's mean squared envelope (4), shaped (n_epochs, n_sources).

    ``signal`` and ``quadrature`` are the real and imaginary parts of the analytic
    signal, as (epochs, channels, times). Where sources outnumber channels, no source's
    time course is formed: its power is wᵀ C w, with C an epoch's covariance.
    """
    n_epochs, n_channels, n_times = signal.shape
    power = np.empty((n_epochs, len(filters)))
    many = len(filters) > n_channels
    width = n_channels if many else 2 * n_times
    step = max(1, _BLOCK // max(len(filters) * width, 2 * n_channels * n_times))
    for start in range(0, n_epochs, step):
        part = slice(start, start + step)
        both = np.concatenate([signal[part], quadrature[part]], axis=-1)
        if many:
            power[part] = np.vecdot(filters @ (both @ both.mT), filters)
        else:
            sources = filters @ both
            power[part] = np.vecdot(sources, sources)
    return power / n_times


def activation_patterns(filters: Array, cov: Array) -> Array:
    """Return C w / (wᵀ C w) for each row w, as columns: the field of a unit source."""
    patterns = cov @ filters.T
    return patterns / np.vecdot(filters, patterns.T)


def sign_aligned_mean(filters: Array, cov: Array) -> Array:
    """Return weights that average sources, signed as in their first principal component."""
    loadings = filters @ cov @ whiten(cov)[0]
    first = np.linalg.svd(loadings, full_matrices=False)[0][:, 0]
    return np.where(first * first[np.abs(first).argmax()] < 0, -1.0, 1.0) / len(filters)


def percentile_classes(values: Array, n_classes: int, among: Array | None = None) -> Array:
    """Return 0 to ``n_classes - 1`` for each value, by the percentiles of its column.

    With ``among``, the percentiles are taken from there.
    """
    shares = np.arange(1, n_classes) / n_classes
    edges = np.quantile(values if among is None else among, shares, axis=0)
    return (values > edges[:, None]).sum(axis=0)


def add_continuous_noise(values: Array, level: float, rng: np.random.Generator) -> Array:
    """Add Gaussian noise that leaves a correlation of 1 - level (9, with its root).

    The draw is made uncorrelated with the values and scaled by its own spread, so that
    the correlation holds in this sample, and not only on average.
    """
    centred = values - values.mean()
    noise = rng.standard_normal(len(values))
    noise -= noise.mean() + centred * (noise @ centred) / (centred @ centred)
    return values + noise * (values.std() / noise.std() * np.sqrt((1 - level) ** -2 - 1))


def add_class_noise(
    codes: Array, n_classes: int, level: float, rng: np.random.Generator
) -> Array:
    """Move a share of level / 2 of the labels to another class, each as likely (10)."""
    order = rng.permutation(len(codes))
    shifts = rng.integers(1, n_classes, len(codes))
    return (codes + shifts * (order < round(level / 2 * len(codes)))) % n_classes
