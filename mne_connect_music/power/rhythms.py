"""From channels to the power of one rhythm: its frequency, its filter, its level."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._checks import check_band, check_range
from .._docs import fill_doc
from ..adapters.epochs.samples import get_data, load_epochs, time_window
from ..adapters.options import Picks, Rank
from ..adapters.sensors.channels import choose_channels, resolve_picks
from ..adapters.sensors.signals import (
    Indices,
    check_pass_band,
    orient_components,
    pick_signals,
    read_signals,
)
from ..adapters.sensors.space import SensorSpace, fit_sensor_space
from ..core.filters.tdsep import peak_signs
from ..core.linalg import Array, moments
from ..core.power.bandpower import Wavelet, band_pass, remove_slope, wavelet_power
from ..core.power.spoc import make_whitener, solve_lambda
from ..core.spectral.spectra import remove_trend
from .spoc_result import SPoCResult
from .tdsep import TDSEP

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure

Span = tuple[float | None, float | None]
N_CYCLES = 5.0  # at 10 Hz, standard deviations of 80 ms and 2 Hz


class Component(NamedTuple):
    """A spatial filter, for the ``filters`` of :func:`compute_conditional_erd`.

    Attributes
    ----------
    filter, pattern : array, shape (n_channels,)
        The weights, and the field of what they extract.
    info : instance of Info
        The channels.
    name : str
        The signal's name in results and plots.
    """

    filter: Array
    pattern: Array
    info: mne.Info
    name: str

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the pattern.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ..viz.patterns import plot_patterns

        return plot_patterns(
            self.pattern[None], self.info, {0: self.name}, axes=axes, show=show
        )


Filters: TypeAlias = (
    ArrayLike | Component | list[Component] | BaseEstimator | SPoCResult | None
)


@fill_doc
def find_peak_frequency(
    epochs: mne.BaseEpochs,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    filters: Filters = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> float:
    """Find the individual frequency of a rhythm.

    It is the highest local maximum of the signals' mean log spectrum, after taking out
    the 1/f slope around the band. A warning says if there is none.

    Parameters
    ----------
    {epochs}
    {band}
    {filters}
    {picks}
    tmin, tmax : float | None
        The time window in seconds.

    Returns
    -------
    freq : float
        The frequency in Hz.

    Examples
    --------
    >>> find_peak_frequency(epochs, picks=["O1", "O2"])
    """
    epochs = load_epochs(epochs)
    window = time_window(epochs.times, tmin, tmax)
    data = get_signals(epochs, filters, picks)[0][..., window]
    check_pass_band(epochs.info, check_range("fmin", fmin, 1e-3), fmax, data.shape[-1])
    sfreq = epochs.info["sfreq"]
    length = min(data.shape[-1], round(max(2.0, 8 / fmin) * sfreq))
    spectra = [
        signal.welch(row, sfreq, nperseg=length, nfft=8 * length, detrend=remove_slope)[
            1
        ].mean(axis=0)
        for row in data.swapaxes(0, 1)
        if np.ptp(row, axis=-1).any()
    ]
    if not spectra:
        raise ValueError("The signals are flat. Check how the data were read.")
    freqs = np.fft.rfftfreq(8 * length, 1 / sfreq)
    low = min(max(fmin / 2, epochs.info["highpass"]), fmin)
    high = max(min(2 * fmax, epochs.info["lowpass"]), fmax)
    near = (freqs >= low) & (freqs <= high)
    level = np.log(np.maximum(spectra, np.finfo(float).tiny)[:, near]).mean(axis=0)
    freqs = freqs[near]
    level -= np.polyval(np.polyfit(np.log(freqs), level, 1), np.log(freqs))
    inside = np.flatnonzero((freqs >= fmin) & (freqs <= fmax))
    if len(inside) < 3:
        raise ValueError(
            f"The band {fmin:g}-{fmax:g} Hz is too narrow to search. Widen it."
        )
    peaks = np.intersect1d(signal.find_peaks(level, height=np.log(1.25))[0], inside)
    if not len(peaks):
        warnings.warn(
            f"The spectrum has no clear peak between {fmin:g} and {fmax:g} Hz, so the "
            "frequency is arbitrary. Try other channels, or a wider band.",
            RuntimeWarning,
            stacklevel=2,
        )
        peaks = inside
    return float(freqs[peaks[level[peaks].argmax()]])


@fill_doc
def fit_window_csp(
    epochs: mne.BaseEpochs,
    erd: Span,
    ers: Span,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    reg: float = 0.05,
    picks: Picks = None,
    rank: Rank = None,
) -> Component:
    """Find the source whose power is lowest in one time window relative to another.

    The filter is chosen for that difference, so it overstates it in the epochs that it
    was fitted on. Fit it on other epochs if the size of the ERD matters.

    Parameters
    ----------
    {epochs}
    erd, ers : tuple of float
        The windows of low and of high power, in seconds.
    {band}
    {reg}
    {picks}
    {rank}

    Returns
    -------
    component : instance of Component
        The first common spatial pattern and its filter.

    Examples
    --------
    >>> mu = fit_window_csp(trials["left"], (0.3, 1), (-1, 0))
    """
    reg = check_range("reg", reg, 0, 1e6)
    epochs, data, space = _prepare(epochs, (fmin, fmax), picks, rank)
    low, high = (time_window(epochs.times, *window) for window in (erd, ers))
    if min(low.stop, high.stop) - max(low.start, high.start) > 1:
        raise ValueError(f"The windows {erd} and {ers} overlap. Choose distinct ones.")
    filtered = band_pass(data, epochs.info["sfreq"], fmin, fmax)
    # MNE's CSP takes both classes in one array, so not windows of different lengths.
    covs = np.array([moments(filtered[..., window])[0] for window in (low, high)])
    mean = covs.mean(axis=0)
    white = make_whitener(mean, space.matrix, reg)
    values, candidates = solve_lambda(covs, np.array([-1.0, 1.0]), white)
    weights = candidates[values.argmax()]
    weights /= np.sqrt(weights @ mean @ weights)
    filters, patterns = orient_components(weights[None], mean, space)
    return Component(filters[0], patterns[0], space.info, "CSP")


@fill_doc
def fit_tdsep_component(
    epochs: mne.BaseEpochs,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    near: Picks = None,
    n_components: int | None = None,
    lags: Indices = None,
    picks: Picks = None,
    rank: Rank = None,
) -> Component:
    """Find the TDSEP component that carries most of a rhythm.

    Parameters
    ----------
    epochs : instance of Epochs
        Broadband data.
    {band}
    near : str | list | None
        The channels where its power in the band counts, such as the occipital ones.
        ``None`` takes all.
    n_components, lags : int | None
        As in :class:`~mne_connect_music.TDSEP`.
    {picks}
    {rank}

    Returns
    -------
    component : instance of Component
        The filter and its pattern.

    Examples
    --------
    >>> alpha = fit_tdsep_component(epochs, near=["O1", "O2"], n_components=10)
    """
    epochs, data, space = _prepare(epochs, (fmin, fmax), picks, rank)
    rows = np.isin(space.ch_names, resolve_picks(epochs.info, near))
    if not rows.any():
        raise ValueError("near names no channel in use. Check picks and info['bads'].")
    reduced = remove_trend(space.matrix @ data)
    # The sensor space has settled the units, which TDSEP must not guess from an array.
    plain = mne.create_info(reduced.shape[1], epochs.info["sfreq"])
    model = TDSEP(n_components, lags, info=plain).fit(reduced)
    filters, patterns = model.filters_ @ space.matrix, model.patterns_ @ space.inverse.T
    courses = band_pass(filters @ data, epochs.info["sfreq"], fmin, fmax)
    fields = (patterns * rows) @ space.matrix.T
    best = np.argmax(courses.var(axis=-1).mean(axis=0) * np.vecdot(fields, fields))
    sign = peak_signs(patterns)[best]
    return Component(sign * filters[best], sign * patterns[best], space.info, "TDSEP")


@fill_doc
def compute_window_power(
    epochs: mne.BaseEpochs,
    *,
    freq: float,
    tmin: float | None = None,
    tmax: float | None = 0.0,
    filters: Filters = None,
    picks: Picks = None,
    n_cycles: float = N_CYCLES,
    log: bool = True,
) -> Array:
    """Measure a rhythm's power in a time window of each epoch, to serve as its state.

    No sample after ``tmax`` is used, so a response cannot leak into the state before it.

    Parameters
    ----------
    {epochs}
    freq : float
        The frequency of the Morlet wavelet, in Hz.
    tmin, tmax : float | None
        The window in seconds. By default it is all the time before the event.
    {filters}
    {picks}
    n_cycles : float
        The wavelet's number of cycles.
    log : bool
        Whether to take the natural logarithm, which suits a kernel estimate better.

    Returns
    -------
    power : array, shape (n_epochs,)
        The squared amplitude, averaged over the window and over the signals.

    Examples
    --------
    >>> state = compute_window_power(trials, freq=11, picks="C3")
    """
    epochs = load_epochs(epochs)
    wavelet = make_wavelet(epochs, freq, n_cycles)
    window = time_window(epochs.times, tmin, tmax)
    if window.stop < epochs.info["sfreq"] / freq:
        raise ValueError(
            f"The epochs hold less than one cycle at {freq:g} Hz before tmax. Start "
            "them earlier, or raise tmax."
        )
    if filters is None:
        kinds = epochs.get_channel_types(pick_signals(epochs.info, picks), unique=True)
        if len(kinds) > 1:
            raise ValueError(
                f"Power cannot be averaged over {' and '.join(kinds)} channels. Pick one "
                "type."
            )
    data = get_signals(epochs, filters, picks)[0][..., : window.stop]
    levels = [wavelet_power(row, wavelet)[:, window].mean(1) for row in data.swapaxes(0, 1)]
    power = np.mean(levels, axis=0)
    if not power.all():
        raise ValueError("The signal is flat in some epochs. Drop them, or pick another.")
    return np.log(power) if log else power


def make_wavelet(epochs: mne.BaseEpochs, freq: float, n_cycles: float) -> Wavelet:
    """Return MNE's Morlet wavelet, if the epochs are long enough for it."""
    sfreq = epochs.info["sfreq"]
    freq = check_range("freq", freq, 1e-3)
    check_band(epochs.info, freq, freq)
    check_range("freq, for a wavelet at this sampling rate,", freq, 1e-3, 0.49 * sfreq)
    n_cycles = check_range("n_cycles", n_cycles, 1, 1000)
    wavelet = mne.time_frequency.morlet(sfreq, freq, n_cycles, zero_mean=True)
    if len(wavelet) > len(epochs.times):
        raise ValueError(
            f"The epochs ({len(epochs.times) / sfreq:.3g} s) are too short for the "
            f"wavelet ({len(wavelet) / sfreq:.3g} s for {n_cycles:g} cycles at {freq:g} "
            "Hz). Use longer epochs, or lower n_cycles."
        )
    return Wavelet(wavelet, freq / sfreq)


def get_signals(
    epochs: mne.BaseEpochs, filters: Filters, picks: Picks
) -> tuple[Array, list[str]]:
    """Return the picked channels or the filters' outputs, and their names."""
    if filters is None:
        names = pick_signals(epochs.info, picks)
        return read_signals(epochs, names), names
    given = filters if isinstance(filters, list) else [filters]
    items = [item for item in given if isinstance(item, Component)]
    if 0 < len(items) == len(given):
        outputs = [
            item.filter @ read_signals(epochs, item.info["ch_names"], item.info)
            for item in items
        ]
        names = [item.name for item in items]
        if len(set(names)) < len(names):
            names = [f"{name} {k}" for k, name in enumerate(names)]
        return np.stack(outputs, axis=1), names
    info = None
    if isinstance(filters, BaseEstimator):
        check_is_fitted(filters, "filters_")
        info, filters = getattr(filters, "info_", None), filters.filters_
    elif isinstance(filters, SPoCResult):
        info, filters = filters.info, filters.filters
    names = pick_signals(epochs.info, picks) if info is None else info["ch_names"]
    weights = np.atleast_2d(np.asarray(filters, float))
    if weights.shape[1:] != (len(names),) or not np.isfinite(weights).all():
        raise ValueError(
            f"filters must be finite and of shape (n_filters, {len(names)}), with a "
            f"column for each good channel among picks, got shape {weights.shape}."
        )
    signals = weights @ read_signals(epochs, names, info)
    return signals, [f"Filter {k}" for k in range(len(weights))]


def _prepare(
    epochs: mne.BaseEpochs, band: tuple[float, float], picks: Picks, rank: Rank
) -> tuple[mne.BaseEpochs, Array, SensorSpace]:
    epochs = load_epochs(epochs)
    check_pass_band(epochs.info, *band, len(epochs.times))
    names, _ = choose_channels(epochs.info, picks)
    data = get_data(epochs, names)
    return epochs, data, fit_sensor_space(epochs.info, names, [data], rank=rank)
