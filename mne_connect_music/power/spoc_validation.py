"""The held-out scores of a SPoC fit and their test, with what a reader should know."""

from typing import NamedTuple

import numpy as np

from .._parallel import map_tasks, split
from .._words import join_words, plural
from ..core.linalg import Array
from ..core.power.spoc import standardize, unsigned
from ..core.power.spoc_fits import Fits, Fitter
from ..core.power.spoc_scores import CLEAR, SAME_SOURCE, Scoring, best_scores, score_targets
from ..core.power.spoc_screen import screen_scores
from ..core.power.surrogates import TargetDesign, draw_for_design
from ..core.stats.p_values import p_value
from .spoc_data import Sample
from .spoc_options import SPoCOptions


class Scores(NamedTuple):
    """Held-out predictions, the signed correlations, and the folds' agreement and sizes."""

    prediction: Array
    by_fold: Array
    mean: Array
    statistic: Array  # the mean, positive where the sign of the training epochs held up
    similarity: Array
    n_dims: Array
    unmixed: bool
    notes: list[str]


class ComponentTest(NamedTuple):
    """Each component's statistic, and the largest one of each resample."""

    statistic: Array | None
    null: Array | None
    p_values: Array
    notes: list[str]


def plan_scoring(
    fitter: Fitter, sample: Sample, design: TargetDesign, count: int, options: SPoCOptions
) -> Scoring:
    """Fix how the target is scored. Its surrogates are then scored in the same way."""
    z = sample.target.values[sample.used]
    pooled = any(np.ptp(z[test]) == 0 for _, test in sample.folds)
    # A line leaves too little of fewer than 5 epochs.
    long = min(len(test) for _, test in sample.folds) >= 5
    # Blocks too: where each fold holds A and then B, any steady drift would follow them.
    # Left in, a random walk's slopes gave it 8% false alarms on real EEG.
    detrend = design.kind in ("drifting", "blocks") and design.surrogates is not None
    # A named null does not test this score, and keeps the plain correlation.
    detrend = detrend and long and not pooled and options.null == "auto"
    clock = sample.clock[np.argsort(sample.order)].astype(float) if detrend else None
    # r² seeks the best mixture, and the named nulls test the eigenvalues themselves.
    unmix = options.tuned and options.method == "lambda" and options.null == "auto"
    return Scoring(fitter, sample.folds, count, clock, pooled, unmix)


def cross_validate(
    scoring: Scoring, z: Array, final: Fits, *, best_first: bool
) -> tuple[Fits, Scores]:
    """Fit each fold's training epochs, and score on its test epochs.

    With ``best_first``, the components that clearly held up come first, by their score.
    To sort the others too would put the luckiest noise first.
    """
    held_out = score_targets(scoring, z[None], final)
    clear = best_first & (held_out.mean[0] * np.sqrt(len(z)) > CLEAR)
    order = np.argsort(-held_out.mean[0] * clear, kind="stable")
    final, mean = (held_out.final or final).pick(order), held_out.mean[0, order]
    resemblance = held_out.similarity[:, 0, order]
    predicted, notes = np.full((len(z), scoring.n_components), np.nan), []
    for fit, (train, test) in zip(held_out.fits, scoring.folds, strict=True):
        weights = scoring.fitter.weights[train] ** 2
        predicted[test] = _predict(fit.power[0, order].T, z, train, weights)[test]
    if scoring.pooled:
        notes.append(
            "The target is constant within some folds, so r is that of all held-out "
            "epochs together, to which slow changes in the recording can add."
        )
    # Noise differs between folds anyway. It matters where a score would be believed, and
    # where it is more than one stray fold of several.
    strays = np.mean(resemblance < SAME_SOURCE, axis=0)
    mixed = (strays > 0.25) & (mean * np.sqrt(len(z)) > 2)
    if numbers := [str(k) for k in np.flatnonzero(mixed)]:
        notes.append(
            f"The folds disagree on the pattern of {plural('component', len(numbers))} "
            f"{join_words(numbers)}: such a score can mix several sources."
        )
    if held_out.more[0] and clear.sum() > len(clear) / 2:
        notes.append("Further components seem to hold up too: raise n_components.")
    sign = np.where(final.correlation[0] < 0, -1, 1)
    n_dims = np.array([fit.n_dims[0] for fit in held_out.fits])
    by_fold = sign * held_out.by_fold[:, 0, order]
    rest = (mean, resemblance, n_dims, bool(held_out.unmixed[0]), notes)
    return final, Scores(predicted, by_fold, sign * mean, *rest)


def run_held_out_test(
    scoring: Scoring,
    statistic: Array,
    sample: Sample,
    design: TargetDesign,
    options: SPoCOptions,
    n_jobs: int | None,
) -> ComponentTest:
    """Compare each held-out score with the best component's score for each surrogate."""
    notes = _explain_design(design, options)
    if not options.n_permutations:
        return ComponentTest(None, None, np.full(len(statistic), np.nan), notes)
    if design.surrogates is None:  # the target is its own only surrogate
        return ComponentTest(
            statistic, statistic.max(keepdims=True), np.ones(len(statistic)), notes
        )
    # A negated target gets the same surrogates.
    z = unsigned(standardize(sample.target.values[sample.used][sample.order]))
    rng = np.random.default_rng(options.seed)
    surrogates = draw_for_design(z, sample.clock, design, options.n_permutations, rng)
    stored = surrogates[:, np.argsort(sample.order)]
    if options.method == "lambda":  # large batches share each fold's preparation
        size = min(2**32 // scoring.fitter.covs.size, 2**20 // len(z), 1000)
        score, size, prefer = screen_scores, max(size, 16), "threads"
    else:  # the optimiser holds Python's lock
        score, size, prefer = best_scores, 4, "processes"
    tasks = [stored[batch] for batch in split(len(stored), size)]
    scores = map_tasks(
        score, scoring, tasks, n_jobs=n_jobs, message="Surrogates", prefer=prefer
    )
    null = np.concatenate(list(scores))
    if design.kind != "drifting" or scoring.pooled:  # a shared trend is not scored
        notes += explain_resemblance(surrogates, z)
    return ComponentTest(statistic, null, p_value(statistic, null), notes)


def explain_resemblance(surrogates: Array, z: Array) -> list[str]:
    """Warn if so many surrogates repeat the standardised target that p cannot be small."""
    if np.mean(np.abs(z @ standardize(surrogates.T)) > 0.9 * len(z)) <= 0.02:
        return []
    return [
        "Many surrogates are nearly the target itself, as for a periodic or very slow "
        "one, so the test can miss a real effect."
    ]


def _explain_design(design: TargetDesign, options: SPoCOptions) -> list[str]:
    if design.surrogates is None:
        what = "only a trend" if design.kind == "trend" else "in fewer than 4 blocks"
        return [
            f"The target is {what}, so no test can tell its effect from a drift of the "
            "recording. That needs a target that goes up and down several times."
        ]
    if design.surrogates == "block edges" and options.n_permutations:
        return [
            "There are too few blocks to reorder them. If each is a run of its own, any "
            "change between runs can pass for the target's effect."
        ]
    return []


def _predict(power: Array, z: Array, train: Array, weights: Array) -> Array:
    """Predict the target from each column, by the weighted line of the training epochs."""
    share = weights / weights.sum()
    centred, level = power - share @ power[train], share @ z[train]
    variance = np.maximum(share @ centred[train] ** 2, 1e-300)
    return level + centred * ((share * (z[train] - level)) @ centred[train] / variance)
