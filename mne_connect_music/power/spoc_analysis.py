"""The whole SPoC analysis: filter, fit, cross-validate and test."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._checks import Seed, check_count, check_jobs, check_option, make_seed
from .._docs import fill_doc
from .._parallel import one_blas_thread, split
from .._progress import progress
from ..adapters.epochs.folds import Fold, Splits, Timeline, make_folds
from ..adapters.epochs.samples import event_samples, get_data, load_epochs, time_window
from ..adapters.epochs.values import Target, check_varies, get_target
from ..adapters.options import Picks, Rank
from ..adapters.sensors.channels import choose_channels, resolve_picks
from ..adapters.sensors.signals import check_pass_band, orient_components
from ..adapters.sensors.space import make_sensor_space
from ..core.linalg import Array, moments
from ..core.power.bandpower import band_pass, epoch_covariances, spectrum
from ..core.power.spoc import SPoCSettings, fit_spoc
from .spoc import (
    Hertz,
    check_covariance_memory,
    check_ssd,
    make_settings,
    ssd_basis,
    warn_unconverged,
)
from .spoc_result import SPoCOptions, SPoCResult
from .spoc_validation import Problem, cross_validate, run_test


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
    cv: Splits = 5,
    n_permutations: int = 0,
    null: str = "prewhiten",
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
    {cv}
    n_permutations : int
        The number of rearranged targets for the p-values, or 0 for no test.
    null : 'prewhiten' | 'shift' | 'phase' | 'shuffle'
        How to test. ``'prewhiten'`` first takes out of target and power what a trend and
        the target's own past predict, and then shifts the target circularly. It holds
        where both drift. Plain shifts and random phases need a target without a trend
        or long memory, and shuffling one that was drawn at random for each epoch. There
        are fewer shifts than epochs.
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
    >>> spoc = epochs.apply_spoc(target, fmin=8, fmax=12)
    >>> spoc.plot_patterns()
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
    check_option("null", null, ("prewhiten", "shift", "phase", "shuffle"))
    check_jobs(n_jobs)
    check_ssd(n_ssd, fmin, fmax)
    return _analyse(_read(epochs, target, picks, options), options, settings, n_jobs)


class _Sample(NamedTuple):
    """The epochs that have a target. ``order`` sorts them in time, as is ``clock``."""

    info: mne.Info
    names: list[str]
    data: Array
    window: slice
    target: Target
    used: Array
    order: Array
    clock: Array
    folds: list[Fold]
    notes: list[str]


def _read(
    given: mne.BaseEpochs, source: str | ArrayLike, picks: Picks, options: SPoCOptions
) -> _Sample:
    epochs = load_epochs(given)
    info = epochs.info
    window = time_window(epochs.times, options.tmin, options.tmax)
    n_times = check_count("The window's length", window.stop - window.start, 3, None)
    if options.fmin is not None or options.fmax is not None:
        check_pass_band(info, options.fmin, options.fmax, len(epochs.times))
    target = get_target(given, epochs, source, options.target_summary, window)
    used = np.flatnonzero(np.isfinite(target.values))
    check_varies(target.values[used], "target")
    wanted = [pick for pick in resolve_picks(info, picks) if pick != target.channel]
    names, notes = choose_channels(info, wanted or picks, noise_cov=options.noise_cov)
    data = get_data(epochs, names)
    timeline = Timeline.of(epochs, data, n_times)
    folds = make_folds(options.cv, timeline, target.values[used], used)
    order = np.searchsorted(used, timeline.sort(used))
    clock = np.sort(event_samples(epochs)[used])
    data = data[used] if len(used) < len(data) else data
    return _Sample(info, names, data, window, target, used, order, clock, folds, notes)


def _analyse(
    sample: _Sample, options: SPoCOptions, settings: SPoCSettings, n_jobs: int | None
) -> SPoCResult:
    data, used, z = sample.data, sample.used, sample.target.values[sample.used]
    band = (sample.info["sfreq"], options.fmin, options.fmax)
    with one_blas_thread():
        cov, offset = moments(data, np.arange(data.shape[-1]) if any(band[1:]) else None)
        noise, rank = options.noise_cov, options.rank
        space = make_sensor_space(
            sample.info, sample.names, cov, offset=offset, noise_cov=noise, rank=rank
        )
        basis = ssd_basis(data, space, options.n_ssd, *band)
        covs, mean = _band_covariances(data, basis, band, sample.window)
        fit = fit_spoc(covs, z, np.eye(len(basis)), settings)
        filters, patterns = orient_components(fit.filters @ basis, mean, space)
        freqs, spectra = spectrum(filters @ data[..., sample.window], band[0])
    warn_unconverged(fit)
    settings = replace(settings, n_components=len(filters))
    problem = Problem(covs, z, fit, settings)
    with progress("SPoC", (len(sample.folds), options.n_permutations / 4)):
        scores = cross_validate(problem, sample.folds, n_jobs)
        test = run_test(problem, sample.order, sample.clock, options, n_jobs)
    notes = sample.notes + _caveats(settings, *covs.shape[:2]) + scores.notes + test.notes
    for note in notes:
        logger.info(note)
    if not isinstance(options.cv, Integral):
        options = options._replace(cv=[(used[a], used[b]) for a, b in sample.folds])
    return SPoCResult(
        correlation=scores.mean,
        fold_correlations=scores.by_fold,
        fold_similarity=scores.similarity,
        training_correlation=fit.correlation,
        p_values=test.p_values,
        statistic=test.statistic,
        null=test.null,
        filters=filters,
        patterns=patterns,
        power=fit.power,
        prediction=scores.prediction,
        target=z,
        target_name=sample.target.name,
        used=used,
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
    data: Array, basis: Array, band: tuple[float, Hertz, Hertz], window: slice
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


def _caveats(settings: SPoCSettings, n_epochs: int, n_dims: int) -> list[str]:
    if settings.method == "r2" and not settings.reg and n_epochs < 2 * n_dims:
        return [
            f"{n_epochs} epochs are few for SPoC r² in {n_dims} dimensions. If the "
            "held-out correlation is far below the training one, set reg or n_ssd."
        ]
    return []
