"""Wedge MUSIC (Ewald 3.3) with no singular value decomposition.

The cost g(t, b) is the product of the P largest singular values of D - t∧b (3.73). With
m = P / 2 planes in D, that matrix has m + 1 squared singular values x_k, each twice. Let
t_i and b_i be the parts of t and b in plane i, with i = 0 for the rest, and

    w_i = t_i1 b_i2 - t_i2 b_i1,   τ_i = |t_i|²,   n_i = |b_i|²,   d_i = t_i · b_i.

Each coefficient e_k of Π(x + x_k) = Σ e_k x^(m+1-k) is then

    e_k = c_k - 2 Σ a_ki w_i + Σ W_kij w_i w_j + Σ X_kij (τ_i n_j - d_i d_j),

where c, a, W and X depend on D's singular values alone. So e_k is a quadratic in b's
moments, and g follows from the e_k and the smallest root. g is the norm of an exterior
power of the matrix, which is affine in b: so it is convex, and has no false minimum.

Arrays have their small axes first and the problems, such as voxels, last.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .subspace import Planes
from .voxels import cholesky, solve, solve_lower, solve_upper

# Rounding leaves about this share of g(0) when a pair explains a plane of D exactly.
MAX_SCORE = 1e12
_N_STEPS = 300  # a guard: each voxel stops when its cost has settled
_BLOCK = 2**15  # voxels times seeds at once: a few slow ones cost a step's whole overhead


class Polynomial(NamedTuple):
    """The tables c (k), a (k, m), W (k, m, m) and X (k, m + 1, m + 1), for k = 0..m+1.

    X has the rest last. Each table has one more, last axis for the problems.
    """

    c: Array
    a: Array
    w: Array
    x: Array


def make_polynomial(sigma: Array) -> Polynomial:
    """Tabulate the coefficients for (n_problems, m) singular values, scaled to g(0) = 1."""
    n_problems, m = sigma.shape
    # g(0) is the product of all σ², so a geometric mean of 1 scales it to 1.
    sigma = np.maximum(sigma, 1e-8 * sigma[:, :1]).T
    sigma = sigma / np.exp(np.log(sigma).mean(axis=0))

    def product(power: int, *without: int) -> Array:
        """Expand x^power times the product of x + σ² over the other planes."""
        terms = np.zeros((m + 2, n_problems))
        terms[m + 1 - power] = 1
        for plane in range(m):
            if plane not in without:
                terms = np.roll(terms, -1, axis=0) + sigma[plane] ** 2 * terms
        return terms

    a = np.empty((m + 2, m, n_problems))
    w = np.empty((m + 2, m, m, n_problems))
    x = np.zeros((m + 2, m + 1, m + 1, n_problems))
    x[:, m, m] = product(0)
    for i in range(m):
        w[:, i, i] = x[:, i, m] = x[:, m, i] = product(1, i)
        a[:, i] = sigma[i] * w[:, i, i]
        for j in range(i):
            w[:, i, j] = w[:, j, i] = sigma[i] * sigma[j] * product(1, i, j)
            x[:, i, j] = x[:, j, i] = product(2, i, j)
    return Polynomial(product(1), a, w, x)


def cost(e: Array) -> tuple[Array, Array]:
    """Return g from (m + 2, ...) coefficients, and weights with ∇g ∝ Σ weight_k ∇e_k."""
    m = len(e) - 2
    root = _smallest_root(e)
    # g is the product of all x_k but the smallest: the polynomial divided by that root's
    # factor, at 0. Unlike e_(m+1) / root, this holds where the root is 0.
    g, slope = _horner(e[:-1], root)
    weights = np.empty_like(e)
    weights[m + 1], weights[m] = slope, g
    for k in range(m - 1, -1, -1):
        weights[k] = -root * weights[k + 1]
    return g, weights


def expand_cost(e: Array) -> tuple[Array, Array, Array, Array]:
    """Return g, its gradient in the e_k, and u and v such that its Hessian is uvᵀ + vuᵀ."""
    m = len(e) - 2
    root = _smallest_root(e)
    powers, rises, bends = np.zeros((3, *e.shape))  # (-x)^(m-k) and two derivatives
    powers[m] = 1
    for k in range(m - 1, -1, -1):
        powers[k] = -root * powers[k + 1]
        rises[k] = -root * rises[k + 1] - powers[k + 1]
        bends[k] = -root * bends[k + 1] - 2 * rises[k + 1]
    g, slope, bend = (np.einsum("kn,kn->n", part, e) for part in (powers, rises, bends))
    gap = np.maximum(g + root * slope, 1e-30)  # the product of x_k - x over the others
    shift = -root * powers  # how the root moves with each e_k
    shift[m + 1] = 1
    shift /= gap
    rest = (g * rises - slope * powers + (g * bend / 2 - slope**2) * shift) / gap
    return g, powers + slope * shift, shift, rest


def to_score(g: Array) -> Array:
    """Return h = g(0) / g (3.75), which is at least 1 because b = 0 is allowed."""
    return 1 / np.clip(g, 1 / MAX_SCORE, 1)


def plane_grams(coordinates: Array, other: Array, total: Array) -> Array:
    """Split the inner products of two sets of vectors by plane, with the rest last.

    The coordinates are (m, 2, size, ...), and ``total`` is (size, other size, ...).
    """
    planes = np.einsum("ica...,icb...->iab...", coordinates, other)
    return np.concatenate([planes, [total - planes.sum(axis=0)]])


def minimize(
    table: Polynomial,
    seed: Array,
    basis: Array,
    overlap: Array,
    n_steps: int = _N_STEPS,
) -> tuple[Array, Array]:
    """Minimise g over b = Σ β_a q_a, for unit seeds t and orthonormal q.

    ``seed`` is (m, 2, n) and ``basis`` (m, 2, size, n): their coordinates in the planes.
    ``overlap`` is t · q, (size, n). Each of the table's problems serves an equal run of
    the n. Returns g and β.
    """
    m, _, size, n = basis.shape
    # The module's w, d, τ and n as forms in β give e_k = c_k - 2 linear β + βᵀ quadratic β.
    w = seed[:, 0, None] * basis[:, 1] - seed[:, 1, None] * basis[:, 0]
    d = plane_grams(seed[:, :, None], basis, overlap[None])[:, 0]
    tau = plane_grams(seed[:, :, None], seed[:, :, None], np.ones((1, 1, 1)))[:, 0, 0]
    norms = plane_grams(basis, basis, np.eye(size)[..., None])
    linear = _contract(table.a, w)
    quadratic = np.einsum("kjn,jabn->kabn", _contract(table.x, tau), norms)
    for mixing, vectors, sign in ((table.w, w, 1), (table.x, d, -1)):
        mixed = sign * _contract(mixing, vectors)
        quadratic += np.einsum("ian,kibn->kabn", vectors, mixed)
    constant = np.repeat(table.c, n // table.c.shape[-1], axis=-1)

    # Start at the minimum of e_m, which is g if the smallest root is 0.
    beta = solve_moment(quadratic[m], linear[m])
    return _descend(constant, linear, quadratic, beta, n_steps)


def _descend(
    constant: Array, linear: Array, quadratic: Array, beta: Array, n_steps: int
) -> tuple[Array, Array]:
    """Freeze the gradient's weights, which leaves a quadratic, solve that, and repeat.

    That quadratic need not be convex, so a step that fails is damped with e_m, which is.
    """
    m, n = len(constant) - 2, beta.shape[-1]

    def evaluate(beta: Array) -> tuple[Array, Array]:
        slope = np.einsum("kabn,bn->kan", quadratic, beta) - 2 * linear
        return cost(constant + np.einsum("kan,an->kn", slope, beta))

    g, weights = evaluate(beta)
    damping: Array = np.zeros(n)
    active: Array = np.arange(n)
    final_g, final_beta = g.copy(), beta.copy()
    for _ in range(n_steps):
        matrix = np.einsum("kn,kabn->abn", weights, quadratic)
        downhill = np.einsum("kn,kan->an", weights, linear)
        downhill -= np.einsum("abn,bn->an", matrix, beta)
        step, convex = damped_step(matrix + damping * g * quadratic[m], downhill, g)
        new_g, new_weights = evaluate(beta + step)
        going = ~convex | (np.abs(new_g - g) > 1e-9 * g)
        going &= (g > 1 / MAX_SCORE) & (damping < 1e6)
        better = convex & (new_g < g)
        beta, g = beta + better * step, np.where(better, new_g, g)
        weights = np.where(better, new_weights, weights)
        # As in Levenberg and Marquardt's method. The factors only set the speed.
        damping = np.where(better, damping / 3, 4 * damping + 0.05)
        final_g[active], final_beta[:, active] = g, beta
        if not going.any():
            break
        if going.mean() < 0.7:  # copying the state pays only when many have finished
            keep = np.flatnonzero(going)
            state = (active, g, weights, damping, beta, constant, linear, quadratic)
            active, g, weights, damping, beta, constant, linear, quadratic = (
                part.take(keep, axis=-1) for part in state
            )
    return final_g, final_beta


def damped_step(matrix: Array, right: Array, scale: Array) -> tuple[Array, Array]:
    """Solve for a step, and say where the matrix was positive definite."""
    matrix = matrix.copy()
    diagonal = np.einsum("aan->an", matrix)
    # b along t changes nothing, so that direction is singular at the seed's own voxel.
    diagonal += 1e-10 * (np.abs(scale) + np.abs(diagonal).sum(axis=0))
    lower = cholesky(matrix, 0.0)
    convex = np.einsum("aan->an", lower).all(axis=0)
    return solve_upper(lower, solve_lower(lower, right)), convex


def scalar_scores(planes: Planes, topographies: Array, n_steps: int = _N_STEPS) -> Array:
    """Return h between all (n_problems, n, n_dims) unit topographies (3.77)."""
    n_problems, n_sources, _ = topographies.shape
    first, second = np.triu_indices(n_sources, 1)
    scores = np.ones((n_problems, n_sources, n_sources))
    if len(first):
        m = planes.sigma.shape[-1]
        inside = (planes.basis @ topographies.mT).swapaxes(0, 1)
        overlap = (topographies @ topographies.mT)[:, first, second]
        g, _ = minimize(
            make_polynomial(planes.sigma),
            inside[..., first].reshape(m, 2, -1),
            inside[..., second].reshape(m, 2, 1, -1),
            overlap.reshape(1, -1),
            n_steps,
        )
        pair_scores = to_score(g).reshape(n_problems, -1)
        scores[:, first, second] = scores[:, second, first] = pair_scores
    return scores


def scan_scores(planes: Planes, bases: Array, seeds: Array) -> Array:
    """Return h between each unit seed and every voxel (3.75), as (n_voxels, n_seeds)."""
    m = len(planes.sigma)
    table = make_polynomial(planes.sigma[None])
    inside = (planes.basis @ bases.mT).swapaxes(0, 1).reshape(m, 2, *bases.shape[:2])
    n_ori, n_voxels, _ = bases.shape
    scores, step = np.empty((len(seeds), n_voxels)), max(1, _BLOCK // n_voxels)
    for start in range(0, len(seeds), step):
        block = seeds[start : start + step]
        coordinates = np.repeat((planes.basis @ block.T).reshape(m, 2, -1), n_voxels, -1)
        overlap = (block @ bases.mT).reshape(n_ori, -1)
        g, _ = minimize(table, coordinates, np.tile(inside, len(block)), overlap)
        scores[start : start + step] = to_score(g).reshape(-1, n_voxels)
    return scores.T


def solve_moment(matrix: Array, right: Array) -> Array:
    """Return the moment at the minimum of a convex quadratic."""
    # b along t changes nothing, so that direction is singular at the seed's own voxel.
    return solve(matrix, right, 1e-11 * (1 + np.abs(np.einsum("aa...->...", matrix))))


def _contract(table: Array, vectors: Array) -> Array:
    """Sum a (..., j, n_problems) table with (j, ..., n) vectors, over j."""
    *rows, size, n_problems = table.shape
    runs = vectors.reshape(size, -1, n_problems, vectors.shape[-1] // n_problems)
    left = np.ascontiguousarray(table.reshape(-1, size, n_problems).transpose(2, 0, 1))
    out = left @ runs.transpose(1, 2, 0, 3)
    return out.transpose(2, 0, 1, 3).reshape(*rows, *vectors.shape[1:])


def _horner(e: Array, x: Array) -> tuple[Array, Array]:
    """Evaluate Σ e_k (-x)^(K-k) and its derivative in x."""
    value, slope = e[1] - x, np.full_like(x, -1.0)  # e_0 is 1
    for coefficient in e[2:]:
        slope = -x * slope - value
        value = coefficient - x * value
    return value, slope


def _smallest_root(e: Array) -> Array:
    """Find the smallest x_k. All roots are real, so Laguerre's steps rise to it from 0."""
    shape, e = e.shape[1:], e.reshape(len(e), -1)
    root = _laguerre(len(e) - 1, e[-1], -e[-2], 2 * e[-3])  # at 0, these are coefficients
    active, x = np.arange(len(root)), root
    for _ in range(30 if len(e) > 3 else 0):  # one step is exact for a quadratic
        value, slope, bend = x - e[1], np.ones_like(x), np.zeros_like(x)
        for k, coefficient in enumerate(e[2:]):  # Horner's scheme, but for the sign
            bend *= x
            bend += slope
            slope *= x
            slope += value
            value *= x
            value += -coefficient if k % 2 else coefficient
        sign = (-1) ** (len(e) - 1)
        step = _laguerre(len(e) - 1, sign * value, sign * slope, 2 * sign * bend)
        root[active] = x = x + step
        # Convergence is cubic. Only roots that lie close to the next need further steps.
        if not len(going := np.flatnonzero(step > 1e-5 * x)):
            break
        if len(going) < len(x) / 2:
            active, x, e = active[going], x[going], e.take(going, axis=1)
    return root.reshape(shape)


def _laguerre(degree: int, value: Array, slope: Array, bend: Array) -> Array:
    """Return Laguerre's step towards the next root to the right."""
    spread = (degree - 1) * ((degree - 1) * slope * slope - degree * value * bend)
    below = np.sqrt(np.maximum(spread, 0)) - slope
    return degree * np.maximum(value, 0) / np.where(below > 1e-100, below, np.inf)
