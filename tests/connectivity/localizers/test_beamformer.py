import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.beamformer import apply_lcmv_epochs, make_lcmv
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm

from helpers import point_forward


def fields(forward, voxels, ori):
    return np.vecdot(forward["sol"]["data"].reshape(56, -1, 3)[:, voxels], ori)


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32 - 1), count=st.integers(1, 5))
@pytest.mark.filterwarnings("ignore:.*nearly collinear")
def test_unit_and_zero_gain(truth, forward, seed, count):
    rng = np.random.default_rng(seed)
    voxels = rng.choice(forward["nsource"], count, replace=False)
    ori = rng.standard_normal((count, 3))
    beamformer = truth.epochs[:30].make_nulling_beamformer(
        forward,
        forward["source_rr"][voxels],
        ori=ori,
        fmin=8,
        fmax=13,
        reg=rng.uniform(0, 0.2),
    )
    assert_allclose(np.abs(np.vecdot(beamformer.ori, ori)), np.linalg.norm(ori, axis=1))
    gain = beamformer.weights @ fields(forward, voxels, beamformer.ori)
    assert_allclose(gain, np.eye(count), atol=1e-7)


def test_weights_gain_and_mic_scan_equal_their_definitions(truth, forward, sources):
    reference = np.eye(56) - 1 / 56
    csd = (
        reference
        @ truth.epochs.compute_cross_spectra(fmin=11, fmax=11).get_data()
        @ reference
    )
    inverse = np.linalg.inv(csd.real + 0.05 * np.trace(csd.real) / 55 * np.eye(56))
    b = reference @ fields(forward, sources.indices, sources.ori)
    weights = (inverse @ b @ np.linalg.inv(b.T @ inverse @ b)).T  # 3.59
    beamformer = truth.epochs.make_nulling_beamformer(forward, sources)
    assert_allclose(beamformer.weights, weights, atol=1e-9 * np.abs(weights).max())

    lead = reference @ forward["sol"]["data"][:, 30:33]
    assert_allclose(beamformer.gain().data[10], np.linalg.norm(weights @ lead, axis=1))
    voxel = inverse @ lead @ np.linalg.inv(lead.T @ inverse @ lead)  # 3.62
    scan = truth.epochs.apply_mic_scan(forward, sources)
    for w, value in zip(weights, scan.data[10], strict=True):
        v = voxel @ np.linalg.solve(
            voxel.T @ csd.real @ voxel, voxel.T @ csd.imag @ w
        )  # 3.68
        assert_allclose(
            value,
            abs(w @ csd.imag @ v) / np.sqrt((w @ csd.real @ w) * (v @ csd.real @ v)),
        )


def test_recovers_the_amplitude_that_lcmv_cancels(info, forward, truth):
    rng = np.random.default_rng(0)
    pair = point_forward(info, truth.pos[:2])
    signals = 1e-8 * (
        rng.standard_normal((60, 1, 100)) + 0.15 * rng.standard_normal((60, 2, 100))
    )
    data = fields(pair, [0, 1], truth.ori[:2]) @ signals
    data += 0.2 * data.std() * rng.standard_normal(data.shape)
    epochs = mne.EpochsArray(data, info, baseline=(None, None))
    epochs.set_eeg_reference(projection=True).apply_proj()
    cov = mne.compute_covariance(epochs, verbose="error")
    lcmv = make_lcmv(epochs.info, pair, cov, pick_ori="vector", weight_norm=None)
    cancelled = np.linalg.norm(
        [stc.data for stc in apply_lcmv_epochs(epochs, lcmv)], axis=2
    )
    assert np.sqrt(np.mean(cancelled**2)) < 0.5 * signals.std()
    for inst in (cov, epochs):
        beamformer = mcm.make_nulling_beamformer(
            inst, forward, truth.pos[:2], info=epochs.info
        )
        assert np.abs(np.vecdot(beamformer.ori, truth.ori[:2])).min() > 0.99
        recovered = beamformer.apply(epochs).get_data()
        assert_allclose(recovered.std(axis=(0, 2)), signals.std(axis=(0, 2)), rtol=0.05)


@pytest.mark.parametrize("meas_date", [None, 1e9])
def test_apply_keeps_what_mne_needs(truth, forward, sources, meas_date):
    beamformer = truth.epochs.make_nulling_beamformer(forward, sources)
    raw = mne.io.RawArray(
        np.hstack(truth.epochs.get_data()[:20]), truth.epochs.info, first_samp=250
    )
    raw.set_meas_date(meas_date).reorder_channels(raw.ch_names[::-1])
    raw.set_annotations(mne.Annotations([1, 5, 9], 0, "go", ch_names=[["Cz"], [], []]))
    out = beamformer.apply(raw)
    assert_allclose(out.get_data(), beamformer.weights @ raw.get_data()[::-1])
    assert_array_equal(
        mne.events_from_annotations(out)[0], mne.events_from_annotations(raw)[0]
    )
    assert out.filter(8, 13).compute_psd().get_data().shape[0] == 4

    epochs = mne.Epochs(raw, baseline=None, metadata=pd.DataFrame({"rt": [1, 2, 3]}))
    trials = beamformer.apply(epochs)
    assert len(trials["rt > 1"]) == 2
    assert_allclose(trials.times, epochs.times)
    assert_allclose(
        trials.average().data, beamformer.apply(epochs.average()).data, atol=1e-20
    )


def test_warnings_and_errors(truth, forward, sources, info):
    close = point_forward(info, truth.pos[0] + [[0, 0, 0], [0.002, 0, 0]])
    with pytest.warns(RuntimeWarning, match="sources 0, 1 are nearly collinear"):
        truth.epochs.make_nulling_beamformer(close, close["source_rr"], ori=[[0, 0, 1]] * 2)
    with pytest.raises(ValueError, match="are collinear"):
        truth.epochs.make_nulling_beamformer(forward, truth.pos[[0, 0]])
    with pytest.raises(ValueError, match="in metres"):
        truth.epochs.make_nulling_beamformer(forward, 1e3 * truth.pos)
    beamformer = truth.epochs.make_nulling_beamformer(forward, sources)
    with pytest.raises(ValueError, match="Cz, which these data lack"):
        beamformer.apply(truth.epochs.copy().drop_channels("Cz"))
    projected = truth.epochs.copy().add_proj(mne.compute_proj_epochs(truth.epochs, n_eeg=1))
    with pytest.raises(ValueError, match="projector"):
        beamformer.apply(projected.apply_proj())
