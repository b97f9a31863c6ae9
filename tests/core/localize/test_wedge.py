import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_connect_music.core.localize.all_pairs import fit_pairs
from mne_connect_music.core.localize.subspace import Planes, find_planes, roots
from mne_connect_music.core.localize.voxels import orthonormalize
from mne_connect_music.core.localize.wedge import scalar_scores, scan_scores
from mne_connect_music.core.localize.wedge_complete import PairProblem

import literal

seeds = st.integers(0, 2**32 - 1)
sizes = pytest.mark.parametrize("size", [2, 4, 6, 8])


def random_case(seed, size, n_ori):
    """An antisymmetric matrix, and voxels from far outside its planes to nearly inside."""
    rng = np.random.default_rng(seed)
    n_dims = size + 5
    mixing = rng.standard_normal((n_dims, n_dims)) * rng.lognormal(0, 0.7, n_dims)
    matrix = mixing @ rng.standard_normal((n_dims, n_dims)) @ mixing.T
    planes = find_planes(matrix - matrix.T, size)
    inside = rng.standard_normal((n_ori, 3, size)) @ planes.basis
    gain = (
        rng.standard_normal((n_ori, 3, n_dims))
        + rng.permutation([0, 1, 5])[:, None] * inside
    )
    return literal.cut(matrix - matrix.T, size), planes, gain, rng


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@sizes
@given(seed=seeds)
def test_planes_are_the_whitened_matrix_cut_to_rank(seed, size):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((12, 12)) @ rng.standard_normal((12, 80)).view(complex)
    csd = z @ z.conj().T
    root, whitener = roots(csd.real, 0.05)
    basis, sigma = find_planes(whitener @ csd.imag @ whitener, size, root)
    half = (basis[::2].T * sigma) @ basis[1::2]
    assert_allclose(half - half.T, literal.imcoh_matrix(csd, size), atol=1e-8 * sigma[0])
    assert_allclose(basis @ basis.T, np.eye(size), atol=1e-9)


@sizes
@settings(max_examples=10)
@given(seed=seeds)
def test_scalar_equals_definition(seed, size):
    matrix, planes, (topographies,), rng = random_case(seed, size, 1)
    batch = Planes(planes.basis[None], planes.sigma[None])
    expected = [
        [literal.wedge_score(matrix, size, t, b[:, None], 2, rng) for b in topographies]
        for t in unit(topographies)
    ]
    assert_allclose(scalar_scores(batch, unit(topographies)[None])[0], expected, rtol=1e-5)


@sizes
@settings(max_examples=6)
@given(seed=seeds)
def test_scan_equals_definition(seed, size):
    matrix, planes, gain, rng = random_case(seed, size, 3)
    t = unit(gain[0, 0])  # one voxel holds the seed itself
    gain[2, 1] = gain[0, 1] - gain[1, 1]  # and one has rank 2
    scores = scan_scores(planes, orthonormalize(gain), t[None])[:, 0]
    expected = [
        literal.wedge_score(matrix, size, t, v.T, 4, rng) for v in gain.swapaxes(0, 1)
    ]
    assert_allclose(scores, expected, rtol=1e-4)


@sizes
@settings(max_examples=3)
@given(seed=seeds)
def test_complete_reaches_the_optimiser_with_real_dipoles(seed, size):
    matrix, planes, gain, rng = random_case(seed, size, 3)
    bases = orthonormalize(gain)
    fit = fit_pairs((PairProblem(planes, bases), "solve"), np.array([[0, 1]]))
    expected = literal.complete_score(matrix, size, gain[:, 0].T, gain[:, 1].T, 4, rng)
    assert fit.scores[0] > 0.995 * expected
    t, b = fit.first[:, 0] @ bases[:, 0], fit.second[:, 0] @ bases[:, 1]
    b *= np.exp(np.log(planes.sigma).mean())  # the search scales D to g(0) = 1
    reached = literal.wedge_cost(matrix, size, t, 0 * b) / literal.wedge_cost(
        matrix, size, t, b
    )
    assert_allclose(fit.scores[0], reached, rtol=1e-5)


def test_exact_pairs_score_high_and_finite():
    t = unit(np.random.default_rng(0).standard_normal((4, 12)))
    half = np.outer(t[0], t[1]) + 0.3 * np.outer(t[2], t[3])
    scores = scalar_scores(find_planes((half - half.T)[None], 4), t[None])[0]
    assert np.isfinite(scores).all()
    assert min(scores[0, 1], scores[2, 3]) > 1e6
    assert scores[:2, 2:].max() < 3
