"""Labels for any continuous recording, from the power of its own sources."""

from __future__ import annotations

from copy import deepcopy
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.utils import logger
from numpy.typing import ArrayLike

from .._checks import (
    Seed,
    check_band,
    check_count,
    check_memory,
    check_range,
    check_type,
    make_seed,
)
from .._docs import fill_doc
from .._parallel import one_blas_thread
from ..adapters.epochs.continuous import (
    Band,
    Windows,
    describe_cleaned,
    describe_filtered,
    mix_in_place,
)
from ..adapters.head.grid import SourceGrid
from ..adapters.options import Picks, Rank
from ..adapters.sensors.space import SensorSpace, fit_sensor_space, patterns_to_evoked
from ..core.linalg import Array
from ..core.power.labels import (
    TERTILES,
    activation_patterns,
    envelope_power,
    percentile_classes,
    sign_aligned_mean,
)
from .rejection import Screened, reject_windows, resolve_thresholds
from .result import LabelOptions, PosthocLabels
from .selection import SourceChoice, SourceTerms
from .spaces import (
    SourceModel,
    SpaceSources,
    find_candidates,
    make_source_model,
    require_signal,
)


@mne.verbose
@fill_doc
def make_posthoc_labels(
    raw: mne.io.BaseRaw,
    *,
    fmin: float,
    fmax: float,
    method: str
    | mne.preprocessing.ICA
    | mne.minimum_norm.InverseOperator
    | ArrayLike = "ica",
    forward: mne.Forward | None = None,
    duration: float = 1.0,
    reject: dict[str, float] | str | None = "auto",
    min_epochs: int = 10,
    sources: SourceTerms = None,
    n_sources: int | None = None,
    combine: bool | ArrayLike = False,
    n_components: int = 20,
    brain_threshold: float | None = None,
    lambda2: float | None = None,
    picks: Picks = None,
    noise_cov: mne.Covariance | None = None,
    rank: Rank = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> PosthocLabels:
    """Turn a continuous recording into epochs with noise-free labels.

    The recording is unmixed into sources, and an epoch's label is a source's mean
    squared envelope in the band (Castaño-Candamil et al. 2019). No filter, envelope or
    epoch crosses a bad annotation or a join between runs.

    Parameters
    ----------
    raw : instance of Raw
        The recording, loaded or not. Its events are ignored.
    fmin, fmax : float
        The edges of the band-pass filter, in Hz.
    method : 'ica' | 'mne' | ICA | InverseOperator | array | DataFrame
        The source space. ``'ica'`` fits FastICA. ``'mne'``, also called
        ``'anatomical'``, is the minimum norm estimate: along the normal on a cortical
        surface, and in the direction of most power in other source spaces. Or bring a
        fitted ICA (its ``exclude`` is left out), an inverse operator, or filters of
        shape (n_sources, n_channels), whose columns are the good brain sensors, all
        channels, or those that a DataFrame names. A fitted ICA and a matrix apply to
        the data as they are. The others apply projectors and the average reference.
    forward : instance of Forward | None
        The head model of ``'mne'``, for which ``None`` takes the template head. ICA
        components and filters use it only to get the position of their best dipole.
    duration : float
        The length of an epoch, in seconds.
    reject : 'auto' | dict | None
        The largest peak-to-peak amplitude of each channel type, measured at 0.7-25 Hz
        after projectors and the average reference. ``'auto'`` starts from 80 µV for EEG,
        4000 fT for magnetometers and 4000 fT/cm for gradiometers, and moves each into
        the range of 2.5 to 10 times the epochs' lower quartile. ``dict(eeg=80e-6)`` is
        the paper's rule. A dict can also name other types, such as ``'eog'``. ``None``
        keeps all epochs.
    min_epochs : int
        It is an error if fewer epochs remain.
    sources : None | int | str | instance of Label | list
        The sources to keep: by number (a component, a row of the filters, or a voxel
        of ``forward['source_rr']``), by tertile of variability (``'low'``, ``'medium'``
        or ``'high'``), by cortical label or name of a volume, or a list of these.
        ``None`` keeps all.
    n_sources : int | None
        Draw this many of ``sources`` at random.
    combine : bool | array, shape (n_targets, n_sources)
        Mix the time courses of the chosen sources before the envelope is taken.
        ``True`` averages them, with signs that keep them from cancelling. An array
        gives the weights of each new source. New sources are numbered from 0.
    n_components : int
        The number of components of ``'ica'``, or the data's rank if that is lower.
    brain_threshold : float | None
        Keep only the ICA components to which ICLabel gives at least this probability
        of being brain activity, such as 0.5. It needs the ``iclabel`` extra and EEG.
    lambda2 : float | None
        The regularisation of the minimum norm estimate, scaled as in MNE. ``None``
        is generalised cross-validation for ``'mne'``, and 1/9 for an inverse operator.
    {picks}
    {noise_cov}
    {rank}
    {rng}
    {verbose}

    Returns
    -------
    result : instance of PosthocLabels
        The epochs, their labels, and the sources' filters and patterns.

    See Also
    --------
    add_label_noise, sweep_decoders

    Examples
    --------
    >>> result = make_posthoc_labels(raw, fmin=8, fmax=12, n_components=4, rng=0)
    >>> X, z = result.epochs.get_data(), result.labels[0]
    """
    check_type("raw", raw, mne.io.BaseRaw, "a continuous recording (Raw)")
    band = _check_filter_band(raw.info, fmin, fmax)
    windows = _make_windows(raw, duration, check_count("min_epochs", min_epochs, 3))
    seed = make_seed(rng)
    model = make_source_model(
        raw.info,
        method,
        forward,
        picks=picks,
        noise_cov=noise_cov,
        n_components=n_components,
        brain_threshold=brain_threshold,
        lambda2=lambda2,
    )
    names = model.names
    limits = resolve_thresholds(reject, raw.info, names)
    grid = None if model.forward is None else SourceGrid.from_forward(model.forward)
    choice = SourceChoice(sources, n_sources, grid, seed)
    check_memory(
        8.0 * (3.2 * len(names) * raw.n_times + 3 * len(windows) * model.n_candidates),
        "Labelling the recording",
        "Resample or crop it, pick fewer channels, or use a coarser source space.",
    )

    screened = reject_windows(windows, names, limits, reject == "auto", min_epochs)
    kept = screened.windows
    space = fit_sensor_space(
        raw.info, names, [kept.read(names)], noise_cov=noise_cov, rank=rank
    )
    with one_blas_thread():  # FastICA amplifies rounding, which depends on the threads
        found, cov = find_candidates(model, kept, space, band, seed)
    labelled = _label(found, kept.read_analytic(names, band), cov, choice, combine)
    options = LabelOptions(
        fmin=band[0],
        fmax=band[1],
        method=model.kind,
        duration=kept.n_times / raw.info["sfreq"],
        reject=screened.limits,
        sources=labelled.numbers,
        combine=labelled.weights,
        n_components=model.n_components,
        brain_threshold=model.brain_threshold,
        lambda2=model.lambda2,
        noise_cov=deepcopy(noise_cov),
        rank=deepcopy(rank),
        seed=seed,
    )
    result = _assemble(labelled, screened, model, space, cov, options)
    logger.info(repr(result))
    return result


class _Labelled(NamedTuple):
    """Sources, their labels and band-passed epochs, and what they were combined from."""

    sources: SpaceSources
    power: Array
    tertiles: Array
    signal: Array
    numbers: Array
    weights: Array | None


def _label(
    found: SpaceSources,
    analytic: tuple[Array, Array],
    cov: Array,
    choice: SourceChoice,
    combine: bool | ArrayLike,
) -> _Labelled:
    power = envelope_power(found.filters, *analytic)
    among = power.var(axis=0)
    rows = choice.rows(found.numbers, _tertiles(among, among), found.voxels)
    chosen, power = found.take(rows), power[:, rows]
    weights = _combination(combine, chosen.filters, cov)
    if weights is not None:
        numbers, filters = np.arange(len(weights)), weights @ chosen.filters
        chosen = SpaceSources(numbers, filters, lambda2=found.lambda2, notes=found.notes)
        power = envelope_power(filters, *analytic)
    tertiles = _tertiles(power.var(axis=0), among)
    return _Labelled(chosen, power, tertiles, analytic[0], found.numbers[rows], weights)


def _assemble(
    labelled: _Labelled,
    screened: Screened,
    model: SourceModel,
    space: SensorSpace,
    cov: Array,
    options: LabelOptions,
) -> PosthocLabels:
    chosen, signal, kept = labelled.sources, labelled.signal, screened.windows
    broadband, info = kept.read(model.names), space.info
    if model.cleans:
        clean = space.inverse @ space.matrix
        mix_in_place(clean, signal)
        mix_in_place(clean, broadband)
        info, cov = describe_cleaned(info), clean @ cov @ clean.T
    patterns = activation_patterns(chosen.filters, cov)
    filtered = describe_filtered(info, (options.fmin, options.fmax))
    reasons = [kind for kinds in screened.drop_log for kind in kinds]
    return PosthocLabels(
        epochs=screened.to_epochs(signal, filtered),
        broadband=screened.to_epochs(broadband, info),
        labels=pd.DataFrame(labelled.power, columns=chosen.numbers.tolist(), copy=False),
        filters=chosen.filters,
        patterns=patterns_to_evoked(patterns, info, "True patterns"),
        variability=labelled.power.var(axis=0),
        tertiles=labelled.tertiles,
        kept_share=len(kept) * kept.n_times / kept.raw.n_times,
        n_rejected={kind: reasons.count(kind) for kind in options.reject},
        lambda2=chosen.lambda2,
        voxels=chosen.voxels,
        grid=None if chosen.voxels is None else SourceGrid.from_forward(model.forward),
        brain_probability=chosen.brain_probability,
        unit=_source_unit(model, info, options.noise_cov),
        notes=model.notes + chosen.notes,
        parameters=options._asdict(),
    )


def _check_filter_band(info: mne.Info, fmin: float, fmax: float) -> Band:
    check_band(info, fmin, fmax)
    if not 0 < fmin < fmax < info["sfreq"] / 2:
        raise ValueError(
            "A band-pass filter needs 0 < fmin < fmax < the Nyquist frequency "
            f"({info['sfreq'] / 2:g} Hz), got {fmin:g}-{fmax:g} Hz. Choose such a band."
        )
    return float(fmin), float(fmax)


def _make_windows(raw: mne.io.BaseRaw, duration: float, min_epochs: int) -> Windows:
    sfreq = raw.info["sfreq"]
    n_times = round(check_range("duration", duration, 2 / sfreq, 1e9) * sfreq)
    windows = Windows.from_raw(raw, n_times)
    if len(windows) < min_epochs:
        good = np.diff(windows.spans).sum()
        raise ValueError(
            f"Only {len(windows)} epochs of {duration:g} s fit between the joins and bad "
            f"annotations, and {min_epochs} are needed. The recording lasts "
            f"{raw.n_times / sfreq:g} s, of which {(raw.n_times - good) / sfreq:g} s are "
            "marked bad. Use a longer one, or a shorter duration."
        )
    return windows


def _tertiles(variability: Array, among: Array) -> Array:
    return np.array(TERTILES)[percentile_classes(variability, 3, among)]


def _combination(combine: bool | ArrayLike, filters: Array, cov: Array) -> Array | None:
    if isinstance(combine, bool | np.bool_):
        return sign_aligned_mean(filters, cov)[None] if combine else None
    weights = np.atleast_2d(np.array(combine, float))
    if weights.shape[1:] != (len(filters),) or not np.isfinite(weights).all():
        raise ValueError(
            f"combine must be True, False, or finite weights with one column for each of "
            f"the {len(filters)} chosen sources, got shape {weights.shape}."
        )
    require_signal(weights @ filters, cov, "weights in combine")
    return weights


def _source_unit(
    model: SourceModel, info: mne.Info, noise_cov: mne.Covariance | None
) -> str:
    if model.kind in ("mne", "inverse operator"):
        return "Am"
    types = info.get_channel_types(unique=True)
    if model.kind == "matrix" or len(types) > 1 or noise_cov is not None:
        return "a.u."
    return mne.defaults.DEFAULTS["si_units"].get(types[0], "a.u.")
