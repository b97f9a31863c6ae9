"""Against the values of the methods' authors' own code."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm

from helpers import match

OPTIONS = {"fmin": 11, "fmax": 11, "subspace": "imag"}


@pytest.fixture(scope="module")
def case(test_data):
    stem = str(test_data / "reference" / "two_pairs")
    epochs = mne.read_epochs(f"{stem}-epo.fif")
    return (
        epochs,
        mne.read_forward_solution(f"{stem}-fwd.fif"),
        dict(np.load(f"{stem}-expected.npz")),
    )


@pytest.fixture(scope="module")
def csd(case):
    """The authors' code was given MNE's cross-spectrum, which keeps the linear trend."""
    return case[0].compute_cross_spectra(fmin=11, fmax=11, detrend=False)


@pytest.mark.parametrize("method", ["rap", "sc"])
def test_voxels_and_maps(case, csd, method):
    epochs, forward, expected = case
    localize = getattr(mcm, f"apply_{method}_music")
    detrended = localize(epochs, forward, 4, **OPTIONS)
    assert_array_equal(detrended.indices, expected[f"{method}_indices"])
    sources = localize(csd, forward, 4, info=epochs.info, **OPTIONS)
    assert_array_equal(sources.indices, expected[f"{method}_indices"])
    assert_allclose(1 - 1 / sources.stc.data, expected[f"{method}_cos2"], atol=1e-5)


def test_wedge_scores(case, csd):
    epochs, forward, expected = case
    found = mcm.apply_sc_music(csd, forward, 4, info=epochs.info, **OPTIONS)
    given = mne.EvokedArray(expected["sc_patterns"], epochs.info)
    for sources, options in ((found, {}), (given, OPTIONS)):
        options = options | {"info": epochs.info}
        scalar = mcm.apply_wedge_music(csd, sources, **options).get_data()[..., 0]
        assert_allclose(scalar, expected["wedge_scalar"], rtol=1e-4)
        ratio = (
            mcm.apply_wedge_scan(csd, forward, sources, **options).data
            / expected["wedge_scan"]
        )
        assert ratio.min() > 1 - 1e-4
        assert np.mean(ratio > 1 + 1e-4) < 1e-3  # their optimiser can stop early


def keep_voxels(forward, voxels):
    vertices = forward["src"][0]["vertno"][voxels]
    stc = mne.VolSourceEstimate(np.zeros((len(voxels), 1)), [vertices], 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc)


@pytest.mark.parametrize("n_others", [0, 110])
def test_complete_search(case, n_others):
    epochs, forward, expected = case
    others = np.linspace(0, 2107, n_others).astype(int)
    voxels = np.union1d(expected["complete_indices"], others)
    scan = epochs.apply_wedge_complete(keep_voxels(forward, voxels), 4, **OPTIONS)
    rows = np.searchsorted(voxels, expected["complete_indices"])
    row = scan.connectivity.get_data()[rows[0], rows, 0]
    assert np.min(row / expected["complete_row"]) > 0.99
    nearest, error = match(scan.pos[:2].reshape(4, 3), expected["true_pos"])
    assert error.max() < 1e-6
    assert {frozenset(pair) for pair in nearest.reshape(2, 2)} == {
        frozenset((0, 1)),
        frozenset((2, 3)),
    }
