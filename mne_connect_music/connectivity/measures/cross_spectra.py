"""Cross-spectral densities, as MNE computes them but faster, and blind to drift."""

from dataclasses import replace
from typing import Unpack

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from ..._checks import check_memory, check_type
from ..._docs import fill_doc
from ...adapters.epochs.samples import get_data, load_epochs, time_window
from ...adapters.epochs.spectra import recorded_channels
from ...adapters.epochs.transform import make_transform
from ...adapters.options import DataOptions, Options
from ...core.spectral.spectra import cross_spectrum
from ...quality.spectra import prepare_channels


@mne.verbose
@fill_doc
def compute_cross_spectra(
    epochs: mne.BaseEpochs,
    *,
    fmin: float = 0.0,
    fmax: float = np.inf,
    mode: str = "fourier",
    detrend: bool = True,
    verbose: bool | str | int | None = None,
    **options: Unpack[DataOptions],
) -> CrossSpectralDensity:
    """Compute the cross-spectral density between channels.

    The data keep their reference and units. With ``detrend=False``, or on epochs that
    were detrended, the values are those of :func:`mne.time_frequency.csd_fourier` and its
    siblings.

    Parameters
    ----------
    {epochs}
    {band}
    mode : 'fourier' | 'multitaper' | 'morlet'
        A Hann window, Slepian tapers, or Morlet wavelets.
    detrend : bool
        Whether to remove each channel's linear trend from the samples that are
        transformed, as all other functions do. Without that, as in MNE, drift leaks into
        every frequency, and so does an offset where a wavelet passes an epoch's edge.
    {verbose}
    {options}

    Returns
    -------
    csd : instance of CrossSpectralDensity
        The imaginary part at (p, q) is positive where channel p leads channel q.

    Examples
    --------
    >>> csd = epochs.compute_cross_spectra(fmin=8, fmax=13)
    """
    chosen = Options.from_keywords(options | {"mode": mode})
    check_type("detrend", detrend, bool, "True or False")
    epochs = load_epochs(epochs)
    names = recorded_channels(epochs.info, chosen)
    window = time_window(epochs.times, chosen.tmin, chosen.tmax)
    times = epochs.times[window]
    transform = make_transform(epochs.info, len(times), (fmin, fmax), chosen)
    transform = replace(transform, detrend=detrend)
    upper = np.triu_indices(len(names))
    check_memory(
        16.0 * len(upper[0]) * len(transform.freqs),
        "The cross-spectra",
        "Use a narrower band, or shorter segments with segment_duration.",
    )
    total = np.zeros((len(transform.freqs), len(upper[0])), complex)
    corrections = prepare_channels([epochs], epochs.info, names, chosen, fmax)[1]
    data = corrections.align(get_data(epochs, names), names, epochs.info["sfreq"])
    if corrections.projs:
        data = corrections.projector(names) @ data
    # MNE rounds the ends of a wavelet's context in this way, which shifts a decimation.
    grid = epochs.times[0] + np.arange(len(epochs.times)) * (1 / epochs.info["sfreq"])
    ends = [grid[0] if chosen.tmin is None else chosen.tmin]
    ends.append(grid[-1] if chosen.tmax is None else chosen.tmax)
    anchors = np.searchsorted(grid, ends)
    for chunk in transform.chunks(data, window, chosen.subtract_evoked, 2**24, anchors):
        for row, z in zip(total, chunk, strict=True):
            row += cross_spectrum(z)[upper]
    total /= len(data) * len(transform.starts)
    return CrossSpectralDensity(
        total.T,
        names,
        transform.freqs,
        n_fft=1 if mode == "morlet" else transform.length,
        tmin=times[0],
        tmax=times[-1],
        projs=epochs.info["projs"],
    )
