"""Put faults into real recordings, and count how often the checks deal with them.

Needs MNE_CONNECT_MUSIC_TEST_DATA. Each fault goes into the first 90 s of 18 people's
resting EEG, on channels that are drawn anew for each person.
"""

import os
from pathlib import Path

import numpy as np
from resting import end_to_end, read_rest, sampled_later

from common import print_table
from mne_connect_music.adapters.epochs.independence import make_units
from mne_connect_music.adapters.options import Options
from mne_connect_music.quality.spectra import corrected_spectra

from planting import SUBJECTS, TASKS, read_epochs, with_data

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
        epochs, rows = end_to_end(raw), rng.permutation(19)[:count]
        data = epochs.get_data()
        data[:, rows] = change(data[:, rows], pink(rng, data[:, rows].shape) * data.std())
        left_out = inspect(epochs, data, average).quality.left_out
        return set(left_out) == {raw.ch_names[k] for k in rows}

    return check


def bursts(raw, rng, average):
    epochs = end_to_end(raw)
    data = epochs.get_data()
    data[rng.permutation(len(data))[:3]] += 5e-3 * pink(rng, data[:3].shape)
    spectra = inspect(epochs, data, average)
    return make_units(spectra).count == len(data) and not spectra.quality.left_out


FAULTS = {
    "None: nothing is aligned or left out": nothing,
    "A ramp of 2 ms": late(0, 0.002),
    "Half the cap 30 ms late": late(9, 0.03),
    "One channel 40 ms late": late(1, 0.04),
    "One channel 8 ms late": late(1, 0.008),
    "Half the cap 2 ms late from 40 s on": joined(0.002),
    "Half the cap 30 ms late from 40 s on": joined(0.03),
    "Six loose electrodes": broken(6, lambda x, noise: x + 10 * noise),
    "Three with faint noise only": broken(3, lambda x, noise: noise / 20),
    "One with faint noise only": broken(1, lambda x, noise: noise / 20),
    "One with noise as loud as EEG": broken(1, lambda x, noise: noise),
    "Three bursts of 5 mV: all epochs count": bursts,
}


def fault_rows():
    people = [read_rest(DATA, k).crop(0, 90, False).resample(125) for k in range(0, 36, 2)]
    for name, check in FAULTS.items():
        counts = [
            sum(
                check(raw, np.random.default_rng(k), average)
                for k, raw in enumerate(people)
            )
            for average in (False, True)
        ]
        yield name, *(f"{count} of {len(people)}" for count in counts)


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
    print_table(["Fault", "Linked ears", "Then put on the average reference"], fault_rows())
    print_table(["Subject", "Rise over 64 channels", "Lag explained"], span_rows())
