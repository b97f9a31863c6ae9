"""Real EEG with a known truth: links that are added to it, or all lags destroyed.

The sources are cortical patches of another head, so the template is a wrong model of
them. Nothing here uses the package's own generator or its alignment.
"""

from functools import cache

import mne
import numpy as np

SUBJECTS = (1, 2, 5, 79)
TASKS = (3, 4, 7, 8, 11, 12)
RESTING = range(0, 36, 2)
CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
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


@cache
def read_rest(folder, person):
    """Cut a resting file of the mental arithmetic set into 2 s, without its padding."""
    raw = mne.io.read_raw(folder / f"data/eegmat/Subject{person:02d}_1.edf", preload=True)
    old = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    raw.rename_channels(lambda name: old.get(name[4:], name[4:])).pick(CLINICAL)
    raw.set_montage("fsaverage_1005").crop(0, raw.times[-1] - 2)
    return mne.make_fixed_length_epochs(raw, 2.0, preload=True)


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


class Rhythms:
    """Random series as long as ``data``, with an alpha rhythm's spectrum."""

    def __init__(self, data, rng):
        self.shape, self.rng = data.shape, rng
        self.length = data.shape[0] * data.shape[2]
        self.freqs = np.fft.rfftfreq(self.length, 1 / 160)

    def noise(self, spectrum):
        series = np.fft.irfft(spectrum * np.fft.rfft(self.rng.standard_normal(self.length)))
        return series / series.std()

    def driver(self):
        """Return a series, its amplitude spectrum and its envelope."""
        spectrum = 1 / np.sqrt(1 + (self.freqs - self.rng.uniform(9.5, 11.5)) ** 4)
        return self.noise(spectrum), spectrum, np.exp(0.35 * self.noise(self.freqs < 0.2))

    def follower(self, driver, share, lag):
        series, spectrum, envelope = driver
        late = np.fft.irfft(np.fft.rfft(series) * np.exp(-2j * np.pi * self.freqs * lag))
        own = np.sqrt(1 - share**2) * self.noise(spectrum)
        return share * late + own, spectrum, envelope

    def at_sensors(self, topographies, rhythms):
        series = np.array([series * envelope for series, _, envelope in rhythms])
        added = topographies.T @ (series / series.std(axis=1, keepdims=True))
        return added.reshape(64, self.shape[0], -1).swapaxes(0, 1)


def make_sources(
    folder, data, delays, pairs, snr, rng, apart=50, shares=(0.6, 0.85), lags=(0.01, 0.035)
):
    """Return the EEG of coupled patches, to be added to ``data``, and their MNI places.

    ``pairs`` are (driver, follower). A follower may drive a later pair, as in a chain.
    """
    patches = dict(np.load(folder / "reference/patches.npz"))
    chosen, mni = [], patches["mni"]
    for k in rng.permutation(len(mni)):
        if np.all(np.linalg.norm(mni[k] - mni[chosen], axis=1) >= apart):
            chosen.append(k)
    chosen = chosen[: max(map(max, pairs), default=0) + 1]
    make, followers = Rhythms(data, rng), [second for _, second in pairs]
    rhythms = {k: make.driver() for k, _ in pairs or [(0, 0)] if k not in followers}
    for first, second in pairs:
        share, lag = rng.uniform(*shares), rng.uniform(*lags)
        rhythms[second] = make.follower(rhythms[first], share, lag)
    added = make.at_sensors(
        patches["topographies"][chosen], map(rhythms.get, sorted(rhythms))
    )
    return delay(added * snr * alpha_amplitude(data), delays), mni[chosen] / 1e3


def make_wave(folder, data, delays, snr, rng):
    """Do so for a rhythm that crosses all patches within 3 cm of one, at 2 m/s."""
    patches = dict(np.load(folder / "reference/patches.npz"))
    mni = patches["mni"] / 1e3
    near = np.linalg.norm(mni[:, None] - mni, axis=-1) <= 0.03
    inside = near[rng.choice(np.flatnonzero(near.sum(axis=1) >= 5))]
    offsets = mni[inside] - mni[inside].mean(axis=0)
    along = offsets @ np.linalg.svd(offsets)[2][0]
    make = Rhythms(data, rng)
    driver = make.driver()
    rhythms = [make.follower(driver, 0.85, metres / 2) for metres in along]
    added = make.at_sensors(patches["topographies"][inside], rhythms)
    added *= snr * alpha_amplitude(data) / added.std(axis=(0, 2)).max()
    return delay(added, delays), mni[inside]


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


def score_networks(links, mni, pairs):
    """Count the sources that a right link reaches, and the wrong links longer than 3 cm.

    A link is right if its ends are within 3 cm of two sources of one network.
    """
    network = np.arange(len(mni))
    for first, second in pairs:
        network[second] = network[first]
    within = np.argwhere(np.triu(network[:, None] == network, 1))
    right = (distances(links, mni[within]) <= FOUND).any(axis=0)
    return len(np.unique(within[right])), score(links, mni[within])[1]


def count_leaving(links, wave):
    """Count the links with an end that is over 3 cm from every patch of a wave."""
    away = np.linalg.norm(np.reshape(links, (-1, 2, 1, 3)) - wave, axis=-1).min(axis=-1)
    return int(np.sum(away.max(axis=1) > FOUND))
