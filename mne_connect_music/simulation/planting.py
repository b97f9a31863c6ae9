"""Coupled sources, added to a real recording."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from .._checks import Seed, check_band, check_memory, check_range, make_seed
from .._docs import fill_doc
from ..adapters.epochs.samples import event_samples, find_onsets, get_data, load_epochs
from ..adapters.options import Align, Options
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.corrections import Corrections
from ..adapters.sensors.space import pick_info
from ..core.linalg import Array, moments, principal_axes
from ..core.quality.delays import align as move
from ..core.spectral.spectra import remove_trend
from ..quality.delays import is_rereferenced
from ..quality.inspection import inspect_epochs
from .dipoles import check_pairs, place_dipoles, place_wave
from .networks import SimulatedNetworks
from .rhythms import NarrowBandNoise

_BAND_HZ = 2.5  # to either side of the rhythm: the band in which the SNR is set


@mne.verbose
@fill_doc
def plant_links(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    pos: int | ArrayLike = 4,
    *,
    ori: ArrayLike | None = None,
    pairs: Sequence[tuple[int, int]] | None = None,
    snr: float | ArrayLike = 1.0,
    freq: float = 10.5,
    coupling: float | ArrayLike = 0.7,
    lag: float | ArrayLike | None = None,
    wave: float | ArrayLike = 0.0,
    speed: float = 2.0,
    align: Align = "auto",
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> SimulatedNetworks:
    """Add coupled sources to a recording, to learn whether it would show such a link.

    A driver is a rhythm about 2 Hz wide, whose amplitude slowly rises and falls. Its
    follower is a late copy of it, mixed with a rhythm of its own. The recording keeps its
    noise, artefacts and own interactions, and the added signals get its channel delays.

    Parameters
    ----------
    {epochs}
    forward : instance of Forward
        The head that produces the added signals. Analysing them with the same one is
        optimistic, as it has no model error.
    pos : int | array, shape (n_sources, 3)
        The positions in head coordinates, each moved to its nearest voxel. A number
        draws that many among the stronger half of the voxels, at least 4 cm apart.
    ori : array, shape (n_sources, 3) | None
        The orientations. ``None`` draws them among those that the sensors can see.
    pairs : list of tuple | None
        The (driver, follower) pairs, in any order: ``[(0, 1), (0, 2)]`` is a star, and
        ``[(0, 1), (1, 2)]`` a chain. A follower has one driver. ``None`` couples 0 to 1,
        2 to 3 and so on. An empty list adds independent rhythms.
    snr : float | array, shape (n_sources,)
        Each source's standard deviation on its best channel, over the typical channel's
        within 2.5 Hz of ``freq``. EEG is taken on the average reference.
    freq : float
        The frequency of the rhythms, in Hz.
    coupling : float | array, shape (n_pairs,)
        The coherence of a driver and its follower, from 0 to 1. Between any other two
        sources of a network, it is the product over the links that join them.
    lag : float | array, shape (n_pairs,) | None
        The follower's delay in seconds. ``None`` is a quarter of a cycle, which shows
        best. A lag of 0 cannot be seen, nor can that between two equally late followers.
    wave : float | array, shape (n_sources,)
        A radius in metres makes a source a travelling wave; 0 leaves it a dipole. All
        voxels within it take the source's orientation, unless theirs is fixed. The rhythm
        crosses them in a random direction along the head's surface, and each strip of
        5 mm has a coherence of 0.85 with it. ``snr`` is that of the whole wave.
    speed : float
        The speed of the waves, in metres per second.
    align : 'auto' | False | instance of ChannelDelays
        The recording's channel delays. ``'auto'`` estimates them.
    {rng}
    {verbose}

    Returns
    -------
    planted : instance of SimulatedNetworks
        A copy of the epochs with the sources added, and their true positions,
        orientations, pairs, networks and signals. A wave has the position of its centre,
        and the common rhythm there as its signal.

    Examples
    --------
    >>> planted = plant_links(epochs, forward, 2, snr=0.5, rng=0)
    >>> planted.pairs
    [(0, 1)]

    A star of three with a lag for each link, and a wave across 6 cm:

    >>> star = dict(pairs=[(0, 1), (0, 2)], lag=[0.015, 0.03])
    >>> plant_links(epochs, forward, 4, wave=[0, 0, 0, 0.03], rng=0, **star).networks
    [[0, 1, 2]]
    """
    epochs, generator = load_epochs(epochs), np.random.default_rng(make_seed(rng))
    info, sfreq = epochs.info, epochs.info["sfreq"]
    freq = check_range("freq", freq, 1, sfreq / 2)
    speed = check_range("speed, in metres per second,", speed, 0.1, 1e3)
    check_band(info, freq, freq)
    good = choose_channels(info, forward=forward)[0]
    known = set(forward["sol"]["row_names"]) & {*good, *info["bads"]}
    names = [name for name in epochs.ch_names if name in known]
    dipoles = place_dipoles(pick_info(info, names), forward, pos, ori, generator)
    count = len(dipoles.pos)
    if pairs is None:
        pairs = [(k, k + 1) for k in range(0, count - 1, 2)]
    pairs = check_pairs(pairs, count)
    sizes = _one_each("snr", snr, 1e6, count, "source")
    radii = _one_each("wave, a radius in metres,", wave, 0.1, count, "source")
    shares = _one_each("coupling", coupling, 1, len(pairs), "pair")
    lag = 0.25 / freq if lag is None else lag
    lags = _one_each("lag, in seconds,", lag, 1, len(pairs), "pair")

    # One timeline, so that epochs which share samples share the added ones too.
    data = get_data(epochs, good)
    onsets = np.round(find_onsets(event_samples(epochs), data)).astype(int)
    samples = (onsets - onsets.min())[:, None] + np.arange(data.shape[-1])
    check_memory(
        16.0 * len(names) * samples.max(), "The added signals", "Use fewer epochs."
    )
    rhythm = NarrowBandNoise(samples.max() + 1, sfreq, freq, generator)
    spectra, envelopes = rhythm.couple(count, pairs, shares, lags)
    series = rhythm.series(spectra, envelopes)

    rows, used = [names.index(name) for name in good], pick_info(info, good)
    typical, added = _typical_sizes(data, used, freq), np.zeros((len(names), rhythm.length))
    for k in range(count):
        fields, parts = dipoles.fields[:, [k]], series[[k]]
        if radii[k]:
            fields, ahead = place_wave(forward, dipoles, k, radii[k], generator)
            parts = rhythm.series(rhythm.travel(spectra[k], ahead / speed), envelopes[k])
        seen = _average_reference(fields[rows], used) / typical[:, None]
        variances = np.sum(seen @ np.atleast_2d(np.cov(parts, bias=True)) * seen, axis=1)
        moment = sizes[k] / np.sqrt(variances.max())
        added += moment * fields @ parts
        series[k] *= moment

    delays = inspect_epochs([epochs], info, good, Options(align=align)).delays
    if delays is not None and delays.detected:
        late = dict(zip(delays.ch_names, delays.delays, strict=True))
        added = move(added, -sfreq * np.array([late.get(name, 0.0) for name in names]))
    added = _as_recorded(added, epochs, names, good)[:, samples].swapaxes(0, 1)
    planted = epochs.copy().apply_function(
        lambda own: own + added, picks=names, channel_wise=False, verbose="error"
    )
    signals = series[:, samples].swapaxes(0, 1)
    return SimulatedNetworks(planted, dipoles.pos, dipoles.ori, pairs, signals)


def _one_each(name: str, value: ArrayLike, high: float, count: int, noun: str) -> Array:
    """Require one number from 0 to ``high`` for all, or one for each."""
    values = np.array(value, object)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each {noun} ({count}), got {value!r}."
        )
    return np.resize([check_range(name, each, 0, high) for each in values.flat], count)


def _average_reference(values: Array, info: mne.Info) -> Array:
    """Subtract the mean of the EEG channels, which are the last axis but one."""
    eeg = (np.array(info.get_channel_types()) == "eeg")[:, None]
    return values - eeg * (eeg * values).sum(axis=-2, keepdims=True) / max(eeg.sum(), 1)


def _typical_sizes(data: Array, info: mne.Info, freq: float) -> Array:
    """Give each channel the median standard deviation of its type, near ``freq``."""
    types = np.array(info.get_channel_types())
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / info["sfreq"])
    band = np.abs(freqs - freq) <= max(_BAND_HZ, freqs[1] / 2)
    z = np.array([np.fft.rfft(remove_trend(epoch))[:, band] for epoch in data])
    z = _average_reference(z, info)
    # Parseval's theorem; the medians keep artefacts from setting the scale.
    size = np.median(np.linalg.norm(z, axis=-1), axis=0) * np.sqrt(2) / data.shape[-1]
    typical = np.array([np.median(size[types == kind]) for kind in types])
    if not typical.all():
        raise ValueError("The epochs are flat, so there is no SNR. Use simulate_networks.")
    return typical


def _as_recorded(
    added: Array, epochs: mne.BaseEpochs, names: list[str], good: list[str]
) -> Array:
    """Take the added signals through the reference and the cleaning that the data had."""
    info = pick_info(epochs.info, names)
    types = np.array(info.get_channel_types())
    active = [proj for proj in info["projs"] if proj["active"]]
    added = Corrections(projs=active).projector(names) @ added if active else added
    for kind in np.unique(types):
        rows = np.flatnonzero((types == kind) & np.isin(names, good))
        data = get_data(epochs, [names[k] for k in rows]) if len(rows) else np.zeros(0)
        if data.size < 4 * len(rows) ** 2 + 1:  # too few samples to tell the rank
            continue
        missing = null_space(principal_axes(moments(data)[0])[1].T).T
        if kind == "eeg" and len(missing) and is_rereferenced(info, data[:8]):
            weights = missing.sum(axis=1) @ missing
            if weights.sum() > 1e-3:  # the reference is the mixture that is always zero
                added[types == kind] -= weights / weights.sum() @ added[rows]
        if len(missing) < len(rows) / 2:  # else the data are a simulation without noise
            added[rows] -= missing.T @ (missing @ added[rows])
    return added
