"""Held-out scores and null distributions of SPoC, for epochs in chronological order."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri
from scipy.stats import rankdata

from ..linalg import Array
from .bandpower import filtered_power
from .spoc import (
    Components,
    SPoCSettings,
    fit_line,
    fit_spoc,
    r2_objective,
    solve_lambda,
    solve_r2,
)

SAME_SOURCE = 0.7  # the correlation of two time courses that share half their variance
_RELATED = 0.5  # lower, as prewhitening changes the noise that a filter is fitted to


def match_components(similarity: Array) -> Array:
    """Give each row its own column: by similarity, and by rank where that is zero."""
    distance = np.subtract.outer(*map(np.arange, similarity.shape)) ** 2
    return linear_sum_assignment(similarity - 1e-6 * distance, maximize=True)[1]


def predict_fold(
    problem: tuple[Array, Array, Components, SPoCSettings], fold: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Predict the held-out target from this fold's version of each final component.

    Returns (epochs, components), and how much each version resembles its component.
    """
    covs, target, final, settings = problem
    train, test = fold
    count, n_dims = final.filters.shape
    spare = 4 if settings.method == "lambda" else 1  # each costs r² another search
    wider, known = replace(settings, n_components=count + spare), covs[train]
    fit = fit_spoc(known, target[train], np.eye(n_dims), wider)
    # A filter on another's pattern gives the correlation of their time courses.
    patterns = final.filters @ known.mean(axis=0)
    size = np.sqrt(np.maximum(np.vecdot(patterns, final.filters), 1e-300))
    similarity = np.abs(patterns @ fit.filters.T) / size[:, None]
    similarity *= np.outer(final.correlation, fit.correlation) > 0
    # The final fit has seen the test epochs, so among components of noise it would pick
    # the lucky one. Only those that stand out of the training noise may change places.
    clear = np.abs(fit.correlation) * np.sqrt(len(train)) > np.sqrt(2 * n_dims) + 2
    found = min(count, len(clear))  # a fold can have a lower rank
    eligible = (similarity[:found] > SAME_SOURCE) & (clear[:found, None] | clear)
    chosen = match_components(similarity[:found] * eligible)
    slope, intercept = fit_line(fit.power[:, chosen], target[train])
    predicted = intercept + slope * filtered_power(covs[test], fit.filters[chosen])
    resemblance = np.pad(similarity[np.arange(found), chosen], (0, count - found))
    return np.pad(predicted, ((0, 0), (0, count - found))), resemblance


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


def largest_statistic(problem: tuple[Array, SPoCSettings], targets: Array) -> Array:
    """Fit whitened covariances to each row of standardised targets: the top |λ| or |r|."""
    covs, settings = problem
    if settings.method == "lambda":
        weighted = np.tensordot(targets / len(covs), covs, 1)
        return np.abs(np.linalg.eigvalsh(weighted)).max(axis=1)
    first = replace(settings, n_components=1)
    fits = [_statistic(solve_r2(covs, z, first)[0], covs, z, first) for z in targets]
    return np.abs(fits)[:, 0]


def component_statistics(
    vectors: Array, signs: Array, covs: Array, z: Array, settings: SPoCSettings
) -> Array:
    """Return the evidence that each unit row's power follows z, with its own sign.

    The rows may have been fitted before drift was removed. A component that is fitted to
    these data lends its statistic to the row that it most resembles.
    """
    if settings.method == "lambda":
        refitted = solve_lambda(covs, z, np.eye(covs.shape[-1]))[1][: len(vectors)]
    else:
        refitted = solve_r2(covs, z, settings)[0]
    own, best = (_statistic(rows, covs, z, settings) for rows in (vectors, refitted))
    similarity = np.abs(vectors @ refitted.T) * (np.outer(signs, best) > 0)
    similarity[similarity < _RELATED] = 0
    chosen = match_components(similarity)
    lent = np.abs(best[chosen]) * (similarity[np.arange(len(chosen)), chosen] > 0)
    return np.maximum(signs * own, lent)


def _statistic(vectors: Array, covs: Array, z: Array, settings: SPoCSettings) -> Array:
    """Return the signed λ or r of unit rows."""
    covariance = z @ filtered_power(covs, vectors) / len(z)
    if settings.method == "lambda":
        return covariance
    return np.sign(covariance) * np.sqrt(
        r2_objective(vectors, covs, z, settings.reg > 0)[0]
    )
