"""Real EEG with a known truth: links that are added to it, or all lags destroyed.

The sources are cortical patches of another head, so the template is a wrong model of
them. Nothing here uses the package's own generator or its alignment.
"""

from functools import cache

import mne
import numpy as np

SUBJECTS = (1, 2, 5, 79)
TASKS = (3, 4, 7, 8, 11, 12)
FOUND = 0.03  # metres, at both ends


def read_run(folder, subject, run):
    name = f"S{subject:03d}/S{subject:03d}R{run:02d}.edf"
    path = folder / "data/MNE-eegbci-data/files/eegmmidb/1.0.0" / name
    raw = mne.io.read_raw(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("fsaverage_1005")


@cache
def read_epochs(folder, subject, runs=TASKS):
    """Cut runs into epochs of 2 s, without the zeros that the files end in."""
    parts = []
    for run in runs:
        raw = read_run(folder, subject, run)
        data = raw.get_data()
        count = (np.flatnonzero(data.any(axis=0))[-1] + 1) // 320
        parts.append(data[:, : 320 * count].reshape(64, count, 320).swapaxes(0, 1))
    return mne.EpochsArray(np.concatenate(parts), raw.info)


def with_data(epochs, data):
    return mne.EpochsArray(data, epochs.info)


def delay(data, delays, sfreq=160.0):
    """Sample each channel of (..., n_channels, n_times) data so many seconds later."""
    width = [(0, 0)] * (data.ndim - 1) + [(32, 32)]
    padded = np.pad(data, width, "reflect", reflect_type="odd")
    padded = np.concatenate([padded, padded[..., ::-1]], axis=-1)
    turn = np.exp(
        2j * np.pi * np.fft.rfftfreq(padded.shape[-1], 1 / sfreq) * delays[:, None]
    )
    return np.fft.irfft(np.fft.rfft(padded) * turn)[..., 32 : 32 + data.shape[-1]]


def without_lags(data, delays, rng):
    """Align, reverse a random half of the epochs in time, and put the delays back."""
    aligned = delay(data, -delays)
    reverse = rng.permutation(len(data)) % 2 == 1
    aligned[reverse] = aligned[reverse, :, ::-1]
    return delay(aligned, delays)


def alpha_amplitude(data):
    """Return the typical standard deviation in 8-13 Hz, on the average reference."""
    spectrum = np.fft.rfft(data - data.mean(axis=1, keepdims=True))
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / 160)
    band = np.fft.irfft(spectrum * ((freqs >= 8) & (freqs <= 13)))
    return np.median(np.median(band.std(axis=-1), axis=0))


def make_sources(folder, data, delays, pairs, snr, rng):
    """Return the EEG of coupled patches, to be added to ``data``, and their MNI places."""
    patches = np.load(folder / "reference/patches.npz")
    chosen = []
    for k in rng.permutation(len(patches["mni"])):
        if all(np.linalg.norm(patches["mni"][k] - patches["mni"][j]) >= 50 for j in chosen):
            chosen.append(k)
    chosen = chosen[: max(map(max, pairs), default=0) + 1]
    n_epochs, _, n_times = data.shape
    freqs = np.fft.rfftfreq(n_epochs * n_times, 1 / 160)

    def noise(shape):
        series = np.fft.irfft(shape * np.fft.rfft(rng.standard_normal(n_epochs * n_times)))
        return series / series.std()

    def rhythm():
        shape = 1 / np.sqrt(1 + (freqs - rng.uniform(9.5, 11.5)) ** 4)
        return noise(shape), shape, np.exp(0.35 * noise(freqs < 0.2))

    drivers = {first: rhythm() for first, _ in pairs or [(0, 0)]}
    signals = {k: series * envelope for k, (series, _, envelope) in drivers.items()}
    for first, second in pairs:
        (series, shape, envelope), share = drivers[first], rng.uniform(0.6, 0.85)
        late = np.fft.rfft(series) * np.exp(-2j * np.pi * freqs * rng.uniform(0.01, 0.035))
        own = np.sqrt(1 - share**2) * noise(shape)
        signals[second] = (share * np.fft.irfft(late) + own) * envelope
    series = np.array([signals[k] / signals[k].std() for k in range(len(chosen))])
    added = patches["topographies"][chosen].T @ series * snr * alpha_amplitude(data)
    added = added.reshape(64, n_epochs, n_times).swapaxes(0, 1)
    return delay(added, delays), patches["mni"][chosen] / 1e3


def spoil(data, rng):
    """Add three bursts of movement, and loosen one electrode. Return that one too."""
    data, size = data.copy(), alpha_amplitude(data)
    for epoch in rng.choice(len(data), 3, replace=False):
        series = np.cumsum(rng.standard_normal((4, data.shape[-1])), axis=1)
        burst = rng.standard_normal((64, 4)) @ series * np.hanning(data.shape[-1])
        data[epoch] += 40 * size * burst / alpha_amplitude(burst[None])
    loose = rng.integers(64)
    data[:, loose] += 30 * size * rng.standard_normal(data[:, loose].shape)
    return data, loose


def distances(first, second):
    """Return the distance at the worse end between each two of (n, 2, 3) links."""
    first, second = np.reshape(first, (-1, 1, 2, 3)), np.reshape(second, (1, -1, 2, 3))
    both = [np.linalg.norm(first - ends, axis=-1) for ends in (second, second[:, :, ::-1])]
    return np.min(np.max(both, axis=-1), axis=0)


def score(links, truth):
    """Count the true links that were found, and the other links longer than 3 cm."""
    links = np.reshape(links, (-1, 2, 3))
    right = distances(links, truth) <= FOUND
    long = np.linalg.norm(links[:, 0] - links[:, 1], axis=1) > FOUND
    return int(right.any(axis=0).sum()), int(np.sum(long & ~right.any(axis=1)))
