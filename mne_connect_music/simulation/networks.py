"""Coupled autoregressive sources in brain noise (Ewald 2014, 4.1)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._checks import Seed, check_count, check_memory, check_range, make_seed
from .._docs import fill_doc
from ..adapters.sensors.space import pick_info
from ..core.graphs import connected_sets
from ..core.linalg import Array, principal_axes
from .dipoles import check_pairs, drivers_first, place_dipoles

_SFREQ, _PEAK = 100.0, 11.0  # the rate at which the model peaks at this frequency
_WARM_UP = 500  # samples, after which the filters have forgotten their start


class SimulatedNetworks(NamedTuple):
    """Simulated epochs, and the truth behind them.

    Attributes
    ----------
    epochs : instance of Epochs
        The data.
    pos : array, shape (n_sources, 3)
        The sources, in head coordinates.
    ori : array, shape (n_sources, 3)
        Their unit orientations.
    pairs : list of tuple
        Each coupled pair, as (driver, receiver).
    signals : array, shape (n_epochs, n_sources, n_times)
        The dipole moments, in ampere-metres.
    """

    epochs: mne.BaseEpochs
    pos: Array
    ori: Array
    pairs: list[tuple[int, int]]
    signals: Array

    @property
    def networks(self) -> list[list[int]]:
        """The sources of each network, which are the connected sets of ``pairs``.

        Any two of them share a rhythm, so a link between any two is a right one.
        """
        return connected_sets(self.pairs)


@fill_doc
def simulate_networks(
    info: mne.Info,
    forward: mne.Forward,
    pos: int | ArrayLike = 4,
    *,
    ori: ArrayLike | None = None,
    pairs: Sequence[tuple[int, int]] | None = None,
    n_epochs: int = 300,
    duration: float = 1.0,
    snr: float = 10**0.5,
    shared_envelope: bool = False,
    rng: Seed = None,
) -> SimulatedNetworks:
    """Simulate sources that interact at 11 Hz, in white noise from every voxel.

    The sources follow the autoregressive model of Ewald (2014, section 4.1) at 100 Hz,
    and are resampled to the rate of ``info``. Each has a moment of 10 nAm (rms).

    Parameters
    ----------
    info : instance of Info
        The sensors and the sampling rate.
    forward : instance of Forward
        The head that produces the data.
    pos : int | array, shape (n_sources, 3)
        The positions in head coordinates, each moved to its nearest voxel. A number
        draws that many among the stronger half of the voxels, at least 4 cm apart.
    ori : array, shape (n_sources, 3) | None
        The orientations. ``None`` draws them among those that the sensors can see. A
        forward solution with fixed orientations keeps its own.
    pairs : list of tuple | None
        The (driver, receiver) pairs. ``None`` couples 0 to 1, 2 to 3 and so on. A last,
        odd source then repeats source 0 with a delay of 20 ms and added noise, as in
        section 4.4.3. An empty list leaves all sources independent.
    n_epochs : int
        The number of epochs.
    duration : float
        The length of each epoch in seconds.
    snr : float
        The ratio of the sources' amplitude to the noise's at 11 Hz, each at its
        strongest channel. Noise-free data have ``np.inf``.
    shared_envelope : bool
        Whether all sources' amplitudes rise and fall together between epochs.
    {rng}

    Returns
    -------
    simulation : instance of SimulatedNetworks
        The epochs, and the true positions, orientations, pairs and signals.

    Examples
    --------
    >>> truth = simulate_networks(info, forward, 4, rng=0)
    >>> net = truth.epochs.find_networks(forward, n_resamples=99, rng=0)
    """
    generator = np.random.default_rng(make_seed(rng))
    n_epochs = check_count("n_epochs", n_epochs)
    snr = check_range("snr", snr, 1e-6)
    sfreq = check_range("info['sfreq']", info["sfreq"], 30)
    n_times = round(check_range("duration", duration, 0.05) * sfreq)
    check_memory(32.0 * n_epochs * n_times * info["nchan"], "The epochs", "Lower n_epochs.")
    names = [name for name in info["ch_names"] if name in forward["sol"]["row_names"]]
    if not names:
        raise ValueError(
            "The forward solution has none of the info's channels. Make it from that info."
        )
    info = pick_info(info, names)
    dipoles = place_dipoles(info, forward, pos, ori, generator)
    unit = dipoles.unit

    n_samples = n_epochs * n_times
    length = int(np.ceil(n_samples * _SFREQ / sfreq)) + 2
    series, coupled = _make_series(len(dipoles.pos), pairs, length, generator)
    if sfreq != _SFREQ:
        series = mne.filter.resample(series, sfreq, _SFREQ, verbose="error")
    series = series[:, :n_samples] / series.std(axis=1, keepdims=True)
    signals = 1e-8 * series.reshape(-1, n_epochs, n_times).swapaxes(0, 1)
    if shared_envelope:
        signals = signals * generator.lognormal(0, 0.5, (n_epochs, 1, 1))
    data = dipoles.fields / unit[:, None] @ signals
    if np.isfinite(snr):
        flat = dipoles.gain.reshape(len(names), -1)
        values, vectors = principal_axes(flat @ flat.T)
        white = generator.standard_normal((n_epochs, len(values), n_times))
        noise = (vectors * np.sqrt(values)) @ white
        noise *= _amplitude(data, sfreq) / _amplitude(noise, sfreq) / snr
        data += noise
    data *= unit[:, None]
    events = np.zeros((n_epochs, 3), int)
    events[:, 0], events[:, 2] = n_times * np.arange(n_epochs), 1
    return SimulatedNetworks(
        mne.EpochsArray(data, info, events, verbose="error"),
        dipoles.pos,
        dipoles.ori,
        coupled,
        signals,
    )


def _make_series(
    n_sources: int,
    pairs: Sequence[tuple[int, int]] | None,
    length: int,
    generator: np.random.Generator,
) -> tuple[Array, list[tuple[int, int]]]:
    """Run the autoregressive model at 100 Hz."""
    echo = pairs is None and n_sources % 2 == 1 and n_sources > 1
    if pairs is None:
        pairs = [(k, k + 1) for k in range(0, n_sources - 1, 2)]
    pairs = check_pairs(pairs, n_sources)
    innovations = generator.standard_normal((n_sources, length + _WARM_UP))
    series = lfilter([1], [1, -0.45, 0, 0, 0.65], innovations)
    for driver, receiver in (pairs[k] for k in drivers_first(pairs)):
        drive = np.roll(series[driver], 2) + innovations[receiver]
        series[receiver] = lfilter([1], [1, -0.45, 0.9], drive)
    if echo:
        series[-1] = np.roll(series[0], 2) + series[0].std() / 0.9 * innovations[-1]
        pairs = [*pairs, (0, n_sources - 1)]
    return series[:, _WARM_UP:], [(int(i), int(j)) for i, j in pairs]


def _amplitude(data: Array, sfreq: float) -> float:
    """Return the rms amplitude at the peak frequency in the strongest channel."""
    n_times = data.shape[-1]
    wave = np.hanning(n_times) * np.exp(2j * np.pi * _PEAK / sfreq * np.arange(n_times))
    power = (data @ wave.real) ** 2 + (data @ wave.imag) ** 2
    return float(np.sqrt(power.mean(axis=0).max()))
