"""The whole SPoC analysis: filter, fit, cross-validate and test."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._checks import Seed, check_count, check_option, make_seed
from .._docs import fill_doc
from .._parallel import map_tasks, one_blas_thread, split
from ..adapters.channels import choose_channels, resolve_picks
from ..adapters.epoch_values import Target, check_varies, get_target
from ..adapters.epochs import (
    event_samples,
    find_onsets,
    get_data,
    load_epochs,
    time_window,
)
from ..adapters.options import Picks, Rank
from ..adapters.sensors import make_sensor_space
from ..adapters.signals import check_pass_band, orient_components
from ..core.bandpower import band_pass, epoch_covariances, spectrum
from ..core.linalg import Array, moments
from ..core.spoc import Settings, correlate, fit_spoc, make_whitener, standardize, unsigned
from ..core.spoc_statistics import (
    Fold,
    draw_surrogates,
    fisher_mean,
    objective,
    predict_fold,
    remove_overlap,
)
from ..core.statistics import p_value
from .spoc import (
    check_covariance_memory,
    check_ssd,
    make_settings,
    ssd_basis,
    warn_unconverged,
)
from .spoc_result import SPoCOptions, SPoCResult

_FEWEST = 3  # epochs for a correlation


@mne.verbose
@fill_doc
def apply_spoc(
    epochs: mne.BaseEpochs,
    target: str | ArrayLike,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    method: str = "lambda",
    n_components: int = 4,
    cv: Any = 5,
    n_permutations: int = 0,
    null: str = "shift",
    reg: float = 0.0,
    n_ssd: int | None = None,
    n_restarts: int = 4,
    target_summary: str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    noise_cov: mne.Covariance | None = None,
    rank: Rank = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> SPoCResult:
    """Find the sources whose power follows a target (Dähne et al. 2014).

    Parameters
    ----------
    {epochs}
    target : str | array, shape (n_epochs,)
        A metadata column, a channel such as an EMG, or the values. Epochs where it is
        missing (NaN) are left out.
    fmin, fmax : float | None
        The band in Hz. Each epoch is filtered on its own. With neither, the epochs
        count as filtered, which is the better way if they last only a few cycles.
    method : 'lambda' | 'r2'
        Maximise the covariance of power and target, or their squared correlation.
        See :class:`SPoC`.
    n_components : int
        The number of components, or the rank of the data if that is lower.
    cv : int | splitter | iterable
        The number of chronological folds, a scikit-learn splitter, or (train, test)
        indices into the epochs. Training epochs that overlap a test epoch are dropped.
    n_permutations : int
        The number of rearranged targets for the p-values, or 0 for no test.
    null : 'shift' | 'phase' | 'shuffle'
        How to rearrange. Circular shifts and random phases both keep the target's
        drift; there are only ``n_epochs - 1`` shifts. Shuffling is valid only for a
        target that was drawn at random for each epoch.
    {restraints}
    n_restarts : int
        The number of random starts of ``'r2'``. They are the same in every call, so
        ``rng`` changes only the p-values.
    target_summary : 'auto' | 'power' | 'mean'
        How a channel becomes one value for each epoch. ``'auto'`` takes the variance
        of EMG, EOG, ECG and brain sensors, and the mean of others, such as a force.
    tmin, tmax : float | None
        The time window in seconds, cut out after filtering.
    {picks}
    {noise_cov}
    {rank}
    {n_jobs}
    {rng}
    {verbose}

    Returns
    -------
    result : instance of SPoCResult
        The components, with their held-out correlations and p-values.

    Examples
    --------
    >>> spoc = epochs.apply_spoc("reaction_time", fmin=8, fmax=12)  # doctest: +SKIP
    >>> spoc.plot_patterns()  # doctest: +SKIP
    """
    seed = make_seed(rng)
    options = SPoCOptions(
        fmin=fmin,
        fmax=fmax,
        method=method,
        n_components=n_components,
        cv=cv,
        n_permutations=check_count("n_permutations", n_permutations, 0),
        null=null,
        reg=reg,
        n_ssd=n_ssd,
        n_restarts=n_restarts,
        target_summary=target_summary,
        tmin=tmin,
        tmax=tmax,
        noise_cov=deepcopy(noise_cov),
        rank=deepcopy(rank),
        seed=seed if n_permutations else None,
    )
    settings = make_settings(n_components, method, reg, n_restarts, 0)
    check_option("null", null, ("shift", "phase", "shuffle"))
    check_ssd(n_ssd, fmin, fmax)
    return _analyse(_read(epochs, target, picks, options), options, settings, n_jobs)


class _Sample(NamedTuple):
    """The epochs that have a target. ``order`` sorts them in time."""

    info: mne.Info
    names: list[str]
    data: Array
    window: slice
    target: Target
    used: Array
    order: Array
    folds: list[Fold]
    notes: list[str]


def _read(
    given: mne.BaseEpochs, source: str | ArrayLike, picks: Picks, options: SPoCOptions
) -> _Sample:
    epochs = load_epochs(given)
    window = time_window(epochs.times, options.tmin, options.tmax)
    n_times = check_count("The window's length", window.stop - window.start, 3, None)
    if options.fmin is not None or options.fmax is not None:
        check_pass_band(epochs.info, options.fmin, options.fmax, len(epochs.times))
    target = get_target(given, epochs, source, options.target_summary, window)
    used = np.flatnonzero(np.isfinite(target.values))
    check_varies(target.values[used], "target")
    wanted = [pick for pick in resolve_picks(epochs.info, picks) if pick != target.channel]
    names, notes = choose_channels(
        epochs.info, wanted or picks, noise_cov=options.noise_cov
    )
    data = get_data(epochs, names)
    onsets = find_onsets(event_samples(epochs), data)
    folds = _make_folds(options.cv, target.values, onsets, n_times)
    order = np.argsort(onsets[used], kind="stable")
    data = data[used] if len(used) < len(data) else data
    return _Sample(epochs.info, names, data, window, target, used, order, folds, notes)


def _analyse(
    sample: _Sample, options: SPoCOptions, settings: Settings, n_jobs: int | None
) -> SPoCResult:
    data, z, notes = sample.data, sample.target.values[sample.used], sample.notes
    band = (sample.info["sfreq"], options.fmin, options.fmax)
    with one_blas_thread():
        cov, offset = moments(data)
        noise, rank = options.noise_cov, options.rank
        space = make_sensor_space(
            sample.info, sample.names, cov, offset=offset, noise_cov=noise, rank=rank
        )
        basis = (
            ssd_basis(data, space, options.n_ssd, *band) if options.n_ssd else space.matrix
        )
        covs, mean = _band_covariances(data, basis, band, sample.window)
        fit = fit_spoc(covs, z, np.eye(len(basis)), settings)
        filters, patterns = orient_components(fit.filters @ basis, mean, space)
        freqs, spectra = spectrum(filters @ data[..., sample.window], band[0])
    warn_unconverged(fit)
    settings = replace(settings, n_components=len(filters))
    notes += _caveats(settings, len(z), len(basis))
    predicted, scores, score = _cross_validate(
        covs, z, sample.folds, settings, n_jobs, notes
    )
    statistic, null, p_values = None, None, np.full(len(filters), np.nan)
    if options.n_permutations:
        order = sample.order
        statistic, null = _test(covs[order], z[order], settings, options, n_jobs, notes)
        p_values = p_value(statistic, null)
    sign = np.where(fit.correlation < 0, -1, 1)
    for note in notes:
        logger.info(note)
    if not isinstance(options.cv, Integral):
        options = options._replace(cv=sample.folds)
    return SPoCResult(
        correlation=sign * score,
        fold_correlations=sign * scores,
        training_correlation=fit.correlation,
        p_values=p_values,
        statistic=statistic,
        null=null,
        filters=filters,
        patterns=patterns,
        power=fit.power,
        prediction=predicted,
        target=z,
        target_name=sample.target.name,
        used=sample.used,
        n_missing=len(sample.target.values) - len(z),
        freqs=freqs,
        spectra=spectra.mean(axis=0),
        info=space.info,
        covariance=cov,
        offset=offset,
        notes=notes,
        parameters=options._asdict(),
    )


def _band_covariances(
    data: Array, basis: Array, band: tuple[Any, ...], window: slice
) -> tuple[Array, Array]:
    """Return the epochs' covariances in the basis, and their mean on the channels."""
    check_covariance_memory(len(data), len(basis))
    covs = np.empty((len(data), len(basis), len(basis)))
    total = np.zeros((data.shape[1],) * 2)
    for batch in split(len(data), max(1, 2**20 // data[0].size)):
        part = slice(batch.start, batch.stop)
        block = band_pass(data[part], *band) if any(band[1:]) else data[part]
        sensors = epoch_covariances(block[..., window])[0]
        covs[part] = basis @ sensors @ basis.T
        total += sensors.sum(axis=0)
    return covs, total / len(data)


def _make_folds(cv: Any, values: Array, onsets: Array, n_times: int) -> list[Fold]:
    """Return folds that index the epochs with a target."""
    known = np.isfinite(values)
    if isinstance(cv, Integral):
        order = np.argsort(onsets[known], kind="stable")
        tests = np.array_split(order, check_count("cv", cv, 2))
        folds = [(np.setdiff1d(order, test), test) for test in tests]
    elif isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise TypeError(f"cv must be a number of folds or a splitter, got {cv!r}.")
    else:
        pairs = cv.split(values[:, None], values) if hasattr(cv, "split") else cv
        index = np.where(known, np.cumsum(known) - 1, -1)
        chosen = [(index[np.array(train)], index[np.array(test)]) for train, test in pairs]
        folds = [(train[train >= 0], test[test >= 0]) for train, test in chosen]
    folds = remove_overlap(folds, onsets[known], n_times)
    if min((len(part) for fold in folds for part in fold), default=0) < _FEWEST:
        raise ValueError(
            f"{known.sum()} epochs with a target are too few for these {len(folds)} "
            f"folds: each needs {_FEWEST} to test on, and as many to train on that do "
            "not overlap them. Lower cv, or use more epochs."
        )
    if any(np.ptp(values[known][train]) == 0 for train, _ in folds):
        raise ValueError(
            "The target is constant in the training epochs of a fold. Use more folds, "
            "or give a cv that spreads its values over the folds."
        )
    return folds


def _cross_validate(
    covs: Array,
    z: Array,
    folds: list[Fold],
    settings: Settings,
    n_jobs: int | None,
    notes: list[str],
) -> tuple[Array, Array, Array]:
    """Return held-out predictions, their correlation in each fold, and its average."""
    outputs = map_tasks(
        predict_fold, (covs, z, settings), folds, n_jobs=n_jobs, message="Folds"
    )
    predicted = np.full((len(z), settings.n_components), np.nan)
    scores = np.full((len(folds), settings.n_components), np.nan)
    for k, output in enumerate(outputs):
        test = folds[k][1]
        predicted[test] = output
        if np.ptp(z[test]) > 0:
            scores[k] = correlate(output, z[test])
    if np.isfinite(scores).all():
        sizes = np.array([len(test) for _, test in folds])
        return predicted, scores, fisher_mean(scores, sizes)
    notes.append(
        "The target is constant within some folds, so the correlation is that of all "
        "held-out predictions together. It is biased towards the wrong sign, and slow "
        "changes in the recording can pass for the target's effect."
    )
    tested = np.isfinite(predicted[:, 0])
    return predicted, scores, correlate(predicted[tested], z[tested])


def _test(
    covs: Array,
    target: Array,
    settings: Settings,
    options: SPoCOptions,
    n_jobs: int | None,
    notes: list[str],
) -> tuple[Array, Array]:
    """Return each component's objective, and the largest one of each resample."""
    z, count = unsigned(standardize(target)), options.n_permutations
    surrogates = draw_surrogates(
        z, options.null, count, np.random.default_rng(options.seed)
    )
    with one_blas_thread():
        white = make_whitener(covs.mean(axis=0), np.eye(covs.shape[-1]), settings.reg)
        covs = white @ covs @ white.T
        best = (covs, replace(settings, n_components=1))
        # A later r² component can beat the first by luck, which resamples do not get.
        observed = np.minimum(
            objective((covs, settings), z[None]), objective(best, z[None])
        )
    size = max(1, 2**19 // covs[0].size) if settings.method == "lambda" else 4
    tasks = [surrogates[batch] for batch in split(len(surrogates), min(size, 128))]
    outputs = map_tasks(objective, best, tasks, n_jobs=n_jobs, message="Permutations")
    null = np.concatenate(list(outputs))[:, 0]
    if len(null) < count:
        notes.append(
            f"{len(z)} epochs allow {len(null)} shifts, so no p-value can be below "
            f"{1 / len(z):.2g}. null='phase' has no such limit."
        )
    if np.mean(np.abs(surrogates @ z) / len(z) > 0.9) > 0.02:
        notes.append(
            "Many rearranged targets are nearly the target itself, as for a periodic or "
            "very slow one, so the test can miss a real effect."
        )
    if settings.method == "r2" and np.quantile(null, 0.95) > 0.99:
        notes.append(
            "SPoC r² fits even rearranged targets almost perfectly, so the test can miss "
            "a real effect. Set reg or n_ssd, or use method='lambda'."
        )
    return observed[0], null


def _caveats(settings: Settings, n_epochs: int, n_dims: int) -> list[str]:
    if settings.method == "r2" and not settings.reg and n_epochs < 2 * n_dims:
        return [
            f"{n_epochs} epochs are few for SPoC r² in {n_dims} dimensions. If the "
            "held-out correlation is far below the training one, set reg or n_ssd."
        ]
    return []
