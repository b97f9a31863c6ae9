"""Heads and measures that many tests use."""

from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import binom

CHANNELS = """Fp1 AF7 AF3 F1 F3 F5 F7 FC5 FC3 FC1 C1 C3 C5 T7 CP5 CP3 CP1 P1 P3 P5 P7 PO7
PO3 O1 Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8
CP6 CP4 CP2 P2 P4 P6 P8 PO8 O2""".split()
CENTER = np.array([0.0, 0.01, 0.04])


def make_info(names=CHANNELS, sfreq=100.0, montage="fsaverage_1005"):
    return mne.create_info(list(names), sfreq, "eeg").set_montage(montage)


@cache
def sphere_model(skull=0.004):
    return mne.make_sphere_model(CENTER, 0.095, sigmas=(0.33, 1.0, skull, 0.33))


def sphere_forward(info, step=15.0):
    """Make a forward solution on a grid of this step (mm) in a four-layer sphere."""
    src = mne.setup_volume_source_space(
        pos=step, sphere=(*CENTER, 0.08), exclude=15.0, mindist=0.0
    )
    return mne.make_forward_solution(info, None, src, sphere_model())


def point_forward(info, pos, sphere=None):
    """Make a forward solution at the given positions."""
    src = mne.setup_volume_source_space(
        pos={"rr": pos, "nn": np.tile([0.0, 0.0, 1.0], (len(pos), 1))}
    )
    return mne.make_forward_solution(info, None, src, sphere or sphere_model())


def other_head(info, rng):
    """Make a head that the analysis does not know.

    Its voxels lie on no grid, each electrode is 3 mm off, and its skull conducts twice as
    well.
    """
    moved = info.copy()
    for ch in moved["chs"]:
        direction = rng.standard_normal(3)
        ch["loc"][:3] += 0.003 * direction / np.linalg.norm(direction)
    pos = rng.uniform(-0.075, 0.075, (900, 3))
    pos = pos[(np.linalg.norm(pos, axis=1) < 0.075) & (pos[:, 2] > -0.01)]
    return point_forward(moved, CENTER + pos, sphere_model(0.008))


def links(net, truth):
    """Return the significant pairs, as sets of the true sources that they lie nearest."""
    if not len(net.sources):
        return set()
    nearest = np.linalg.norm(net.sources.pos[:, None] - truth.pos, axis=-1).argmin(axis=1)
    return {frozenset(nearest[list(pair)].tolist()) for pair in net.pairs}


def true_links(truth):
    return set(map(frozenset, truth.pairs))


def most_false_alarms(n_runs, alpha=0.05):
    """Return the count that a valid test exceeds once in a thousand times, if below 20%.

    Up to 30 runs it is not, and the limit is exceeded up to 4 times in a hundred.
    """
    assert n_runs >= 20, "Fewer runs cannot tell 5% from 20%."
    return min(binom.ppf(0.999, n_runs, alpha), (n_runs - 1) // 5)


def match(found, true):
    """Return the true source nearest to each found one, one to one, and the errors."""
    distance = np.linalg.norm(found[:, None] - true, axis=-1)
    rows, columns = linear_sum_assignment(distance)
    return columns, distance[rows, columns]


def lagged_noise(seed, n_epochs, n_channels, n_times=100):
    """Mix white noise with a delayed copy of itself."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((n_epochs, n_channels, n_times + 2))
    now, before = rng.standard_normal((2, n_channels, n_channels))
    extra = rng.standard_normal((n_epochs, n_channels, n_times))
    return now @ noise[..., 2:] + before @ noise[..., :-2] + extra


def as_epochs(data):
    """Wrap an array as depth electrodes at 100 Hz, which get no average reference."""
    return mne.EpochsArray(data, mne.create_info(data.shape[1], 100.0, "seeg"))


def assert_found(epochs, forward, truth, tolerance=0.0, **options):
    """Every step of the analysis names the true sources and pairs, within a distance."""
    net = epochs.find_networks(
        forward, fmin=10.6, fmax=11.4, n_resamples=19, n_bootstraps=0, rng=0, **options
    )
    assert len(net.sources) == len(truth.pos)
    assert links(net, truth) == true_links(truth)
    band = {"fmin": 10, "fmax": 12} | options
    sources = epochs.apply_sc_music(forward, len(truth.pos), **band)
    for found in (net.sources, sources):
        order, error = match(found.pos, truth.pos)
        assert error.max() <= tolerance + 1e-6
    partner = np.argsort(order)[order ^ 1]
    scores = epochs.apply_wedge_music(sources).get_data()[..., 0]
    assert scores.argmax(axis=1).tolist() == partner.tolist()
    peaks = epochs.apply_wedge_scan(forward, sources).data.argmax(axis=0)
    error = np.linalg.norm(forward["source_rr"][peaks] - truth.pos[order ^ 1], axis=1)
    assert error.max() <= tolerance + 1e-6
    spectrum = epochs.compute_gim(n_dims=6, **band)
    assert np.all(spectrum.gim > spectrum.bias + 2 * spectrum.std)
    signals = epochs.make_nulling_beamformer(forward, sources).apply(epochs).get_data()
    wave = np.exp(2j * np.pi * 11 * epochs.times) * np.hanning(len(epochs.times))
    recovered, original = (
        signals @ wave,
        truth.signals[epochs.selection][:, order] @ wave,
    )
    for first, second in zip(recovered.T, original.T, strict=True):
        assert abs(np.corrcoef(first, second)[0, 1]) > 0.9
    return net
