import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh, subspace_angles

from mne_connect_music.core.localize.music import scan
from mne_connect_music.core.localize.scmusic import Effort, rap_music, sc_music
from mne_connect_music.core.localize.voxels import largest_ratio, orthonormalize

import literal

cases = given(
    seed=st.integers(0, 2**32 - 1),
    size=st.integers(2, 8),
    rank=st.sampled_from([1, 2, 3]),
)


def random_case(seed, size, rank, noise=0.1):
    """A gain whose voxels have this rank, and a subspace near some of their dipoles."""
    rng = np.random.default_rng(seed)
    n_dims, n_ori = 2 * size + 6, 1 if rank == 1 else 3
    gain = np.einsum(
        "vor,vrd->ovd",
        rng.standard_normal((40, n_ori, rank)),
        rng.standard_normal((40, rank, n_dims)),
    )
    gain[:, -1] = 0  # the centre of a sphere
    dipoles = np.einsum("ov,ovd->vd", rng.standard_normal((n_ori, size)), gain[:, :size])
    dipoles /= np.linalg.norm(dipoles, axis=1, keepdims=True)
    blurred = dipoles + noise * rng.standard_normal(dipoles.shape) / np.sqrt(n_dims)
    return gain, np.linalg.qr(blurred.T)[0].T, dipoles


@cases
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_scan_equals_definition(seed, size, rank, noise):
    gain, subspace, dipoles = random_case(seed, size, rank, noise)
    for found in (dipoles[:0], dipoles[:1], dipoles[1:]):
        expected = literal.music_scan(gain, subspace, found)[0]
        assert_allclose(scan(orthonormalize(gain), subspace, found), expected, atol=1e-6)


@cases
def test_rap_music_equals_definition(seed, size, rank):
    gain, subspace, _ = random_case(seed, size, rank)
    fit = rap_music(orthonormalize(gain), subspace, size)
    found = np.zeros((0, gain.shape[-1]))
    for voxel, score in zip(fit.voxels, fit.scores, strict=True):
        scores, topographies = literal.music_scan(gain, subspace, found)
        assert voxel == scores.argmax()
        assert_allclose(score, scores.max(), atol=1e-8)
        found = np.vstack([found, topographies[voxel]])
    assert_allclose(np.abs(np.vecdot(found, fit.topographies)), 1, atol=1e-8)


@cases
def test_sc_music_is_self_consistent(seed, size, rank):
    gain, subspace, _ = random_case(seed, size, rank)
    fit = sc_music(orthonormalize(gain), subspace, size, Effort(1e-6, 60, 60))
    assert fit.converged
    for k in range(size):
        others = np.delete(fit.topographies, k, axis=0)
        scores, topographies = literal.music_scan(gain, subspace, others)
        assert fit.voxels[k] == scores.argmax()
        assert_allclose(fit.scores[k], scores.max(), atol=1e-8)
        assert abs(topographies[scores.argmax()] @ fit.topographies[k]) > 1 - 1e-8


def test_running_out_of_sweeps_is_reported():
    gain, subspace, _ = random_case(1, 4, 3, noise=1.0)
    fit = sc_music(orthonormalize(gain), subspace, 4, Effort(1e-6, 1, 0))
    assert not fit.converged
    assert fit.n_iter == 1


def misfit(subspace, topographies):
    """The sum of log sin² over the principal angles."""
    return 2 * np.log(np.sin(subspace_angles(subspace.T, topographies.T))).sum()


@pytest.fixture(scope="module")
def head(cortex_forward):
    """The bases of the template's cortex."""
    gain = cortex_forward["sol"]["data"].astype(float)
    gain = (gain - gain.mean(axis=0)).reshape(len(gain), -1, 3).T
    return orthonormalize(gain)


def near_dipoles(bases, n_problems, size, noise):
    rng = np.random.default_rng(0)
    voxels = rng.permutation(bases.shape[1])[: n_problems * size].reshape(-1, size)
    moments = rng.standard_normal((len(bases), *voxels.shape))
    fields = np.einsum("opk,opkd->pkd", moments / norm(moments, axis=0), bases[:, voxels])
    fields += noise * rng.standard_normal(fields.shape) / np.sqrt(bases.shape[-1])
    return voxels, np.linalg.qr(fields.mT)[0].mT


@pytest.mark.parametrize(("n_ori", "rank"), [(3, 3), (3, 2), (1, 1)])
@pytest.mark.parametrize("size", [2, 8])
def test_search_finds_exact_dipoles(head, size, n_ori, rank):
    bases = head[:n_ori].copy()
    bases[rank:] = 0
    voxels, subspaces = near_dipoles(bases, 6, size, 0)
    for truth, subspace in zip(voxels, subspaces, strict=True):
        fit = sc_music(bases, subspace, size, Effort(1e-3, 12, 0))
        assert_array_equal(np.sort(fit.voxels), np.sort(truth))
        assert fit.scores.min() > 1 - 1e-6


def test_sweeps_lower_the_misfit(head):
    for subspace in near_dipoles(head, 5, 10, 0.5)[1]:
        fits = [sc_music(head, subspace, 10, Effort(0, n, 0)) for n in range(7)]
        assert np.diff([misfit(subspace, fit.topographies) for fit in fits]).max() < 1e-9


@pytest.mark.parametrize("n_ori", [1, 3])
def test_search_skips_silent_voxels_and_takes_no_source_twice(head, n_ori):
    bases = head[:n_ori].copy()
    bases[:, ::3] = 0
    # Nothing is left for a third source.
    for subspace in near_dipoles(bases[:, 1::3], 6, 2, 0)[1]:
        fit = sc_music(bases, subspace, 3, Effort(1e-3, 12, 0))
        assert (fit.voxels % 3).all()
        assert np.linalg.svdvals(fit.topographies).min() > 1e-4


@given(seed=st.integers(0, 2**32 - 1))
def test_largest_ratio_is_the_top_generalised_eigenvalue(seed):
    roots = np.random.default_rng(seed).standard_normal((2, 3, 5))
    above, below = roots @ roots.mT
    upper = np.triu_indices(3)
    expected = eigh(above, below, eigvals_only=True)[-1]
    assert_allclose(largest_ratio(above[upper], below[upper], 1e-12), expected, rtol=1e-7)


@pytest.mark.parametrize("size", [2, 4])
def test_a_source_with_nothing_to_explain_does_not_keep_the_fit_going(head, size):
    voxels, subspaces = near_dipoles(head, 3, size, 0)
    for truth, subspace in zip(voxels, subspaces, strict=True):
        fit = sc_music(head, subspace, size + 1, Effort(1e-5, 10, 10))
        assert fit.converged
        assert set(fit.voxels[fit.scores > 0.99]) == set(truth)
