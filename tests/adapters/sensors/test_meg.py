"""MEG on real sensor layouts: each case must give the true sources."""

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import assert_found, make_info, sphere_forward


def at_100_hz(info):
    return mne.Info(dict(info, sfreq=100.0, lowpass=50.0, highpass=0.0))


def simulate(info, forward):
    """Add sensor noise to the brain's, so that the data have full rank."""
    truth = simulate_networks(info, forward, 4, n_epochs=100, snr=10, rng=0)
    data, rng = truth.epochs.get_data(copy=False), np.random.default_rng(0)
    types = np.array(truth.epochs.get_channel_types())
    for kind in np.unique(types):
        part = data[:, types == kind]
        data[:, types == kind] += 0.03 * part.std() * rng.standard_normal(part.shape)
    return truth


@pytest.fixture(scope="module")
def neuromag():
    """Magnetometers, gradiometers and EEG around a sphere."""
    meg = at_100_hz(mne.channels.read_meg_canonical_info("neuromag"))
    meg["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    parts = [mne.EvokedArray(np.zeros((len(i["chs"]), 1)), i) for i in (meg, make_info())]
    info = parts[0].add_channels(parts[1:], force_update_info=True).info
    forward = sphere_forward(info, 20.0)
    return simulate(info, forward), forward


@pytest.mark.parametrize("picks", [None, "mag", "grad"])
def test_sensor_types(neuromag, picks):
    truth, forward = neuromag
    assert_found(truth.epochs, forward, truth, picks=picks)


@pytest.mark.parametrize("diagonal", [False, True])
def test_noise_covariance(neuromag, diagonal):
    truth, forward = neuromag
    epochs = truth.epochs.copy().pick(truth.epochs.ch_names[::2])
    noise = epochs.copy()
    data, signals = np.hstack(noise.get_data()), np.hstack(truth.signals)
    noise.get_data(copy=False)[:] -= data @ np.linalg.pinv(signals) @ truth.signals
    cov = mne.compute_covariance(noise, verbose="error")
    net = assert_found(epochs, forward, truth, noise_cov=cov.as_diag() if diagonal else cov)
    assert net.parameters["noise_cov"].ch_names == epochs.ch_names


@pytest.fixture(scope="module")
def maxwell_filtered(neuromag):
    epochs = neuromag[0].epochs.copy().pick("meg")
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    raw = mne.preprocessing.maxwell_filter(raw, origin=(0, 0.01, 0.04), verbose="error")
    single = mne.io.RawArray(raw.get_data().astype(np.float32), raw.info)
    return mne.make_fixed_length_epochs(single, preload=True)


@pytest.mark.parametrize("picks", ["meg", "grad"])
def test_maxwell_filter(neuromag, maxwell_filtered, picks):
    truth, forward = neuromag
    assert_found(maxwell_filtered, forward, truth, picks=picks)
    rank = mne.compute_rank(maxwell_filtered, rank="info")["meg"]
    with pytest.raises(ValueError, match=f"data of rank {rank} "):
        maxwell_filtered.find_networks(forward, n_sources=99, picks=picks)


@pytest.mark.parametrize("active", [False, True])
def test_projectors(neuromag, active):
    truth, forward = neuromag
    epochs = truth.epochs.copy().pick(truth.epochs.ch_names[::2])
    data, rng = epochs.get_data(copy=False), np.random.default_rng(0)
    field = 100 * data.std(axis=(0, 2)) * rng.standard_normal(data.shape[1])
    data += field[:, None] * rng.standard_normal((100, 1, 100))
    epochs.add_proj(mne.compute_proj_epochs(epochs, n_mag=1, n_grad=1, n_eeg=1))
    assert_found(epochs.apply_proj() if active else epochs, forward, truth)


def test_another_head_position(neuromag):
    truth, forward = neuromag
    moved = truth.epochs.copy()
    moved.info["dev_head_t"]["trans"][1, 3] += 0.015
    with pytest.raises(ValueError, match="another head position.*15 mm"):
        moved.find_networks(forward)


def test_template_head(neuromag):
    info = neuromag[0].epochs.copy().pick("mag").info
    forward = mcm.make_template_forward(info, spacing="ico2")
    assert forward["nsource"] == 290
    truth = simulate(info, forward)
    assert_found(truth.epochs, forward, truth)


def test_kit(test_data):
    info = at_100_hz(mne.io.read_info(test_data / "data/meg/test_kit_raw.fif"))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0.01, 0.04)
    )
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False))
    forward = sphere_forward(info, 20.0)
    truth = simulate(info, forward)
    assert_found(truth.epochs, forward, truth)


def test_ctf(test_data, tmp_path):
    info = at_100_hz(mne.io.read_info(test_data / "data/meg/test_ctf_comp_raw.fif"))
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=True, exclude=[]))
    sphere_forward(info, 20.0).save(tmp_path / "ctf-fwd.fif")
    forward = mne.read_forward_solution(tmp_path / "ctf-fwd.fif")
    truth = simulate(info, forward)
    data = 1e-9 * np.random.default_rng(0).standard_normal((100, info["nchan"], 100))
    data[:, [info["ch_names"].index(name) for name in truth.epochs.ch_names]] = (
        truth.epochs.get_data()
    )
    epochs = mne.EpochsArray(data, info)
    assert "ref_meg" in epochs.get_channel_types()
    assert_found(epochs, forward, truth)
    raw = mne.io.RawArray(np.hstack(data), info)
    with pytest.raises(
        ValueError, match="compensation grade 0 and the forward solution grade 3"
    ):
        mne.make_fixed_length_epochs(raw.apply_gradient_compensation(0)).find_networks(
            forward
        )
