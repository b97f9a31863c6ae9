import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import CENTER, CHANNELS, links, make_info, sphere_forward, true_links
from planting import read_epochs, with_data

QUICK = {"n_resamples": 19, "n_bootstraps": 0, "rng": 0}


def quality_of(epochs):
    return epochs.estimate_n_sources(fmin=8, fmax=13, n_resamples=19, rng=0).quality


def cosine(first, second):
    return abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("step, snr", [(1, 3), (2, 100), (4, 15)])
def test_clean_data_lose_nothing(step, snr):
    info = make_info(CHANNELS[::step])
    truth = simulate_networks(info, sphere_forward(info, 30.0), snr=snr, n_epochs=60, rng=0)
    quality = quality_of(truth.epochs)
    assert (quality.left_out, quality.pattern_kinds) == ({}, [])
    assert (quality.weights == 1).all()


@pytest.mark.parametrize("reference", [[], "average"])
def test_bursts_and_faulty_channels_do_not_hide_links(truth, forward, reference):
    rng, data = np.random.default_rng(0), truth.epochs.get_data()
    size = data.std()
    data[[5, 70, 140]] += (
        50 * size * rng.standard_normal((3, 56, 4)) @ rng.standard_normal((4, 100))
    )
    data[100:, CHANNELS.index("C3")] += 20 * size * rng.standard_normal((100, 100))
    epochs = with_data(truth.epochs, data).set_eeg_reference(reference)
    assert links(epochs.find_networks(forward, clean=False, **QUICK), truth) != true_links(
        truth
    )
    net = epochs.find_networks(forward, **QUICK)
    assert links(net, truth) == true_links(truth)
    assert net.quality.left_out == {"C3": "loose"}
    assert np.flatnonzero(net.quality.weights < 0.05).tolist() == [5, 70, 140]
    assert "loose channel C3" in repr(net)
    assert "3 of 200 had bursts" in " ".join(repr(net).split())


def test_dead_channels_are_left_out_but_not_the_reference(truth):
    data = truth.epochs.get_data()[:40]
    quality = quality_of(with_data(truth.epochs, data - data[:, [3]]))
    assert not quality.left_out
    assert f"{CHANNELS[3]} is flat, and was taken for the reference" in repr(quality)
    data[:, 3] = 0  # the others were not recorded against it
    assert quality_of(with_data(truth.epochs, data)).left_out == {CHANNELS[3]: "flat"}
    data[:, 9] = 1e-3
    dead = quality_of(with_data(truth.epochs, data)).left_out
    assert dead == {CHANNELS[3]: "flat", CHANNELS[9]: "flat"}


def test_a_slow_source_in_the_brain_is_not_taken_for_the_eyes(truth, forward):
    slow = np.random.default_rng(0).standard_normal(20000)
    slow = sosfiltfilt(butter(4, 3, fs=100, output="sos"), slow).reshape(200, 1, 100)
    voxel = np.linalg.norm(forward["source_rr"] - (0, 0.04, 0.09), axis=1).argmin()
    field, data = forward["sol"]["data"][:, 3 * voxel + 2], truth.epochs.get_data()
    data += 30 * data.std() * (field / field.std())[:, None] * slow / slow.std()
    assert not quality_of(with_data(truth.epochs, data)).pattern_kinds


def test_real_blinks_and_a_real_loose_electrode(test_data):
    epochs = read_epochs(test_data, 2, (3, 4))
    quality = quality_of(epochs)
    assert set(quality.pattern_kinds) == {"ocular"}
    # MNE's own account of a blink: the mean around the peaks at Fpz.
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info).set_eeg_reference()
    blinks = mne.preprocessing.create_eog_epochs(raw.filter(1, None), "Fpz").average()
    blink = blinks.get_data(quality.patterns.ch_names, tmin=0)[:, 0]
    inside = quality.patterns.data @ np.linalg.lstsq(quality.patterns.data, blink)[0]
    assert cosine(blink, inside) > 0.97
    left_out = quality_of(read_epochs(test_data, 79, (4,))).left_out
    assert left_out == {"P1": "loose", "Fp1": "dead"}  # which is flat in the other runs


@pytest.fixture(scope="module")
def meg():
    """Independent sources under 102 magnetometers."""
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    info["dev_head_t"]["trans"][2, 3] = 0.04
    info = mne.Info(dict(info, sfreq=100.0, highpass=0.0, lowpass=50.0))
    src = mne.setup_volume_source_space(pos=25.0, sphere=(*CENTER, 0.07), exclude=15.0)
    forward = mne.make_forward_solution(
        info, None, src, mne.make_sphere_model(CENTER, None)
    )
    epochs = simulate_networks(info, forward, pairs=[], n_epochs=100, rng=0).epochs
    loc = np.array([ch["loc"] for ch in info["chs"]])

    def field(place, moment):
        away = loc[:, :3] + (0, 0, 0.04) - place
        values = (
            np.vecdot(np.cross(moment, away), loc[:, 9:])
            / np.linalg.norm(away, axis=1) ** 3
        )
        return epochs.get_data().std() * values / values.std()

    return epochs, field


def test_the_heart_does_not_pass_for_interaction(meg):
    epochs, field = meg
    assert not quality_of(epochs).pattern_kinds
    # The heart's dipole turns during a beat, which is a lag between two fields.
    beats = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.0, 130))
    phase = (np.arange(10000) / 100 - beats[:, None]) / 0.015
    waves = [np.sum(shape * np.exp(-(phase**2) / 2), axis=0) for shape in (1, phase)]
    fields = np.array([field((-0.03, 0.03, -0.3), moment) for moment in np.eye(3)[:2]])
    heart = np.array(np.hsplit(12 * fields.T @ waves, 100))
    epochs = with_data(epochs, epochs.get_data() + heart)
    options = {"fmin": 8, "fmax": 13, "n_resamples": 39, "rng": 0}
    assert epochs.estimate_n_sources(clean=False, **options).n_sources == 2
    scree = epochs.estimate_n_sources(**options)
    assert (scree.n_sources, scree.quality.pattern_kinds) == (0, ["cardiac"] * 2)
    data = epochs.get_data()
    for size, count in ((30, 1), (3000, 3)):
        loud = data.copy()
        loud[5 : 5 + count] += (
            size * data.std() * np.random.default_rng(0).normal(size=loud[:count].shape)
        )
        found = quality_of(with_data(epochs, loud))
        assert found.pattern_kinds == ["cardiac"] * 2
        assert cosine(found.patterns.data[:, 0], scree.quality.patterns.data[:, 0]) > 0.99


def test_blinks_in_meg(meg):
    epochs, field = meg
    pattern = sum(field((x, 0.08, -0.005), (0, 0.3, 1)) for x in (-0.03, 0.03))
    data = epochs.get_data()
    data[::4] += 30 * pattern[:, None] * np.exp(-((np.arange(100) - 50) ** 2) / 100)
    quality = quality_of(with_data(epochs, data))
    assert quality.pattern_kinds == ["ocular"]
    assert cosine(quality.patterns.data[:, 0], pattern) > 0.99


def test_the_mains_are_flagged(forward):
    info = make_info(sfreq=200.0)
    rng, times = np.random.default_rng(0), np.arange(200) / 200
    data = rng.standard_normal((60, 56, 200))
    data += np.sin(2 * np.pi * 50 * times + rng.uniform(0, 2, (56, 1)))
    net = mne.EpochsArray(1e-6 * data, info).find_networks(
        forward, fmin=40, fmax=58, **QUICK
    )
    assert any("50 Hz, that of the mains" in caution for caution in net.cautions)
    assert any("fits no dipole" in caution for caution in net.cautions)


def test_measures_between_channels_keep_their_channels(truth):
    with pytest.raises(ValueError, match="clean changes the channels"):
        mcm.compute_cross_spectra(truth.epochs, clean="auto")
