"""Held-out scores and null distributions of SPoC, for epochs in chronological order."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .bandpower import filtered_power
from .linalg import Array
from .spoc import Settings, fit_line, fit_spoc, r2_objective, solve_r2

Fold = tuple[Array, Array]


def remove_overlap(folds: list[Fold], onsets: Array, n_times: int) -> list[Fold]:
    """Drop from each training set the epochs that share samples with its test set."""
    purged = []
    for train, test in folds:
        held = np.concatenate([[-np.inf], np.sort(onsets[test]), [np.inf]])
        after = np.searchsorted(held, onsets[train])
        gap = np.minimum(held[after] - onsets[train], onsets[train] - held[after - 1])
        # Epochs with both ends included share one sample, which does not count.
        purged.append((train[gap > n_times - 1.5], test))
    return purged


def predict_fold(problem: tuple[Array, Array, Settings], fold: Fold) -> Array:
    """Return the held-out predictions of the target, as (epochs, components)."""
    covs, target, settings = problem
    train, test = fold
    fit = fit_spoc(covs[train], target[train], np.eye(covs.shape[-1]), settings)
    slope, intercept = fit_line(fit.power, target[train])
    predicted = intercept + slope * filtered_power(covs[test], fit.filters)
    missing = settings.n_components - predicted.shape[1]  # a fold can have a lower rank
    return np.pad(predicted, ((0, 0), (0, missing)))


def fisher_mean(correlations: Array, sizes: Array | None = None) -> Array:
    """Average correlations over axis 0 as Fisher's z, weighted by their precision."""
    z = np.arctanh(np.clip(correlations, -1 + 1e-15, 1 - 1e-15))
    return np.tanh(np.average(z, 0, None if sizes is None else np.maximum(sizes - 3, 1)))


def draw_surrogates(z: Array, kind: str, count: int, rng: np.random.Generator) -> Array:
    """Return rearrangements of the target as rows. There are only ``len(z) - 1`` shifts."""
    n = len(z)
    if kind == "shuffle":
        return rng.permuted(np.tile(z, (count, 1)), axis=1)
    if kind == "shift":
        # Small shifts stay in: leaving them out is what makes such tests too liberal.
        shifts = 1 + rng.permutation(n - 1)[:count]
        return z[(np.arange(n) - shifts[:, None]) % n]
    # Random phases for a Gaussian copy, then in turn the target's own spectrum and its
    # own values (Schreiber and Schmitz 1996).
    size, values = np.abs(np.fft.rfft(z)), np.sort(z)
    gaussian = np.abs(np.fft.rfft(ndtri(rankdata(z) / (n + 1))))
    surrogates = rng.standard_normal((count, n))
    for spectrum in (gaussian, *[size] * 4):
        smooth = np.fft.irfft(spectrum * np.sign(np.fft.rfft(surrogates)), n)
        np.put_along_axis(surrogates, smooth.argsort(axis=1), values, axis=1)
    return surrogates


def objective(problem: tuple[Array, Settings], targets: Array) -> Array:
    """Fit whitened covariances to each row of standardised targets.

    Returns |λ| or |r| as (targets, components), largest first.
    """
    covs, settings = problem
    if settings.method == "lambda":
        weighted = np.tensordot(targets / len(covs), covs, 1)
        values = np.sort(np.abs(np.linalg.eigvalsh(weighted)))
        return values[:, ::-1][:, : settings.n_components]
    scores = [
        r2_objective(solve_r2(covs, z, settings)[0], covs, z, settings.reg > 0)[0]
        for z in targets
    ]
    return np.sqrt(scores)
