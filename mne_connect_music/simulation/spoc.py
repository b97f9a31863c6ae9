"""One source whose power is the target, among many others (Dähne et al. 2014, B)."""

from __future__ import annotations

from typing import NamedTuple

import mne
import numpy as np
from scipy import fft

from .._checks import Seed, check_count, check_memory, check_range, make_seed
from .._docs import fill_doc
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.space import pick_info
from ..core.linalg import Array

_BAND = (8.0, 12.0)
_MODULATION = 0.5  # Hz: the fastest change of a source's amplitude
_MOMENT = 1e-8  # A m


class SimulatedSPoC(NamedTuple):
    """Simulated epochs, and the truth behind them.

    Attributes
    ----------
    epochs : instance of Epochs
        The data, with the target in the metadata column ``'target'``.
    target : array, shape (n_epochs,)
        The power of the target source in each epoch, scaled to a mean of 1.
    pattern : array, shape (n_channels,)
        The field of that source.
    pos : array, shape (3,)
        Its position, in head coordinates.
    """

    epochs: mne.EpochsArray
    target: Array
    pattern: Array
    pos: Array


@fill_doc
def simulate_spoc(
    info: mne.Info,
    forward: mne.Forward,
    *,
    snr: float = 10**0.4,
    n_epochs: int = 850,
    duration: float = 1.0,
    n_background: int = 100,
    sensor_noise: float = 0.1,
    rng: Seed = None,
) -> SimulatedSPoC:
    """Simulate alpha sources whose amplitudes wax and wane independently.

    This is the simulation of Dähne et al. (2014, appendix B). Each source is a dipole
    at a random voxel, with a random orientation, a flat spectrum from 8 to 12 Hz and
    an amplitude that changes at up to 0.5 Hz.

    Parameters
    ----------
    info : instance of Info
        The sensors and the sampling rate.
    {forward}
    snr : float
        The paper's γ: the amplitude of the target source at the sensors, relative to
        one average background source.
    n_epochs : int
        The number of epochs, which follow each other without a gap.
    duration : float
        The length of each epoch in seconds.
    n_background : int
        The number of background sources.
    sensor_noise : float
        The amplitude of white sensor noise, relative to the whole background.
    {rng}

    Returns
    -------
    simulation : instance of SimulatedSPoC
        The epochs, the target, and the target source's pattern and position.

    Examples
    --------
    >>> truth = simulate_spoc(info, forward, snr=5, rng=0)
    >>> truth.epochs.apply_spoc("target", fmin=8, fmax=12)
    """
    import pandas as pd

    generator = np.random.default_rng(make_seed(rng))
    snr = check_range("snr", snr, 0, 1e12)
    sensor_noise = check_range("sensor_noise", sensor_noise, 0, 1e12)
    n_epochs = check_count("n_epochs", n_epochs)
    n_sources = 1 + check_count("n_background", n_background)
    sfreq = check_range("info['sfreq']", info["sfreq"], 30)
    n_times = round(check_range("duration", duration, 0.1) * sfreq)
    n_samples = n_epochs * n_times
    check_range("n_epochs × duration, in seconds,", n_samples / sfreq, 2 / _MODULATION)
    info = pick_info(info, choose_channels(info, forward=forward)[0])
    check_memory(
        32.0 * n_samples * (n_sources + info["nchan"]),
        "This simulation",
        "Ask for fewer epochs, or lower the sampling rate.",
    )
    fields, pos = _draw_dipoles(info, forward, n_sources, generator)
    sources, amplitude = _draw_sources(n_sources, n_samples, sfreq, generator)

    # In units of each sensor type's background, all types count alike.
    types = np.array(info.get_channel_types())
    power = np.sum(fields[:, 1:] ** 2, axis=1)
    unit = np.sqrt([power[types == kind].mean() for kind in types])[:, None]
    sizes = np.sum((fields / unit) ** 2, axis=0)
    fields[:, 0] *= snr * np.sqrt(sizes[1:].mean() / sizes[0])
    data = fields @ sources
    data += sensor_noise * unit * generator.standard_normal(data.shape)

    target = np.mean(amplitude[0].reshape(n_epochs, n_times) ** 2, axis=1)
    events = np.zeros((n_epochs, 3), int) + [0, 0, 1]
    events[:, 0] = n_times * np.arange(n_epochs)
    epochs = mne.EpochsArray(
        np.ascontiguousarray(data.reshape(-1, n_epochs, n_times).swapaxes(0, 1)),
        info,
        events,
        metadata=pd.DataFrame({"target": target}),
        proj=False,
        verbose="error",
    )
    return SimulatedSPoC(epochs, target, fields[:, 0].copy(), pos[0])


def _draw_dipoles(
    info: mne.Info, forward: mne.Forward, n_sources: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (n_channels, n_sources) fields and the positions."""
    rows = [forward["sol"]["row_names"].index(name) for name in info["ch_names"]]
    gain = forward["sol"]["data"][rows].reshape(len(rows), len(forward["source_rr"]), -1)
    visible = np.flatnonzero(np.abs(gain).sum(axis=(0, 2)) > 0)  # also drops NaN
    voxels = rng.choice(visible, n_sources, replace=n_sources > len(visible))
    ori = rng.standard_normal((n_sources, gain.shape[-1]))
    ori *= _MOMENT / np.linalg.norm(ori, axis=1, keepdims=True)
    return np.vecdot(gain[:, voxels], ori), forward["source_rr"][voxels].astype(float)


def _draw_sources(
    n_sources: int, n_samples: int, sfreq: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return time courses and their amplitudes, both with a mean square of 1."""
    freqs = fft.rfftfreq(n_samples, 1 / sfreq)
    band = np.flatnonzero((freqs >= _BAND[0]) & (freqs <= _BAND[1]))
    # A carrier of random phases, whose own envelope is divided out and replaced by a slow
    # one, so that the power of each epoch is known exactly.
    spectrum = np.zeros((n_sources, n_samples), complex)
    spectrum[:, band] = np.exp(2j * np.pi * rng.random((n_sources, len(band))))
    analytic = fft.ifft(spectrum, overwrite_x=True)
    slow = rng.standard_normal((2, n_sources, np.sum(freqs <= _MODULATION)))
    amplitude = fft.irfft(slow[0] + 1j * slow[1], n_samples)
    amplitude -= amplitude.min(axis=1, keepdims=True)
    amplitude /= np.sqrt(np.mean(amplitude**2, axis=1, keepdims=True))
    return np.sqrt(2) * amplitude * analytic.real / np.abs(analytic), amplitude
