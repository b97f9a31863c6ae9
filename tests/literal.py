"""The thesis's definitions, written as they stand and with no thought of speed."""

import numpy as np
from scipy import linalg, optimize


def cos2(gain, subspace, found):
    """2.14 at one voxel with (n_dims, n_ori) gain, after the projection of 2.16."""
    projector = np.eye(len(gain)) - found.T @ np.linalg.pinv(found.T)
    voxel, signal = (
        axes[:, values > 1e-5 * np.linalg.norm(matrix, 2)]
        for matrix in (gain, subspace.T)
        for axes, values, _ in [np.linalg.svd(projector @ matrix, full_matrices=False)]
    )
    if not voxel.size:
        return 0.0, np.zeros(len(gain))
    _, cosines, right = np.linalg.svd(signal.T @ voxel)
    moment = np.linalg.lstsq(projector @ gain, voxel @ right[0], rcond=1e-5)[0]
    return cosines[0] ** 2, gain @ moment / np.linalg.norm(gain @ moment)


def music_scan(gain, subspace, found):
    """Scan a (n_ori, n_voxels, n_dims) gain."""
    scores, topographies = zip(
        *(cos2(voxel, subspace, found) for voxel in gain.transpose(1, 2, 0)),
        strict=True,
    )
    return np.array(scores), np.array(topographies)


def cut(matrix, rank):
    left, values, right = np.linalg.svd(matrix)
    return (left[:, :rank] * values[:rank]) @ right[:rank]


def imcoh_matrix(csd, rank, reg=0.05):
    """3.53 to 3.56."""
    real = csd.real + reg * np.trace(csd.real) / len(csd) * np.eye(len(csd))
    root = linalg.sqrtm(real).real
    inverse = np.linalg.inv(root)
    return root @ cut(inverse @ csd.imag @ inverse, rank) @ root


def wedge_cost(matrix, rank, t, b):
    """3.73."""
    return linalg.svdvals(matrix - np.outer(t, b) + np.outer(b, t))[:rank].prod()


def wedge_score(matrix, rank, seed, gain, starts=1, rng=None):
    """3.75 for a (n_dims, n_ori) gain, by an optimiser from zero and random starts."""
    matrix = matrix / np.linalg.norm(matrix, 2)
    basis = linalg.orth(gain, 1e-5)
    zero = wedge_cost(matrix, rank, seed, 0 * seed)

    def cost(moment):
        return np.log(wedge_cost(matrix, rank, seed, basis @ moment) / zero + 1e-300)

    points = [np.zeros(basis.shape[1])]
    points += [rng.standard_normal(basis.shape[1]) for _ in range(starts - 1)]
    return np.exp(-min(optimize.minimize(cost, point).fun for point in points))


def complete_score(matrix, rank, first, second, starts, rng):
    """3.3.4: both moments are free."""
    matrix = matrix / np.linalg.norm(matrix, 2)
    first, second = linalg.orth(first), linalg.orth(second)
    size = first.shape[1]
    zero = linalg.svdvals(matrix)[:rank].prod()

    def cost(x):
        return np.log(wedge_cost(matrix, rank, first @ x[:size], second @ x[size:]) / zero)

    points = rng.standard_normal((starts, size + second.shape[1]))
    return np.exp(-min(optimize.minimize(cost, point).fun for point in points))


def gim(csd):
    """3.17."""
    inverse = np.linalg.inv(csd.real)
    return np.trace(inverse @ csd.imag @ inverse @ csd.imag.T) / 2
