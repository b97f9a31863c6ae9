"""The nulls that are asked for by name. They test SPoC's fit to all epochs."""

from dataclasses import replace

import numpy as np

from .._parallel import map_tasks, one_blas_thread, split
from ..core.linalg import Array
from ..core.power.drift import Prewhitening, level_spread
from ..core.power.spoc import make_whitener, standardize, unsigned
from ..core.power.spoc_fits import Fits, Fitter, draw_in
from ..core.power.spoc_statistics import component_statistics, largest_statistic
from ..core.power.surrogates import draw_surrogates
from ..core.stats.p_values import p_value
from .spoc_data import Sample
from .spoc_options import SPoCOptions
from .spoc_validation import ComponentTest, explain_resemblance

_SLOW = 0.5  # the share of a slow target's variance that can be foreseen


def run_named_test(
    fitter: Fitter, fit: Fits, sample: Sample, options: SPoCOptions, n_jobs: int | None
) -> ComponentTest:
    """Compare the fit with those to rearranged targets.

    All dimensions take part, as the choice among them has seen the target.
    """
    target, order, clock = sample.target.values[sample.used], sample.order, sample.clock
    count = fit.filters.shape[1]
    settings = replace(fitter.settings, n_components=count)
    z = unsigned(standardize(target[order]))  # a negated target gets the same surrogates
    signs = np.sign(fit.correlation[0] * (z @ standardize(target[order])))
    model = Prewhitening.fit(z, clock)
    fresh = model.apply(z)
    # The model's own freedom foresees a share of any target.
    freedom = 1 - (len(model.taps) - 1 + model.trends.shape[1]) / len(fresh)
    notes = _explain_drift(1 - fresh.var() / freedom if freedom > 0.5 else 0, options)
    if not options.n_permutations:
        return ComponentTest(None, None, np.full(count, np.nan), notes)
    rng, prewhiten = np.random.default_rng(options.seed), options.null == "prewhiten"
    if prewhiten and fresh.var() < 1e-12:
        return ComponentTest(np.zeros(count), np.zeros(1), np.ones(count), notes)
    with one_blas_thread():
        covs = draw_in(fitter.covs, fitter.weights)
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
        vectors = fit.filters[0] @ np.linalg.pinv(white)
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
    notes += _explain_null(null, len(target), options) + explain_resemblance(surrogates, z)
    return ComponentTest(statistic, null, p_values, notes)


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
        text += f" null={options.null!r} can then give false alarms: use 'auto'."
    return [text]


def _explain_null(null: Array, n_epochs: int, options: SPoCOptions) -> list[str]:
    notes = []
    if len(null) < options.n_permutations:
        notes.append(
            f"{n_epochs} epochs allow {len(null)} shifts, so no p-value can be below "
            f"{1 / (len(null) + 1):.2g}."
        )
    if options.method == "r2" and np.quantile(null, 0.95) > 0.99:
        notes.append(
            "SPoC r² fits even rearranged targets almost perfectly, so the test can miss "
            "a real effect. Set reg or n_ssd, or use method='lambda'."
        )
    return notes
