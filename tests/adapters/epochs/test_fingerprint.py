from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.adapters.epochs.fingerprint import make_fingerprint


def cut(raw, start, stop, duration=2.0):
    return mne.make_fixed_length_epochs(raw.copy().crop(start, stop), duration, True)


@pytest.fixture(scope="module")
def recorded(read_eegbci):
    raw = read_eegbci(2)  # eyes closed, so one rhythm dominates
    return raw, make_fingerprint(cut(raw, 0, 30), raw.ch_names, 10.0)


CHANGES = {
    "the same": lambda raw: cut(raw, 0, 30),
    "one epoch": lambda raw: cut(raw, 0, 30)[7],
    "cut elsewhere": lambda raw: cut(raw, 25.03, 60, 3.0),
    "short epochs": lambda raw: cut(raw, 0, 30, 0.7),
    "another reference": lambda raw: cut(raw, 0, 30).set_eeg_reference(["Cz"]),
    "filtered": lambda raw: cut(raw.copy().filter(8, 13), 0, 30),
    "resampled": lambda raw: cut(raw, 0, 30).resample(100),
    "fewer channels": lambda raw: cut(raw, 0, 30).drop_channels(raw.ch_names[:8]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_samples_are_known_again(recorded, change):
    raw, fingerprint = recorded
    assert fingerprint.matches(CHANGES[change](raw)) is True


@pytest.mark.parametrize("duration", [0.5, 2.0, 25.0])
def test_the_next_stretch_is_new(recorded, duration):
    raw, fingerprint = recorded
    assert fingerprint.matches(cut(raw, 30, 60, duration)) is False


def test_the_same_sources_in_new_epochs_are_new(truth, info, forward):
    fingerprint = make_fingerprint(truth.epochs, info.ch_names, 11.0)
    again = mcm.simulation.simulate_networks(
        info, forward, truth.pos, ori=truth.ori, snr=100, n_epochs=200, rng=1
    )
    assert fingerprint.matches(again.epochs) is False
    assert fingerprint.matches(truth.epochs.copy().pick(info.ch_names[:3])) is None


@pytest.mark.parametrize("duration", [1.0, 2.0, 10.0])
def test_any_small_part_is_known_again(recorded, duration):
    raw = recorded[0]
    fingerprint = make_fingerprint(cut(raw, 0, 30, duration), raw.ch_names, 10.0)
    for start in (0.53, 7.21, 13.5, 18.88, 29.2):  # the last one is new in part
        assert fingerprint.matches(cut(raw, start, start + 1.1, 1.0)) is True


def test_every_one_of_many_epochs_is_known_in_both_sets(info):
    data = 1e-5 * np.random.default_rng(0).standard_normal((400, info["nchan"], 150))
    parts = [mne.EpochsArray(x, info) for x in (data[:300, :, :100], data[300:390])]
    fingerprint = make_fingerprint(parts, info.ch_names, 10.0)
    assert all(fingerprint.matches(parts[0][k]) for k in range(101, 106))
    assert fingerprint.matches(parts[1][89].crop(0.9)) is True
    new = mne.EpochsArray(data[390:], info)
    assert fingerprint.matches(new) is False
    assert replace(fingerprint, complete=False).matches(new) is None  # as in older files
