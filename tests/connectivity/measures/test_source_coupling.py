import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv_epochs, make_dics, make_lcmv
from mne.minimum_norm import apply_inverse_epochs, make_inverse_operator
from numpy.testing import assert_allclose

import mne_connect_music as mcm

from helpers import as_epochs

BAND = {"fmin": 11, "fmax": 11}


@pytest.fixture(scope="module")
def case(info, cortex_forward):
    truth = mcm.simulation.simulate_networks(info, cortex_forward, 4, n_epochs=100, rng=0)
    epochs = (
        truth.epochs.set_eeg_reference(projection=True)
        .apply_proj()
        .apply_baseline((None, None))
    )
    cov = mne.compute_covariance(epochs, verbose="error")
    forward = mne.convert_forward_solution(cortex_forward, surf_ori=True)
    operators = {
        "lcmv": make_lcmv(epochs.info, forward, cov, pick_ori="vector", weight_norm=None),
        "dics": make_dics(epochs.info, forward, epochs.compute_cross_spectra(**BAND)),
        "inverse": make_inverse_operator(
            epochs.info, forward, mne.make_ad_hoc_cov(epochs.info), loose=1
        ),
    }
    return truth, epochs, operators


@pytest.mark.parametrize("name", ["lcmv", "inverse"])
def test_voxels_equal_mim_of_mnes_time_courses(case, cortex_forward, name):
    _, epochs, operators = case
    epochs, voxels = epochs[:20], [5, 400, 1000]
    if name == "lcmv":
        stcs = apply_lcmv_epochs(epochs, operators[name])
    else:
        stcs = apply_inverse_epochs(
            epochs, operators[name], 1 / 9, "eLORETA", pick_ori="vector"
        )
    signals = as_epochs(np.array([stc.data[voxels].reshape(9, -1) for stc in stcs]))
    indices = ([[0, 1, 2]] * 2, [[3, 4, 5], [6, 7, 8]])
    expected = signals.compute_coupling("mim", indices=indices, **BAND).get_data()
    con = mcm.compute_source_coupling(
        epochs, operators[name], cortex_forward["src"], voxels, **BAND
    )
    assert_allclose(con.get_data()[0, 1:], expected, rtol=1e-6)
    assert_allclose(con.get_data()[1:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["lcmv", "dics", "inverse"])
def test_labels_find_the_coupled_pairs(case, cortex_forward, name):
    truth, epochs, operators = case
    src, labels = cortex_forward["src"], []
    for k, pos in enumerate(truth.pos):
        distances = [np.linalg.norm(s["rr"][s["vertno"]] - pos, axis=1) for s in src]
        side = np.argmin([d.min() for d in distances])
        vertices = src[side]["vertno"][distances[side] < 0.012]
        labels.append(mne.Label(vertices, hemi=("lh", "rh")[side], name=f"around {k}"))
    con = mcm.compute_source_coupling(
        epochs, operators[name], src, labels, n_signals=1, **BAND
    )
    assert con.names == [label.name for label in labels]
    mim = con.get_data()[..., 0]
    assert min(mim[0, 1], mim[2, 3]) > mim[:2, 2:].max()


def test_errors(case, cortex_forward):
    _, epochs, operators = case
    src = cortex_forward["src"]
    with pytest.raises(ValueError, match="overlap"):
        mcm.compute_source_coupling(
            epochs, operators["lcmv"], src, [[1, 2], [2, 3]], **BAND
        )
    with pytest.raises(ValueError, match="DICS filters cover"):
        mcm.compute_source_coupling(
            epochs, operators["dics"], src, [1, 2], fmin=20, fmax=22
        )
