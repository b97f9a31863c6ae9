"""The statistics of SPoC's fit to all epochs, which the named nulls test."""

from dataclasses import replace

import numpy as np

from ..linalg import Array
from .bandpower import filtered_power
from .spoc import SPoCSettings, r2_objective, solve_lambda, solve_r2
from .spoc_scores import match_components

_RELATED = 0.5  # below SAME_SOURCE, as prewhitening changes the noise that a filter fits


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
