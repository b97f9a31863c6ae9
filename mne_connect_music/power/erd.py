"""Event-related desynchronisation, given the brain's state before the event."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._checks import (
    Seed,
    check_count,
    check_memory,
    check_range,
    list_names,
    make_seed,
)
from .._docs import fill_doc
from .._parallel import map_tasks
from ..adapters.epoch_values import as_numbers, check_varies, get_mask, get_values
from ..adapters.epochs import event_samples, find_onsets, load_epochs, time_window
from ..core import erd as core
from ..core.bandpower import wavelet_power
from ..core.linalg import Array
from .erd_result import ConditionalERD
from .rhythms import N_CYCLES, get_signals, make_wavelet

_N_STATES = 21
_MOST_LEVELS = 10
_FEW_TRIALS = 10


@mne.verbose
@fill_doc
def compute_conditional_erd(
    epochs: mne.BaseEpochs,
    state: Any = None,
    *,
    freq: float,
    catch: Any = None,
    baseline: tuple[float | None, float | None] | None = None,
    states: Any = None,
    discrete: bool | None = None,
    bandwidth: float | None = None,
    filters: Any = None,
    picks: Any = None,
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
        takes 1.06 σ K^(-1/5) for each condition's K trials.
    filters : array | Component | list of Component | estimator | SPoCResult | None
        Spatial filters, whose outputs replace the channels. An array has a row for each
        filter, and a column for each good channel among ``picks``.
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
    >>> erd = epochs.compute_conditional_erd(state, freq=11, catch="rest")  # doctest: +SKIP
    >>> erd.plot("C3")  # doctest: +SKIP
    """
    decim, seed = check_count("decim", decim), make_seed(rng)
    n_resamples = check_count("n_resamples", n_resamples, 0)
    confidence = check_range("confidence", confidence, 0.5, 0.9999)
    loaded = load_epochs(epochs)
    wavelet = make_wavelet(loaded, freq, n_cycles)
    is_catch = _find_catch(epochs, loaded, catch, baseline)
    edge = 2 * n_cycles / (2 * np.pi * freq)  # two standard deviations of the wavelet
    valid = (float(loaded.times[0] + edge), float(loaded.times[-1] - edge))
    window = None if baseline is None else _baseline_window(loaded.times, baseline, valid)
    values = None if state is None else get_values(epochs, loaded, state, "state")
    z, levels = _encode_state(values, len(loaded), discrete)
    known = np.isfinite(z)
    groups = [known & ~is_catch, known & (~is_catch if catch is None else is_catch)]
    if min(group.sum() for group in groups) < 2:
        raise ValueError(
            "Each condition needs at least 2 trials whose state is known, got "
            f"{groups[0].sum()} event and {(known & is_catch).sum()} catch trials."
        )
    if levels is None:
        grid, widths = _continuous_states(z, groups, states, bandwidth)
        labels = grid
    else:
        if bandwidth is not None:
            raise ValueError(
                "The state is discrete. Leave out bandwidth, or set discrete=False."
            )
        grid, widths = _discrete_states(z, groups, states, levels), [0.0, 0.0]
        labels = levels[grid]
    weights = np.zeros((2, len(grid), len(z)))
    for rows, group, width in zip(weights, groups, widths, strict=True):
        rows[:, group] = core.kernel_weights(z[group], grid, width)

    data, names = get_signals(loaded, filters, picks)
    times = loaded.times[::decim].copy()
    check_memory(
        8.0 * (6 * len(names) * len(grid) + 4 * n_resamples) * len(times),
        "The conditional ERD",
        "Set decim, or pick fewer signals or states.",
    )
    strata = np.where(known, is_catch + (0 if levels is None else 2 * z), -1)
    counts = _bootstrap(strata, event_samples(loaded), data, n_resamples, seed)
    design = core.Design(weights[0], weights[1], window, counts, confidence)
    outputs = map_tasks(
        _estimate,
        (wavelet, design, decim),
        list(data.swapaxes(0, 1)),
        n_jobs=n_jobs,
        message="Signals",
    )
    erd = np.stack(list(outputs), axis=1)
    flat = ~np.ptp(data, axis=-1).any(axis=0)
    if flat.all():
        raise ValueError("The signals are flat. Check how the data were read.")
    erd[:, flat] = np.nan
    effective = 1 / np.sum(weights**2, axis=-1)
    notes = _caveats(effective, np.array(names)[flat], state is not None and catch is None)
    if levels is not None and states is None and len(grid) < len(levels):
        lacking = list_names(np.delete(levels, grid))
        notes.append(f"Left out the states that only one condition has: {lacking}.")
    return ConditionalERD(
        data=erd[0],
        ci=erd[1:] if n_resamples else None,
        states=labels,
        times=times,
        names=names,
        freq=float(freq),
        kind="conventional" if catch is None else "generalized",
        discrete=levels is not None,
        state_name=None if values is None else str(values.name),
        n_trials=(int(groups[0].sum()), int((known & is_catch).sum())),
        n_effective=effective,
        n_missing=int((~known).sum()),
        bandwidths=(widths[0], widths[1]),
        valid_times=valid,
        notes=notes,
        parameters={
            "catch": None if catch is None else is_catch,
            "baseline": None if baseline is None else tuple(baseline),
            "bandwidth": bandwidth,
            "n_cycles": n_cycles,
            "decim": decim,
            "n_resamples": n_resamples,
            "confidence": confidence,
            "seed": seed if n_resamples else None,
        },
    )


def _estimate(shared: tuple[Array, core.Design, int], signal: Array) -> Array:
    wavelet, design, decim = shared
    return core.estimate(wavelet_power(signal, wavelet), design, decim)


def _find_catch(
    given: mne.BaseEpochs, loaded: mne.BaseEpochs, catch: Any, baseline: Any
) -> Array:
    if catch is None and baseline is None:
        raise ValueError(
            "There are no catch trials and no baseline to compare with. Give catch for "
            "the generalised ERD, or baseline for the conventional one."
        )
    if catch is None:
        return np.zeros(len(loaded), bool)
    if baseline is not None:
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


def _baseline_window(times: Array, baseline: Any, valid: tuple[float, float]) -> slice:
    if np.shape(baseline) != (2,):
        raise ValueError(f"baseline must be (tmin, tmax) in seconds, got {baseline!r}.")
    asked, usable = time_window(times, *baseline), time_window(times, *valid)
    start, stop = max(asked.start, usable.start), min(asked.stop, usable.stop)
    if start >= stop:
        raise ValueError(
            "The baseline lies where the wavelet reaches beyond the epochs. Choose one "
            f"between {valid[0]:.2f} and {valid[1]:.2f} s, or use longer epochs."
        )
    return slice(start, stop)


def _encode_state(
    values: pd.Series | None, n_epochs: int, discrete: bool | None
) -> tuple[Array, Array | None]:
    """Return numbers, NaN where missing; for a discrete state, indices into its levels."""
    if values is None:
        return np.zeros(n_epochs), np.array(["all"])
    order = values.cat.categories.tolist() if values.dtype == "category" else None
    values = values.astype(object).mask(values.isin(["", "n/a"]))
    present = values.dropna()
    if discrete is None:
        numeric = all(isinstance(value, Real) for value in present)
        discrete = not numeric or present.nunique() <= min(_MOST_LEVELS, len(present) / 2)
    if not discrete:
        z = as_numbers(values, "state")
        check_varies(z[np.isfinite(z)], "state")
        return z, None
    if order is not None:
        values = pd.Categorical(values, order)
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) < 2:
        raise ValueError(
            "The state is constant or missing. Give one that varies between epochs, or "
            "None for the ordinary ERD."
        )
    if len(levels) > len(present) / 2:
        raise ValueError(
            f"The state has {len(levels)} values in {len(present)} epochs, too many to "
            "be discrete. Give numbers, with discrete=False, or fewer categories."
        )
    names = [level if isinstance(level, Real) else str(level) for level in levels]
    return np.where(codes < 0, np.nan, codes), np.array(names)


def _discrete_states(z: Array, groups: list[Array], states: Any, levels: Array) -> Array:
    shared = np.intersect1d(z[groups[0]], z[groups[1]]).astype(int)
    index = dict(zip(levels[shared].tolist(), shared, strict=True))
    wanted = list(index) if states is None else np.atleast_1d(states).tolist()
    if not wanted or not set(wanted) <= set(index):
        raise ValueError(
            "Each state needs trials in every condition, and those that have them are: "
            f"{list_names(index, 20) or 'none'}. Choose states among them, or set "
            "discrete=False to smooth over numbers."
        )
    return np.array([index[level] for level in wanted])


def _continuous_states(
    z: Array, groups: list[Array], states: Any, bandwidth: float | None
) -> tuple[Array, list[float]]:
    samples = [z[group] for group in groups]
    for sample in samples:
        check_varies(sample, "state of one condition")
    widths = [core.bandwidth(sample) for sample in samples]
    if bandwidth is not None:
        widths = [check_range("bandwidth", bandwidth, 1e-6 * min(widths))] * 2
    ends = (
        np.percentile(samples[0], [0, 5, 95, 100]),
        np.percentile(samples[1], [0, 5, 95, 100]),
    )
    (lowest, low), (high, highest) = np.maximum(*ends)[:2], np.minimum(*ends)[2:]
    if states is None:
        if low >= high:
            raise ValueError(
                "Event and catch trials have hardly any states in common, so they cannot "
                "be compared. Measure the state before the event, in the same way in both."
            )
        return np.linspace(low, high, _N_STATES), widths
    grid = np.atleast_1d(np.array(states, float))
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise ValueError(f"states must be a list of finite numbers, got {states!r}.")
    if grid.min() < lowest or grid.max() > highest:
        warnings.warn(
            f"The trials cover the states {lowest:.3g} to {highest:.3g} only. Outside, "
            "the estimate repeats that of the nearest trials.",
            RuntimeWarning,
            stacklevel=2,
        )
    return grid, widths


def _bootstrap(
    strata: Array, samples: Array, data: Array, n_resamples: int, seed: int
) -> Array:
    """Return each resample's trial counts. Overlapping epochs are drawn in blocks."""
    counts = np.zeros((n_resamples, len(strata)))
    if n_resamples:
        onsets = find_onsets(samples, data)
        order = np.argsort(onsets, kind="stable")
        reach = np.searchsorted(onsets[order], onsets[order] + data.shape[-1] - 1.5)
        n_later = int(np.median(reach - np.arange(len(order)))) - 1
        rng = np.random.default_rng(seed)
        counts[:, order] = core.draw_counts(
            strata[order], 1 + 3 * n_later, n_resamples, rng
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
