"""The held-out scores and the test of a SPoC fit, with what a reader should know."""

from typing import NamedTuple

import numpy as np

from .._checks import list_names
from .._parallel import map_tasks, one_blas_thread, split
from ..adapters.epochs.folds import Fold
from ..core.linalg import Array
from ..core.power.drift import Prewhitening, level_spread
from ..core.power.spoc import (
    Components,
    SPoCSettings,
    correlate,
    make_whitener,
    standardize,
    unsigned,
)
from ..core.power.spoc_statistics import (
    SAME_SOURCE,
    component_statistics,
    draw_surrogates,
    fisher_mean,
    largest_statistic,
    predict_fold,
)
from ..core.stats.p_values import p_value
from .spoc_result import SPoCOptions

_SLOW = 0.5  # the share of a slow target's variance that can be foreseen


class Problem(NamedTuple):
    """The epochs' covariances, the target, and the fit to all of them."""

    covs: Array
    target: Array
    fit: Components
    settings: SPoCSettings


class Scores(NamedTuple):
    """Held-out predictions, and the signed correlations, and the folds' agreement."""

    prediction: Array
    by_fold: Array
    mean: Array
    similarity: Array
    notes: list[str]


class Test(NamedTuple):
    """Each component's statistic, and the largest one of each resample."""

    statistic: Array | None
    null: Array | None
    p_values: Array
    notes: list[str]


def cross_validate(problem: Problem, folds: list[Fold], n_jobs: int | None) -> Scores:
    """Fit each fold's training epochs, and score on its test epochs."""
    z, sign = problem.target, np.where(problem.fit.correlation < 0, -1, 1)
    outputs = map_tasks(predict_fold, problem, folds, n_jobs=n_jobs, message="Folds")
    predicted, notes = np.full((len(z), len(sign)), np.nan), []
    scores, resemblance = np.full((2, len(folds), len(sign)), np.nan)
    for k, (output, resemblance[k]) in enumerate(outputs):
        test = folds[k][1]
        predicted[test] = output
        if np.ptp(z[test]) > 0:
            scores[k] = correlate(output, z[test])
    if np.isfinite(scores).all():
        mean = fisher_mean(scores, np.array([len(test) for _, test in folds]))
    else:
        tested = np.isfinite(predicted[:, 0])
        mean = correlate(predicted[tested], z[tested])
        notes.append(
            "The target is constant within some folds, so the correlation is that of all "
            "held-out predictions together. It is biased towards the wrong sign, and slow "
            "changes in the recording can pass for the target's effect."
        )
    # Noise differs between folds anyway. It matters where a score would be believed.
    mixed = (resemblance.min(axis=0) < SAME_SOURCE) & (np.abs(mean) * np.sqrt(len(z)) > 2)
    if mixed.any():
        notes.append(
            "The folds disagree on the pattern, so the held-out correlation may mix "
            f"several sources, for component {list_names(np.flatnonzero(mixed))}."
        )
    return Scores(predicted, sign * scores, sign * mean, resemblance, notes)


def run_test(
    problem: Problem, order: Array, clock: Array, options: SPoCOptions, n_jobs: int | None
) -> Test:
    """Compare the fit with rearranged targets. ``order`` sorts the epochs in time."""
    covs, target, fit, settings = problem
    count = len(fit.filters)
    z = unsigned(standardize(target[order]))  # a negated target gets the same surrogates
    signs = np.sign(fit.correlation * (z @ standardize(target[order])))
    model = Prewhitening.fit(z, clock)
    fresh = model.apply(z)
    # The model's own freedom foresees a share of any target.
    freedom = 1 - (len(model.taps) - 1 + model.trends.shape[1]) / len(fresh)
    notes = _explain_drift(1 - fresh.var() / freedom if freedom > 0.5 else 0, options)
    if not options.n_permutations:
        return Test(None, None, np.full(count, np.nan), notes)
    rng, prewhiten = np.random.default_rng(options.seed), options.null == "prewhiten"
    if prewhiten and fresh.var() < 1e-12:
        return Test(np.zeros(count), np.zeros(1), np.ones(count), notes)
    with one_blas_thread():
        white = make_whitener(covs.mean(axis=0), np.eye(covs.shape[-1]), settings.reg)
        covs = white @ covs[order] @ white.T
        if prewhiten:
            covs, z = model.apply(covs) + covs.mean(axis=0), level_spread(fresh)
            rows = np.vstack([z, draw_surrogates(z, "shift", options.n_permutations, rng)])
            # The covariances have no trend left, so no target may spend variance on one.
            z, surrogates = np.split(standardize(model.detrend(rows.T)).T, [1])
            z = z[0]
        else:
            surrogates = draw_surrogates(z, options.null, options.n_permutations, rng)
        vectors = fit.filters @ np.linalg.pinv(white)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        top = largest_statistic((covs, settings), z[None])
        # A later r² component can beat the first by luck, which resamples do not get.
        statistic = np.minimum(component_statistics(vectors, signs, covs, z, settings), top)
    size = max(1, 2**19 // covs[0].size) if settings.method == "lambda" else 4
    tasks = [surrogates[batch] for batch in split(len(surrogates), min(size, 128))]
    work = (largest_statistic, (covs, settings), tasks)
    null = np.concatenate(list(map_tasks(*work, n_jobs=n_jobs, message="Permutations")))
    p_values = p_value(statistic, null)
    if (p_top := p_value(top, null)[0]) <= 0.05 < p_values.min():
        notes.append(
            f"Some source follows the target's fast changes (p = {p_top:.2g}), but drift "
            "dominates these components. Take the slow part out of the target to find it."
        )
    notes += _explain_null(null, np.abs(surrogates @ z) / len(z), len(target), options)
    return Test(statistic, null, p_values, notes)


def _explain_drift(foreseen: float, options: SPoCOptions) -> list[str]:
    if foreseen < _SLOW:
        return []
    text = (
        f"The target is slow or regular: a trend and its own past predict {foreseen:.0%} "
        "of its variance. Any drift of power can correlate with it, held out or not."
    )
    if options.n_permutations and options.null == "prewhiten":
        text += " The test uses only the rest, so it can miss a real effect."
    elif options.n_permutations:
        text += f" null={options.null!r} can then give false alarms: use 'prewhiten'."
    return [text]


def _explain_null(
    null: Array, resemblance: Array, n_epochs: int, options: SPoCOptions
) -> list[str]:
    notes = []
    if len(null) < options.n_permutations:
        notes.append(
            f"{n_epochs} epochs allow {len(null)} shifts, so no p-value can be below "
            f"{1 / (len(null) + 1):.2g}."
        )
    if np.mean(resemblance > 0.9) > 0.02:
        notes.append(
            "Many rearranged targets are nearly the target itself, as for a periodic or "
            "very slow one, so the test can miss a real effect."
        )
    if options.method == "r2" and np.quantile(null, 0.95) > 0.99:
        notes.append(
            "SPoC r² fits even rearranged targets almost perfectly, so the test can miss "
            "a real effect. Set reg or n_ssd, or use method='lambda'."
        )
    return notes
