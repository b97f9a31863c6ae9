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
from .dipoles import check_pairs, place_dipoles
from .networks import SimulatedNetworks

_BAND_HZ = 2.5  # to either side of the rhythm: the band in which the SNR is set
_ENVELOPE, _ENVELOPE_HZ = 0.35, 0.2  # the spread of its logarithm, and its pace


@mne.verbose
@fill_doc
def plant_links(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    pos: int | ArrayLike = 4,
    *,
    ori: ArrayLike | None = None,
    pairs: Sequence[tuple[int, int]] | None = None,
    snr: float = 1.0,
    freq: float = 10.5,
    coupling: float = 0.7,
    lag: float | None = None,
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
        The (driver, follower) pairs; one driver may have several followers. ``None``
        couples 0 to 1, 2 to 3 and so on. An empty list adds independent rhythms.
    snr : float
        Each source's standard deviation on its best channel, over the typical channel's
        within 2.5 Hz of ``freq``. EEG is taken on the average reference.
    freq : float
        The frequency of the rhythms, in Hz.
    coupling : float
        The coherence of a driver and its follower, from 0 to 1.
    lag : float | None
        The follower's delay in seconds. ``None`` is a quarter of a cycle, which shows
        best. A lag of 0 cannot be seen.
    align : 'auto' | False | instance of ChannelDelays
        The recording's channel delays. ``'auto'`` estimates them.
    {rng}
    {verbose}

    Returns
    -------
    planted : instance of SimulatedNetworks
        A copy of the epochs with the sources added, and their true positions,
        orientations, pairs and signals.

    Examples
    --------
    >>> planted = plant_links(epochs, forward, 2, snr=0.5, rng=0)
    >>> planted.pairs
    [(0, 1)]
    """
    epochs, generator = load_epochs(epochs), np.random.default_rng(make_seed(rng))
    info, sfreq = epochs.info, epochs.info["sfreq"]
    snr, coupling = check_range("snr", snr, 0, 1e6), check_range("coupling", coupling, 0, 1)
    freq = check_range("freq", freq, 1, sfreq / 2)
    lag = 0.25 / freq if lag is None else check_range("lag, in seconds,", lag, 0, 1)
    check_band(info, freq, freq)
    good = choose_channels(info, forward=forward)[0]
    known = set(forward["sol"]["row_names"]) & {*good, *info["bads"]}
    names = [name for name in epochs.ch_names if name in known]
    dipoles = place_dipoles(pick_info(info, names), forward, pos, ori, generator)
    if pairs is None:
        pairs = [(k, k + 1) for k in range(0, len(dipoles.pos) - 1, 2)]
    pairs = check_pairs(pairs, len(dipoles.pos))

    # One timeline, so that epochs which share samples share the added ones too.
    data = get_data(epochs, good)
    onsets = np.round(find_onsets(event_samples(epochs), data)).astype(int)
    samples = (onsets - onsets.min())[:, None] + np.arange(data.shape[-1])
    check_memory(
        16.0 * len(names) * samples.max(), "The added signals", "Use fewer epochs."
    )
    series = _rhythms(
        len(dipoles.pos), pairs, samples.max() + 1, sfreq, freq, coupling, lag, generator
    )
    fields = dipoles.fields[[names.index(name) for name in good]]
    series *= snr * _equal_sizes(data, fields, pick_info(info, good), freq)[:, None]

    added = dipoles.fields @ series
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


def _rhythms(
    count: int,
    pairs: list[tuple[int, int]],
    length: int,
    sfreq: float,
    freq: float,
    coupling: float,
    lag: float,
    generator: np.random.Generator,
) -> Array:
    """Return (count, length) series of unit variance."""
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    white = np.fft.rfft(generator.standard_normal((2, count, length)))
    spectra = white[0] / np.sqrt(1 + (freqs - freq) ** 4)
    slow = np.fft.irfft(white[1] * (freqs <= max(_ENVELOPE_HZ, freqs[1])), length)
    envelopes = np.exp(_ENVELOPE * slow / slow.std(axis=1, keepdims=True))
    for driver, follower in pairs:
        late = spectra[driver] * np.exp(-2j * np.pi * freqs * lag)
        spectra[follower] = coupling * late + np.sqrt(1 - coupling**2) * spectra[follower]
        envelopes[follower] = envelopes[driver]
    series = np.fft.irfft(spectra, length) * envelopes
    return series / series.std(axis=1, keepdims=True)


def _equal_sizes(data: Array, fields: Array, info: mne.Info, freq: float) -> Array:
    """Return the moment at which each source is as loud as the recording."""
    types, fields = np.array(info.get_channel_types()), fields.copy()
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / info["sfreq"])
    band = np.abs(freqs - freq) <= max(_BAND_HZ, freqs[1] / 2)
    z = np.array([np.fft.rfft(remove_trend(epoch))[:, band] for epoch in data])
    if (eeg := types == "eeg").any():
        z[:, eeg] -= z[:, eeg].mean(axis=1, keepdims=True)
        fields[eeg] -= fields[eeg].mean(axis=0)
    size = np.median(np.linalg.norm(z, axis=-1), axis=0) * np.sqrt(2) / data.shape[-1]
    typical = np.array([np.median(size[types == kind]) for kind in types])
    if not typical.all():
        raise ValueError("The epochs are flat, so there is no SNR. Use simulate_networks.")
    return 1 / np.abs(fields / typical[:, None]).max(axis=0)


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
        if data.size < 4 * len(rows) ** 2 + 1:
            continue
        missing = null_space(principal_axes(moments(data)[0])[1].T).T
        if kind == "eeg" and len(missing) and is_rereferenced(info, data[:8]):
            weights = missing.sum(axis=1) @ missing
            if weights.sum() > 1e-3:  # the reference is the mixture that is always zero
                added[types == kind] -= weights / weights.sum() @ added[rows]
        if len(missing) < len(rows) / 2:  # else the data are a simulation without noise
            added[rows] -= missing.T @ (missing @ added[rows])
    return added
