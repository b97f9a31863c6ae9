"""Event-related desynchronisation, given the brain's state before the event."""

from __future__ import annotations

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    Seed,
    check_count,
    check_jobs,
    check_memory,
    check_range,
    list_names,
    make_seed,
)
from .._docs import fill_doc
from .._parallel import map_tasks
from ..adapters.epochs.folds import Timeline
from ..adapters.epochs.samples import load_epochs, time_window
from ..adapters.epochs.values import get_mask, get_values
from ..adapters.options import Picks
from ..core.linalg import Array
from ..core.power import erd as core
from ..core.power.bandpower import Wavelet, wavelet_power
from .erd_result import ConditionalERD, ERDOptions
from .erd_states import TrialWeights, weigh_trials
from .rhythms import N_CYCLES, Filters, Span, get_signals, make_wavelet

_FEW_TRIALS = 10  # a rule of thumb: the percentile bootstrap of fewer is too narrow


@mne.verbose
@fill_doc
def compute_conditional_erd(
    epochs: mne.BaseEpochs,
    state: str | ArrayLike | None = None,
    *,
    freq: float,
    catch: str | ArrayLike | None = None,
    baseline: Span | None = None,
    states: ArrayLike | None = None,
    discrete: bool | None = None,
    bandwidth: float | None = None,
    filters: Filters = None,
    picks: Picks = None,
    n_cycles: float = N_CYCLES,
    decim: int = 1,
    n_resamples: int = 0,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> ConditionalERD:
    """Estimate how an event changes a rhythm's power, for each state of the brain.

    With ``catch``, this is the generalised ERD: event trials are compared with trials
    that had no event, in the same state and at the same time. With ``baseline``, it is
    the conventional ERD, in which a state that is related to the baseline's power shows
    regression to the mean as if it were an effect.

    Parameters
    ----------
    {epochs}
    state : str | array, shape (n_epochs,) | None
        A metadata column or the values: numbers or names. ``None`` gives the ordinary
        ERD. Epochs where it is missing are left out. See
        :func:`~mne_connect_music.power.compute_window_power`.
    freq : float
        The frequency of the Morlet wavelet, in Hz. See
        :func:`~mne_connect_music.power.find_peak_frequency`.
    catch : str | list of str | array of bool | None
        The trials without an event: event names, a metadata query or a mask.
    baseline : tuple of float | None
        The reference window in seconds, if there are no catch trials.
    states : array | None
        The states at which to estimate. ``None`` takes the discrete values that both
        conditions have, or 21 steps between the 5th and 95th percentiles of both.
    discrete : bool | None
        Whether to average trials of equal state, or to smooth over states. ``None`` is
        discrete for names, and for up to 10 numbers that occur twice or more on average.
    bandwidth : float | None
        The standard deviation of the Gaussian kernel, in the state's units. ``None``
        takes 1.06 σ K^(-1/5) of the condition for which that is wider, for both.
    {filters}
    picks : str | array-like | slice | None
        The channels, which keep their reference. ``None`` takes all good brain sensors.
    n_cycles : float
        The wavelet's number of cycles.
    decim : int
        Keep one in this many time points.
    n_resamples : int
        The number of bootstrap samples for pointwise intervals, such as 1000, or 0.
    confidence : float
        The level of those intervals.
    {n_jobs}
    {rng}
    {verbose}

    Returns
    -------
    erd : instance of ConditionalERD
        The relative change of power by signal, state and time.

    Examples
    --------
    >>> state = compute_window_power(trials, freq=11, picks="C3")
    >>> erd = trials.compute_conditional_erd(state, freq=11, catch="rest")
    >>> erd.plot("C3")
    """
    check_jobs(n_jobs)
    seed = make_seed(rng)
    loaded = load_epochs(epochs)
    wavelet = make_wavelet(loaded, freq, n_cycles)
    is_catch = _find_catch(epochs, loaded, catch, baseline is not None)
    edge = 2 * n_cycles / (2 * np.pi * freq)  # two standard deviations of the wavelet
    valid = (float(loaded.times[0] + edge), float(loaded.times[-1] - edge))
    window = None if baseline is None else _baseline_window(loaded.times, baseline, valid)
    options = ERDOptions(
        catch=None if catch is None else is_catch,
        baseline=None if baseline is None else tuple(baseline),
        bandwidth=bandwidth,
        n_cycles=n_cycles,
        decim=check_count("decim", decim),
        n_resamples=check_count("n_resamples", n_resamples, 0),
        confidence=check_range("confidence", confidence, 0.5, 0.9999),
        seed=seed if n_resamples else None,
    )
    values = None if state is None else get_values(epochs, loaded, state, "state")
    trials = weigh_trials(values, is_catch, states, discrete, bandwidth)
    data, names = get_signals(loaded, filters, picks)
    erd = _compute(loaded, data, wavelet, trials, window, options, n_jobs)
    flat = np.array(names)[~np.ptp(data, axis=-1).any(axis=0)]
    effective = 1 / np.sum(trials.weights**2, axis=-1)
    known = trials.strata >= 0
    return ConditionalERD(
        data=erd[0],
        ci=erd[1:] if n_resamples else None,
        states=trials.states,
        times=loaded.times[::decim].copy(),
        names=names,
        freq=float(freq),
        kind="conventional" if catch is None else "generalized",
        discrete=not trials.width,
        state_name=None if values is None else str(values.name),
        n_trials=(int((known & ~is_catch).sum()), int((known & is_catch).sum())),
        n_effective=effective,
        n_missing=int((~known).sum()),
        bandwidths=(trials.width, trials.width),
        valid_times=valid,
        notes=_caveats(effective, flat, state is not None and catch is None) + trials.notes,
        parameters=options._asdict(),
    )


def _compute(
    epochs: mne.BaseEpochs,
    data: Array,
    wavelet: Wavelet,
    trials: TrialWeights,
    baseline: slice | None,
    options: ERDOptions,
    n_jobs: int | None,
) -> Array:
    """Return the ERD by signal, state and time, and after it its interval's ends."""
    n_rows = 6 * data.shape[1] * len(trials.states) + 4 * options.n_resamples
    size = n_rows * data.shape[-1] / options.decim + 4 * options.n_resamples * len(data)
    check_memory(8 * size, "The ERD", "Set decim, or take fewer signals or resamples.")
    flat = ~np.ptp(data, axis=-1).any(axis=0)
    if flat.all():
        raise ValueError("The signals are flat. Check how the data were read.")
    counts = _bootstrap(trials.strata, epochs, data, options)
    events, reference = trials.weights
    design = core.AveragingDesign(events, reference, baseline, counts, options.confidence)
    shared, signals = (wavelet, design, options.decim), list(data.swapaxes(0, 1))
    outputs = map_tasks(_estimate, shared, signals, n_jobs=n_jobs, message="Signals")
    erd = np.stack(list(outputs), axis=1)
    erd[:, flat] = np.nan
    return erd


def _estimate(shared: tuple[Wavelet, core.AveragingDesign, int], signal: Array) -> Array:
    wavelet, design, decim = shared
    return core.estimate(wavelet_power(signal, wavelet), design, decim)


def _find_catch(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, catch: ArrayLike | None, baseline: bool
) -> Array:
    if catch is None and not baseline:
        raise ValueError(
            "There are no catch trials and no baseline to compare with. Give catch for "
            "the generalised ERD, or baseline for the conventional one."
        )
    if catch is None:
        return np.zeros(len(loaded), bool)
    if baseline:
        raise ValueError(
            "catch asks for the generalised ERD, and baseline for the conventional one. "
            "Give one of them; for the conventional ERD, pass only the event trials."
        )
    mask = get_mask(given, loaded, catch, "catch")
    if mask.all() or not mask.any():
        raise ValueError(
            f"There are no {'event' if mask.all() else 'catch'} trials: catch selects "
            f"{mask.sum()} of {len(mask)} epochs. It must mark those without an event."
        )
    return mask


def _baseline_window(times: Array, baseline: Span, valid: Span) -> slice:
    if np.array(baseline).shape != (2,):
        raise ValueError(f"baseline must be (tmin, tmax) in seconds, got {baseline!r}.")
    asked, usable = time_window(times, *baseline), time_window(times, *valid)
    start, stop = max(asked.start, usable.start), min(asked.stop, usable.stop)
    if start >= stop:
        raise ValueError(
            "The baseline lies where the wavelet reaches beyond the epochs. Choose one "
            f"between {valid[0]:.2f} and {valid[1]:.2f} s, or use longer epochs."
        )
    return slice(start, stop)


def _bootstrap(
    strata: Array, epochs: mne.BaseEpochs, data: Array, options: ERDOptions
) -> Array:
    """Return each resample's trial counts. Overlapping epochs are drawn in blocks."""
    counts = np.zeros((options.n_resamples, len(strata)))
    if options.n_resamples:
        timeline = Timeline.of(epochs, data)
        order = timeline.sort(np.arange(len(data)))
        n_later = int(np.median(timeline.count_overlaps(order, order))) // 2
        rng = np.random.default_rng(options.seed)
        counts[:, order] = core.draw_counts(
            strata[order], 1 + 3 * n_later, len(counts), rng
        )
    return counts


def _caveats(effective: Array, flat: Array, conventional: bool) -> list[str]:
    notes = []
    if conventional:
        notes.append(
            "If the state is related to the power in the baseline, regression to the "
            "mean alone makes this ERD depend on it. Catch trials avoid that."
        )
    if effective.min() < _FEW_TRIALS:
        notes.append(
            f"Some states rest on as few as {effective.min():.0f} trials of a condition, "
            "so they are noisy and their intervals too narrow."
        )
    if len(flat):
        notes.append(f"Flat signals have NaN: {list_names(flat)}.")
    return notes
