"""Resting EEG from a synchronous amplifier, and faults to put into it."""

import mne
import numpy as np

from mne_connect_music.io.montages import place_electrodes


def read_rest(folder, subject, part=1):
    """Read 19 channels at 500 Hz, without the padding. Part 2 is mental arithmetic."""
    path = folder / f"data/eegmat/Subject{subject:02d}_{part}.edf"
    raw = mne.io.read_raw(path, exclude=["EEG A2-A1", "ECG ECG"], preload=True)
    place_electrodes(raw)
    return raw.crop(0, raw.times[-1] - 2)


def end_to_end(raw):
    return mne.make_fixed_length_epochs(raw, 2.0, preload=True)


def sampled_later(raw, delays):
    freqs = np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"])
    spectra = np.fft.rfft(raw.get_data()) * np.exp(2j * np.pi * freqs * delays[:, None])
    return mne.io.RawArray(np.fft.irfft(spectra, raw.n_times), raw.info)
