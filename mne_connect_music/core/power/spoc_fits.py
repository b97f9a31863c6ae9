"""SPoC for many targets at once, with weighted epochs and a reduction chosen by the data.

Weights act as in weighted least squares, so that they cannot create a relation between
power and target. Scaling the loud epochs instead would: where a strong source follows the
target, all other sources would seem to do the opposite.
"""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..linalg import Array, principal_axes
from ..quality.artefacts import loudness_weights
from .spoc import SPoCSettings, make_whitener, solve_r2, standardize, unsigned
from .unmixing import common_components

LOUD = 4.0  # times the median epoch's power: a burst, as for the cross-spectra
_EVEN = 2.5  # if no epoch is this many times as loud, all keep their weight
_ROUNDS = 3  # each takes about three quarters off a burst's share of its direction
SIZES = (8, 16, 32)  # and all dimensions. Sizes in between scored much the same
# More dimensions must pay by this many standard errors. For λ, 1 and 2 found planted
# sources alike, and 1 did better on four people's movements. r² overfits much sooner.
CAUTION = {"lambda": 1.0, "r2": 2.0}
STRETCHES = 8  # long enough that overlap and short memory stay within one
# The choice costs the square of the epochs, and with many of them for each dimension it
# gains λ little.
_MOST_TUNED, _FEW_EPOCHS, _EPOCHS_PER_DIMENSION = 2000, 400, 8


def epoch_weights(covs: Array) -> Array:
    """Return the factors that bring each loud epoch's covariance to the median's size.

    A burst in a direction that is quiet otherwise would get a filter of its own. So size
    is the Frobenius norm after whitening, which such a direction dominates. Bursts
    spoil the whitener too, and it is estimated again as their weights fall.
    """
    weights = loudness_weights(np.trace(covs, axis1=1, axis2=2)) ** 2
    for _ in range(_ROUNDS):
        white = make_whitener(_mean(covs, weights), np.eye(covs.shape[-1]), 0.01)
        products = (covs.reshape(-1, len(white.T)) @ (white.T @ white)).reshape(covs.shape)
        size = np.sqrt(np.abs(np.einsum("eij,eji->e", products, products)))
        # Beyond a burst's size, an epoch is mostly artefact, and counts ever less.
        weights = (loudness_weights(size) * loudness_weights(size, LOUD)) ** 2
    return weights if weights.min() < 1 / _EVEN else np.ones(len(covs))


def draw_in(values: Array, weights: Array) -> Array:
    """Move epochs towards their weighted mean, so that plain sums become weighted ones."""
    mean = _mean(values, weights)
    return mean + (weights * (values - mean).T).T


def correlate_rows(power: Array, targets: Array, weights: Array) -> Array:
    """Correlate (targets, components, epochs) power with its target, or give 0 if flat.

    The weights are squared, which bounds a burst's share of the variance of power.
    """
    share = weights**2 / np.sum(weights**2)
    centred = power - (power @ share)[..., None]
    z = standardize(targets.T).T
    z = z - (z @ share)[:, None]
    spread = np.sqrt((centred**2 @ share) * (z**2 @ share)[:, None])
    covariance = (centred @ (z * share)[..., None])[..., 0]
    return np.clip(covariance / np.where(spread > 0, spread, np.inf), -1, 1)


def order_dimensions(band: Array, flanks: Array) -> Array:
    """Return filters that whiten the band, by falling ratio of its power to the flanks'.

    That is SSD. Where the flanks are empty, it is the order of the principal components.
    """
    values, axes = principal_axes(band)
    white = (axes / np.sqrt(values)).T
    floor = 1e-4 * values.mean() * np.eye(len(band))
    return np.linalg.eigh(white @ (flanks + floor) @ white.T)[1].T @ white


def reduced_sizes(n_epochs: int, n_dims: int, n_components: int, method: str) -> list[int]:
    """Return the numbers of dimensions to choose from."""
    fewer = [size for size in SIZES if n_components <= size < n_dims]
    plenty = n_epochs > max(_FEW_EPOCHS, _EPOCHS_PER_DIMENSION * n_dims)
    if n_epochs > _MOST_TUNED or (plenty and method == "lambda"):
        return [n_dims]
    return [*fewer, n_dims]


class Fits(NamedTuple):
    """For each target, components of unit mean power in training, strongest first.

    They are zero where the training epochs' rank is too low to give that many.
    """

    filters: Array  # (targets, components, dims)
    power: Array  # (targets, components, epochs), of all epochs
    correlation: Array  # (targets, components), in training
    n_dims: Array  # (targets,)
    n_iter: int

    def pick(self, components: Array) -> "Fits":
        """Keep these components: a row of numbers for each target, or one for all."""
        index = (np.arange(len(self.n_dims))[:, None], components)
        parts = (self.filters, self.power, self.correlation)
        filters, power, correlation = (part[index] for part in parts)
        return Fits(filters, power, correlation, self.n_dims, self.n_iter)


class Fitter:
    """The epochs' covariances and weights, ready for fits to any epochs and targets.

    A fit keeps the leading dimensions of the covariances, as many as one of ``sizes``.
    With several sizes, the covariances must be whitened.
    """

    def __init__(
        self, covs: Array, weights: Array, sizes: list[int], settings: SPoCSettings
    ) -> None:
        self.covs, self.weights, self.sizes, self.settings = covs, weights, sizes, settings
        self.scale = float(np.trace(covs, axis1=1, axis2=2).mean()) / covs.shape[-1]
        self._means: dict[bytes, Array] = {}
        self._whiteners: dict[tuple[bytes, int], Array] = {}

    def fit(self, targets: Array, train: Array, count: int) -> Fits:
        """Fit ``count`` components to each row of targets, in the epochs ``train``."""
        known, weights = targets[:, train], self.weights[train]
        z = self.centre(targets, train)
        n_dims, n_iter = self.choose_size(z, train), 0
        filters = np.zeros((len(z), count, self.covs.shape[-1]))
        power = np.zeros((len(z), count, len(self.covs)))
        share = np.bincount(train, weights / weights.sum(), len(self.covs))
        for size in np.unique(n_dims):
            rows = np.flatnonzero(n_dims == size)
            found, steps = self._solve(z[rows], train, size, count)
            i, j, _ = triangle(size)
            columns = found.reshape(-1, size).T.copy()
            outer = columns[i]
            outer *= columns[j]
            outer *= 2.0 - (i == j)[:, None]
            output = (outer.T @ self._packed[size].T).reshape(*found.shape[:2], -1)
            mean = np.maximum(output @ share, 1e-300)[..., None]
            filters[rows, : found.shape[1], :size] = found / np.sqrt(mean)
            power[rows, : found.shape[1]] = output / mean
            n_iter = max(n_iter, steps)
        correlation = correlate_rows(power[..., train], known, weights)
        return Fits(filters, power, correlation, n_dims, n_iter)

    def unmix(self, fits: Fits, targets: Array, train: Array, rows: Array) -> Fits:
        """Separate the sources among these rows' components of like sign."""
        filters, power = fits.filters.copy(), fits.power.copy()
        weights = self.weights[train]
        share = weights / weights.sum()
        for row, z in zip(rows, self.centre(targets[rows], train), strict=True):
            half = self.covs.reshape(-1, filters.shape[-1]) @ filters[row].T
            covs = filters[row] @ half.reshape(len(self.covs), filters.shape[-1], -1)
            values = power[row][:, train] @ (z * share)
            turn = common_components(covs[train], share, values)
            turn = turn[np.argsort(-np.abs(turn**2 @ values), kind="stable")]
            filters[row], power[row] = turn @ filters[row], np.vecdot(turn @ covs, turn).T
        correlation = correlate_rows(power[..., train], targets[:, train], weights)
        return fits._replace(filters=filters, power=power, correlation=correlation)

    def centre(self, targets: Array, train: Array) -> Array:
        """Return the targets in these epochs, standardised, with a weighted mean of 0."""
        z, weights = unsigned(standardize(targets[:, train].T).T), self.weights[train]
        return z - (z @ weights / weights.sum())[:, None]

    def whitener(self, train: Array, size: int) -> Array:
        """Return rows that whiten these epochs in the leading dimensions."""
        if (key := (train.tobytes(), size)) not in self._whiteners:
            mean = self.mean(train)[:size, :size]
            self._whiteners[key] = make_whitener(mean, np.eye(size), self.settings.reg)
        return self._whiteners[key]

    def mean(self, train: Array) -> Array:
        """Return the weighted mean covariance of these epochs."""
        if (key := train.tobytes()) not in self._means:
            weights = np.bincount(train, self.weights[train], len(self.covs))
            self._means[key] = _mean(self.covs, weights)
        return self._means[key]

    def _solve(self, z: Array, train: Array, size: int, count: int) -> tuple[Array, int]:
        """Return (targets, components, size) filters, and the optimiser's most steps."""
        weights, packed = self.weights[train], self._packed[size]
        white = self.whitener(train, size)
        if self.settings.method == "lambda":  # Dähne 6 and 11
            shares = np.zeros((len(z), len(packed)))
            np.add.at(shares.T, train, (z * weights).T)
            weighted = white @ unpack(shares @ packed, size) @ white.T
            return largest_eigenvectors(weighted, count)[1] @ white, 0
        covs = white @ unpack(draw_in(packed[train], weights), size) @ white.T
        settings = replace(self.settings, n_components=count)
        fits = [solve_r2(covs, standardize(row * weights), settings) for row in z]
        return np.array([fit[0] for fit in fits]) @ white, max(fit[1] for fit in fits)

    def choose_size(self, z: Array, train: Array) -> Array:
        """Keep the dimensions in which stretches of the training epochs agree most on C_z.

        The inner product of different stretches' C_z estimates the sum of λ² without the
        bias of fitting. That is a cross-validation in closed form, a quadratic in z. The
        size with the highest lower bound wins. If none is above 0, nothing shows where the
        source is, and λ keeps all dimensions: a reduction would lose one without a peak.
        """
        if len(self.sizes) == 1:
            return np.full(len(z), self.sizes[0])
        share = self.weights[train] / self.weights[train].sum()
        stretch = np.arange(len(train)) * STRETCHES // len(train)
        apart = np.outer(share, share) * (stretch[:, None] != stretch)
        method, bounds = self.settings.method, np.empty((len(self.sizes), len(z)))
        for k, products in enumerate(self._products):
            kernel = products[train].take(train, axis=1)
            kernel -= share @ kernel  # centred on the training epochs' mean
            kernel -= (kernel @ share)[:, None]
            kernel *= apart
            error = np.sqrt(2) * np.linalg.norm(kernel)  # for a shuffled target
            bounds[k] = np.vecdot(z @ kernel, z) - CAUTION[method] * error
        if method == "lambda":
            bounds[-1] = np.maximum(bounds[-1], 0)
        return np.array(self.sizes)[bounds.argmax(axis=0)]

    @cached_property
    def single(self) -> dict[int, Array]:
        """The upper triangles at each size in single precision, in units of ``scale``."""
        return {k: (x / self.scale).astype(np.float32) for k, x in self._packed.items()}

    @cached_property
    def _packed(self) -> dict[int, Array]:
        """The upper triangles at each size, with which a fit's sums are matrix products."""
        flat, full = self.covs.reshape(len(self.covs), -1), self.covs.shape[-1]
        triangles = {size: triangle(size) for size in self.sizes}
        return {k: flat.take(i * full + j, axis=1) for k, (i, j, _) in triangles.items()}

    @cached_property
    def _products(self) -> list[Array]:
        """The inner products of all epochs' covariances, at each size."""
        flat = (self.covs[:, :k, :k].reshape(len(self.covs), -1) for k in self.sizes)
        return [rows @ rows.T for rows in flat]


def _mean(values: Array, weights: Array) -> Array:
    return np.tensordot(weights / weights.sum(), values, 1)


def largest_eigenvectors(matrices: Array, count: int) -> tuple[Array, Array]:
    """Return each symmetric matrix's eigenvalues of largest size, and vectors as rows."""
    values, vectors = np.linalg.eigh(matrices)
    each = np.arange(len(values))[:, None]
    best = np.argsort(-np.abs(values), axis=-1, kind="stable")[:, :count]
    return values[each, best], vectors.mT[each, best]


def unpack(triangles: Array, size: int) -> Array:
    """Make symmetric matrices of their upper triangles."""
    return triangles.take(triangle(size)[2], axis=-1)


@lru_cache(8)
def triangle(size: int) -> tuple[Array, Array, Array]:
    """Return the upper triangle's rows and columns, and each element's place in it."""
    i, j = np.triu_indices(size)
    index = np.empty((size, size), int)
    index[i, j] = index[j, i] = np.arange(len(i))
    return i, j, index
