"""Stretches of real EEG as subjects, with a link whose strength and timing are known.

The link joins cortical patches of another head, which the template models wrongly. The
recordings are aligned once, unless the amplifier's delays are asked for.
"""

from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np

from planting import alpha_amplitude, delay, read_epochs, read_run

DELAYS = np.arange(64) / 64 / 160  # of this amplifier
TIMES = np.arange(480) / 160 - 1
WINDOW = ((TIMES >= 0.5) & (TIMES < 1)).astype(float)


@dataclass(frozen=True)
class Link:
    fields: np.ndarray
    mni: np.ndarray
    freq: float
    lag: float
    aligned: bool

    def add(self, data, rng, *, snr=1.0, coupling=0.7, size=None):
        """Add the link to the data. ``snr`` and ``coupling`` can vary over the epoch."""
        n_epochs, _, n_times = data.shape
        freqs = np.fft.rfftfreq(n_epochs * n_times, 1 / 160)
        white = np.fft.rfft(rng.standard_normal((3, n_epochs * n_times)))
        driver, own = white[:2] / np.sqrt(1 + (freqs - self.freq) ** 4)
        late = driver * np.exp(-2j * np.pi * freqs * self.lag)
        series = np.fft.irfft([driver, late, own, white[2] * (freqs < 0.2)])
        series /= series.std(axis=1, keepdims=True)
        driver, late, own, slow = series.reshape(4, n_epochs, n_times)
        follower = coupling * late + np.sqrt(1 - coupling**2) * own
        signals = (
            np.stack([driver, follower], axis=1) * np.exp(0.35 * slow - 0.35**2)[:, None]
        )
        return data + self._eeg(snr * signals, size or alpha_amplitude(data[::4]))

    def evoke(self, data, rng, snr=3.0):
        """Add a burst at 0.75 s with the link's lag. Its size and latency vary."""
        sizes = np.exp(0.4 * rng.standard_normal((len(data), 1, 1)))
        jitter = 0.008 * rng.standard_normal((len(data), 1, 1))
        times = TIMES - 0.75 - jitter - np.array([[0], [self.lag]])
        burst = np.exp(-0.5 * (times / 0.12) ** 2) * np.cos(2 * np.pi * self.freq * times)
        return data + self._eeg(snr * sizes * burst, alpha_amplitude(data[::4]))

    def _eeg(self, signals, size):
        eeg = size * self.fields @ signals
        return eeg if self.aligned else delay(eeg, DELAYS)


def draw_links(folder, count, rng, aligned=True):
    """Draw links whose ends all lie 5 cm apart."""
    patches = dict(np.load(folder / "reference/patches.npz"))
    mni, chosen = patches["mni"] / 1e3, []
    for k in rng.permutation(len(mni)):
        if np.all(np.linalg.norm(mni[chosen] - mni[k], axis=1) >= 0.05):
            chosen.append(k)
    return [
        Link(
            patches["topographies"][pair].T,
            mni[pair],
            rng.uniform(9.5, 11.5),
            rng.uniform(0.01, 0.035),
            aligned,
        )
        for pair in np.reshape(chosen[: 2 * count], (count, 2))
    ]


@cache
def recording(folder, subject, aligned=True):
    data = read_epochs(folder, subject).get_data(copy=False)[:300]
    return delay(data, -DELAYS) if aligned else data


def stretches(folder, subject, n_epochs=60, aligned=True):
    """Cut ten minutes of a subject into separate stretches of epochs of 2 s."""
    return recording(folder, subject, aligned).reshape(-1, n_epochs, 64, 320)


def trials(folder, subject, n_epochs, rng):
    """Cut epochs of 3 s from a random place, around events that mean nothing."""
    start = rng.integers(300 - 3 * n_epochs // 2)
    whole = np.hstack(recording(folder, subject)[start:][: 3 * n_epochs // 2])
    return whole.reshape(64, n_epochs, 480).swapaxes(0, 1)


def as_epochs(folder, data):
    tmin = TIMES[0] * (data.shape[-1] == len(TIMES))
    return mne.EpochsArray(data, read_epochs(folder, 1).info, tmin=tmin)


def with_sensor_noise(data, rng):
    """Add white noise that has the recording's power in 8-13 Hz."""
    return data + np.sqrt(80 / 5) * alpha_amplitude(data) * rng.standard_normal(data.shape)


EVENTS = {
    "sources on": lambda link, data, rng: link.add(data, rng, snr=WINDOW),
    "coupling on": lambda link, data, rng: link.add(data, rng, coupling=0.7 * WINDOW),
    "steady link": lambda link, data, rng: link.add(data, rng),
    "louder, uncoupled": lambda link, data, rng: link.add(
        data, rng, snr=1 + 2 * WINDOW, coupling=0.0
    ),
    "all louder": lambda link, data, rng: _louder(link.add(data, rng)),
    "more noise": lambda link, data, rng: link.add(
        link.add(data, rng), rng, snr=2 * WINDOW, coupling=0.0
    ),
    "evoked": lambda link, data, rng: link.evoke(data, rng),
    "evoked, over a steady link": lambda link, data, rng: link.add(
        link.evoke(data, rng), rng
    ),
    "evoked against a steady link": lambda link, data, rng: link.add(
        replace(link, lag=-link.lag).evoke(data, rng), rng
    ),
}
# The second of two conditions, whose first is ``link.add(data, rng)``.
SECONDS = {
    "a coupling of 0.3": lambda link, other, data, rng: link.add(data, rng, coupling=0.3),
    "half as loud": lambda link, other, data, rng: link.add(data, rng, snr=0.5),
    "the same": lambda link, other, data, rng: link.add(data, rng),
    "twice the gain": lambda link, other, data, rng: 2 * link.add(data, rng),
    "a loud rhythm elsewhere": lambda link, other, data, rng: link.add(
        other.add(data, rng, snr=5.0, coupling=0.0), rng, size=alpha_amplitude(data[::4])
    ),
    "a rhythm at the ends": lambda link, other, data, rng: link.add(
        link.add(data, rng), rng, coupling=0.0
    ),
}
STARS = [(driver, driver + k) for driver in (0, 4, 8) for k in (1, 2, 3)]
ACROSS = [(1, 5), (2, 9), (6, 10), (0, 4), (4, 8), (3, 11)]  # uncoupled


def two_conditions(folder, first, second):
    """Let two sets of epochs take turns, as the events a and b."""
    epochs = as_epochs(folder, np.stack([first, second], 1).reshape(-1, *first.shape[1:]))
    epochs.events[1::2, 2], epochs.event_id = 2, {"a": 1, "b": 2}
    return epochs


def read_hands(folder, subject, runs):
    """Cut the cues for the left and the right hand, from 0.5 to 3.5 s."""
    raw = mne.concatenate_raws([read_run(folder, subject, run) for run in runs])
    events = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})[0]
    names = {"left": 1, "right": 2}
    return mne.Epochs(raw, events, names, 0.5, 3.5, baseline=None, preload=True)


def _louder(data):
    """Double the amplitude in the window, and leave the slow drifts as they are."""
    slow = np.fft.irfft(np.fft.rfft(data) * (np.fft.rfftfreq(len(TIMES), 1 / 160) < 4))
    return data + WINDOW * (data - slow)
