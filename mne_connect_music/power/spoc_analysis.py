"""The whole SPoC analysis: filter, fit, cross-validate and test."""

from __future__ import annotations

from copy import deepcopy
from numbers import Integral

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from .._checks import Seed, check_count, check_jobs, check_option, check_type, make_seed
from .._docs import fill_doc
from .._parallel import one_blas_thread
from .._progress import progress
from ..adapters.epochs.folds import Splits
from ..adapters.options import Clean, Picks, Rank
from ..adapters.sensors.signals import orient_components
from ..core.power.bandpower import spectrum
from ..core.power.spoc import SPoCSettings
from ..core.power.spoc_fits import Fits, Fitter
from ..core.power.spoc_scores import Scoring
from ..core.power.surrogates import TargetDesign, find_design
from .spoc import check_ssd, make_settings, warn_unconverged
from .spoc_data import (
    BandCovariances,
    Sample,
    add_weights,
    band_covariances,
    make_space,
    read_sample,
    recorded_space,
)
from .spoc_named_nulls import run_named_test
from .spoc_options import NULLS, SPoCOptions
from .spoc_result import SPoCResult
from .spoc_validation import (
    ComponentTest,
    Scores,
    cross_validate,
    plan_scoring,
    run_held_out_test,
)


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
    null: str = "auto",
    clean: Clean = "auto",
    tune: bool = True,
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
        The number of surrogate targets for the p-values, or 0 for no test.
    null : 'auto' | 'prewhiten' | 'shift' | 'phase' | 'shuffle'
        How to test. ``'auto'`` tests the held-out correlation, against surrogates that
        suit the target: one that is random, alternates, comes in blocks or drifts. It
        refits every fold for each, which is slow with ``method='r2'``. The others test
        the fit to all epochs, and have less power: see :doc:`/methods/power`.
    clean : 'auto' | False
        ``'auto'`` gives loud epochs less weight, leaves out loose channels, and projects
        out the patterns of eyes and heart. The result lists what was done.
    tune : bool
        Whether each fit chooses from its training epochs how many dimensions to keep: 8,
        16, 32 or all. Where several ``'lambda'`` components hold up, their sources are
        then separated. ``reg`` or ``n_ssd`` take the place of both steps. With
        ``tune=False`` and ``clean=False``, the filters are the paper's.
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
    >>> spoc = epochs.apply_spoc(target, fmin=8, fmax=12, n_permutations=199)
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
        clean=clean,
        tune=tune,
    )
    settings = make_settings(n_components, method, reg, n_restarts, 0)
    check_option("null", null, NULLS)
    check_type("tune", tune, bool, "True or False")
    check_jobs(n_jobs)
    check_ssd(n_ssd, fmin, fmax)
    sample = read_sample(epochs, target, picks, options)
    with one_blas_thread(), progress("SPoC", [1]):
        return _analyse(sample, options, settings, n_jobs)


def _analyse(
    sample: Sample, options: SPoCOptions, settings: SPoCSettings, n_jobs: int | None
) -> SPoCResult:
    used, z = sample.used, sample.target.values[sample.used]
    space, cov, offset = make_space(sample, options)
    band = band_covariances(sample, space, options)
    fit, scoring, scores, design, test = fit_and_test(
        sample, band, options, settings, n_jobs
    )
    shown = recorded_space(sample, cov, offset) if sample.projs else space
    filters, patterns = orient_components(fit.filters[0] @ band.basis, band.mean, shown)
    outputs = filters @ sample.data[..., sample.window]
    freqs, spectra = spectrum(outputs, sample.info["sfreq"])
    quality = add_weights(sample.quality, band.weights)
    notes = sample.notes + _caveats(settings, len(z), fit.n_dims[0])
    notes += scores.notes + test.notes
    for note in quality.notes[len(sample.quality.notes) :] + notes:
        logger.info(note)
    if not isinstance(options.cv, Integral):
        options = options._replace(cv=[(used[a], used[b]) for a, b in sample.folds])
    return SPoCResult(
        correlation=scores.mean,
        fold_correlations=scores.by_fold,
        fold_similarity=scores.similarity,
        training_correlation=fit.correlation[0],
        p_values=test.p_values,
        statistic=test.statistic,
        null=test.null,
        design=design.kind,
        surrogates=design.surrogates if options.null == "auto" else options.null,
        detrended=scoring.clock is not None,
        unmixed=scores.unmixed,
        reduction=band.reduction,
        n_dims=np.append(scores.n_dims, fit.n_dims),
        quality=quality,
        filters=filters,
        patterns=patterns,
        power=fit.power[0].T.copy(),
        prediction=scores.prediction,
        target=z,
        target_name=sample.target.name,
        used=used,
        n_missing=len(sample.target.values) - len(z),
        freqs=freqs,
        spectra=np.average(spectra, 0, band.weights),
        info=space.info,
        covariance=cov,
        offset=offset,
        notes=quality.notes + notes,
        parameters=options._asdict(),
    )


def fit_and_test(
    sample: Sample,
    band: BandCovariances,
    options: SPoCOptions,
    settings: SPoCSettings,
    n_jobs: int | None,
) -> tuple[Fits, Scoring, Scores, TargetDesign, ComponentTest]:
    """Do all the steps that see the target."""
    z, held_out = sample.target.values[sample.used], options.null == "auto"
    fitter = Fitter(band.covs, band.weights, band.sizes, settings)
    fit = fitter.fit(z[None], np.arange(len(z)), min(settings.n_components, band.sizes[-1]))
    warn_unconverged(fit.n_iter)
    fit = fit.pick(np.flatnonzero(fit.filters[0].any(axis=1)))  # as the rank allows
    design = find_design(z[sample.order], sample.clock)
    scoring = plan_scoring(fitter, sample, design, fit.filters.shape[1], options)
    fit, scores = cross_validate(scoring, z, fit, best_first=held_out)
    if held_out:
        test = run_held_out_test(scoring, scores.statistic, sample, design, options, n_jobs)
    else:
        test = run_named_test(fitter, fit, sample, options, n_jobs)
    return fit, scoring, scores, design, test


def _caveats(settings: SPoCSettings, n_epochs: int, n_dims: int) -> list[str]:
    if settings.method == "r2" and not settings.reg and n_epochs < 2 * n_dims:
        return [
            f"{n_epochs} epochs are few for SPoC r² in {n_dims} dimensions. If the "
            "held-out correlation is far below the training one, set reg or n_ssd."
        ]
    return []
