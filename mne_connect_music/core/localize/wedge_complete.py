"""Complete Wedge MUSIC (Ewald 3.3.4): both dipoles of a pair of voxels are free.

The cost is convex in either moment but not in both, so a pair gets several starts, and
damped Newton steps on both moments together. ``wedge`` explains the symbols.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .subspace import Planes
from .wedge import (
    cost,
    damped_step,
    expand_cost,
    make_polynomial,
    minimize,
    plane_grams,
    solve_moment,
    to_score,
)

# The 13 symmetry axes of a cube: no orientation is more than 28° from one of them.
_STARTS = np.array(list(np.ndindex(3, 3, 3)))[:13].T - 1.0
_STARTS /= np.linalg.norm(_STARTS, axis=0)
_N_FINALISTS = 3  # the best starts, which get the thorough schedule too

# Minima often lie on the crease of g where its two smallest roots meet, and steps stall
# there. Scaling e_(m+1) by 1 - ε rounds the crease off; ε = 1 turns g into e_m. Each
# schedule lists ε for one Newton step after another.
_QUICK = tuple(np.geomspace(0.3, 5e-4, 12))
_THOROUGH = tuple(np.geomspace(0.03, 1e-7, 24))


class PairFit(NamedTuple):
    """The score of each pair, and the (n_ori, n_pairs) moments in the voxels' bases."""

    scores: Array
    first: Array
    second: Array


class PairProblem:
    """The planes of D, as seen from every voxel.

    Its methods take two arrays of voxels and their bases' (n_ori, n_ori, n_pairs) inner
    products. Each returns scores that real dipoles reach, so they are lower bounds.
    """

    def __init__(self, planes: Planes, bases: Array) -> None:
        self.bases = bases
        self.table = make_polynomial(planes.sigma[None])
        inside = (planes.basis @ bases.mT).swapaxes(0, 1)
        self.inside = inside.reshape(len(planes.sigma), 2, *bases.shape[:2])

    def screen(self, first: Array, second: Array, overlap: Array) -> PairFit:
        """Solve for the two moments in turn. This is exact for fixed orientations."""
        if len(overlap) > 1:
            return _alternate(self._model(first, second, overlap))
        a, b = self._inside(first, second)
        g, beta = minimize(self.table, a[:, :, 0], b, overlap[0])
        return PairFit(to_score(g), np.ones_like(beta), beta)

    def refine(self, first: Array, second: Array, overlap: Array) -> PairFit:
        """Add a few Newton steps to :meth:`screen`."""
        if len(overlap) == 1:
            return self.screen(first, second, overlap)
        model = self._model(first, second, overlap)
        fit = _alternate(model)
        return _better(fit, _newton(model, fit.first, fit.second, _QUICK))

    def solve(self, first: Array, second: Array, overlap: Array) -> PairFit:
        """Take a few Newton steps from many starts, and run the best ones to the end."""
        if len(overlap) == 1:
            return self.screen(first, second, overlap)
        n_pairs = len(first)
        starts = [np.tile(part, _STARTS.shape[1]) for part in (first, second, overlap)]
        model, alpha = self._model(*starts), np.repeat(_STARTS, n_pairs, axis=1)
        fit = _newton(model, alpha, model.best_second(alpha), _QUICK)
        keep = _best_starts(fit.scores, n_pairs, _N_FINALISTS)
        model = self._model(*(part.take(keep, axis=-1) for part in starts))
        fit = PairFit(*(part.take(keep, axis=-1) for part in fit))
        fit = _better(fit, _newton(model, fit.first, fit.second, _THOROUGH))
        best = _best_starts(fit.scores, n_pairs, 1)
        return PairFit(*(part[..., best] for part in fit))

    def _model(self, first: Array, second: Array, overlap: Array) -> _Model:
        a, b = self._inside(first, second)
        return _Model(self.table, a, b, overlap)

    def _inside(self, *voxels: Array) -> list[Array]:
        # Indexing would lay the pairs out first in memory, and slow every later step.
        return [self.inside.take(part, axis=-1) for part in voxels]


def _alternate(model: _Model) -> PairFit:
    """Start from the best of the first voxel's axes, and solve for each moment once."""
    axes = np.broadcast_to(np.eye(3)[..., None], model.tau_forms.shape[1:])
    fit = reduce(_better, map(model.fit_second, axes))
    return model.fit_second(_unit(model.best_first(_unit(fit.second))))


def _newton(
    model: _Model, alpha: Array, beta: Array, schedule: tuple[float, ...]
) -> PairFit:
    point = model.evaluate(np.concatenate([alpha, beta]))
    damping = np.full(alpha.shape[1], 0.05)
    for softness in schedule:
        shrink = np.ones((len(point.e), 1))
        shrink[-1] = 1 - softness
        g, weights, u, v = expand_cost(shrink * point.e)
        matrix, slope = model.expand(point, shrink * weights)
        du, dv = (model.differentiate(point, shrink * part)[0] for part in (u, v))
        # g is not linear in the e_k, so the chain rule adds its own curvature.
        matrix += 2 * (du[:, None] * dv + dv[:, None] * du)
        # Only the product of the two lengths matters, so hold the first one.
        matrix[:3, :3] += 10 * g * point.x[:3, None] * point.x[:3]
        # Damped as in Levenberg and Marquardt's method. The factors only set the speed.
        np.einsum("aan->an", matrix)[...] += damping * g
        step, convex = damped_step(matrix, -slope, g)
        x = point.x + step
        length = np.linalg.norm(x[:3], axis=0)
        trial = model.evaluate(np.concatenate([x[:3] / length, x[3:] * length]))
        better = convex & (cost(shrink * trial.e)[0] < g)
        worse = np.flatnonzero(~better)
        for new, old in zip(trial, point, strict=True):
            new[..., worse] = old[..., worse]
        point, damping = trial, np.where(better, damping / 4, 6 * damping + 0.02)
    return PairFit(to_score(cost(point.e)[0]), point.x[:3], point.x[3:])


class _Point(NamedTuple):
    """Both moments x; the e_k; y, τ and n; y's Jacobian, and half of τ's and n's."""

    x: Array
    e: Array
    y: Array
    tau: Array
    norm: Array
    dy: Array
    dtau: Array
    dnorm: Array


class _Model:
    """The coefficients as e_k = c_k - 2 a_k · y + yᵀ B_k y + τᵀ X_k n, with y = (w, d)."""

    def __init__(
        self, table: tuple[Array, ...], a: Array, b: Array, overlap: Array
    ) -> None:
        self.c, linear, w, self.x = (part[..., 0] for part in table)
        m = len(a)
        self.a = np.pad(linear, ((0, 0), (0, m + 1)))
        self.b = np.zeros((m + 2, 2 * m + 1, 2 * m + 1))
        self.b[:, :m, :m], self.b[:, m:, m:] = w, -self.x
        areas = a[:, 0, :, None] * b[:, 1, None] - a[:, 1, :, None] * b[:, 0, None]
        self.y_forms = np.concatenate([areas, plane_grams(a, b, overlap)])
        self.tau_forms = plane_grams(a, a, np.eye(3)[..., None])
        self.norm_forms = plane_grams(b, b, np.eye(3)[..., None])

    def evaluate(self, x: Array) -> _Point:
        alpha, beta = x[:3], x[3:]
        dy = np.empty((len(self.y_forms), *x.shape))
        np.einsum("iabn,bn->ian", self.y_forms, beta, out=dy[:, :3])
        np.einsum("iabn,an->ibn", self.y_forms, alpha, out=dy[:, 3:])
        dtau = np.einsum("iabn,bn->ian", self.tau_forms, alpha)
        dnorm = np.einsum("iabn,bn->ian", self.norm_forms, beta)
        y, tau = (np.einsum("ian,an->in", part, alpha) for part in (dy[:, :3], dtau))
        norm = np.einsum("ian,an->in", dnorm, beta)
        e = self.c[:, None] - 2 * self.a @ y + np.einsum("kin,in->kn", self.b @ y, y)
        e += np.einsum("kin,in->kn", self.x @ norm, tau)
        return _Point(x, e, y, tau, norm, dy, dtau, dnorm)

    def fit_second(self, alpha: Array) -> PairFit:
        beta = self.best_second(alpha)
        point = self.evaluate(np.concatenate([alpha, beta]))
        return PairFit(to_score(cost(point.e)[0]), alpha, beta)

    def best_first(self, beta: Array) -> Array:
        dy = np.einsum("iabn,bn->ian", self.y_forms, beta)
        return self._minimize(beta, dy, self.norm_forms, self.tau_forms)

    def best_second(self, alpha: Array) -> Array:
        dy = np.einsum("iabn,an->ibn", self.y_forms, alpha)
        return self._minimize(alpha, dy, self.tau_forms, self.norm_forms)

    def _minimize(self, held: Array, dy: Array, own: Array, other: Array) -> Array:
        """Return the other moment that minimises e_m, which is quadratic in it."""
        size = np.einsum("ian,an->in", np.einsum("iabn,bn->ian", own, held), held)
        matrix = np.einsum("ian,ibn->abn", dy, np.tensordot(self.b[-2], dy, 1))
        matrix += np.einsum("in,iabn->abn", self.x[-2] @ size, other)
        return solve_moment(matrix, np.tensordot(self.a[-2], dy, 1))

    def expand(self, point: _Point, weights: Array) -> tuple[Array, Array]:
        """Return half the Hessian (lower triangle) and gradient of Σ weight_k e_k."""
        slope, b, x, on_y, on_tau, on_norm = self.differentiate(point, weights)
        matrix = np.einsum("ian,ibn->abn", point.dy, np.einsum("ijn,jbn->ibn", b, point.dy))
        matrix[:3, :3] += np.einsum("in,iabn->abn", on_tau, self.tau_forms)
        matrix[3:, 3:] += np.einsum("in,iabn->abn", on_norm, self.norm_forms)
        matrix[3:, :3] += np.einsum("in,iabn->ban", on_y, self.y_forms)
        mixed = np.einsum("ijn,jan->ian", 2 * x, point.dtau)
        matrix[3:, :3] += np.einsum("ibn,ian->ban", point.dnorm, mixed)
        return matrix, slope

    def differentiate(self, point: _Point, weights: Array) -> tuple[Array, ...]:
        """Return half the gradient of Σ weight_k e_k, then the chain rule's parts."""
        b, x = (np.tensordot(part, weights, (0, 0)) for part in (self.b, self.x))
        on_y = np.einsum("ijn,jn->in", b, point.y) - self.a.T @ weights
        on_tau = np.einsum("ijn,jn->in", x, point.norm)
        on_norm = np.einsum("ijn,jn->in", x, point.tau)
        slope = np.einsum("in,ian->an", on_y, point.dy)
        slope[:3] += np.einsum("in,ian->an", on_tau, point.dtau)
        slope[3:] += np.einsum("in,ian->an", on_norm, point.dnorm)
        return slope, b, x, on_y, on_tau, on_norm


def _best_starts(scores: Array, n_pairs: int, count: int) -> Array:
    """Index the best starts of each pair, in scores that list all pairs start by start."""
    order = np.argsort(-scores.reshape(-1, n_pairs), axis=0)[:count]
    return (order * n_pairs + np.arange(n_pairs)).ravel()


def _unit(moment: Array) -> Array:
    length = np.linalg.norm(moment, axis=0)
    return np.where(length > 0, moment / np.maximum(length, 1e-300), [[1], [0], [0]])


def _better(old: PairFit, new: PairFit) -> PairFit:
    wins = new.scores > old.scores
    return PairFit(*(np.where(wins, *parts) for parts in zip(new, old, strict=True)))
