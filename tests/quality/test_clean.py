"""A true interaction with little background is no fault of the recording."""

from functools import cache

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.adapters.options import Options
from mne_connect_music.quality import timing
from mne_connect_music.quality.channels import find_faulty_channels
from mne_connect_music.quality.inspection import inspect_epochs
from mne_connect_music.quality.segments import cut_segments

from planting import read_run

HEADSET = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()


@cache
def head():
    info = mne.create_info(HEADSET, 128.0, "eeg").set_montage("fsaverage_1005")
    return info, mcm.make_template_forward(info, spacing=0.03)["sol"]["data"]


def interaction(band, seed):
    """Give two sources, 20 ms apart, that are five times as large as all the others."""
    (info, gain), rng = head(), np.random.default_rng(seed)
    freqs = np.fft.rfftfreq(128 * 40, 1 / 128)

    def field(spectra):
        waves = np.fft.irfft(spectra / np.maximum(freqs, 1) ** 0.5)
        data = gain[:, rng.choice(gain.shape[1], len(spectra))] @ waves
        return 1e-5 * data / data.std()

    first, own, *others = rng.standard_normal((32, len(freqs), 2)) @ [1, 1j]
    second = 0.9 * first * np.exp(-2j * np.pi * freqs * 0.02) + 0.4 * own
    data = field(np.array([first, second]) * ((freqs >= band[0]) & (freqs <= band[1])))
    data += 0.2 * field(np.array(others)) + 5e-7 * rng.standard_normal(data.shape)
    return mne.EpochsArray(data.reshape(len(data), -1, 256).swapaxes(0, 1), info)


def inspect(band, seed):
    epochs = interaction(band, seed)
    return inspect_epochs(
        [epochs], epochs.info, HEADSET, Options(align="auto", clean="auto")
    )


@pytest.mark.parametrize("band", [(4, 7), (2, 7)])
def test_a_loud_slow_rhythm_is_left_as_it_is(band):
    assert not [note for seed in range(8) for note in inspect(band, seed).notes]


def test_a_loud_wide_band_costs_no_channel():
    found = [inspect((1, 60), seed) for seed in range(12)]
    assert not any(quality.left_out or quality.aligned for quality in found)


@pytest.mark.parametrize("seed", [10, 44, 47])
def test_theta_that_parts_the_channels_in_two_is_no_high_pass(seed):
    """Of 150 seeds, 13 do. For the last two, only the fast bands tell."""
    assert not inspect((4, 7), seed).notes


def test_the_lowest_band_tells_theta_from_a_high_pass(monkeypatch):
    monkeypatch.setattr(timing, "has_many_sources", lambda reals: True)
    assert not inspect((4, 7), 10).notes


def test_an_electrode_without_neighbours_is_not_dead(test_data):
    raw = read_run(test_data, 2, 11).crop(0, 60)
    segments, rng = cut_segments(raw, raw.info, raw.ch_names), np.random.default_rng(0)
    for _ in range(30):
        names = rng.permutation(raw.ch_names)[:14].tolist()
        assert "dead" not in find_faulty_channels(segments.pick(names)).values()
