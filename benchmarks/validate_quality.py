"""Put faults into real recordings, and count how often the checks deal with them.

Needs MNE_CONNECT_MUSIC_TEST_DATA. Each fault goes into 18 people's EEG, 90 s of rest and
58 s of arithmetic, on channels that are drawn anew for each person.
"""

import os
from pathlib import Path

import mne
import numpy as np
from resting import end_to_end, read_rest, sampled_later
from scipy.signal import butter, lfilter

from common import print_table
from mne_connect_music.adapters.epochs.independence import make_units
from mne_connect_music.adapters.options import Options
from mne_connect_music.quality.spectra import corrected_spectra

from planting import SUBJECTS, TASKS, read_epochs, read_run, with_data

DATA = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
CLOSE = 5e-4  # seconds, as the standard deviation over the channels


def inspect(epochs, data=None, average=False):
    epochs = epochs.copy() if data is None else with_data(epochs, data)
    if average:
        epochs.set_eeg_reference()
    return corrected_spectra(epochs, 8, 13, Options(align="auto", clean="auto"))


def pink(rng, shape):
    spectra = np.fft.rfft(rng.standard_normal(shape))
    noise = np.fft.irfft(spectra / np.arange(1, spectra.shape[-1] + 1) ** 0.5)
    return noise / noise.std()


def nothing(raw, rng, average):
    quality = inspect(end_to_end(raw), average=average).quality
    return not (quality.aligned or quality.left_out or quality.delays.parameters["suspect"])


def filtered(names):
    def check(raw, rng, average):
        odd = np.isin(raw.ch_names, names or rng.permutation(raw.ch_names)[:4])
        rows = [
            lfilter(*butter(1, cutoff, "high", fs=raw.info["sfreq"]), row)
            for cutoff, row in zip(np.where(odd, 1.6, 0.16), raw.get_data(), strict=True)
        ]
        epochs = end_to_end(mne.io.RawArray(rows, raw.info))
        found = inspect(epochs, average=average).quality.delays.highpass
        return found.any() and np.sum((found > 0) != odd) <= 1

    return check


def late(count, seconds):
    def check(raw, rng, average):
        delays = seconds * (rng.permutation(19) < count if count else np.linspace(0, 1, 19))
        quality = inspect(end_to_end(sampled_later(raw, delays)), average=average).quality
        kept = ~np.isin(raw.ch_names, list(quality.left_out))
        return np.std((quality.delays.delays * quality.aligned - delays)[kept]) < CLOSE

    return check


def joined(seconds):
    def check(raw, rng, average):
        delays, epochs = seconds * (np.arange(19) > 9), end_to_end(raw)
        data = epochs.get_data()
        data[20:] = end_to_end(sampled_later(raw, delays)).get_data()[20:]
        found = inspect(epochs, data, average).quality.delays
        own = [found.recordings[k] for k in found.recording_of]
        errors = [x.delays * x.detected - delays * (k >= 20) for k, x in enumerate(own)]
        return bool(own) and np.std(errors, axis=1).max() < CLOSE

    return check


def broken(count, change):
    def check(raw, rng, average):
        epochs, rows = end_to_end(raw), rng.permutation(len(raw.ch_names))[:count]
        data = epochs.get_data()
        data[:, rows] = change(data[:, rows], pink(rng, data[:, rows].shape) * data.std())
        left_out = set(inspect(epochs, data, average).quality.left_out)
        faulty = {raw.ch_names[k] for k in rows}
        return left_out == faulty or (
            faulty
            < left_out
            <= faulty | set(inspect(epochs, None, average).quality.left_out)
        )

    return check


def bursts(raw, rng, average):
    epochs = end_to_end(raw)
    data = epochs.get_data()
    data[rng.permutation(len(data))[:3]] += 5e-3 * pink(rng, data[:3].shape)
    spectra = inspect(epochs, data, average)
    own = inspect(epochs, None, average).quality.left_out
    return make_units(spectra).count == len(data) and spectra.quality.left_out == own


def first_half(x, noise):
    return x * (np.arange(len(x)) < len(x) / 2)[:, None, None]


def hum(x, noise):
    """Give 50 Hz, as the epochs last 2 s."""
    return 0 * x + 3e-4 * np.sin(200 * np.pi / x.shape[-1] * np.arange(x.shape[-1]))


FAULTS = {
    "None: nothing is aligned or left out": nothing,
    "A ramp of 2 ms": late(0, 0.002),
    "Half the cap 30 ms late": late(9, 0.03),
    "One channel 40 ms late": late(1, 0.04),
    "One channel 8 ms late": late(1, 0.008),
    "Half the cap 2 ms late from 40 s on": joined(0.002),
    "Half the cap 30 ms late from 40 s on": joined(0.03),
    "High-pass of 1.6 Hz on four channels": filtered(None),
    "The same on Fp1, Fp2, F7 and F8": filtered(["Fp1", "Fp2", "F7", "F8"]),
    "Six loose electrodes": broken(6, lambda x, noise: x + 10 * noise),
    "Three with faint noise only": broken(3, lambda x, noise: noise / 20),
    "One with faint noise only": broken(1, lambda x, noise: noise / 20),
    "One with noise as loud as EEG": broken(1, lambda x, noise: noise),
    "One with mains hum only": broken(1, hum),
    "One flat from halfway on": broken(1, first_half),
    "Three bursts of 5 mV: all epochs count": bursts,
}


def tally(check, recordings):
    counts = [
        sum(
            check(raw, np.random.default_rng(k), average)
            for k, raw in enumerate(recordings)
        )
        for average in (False, True)
    ]
    return "{}, {}".format(*counts)


def fault_rows():
    parts = [[read_rest(DATA, k, part) for k in range(0, 36, 2)] for part in (1, 2)]
    for raw in sum(parts, []):
        raw.crop(0, min(90, raw.times[-1]), False).resample(125)
    dense = [read_run(DATA, k, run).crop(0, 60) for k in SUBJECTS for run in (3, 8)]
    for name, check in FAULTS.items():
        # The motor imagery set has delays and faulty channels of its own.
        on_64 = tally(check, dense) if name.startswith(("One with", "One flat")) else ""
        yield name, *(tally(check, people) for people in parts), on_64


def span_rows():
    for subject in SUBJECTS:
        found = [
            inspect(read_epochs(DATA, subject, (run,))).quality.delays for run in TASKS
        ]
        slopes = [64e3 * np.polyfit(range(60), own.delays[:60], 1)[0] for own in found]
        shares = [own.explained for own in found]
        yield (
            subject,
            f"{min(slopes):.1f}-{max(slopes):.1f} ms",
            f"{min(shares):.0%}-{max(shares):.0%}",
        )


if __name__ == "__main__":
    print_table(
        ["Fault", "Rest, of 18", "Arithmetic, of 18", "64 channels, of 8"], fault_rows()
    )
    print_table(["Subject", "Rise over 64 channels", "Lag explained"], span_rows())
