"""Source power comodulation (Dähne et al. 2014), on the epochs' covariances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..linalg import Array, principal_axes, unit_rows
from .bandpower import filtered_power

# r² has local maxima. It starts from this many λ solutions and from random filters,
# follows them all for a few steps, and then only the best.
_LAMBDA_STARTS = 4
_SCOUT_STEPS = 30
MAX_STEPS = 2000


@dataclass(frozen=True)
class SPoCSettings:
    """What defines a fit, besides the data."""

    n_components: int
    method: str = "lambda"
    reg: float = 0.0
    n_restarts: int = 4
    seed: int = 0


class Components(NamedTuple):
    """Filters of unit output variance in rows, strongest first, and how they fit.

    ``covariance`` and ``correlation`` are those of each one's power with the
    standardised target, in the training data.
    """

    filters: Array
    power: Array
    covariance: Array
    correlation: Array
    n_iter: int


def standardize(values: Array) -> Array:
    """Give each column zero mean and unit variance. A constant one becomes zero."""
    centred = values - values.mean(axis=0)
    size = np.sqrt(np.mean(centred**2, axis=0))
    return centred / np.where(size > 1e-14 * np.abs(values).max(axis=0), size, np.inf)


def correlate(power: Array, target: Array) -> Array:
    """Return Pearson's correlation of each column with the target."""
    return np.clip(standardize(target) @ standardize(power) / len(target), -1, 1)


def make_whitener(mean: Array, basis: Array, reg: float) -> Array:
    """Return rows that whiten the regularised covariance, in its true rank."""
    values, axes = principal_axes(basis @ mean @ basis.T)
    return (axes / np.sqrt(values + reg * values.mean())).T @ basis


def solve_lambda(covs: Array, z: Array, white: Array) -> tuple[Array, Array]:
    """Solve C_z w = λ C w (11) for a standardised target, or for each row of several.

    ``white`` whitens C. Returns λ by falling size, and the filters as rows. For two
    classes C_z is a multiple of their covariances' difference, which makes this CSP.
    """
    weighted = np.tensordot(z / len(covs), covs, 1)  # weighted by the target (6)
    values, vectors = np.linalg.eigh(white @ weighted @ white.T)
    order = np.argsort(-np.abs(values), axis=-1, kind="stable")
    vectors = np.take_along_axis(vectors.mT, order[..., None], axis=-2)
    return np.take_along_axis(values, order, axis=-1), vectors @ white


def fit_spoc(
    covs: Array, target: Array, basis: Array, settings: SPoCSettings
) -> Components:
    """Fit filters within the span of the rows of ``basis``."""
    z = standardize(target)
    white = make_whitener(covs.mean(axis=0), basis, settings.reg)
    if settings.method == "lambda":
        filters = solve_lambda(covs, unsigned(z), white)[1][: settings.n_components]
        n_iter = 0
    else:
        vectors, n_iter = solve_r2(white @ covs @ white.T, unsigned(z), settings)
        filters = vectors @ white
    power = filtered_power(covs, filters)
    variance = power.mean(axis=0)
    filters, power = filters / np.sqrt(variance)[:, None], power / variance
    return Components(filters, power, z @ power / len(z), correlate(power, z), n_iter)


def unsigned(z: Array) -> Array:
    """Fix each target's sign, so that both objectives ignore it to the last bit."""
    return z * np.sign(np.take_along_axis(z, np.abs(z).argmax(-1, keepdims=True), -1))


def fit_line(power: Array, target: Array) -> tuple[Array, Array]:
    """Return the slope and intercept with which each column predicts the target."""
    slope = correlate(power, target) * target.std() / np.maximum(power.std(axis=0), 1e-300)
    return slope, target.mean() - slope * power.mean(axis=0)


def solve_r2(covs: Array, z: Array, settings: SPoCSettings) -> tuple[Array, int]:
    """Maximise equation 8 for whitened covariances, by deflation.

    Returns unit rows, best first, and the most steps that any of them took.
    """
    n_dims = covs.shape[-1]
    rng = np.random.default_rng(settings.seed)
    penalized = settings.reg > 0
    found = np.zeros((0, n_dims))
    n_iter = 0
    for _ in range(min(settings.n_components, n_dims)):
        free = np.eye(n_dims) - found.T @ found
        random = rng.standard_normal((settings.n_restarts, n_dims))
        eigen = solve_lambda(covs, z, free)[1][: n_dims - len(found)]
        starts = unit_rows(np.vstack([eigen[:_LAMBDA_STARTS], random]) @ free)
        # One pass over the covariances serves all starts, so they set out together.
        starts, _ = _climb(starts, free, covs, z, penalized, _SCOUT_STEPS)
        best = r2_objective(starts, covs, z, penalized)[0].argmax()
        vector, steps = _climb(starts[[best]], free, covs, z, penalized, MAX_STEPS)
        found, n_iter = np.vstack([found, vector]), max(n_iter, steps)
    scores = r2_objective(found, covs, z, penalized)[0]
    return found[np.argsort(-scores, kind="stable")], n_iter


def r2_objective(
    vectors: Array, covs: Array, z: Array, penalized: bool
) -> tuple[Array, Array]:
    """Return equation 8 and its gradient for each row.

    The penalty multiplies r by wᵀCw / wᵀ(C + εI)w, the factor that shrinkage puts on λ.
    """
    n_epochs, n_dims = covs.shape[:2]
    products = (vectors @ covs.reshape(-1, n_dims).T).reshape(-1, n_epochs, n_dims)
    power = (products @ vectors[..., None])[..., 0]
    mean = power.mean(axis=1, keepdims=True)
    centred = power - mean
    variance = np.maximum(np.mean(centred**2, axis=1, keepdims=True), 1e-300)
    slope = (centred @ z)[:, None] / n_epochs / variance
    score = slope**2 * variance
    weights = 4 * slope * (z - slope * centred) / n_epochs
    gradient = (weights[:, None] @ products)[:, 0]
    if penalized:
        norm = np.vecdot(vectors, vectors)[:, None]
        factor = (mean / norm) ** 2
        gradient += 4 * score * (products.mean(axis=1) / mean - vectors / norm)
        score, gradient = score * factor, gradient * factor
    return score[:, 0], gradient


def _climb(
    starts: Array, free: Array, covs: Array, z: Array, penalized: bool, n_steps: int
) -> tuple[Array, int]:
    """Run L-BFGS on the sum of the rows' objectives, inside the projector ``free``."""

    def loss(x: Array) -> tuple[float, Array]:
        score, gradient = r2_objective(x.reshape(starts.shape) @ free, covs, z, penalized)
        return -score.sum(), -(gradient @ free).ravel()

    options = {"maxiter": n_steps, "ftol": 1e-8, "gtol": 1e-6, "maxcor": 20}
    fit = minimize(loss, starts.ravel(), jac=True, method="L-BFGS-B", options=options)
    return unit_rows(fit.x.reshape(starts.shape) @ free), fit.nit
