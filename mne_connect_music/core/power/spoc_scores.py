"""SPoC's held-out scores. The target and its surrogates go through the same function."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..linalg import Array
from .spoc_fits import Fits, Fitter, correlate_rows

SAME_SOURCE = 0.7  # the correlation of two time courses that share half their variance
CLEAR = 3  # standard errors, 1/√n each, that noise seldom reaches when held out


class Scoring(NamedTuple):
    """What is fitted on which (train, test) epochs, and how the test epochs are scored.

    ``clock`` gives the epochs' times if a line is to be taken out of each fold.
    ``pooled`` correlates all folds together, for a target that is constant within some.
    ``unmix`` separates the sources of a target for which several components hold up.
    """

    fitter: Fitter
    folds: list[tuple[Array, Array]]
    n_components: int
    clock: Array | None
    pooled: bool
    unmix: bool = False

    @property
    def n_tested(self) -> int:
        """The number of epochs that some fold holds out."""
        return len(np.unique(np.concatenate([test for _, test in self.folds])))


class HeldOutScores(NamedTuple):
    """Correlations that are positive where the sign of the training epochs held up."""

    mean: Array  # (targets, components)
    by_fold: Array  # (folds, targets, components), NaN where the target is constant
    fits: list[Fits]  # each fold's, with the components in the final order
    similarity: Array  # as by_fold; only for targets whose components were matched
    final: Fits | None  # of those targets
    unmixed: Array  # (targets,)
    more: Array  # (targets,): whether components beyond the wanted ones held up too


def n_fitted(count: int, method: str) -> int:
    """Add spare components, among which a fold may have one of the wanted sources.

    Each costs r² another search. Planted pairs were unmixed better from 8 than from 4.
    """
    return max(count, 4) + 4 if method == "lambda" else count + 1


def score_targets(
    scoring: Scoring, targets: Array, final: Fits | None = None
) -> HeldOutScores:
    """Fit each fold to each row of targets, and score it on the fold's test epochs.

    Components are scored by rank, unless one of a target's clearly holds up. ``final`` is
    the fit to all epochs. If not given, it is made where it can matter.
    """
    fitter, folds, count = scoring[:3]
    total = n_fitted(count, fitter.settings.method)
    fits = [fitter.fit(targets, train, total) for train, _ in folds]
    held_up = _hold_up(scoring, targets, fits)
    found = np.count_nonzero(held_up[:, :count], axis=1) > 0
    rows = np.flatnonzero(found) if final is None else np.arange(len(targets))
    mixed = found & (held_up.sum(axis=1) > 1) & scoring.unmix
    everything = np.arange(targets.shape[1])
    if mixed.any():
        fits = [
            fitter.unmix(fit, targets, train, np.flatnonzero(mixed))
            for fit, (train, _) in zip(fits, folds, strict=True)
        ]
        held_up = _hold_up(scoring, targets, fits)
        final = fitter.fit(targets[rows], everything, total)
        final = fitter.unmix(final, targets[rows], everything, np.flatnonzero(mixed[rows]))
        final = final.pick(np.arange(count))
    elif final is None and len(rows):
        final = fitter.fit(targets[rows], everything, count)
    similarity = np.full((len(folds), len(targets), count), np.nan)
    for k, (train, _) in enumerate(folds):
        chosen = np.tile(np.arange(count), (len(targets), 1))
        if final is not None:
            alike = _resemble(final, fits[k], rows, fitter.mean(train))
            clear = (held_up | _beat_noise(fits[k], len(train))) & found[:, None]
            chosen[rows], similarity[k, rows] = _match(alike, clear[rows])
        fits[k] = fits[k].pick(chosen)
    scores, more = _correlate(scoring, targets, fits), held_up[:, count:].sum(axis=1) > 0
    return HeldOutScores(*scores, fits, similarity, final, mixed, more)


def best_scores(scoring: Scoring, targets: Array) -> Array:
    """Return each target's highest held-out correlation over the components."""
    return score_targets(scoring, targets).mean.max(axis=1)


def correlate_folds(
    scoring: Scoring, targets: Array, signed: list[Array]
) -> tuple[Array, Array]:
    """Correlate each fold's signed test power with the targets: overall, and by fold."""
    weights, tests = scoring.fitter.weights, [test for _, test in scoring.folds]
    by_fold = np.empty((len(tests), *signed[0].shape[:2]))
    for k, (power, test) in enumerate(zip(signed, tests, strict=True)):
        z = targets[:, test]
        if scoring.clock is not None:
            power, z = (_detrend(x, scoring.clock[test], weights[test]) for x in (power, z))
        by_fold[k] = correlate_rows(power, z, weights[test])
        by_fold[k, np.ptp(targets[:, test], axis=1) == 0] = np.nan
    if not scoring.pooled:
        return fisher_mean(by_fold, np.array([len(test) for test in tests])), by_fold
    rows = np.concatenate(tests)
    power = np.concatenate(signed, axis=-1)
    return correlate_rows(power, targets[:, rows], weights[rows]), by_fold


def match_components(similarity: Array) -> Array:
    """Give each row its own column: by similarity, and by rank where that is zero."""
    distance = np.subtract.outer(*map(np.arange, similarity.shape)) ** 2
    return linear_sum_assignment(similarity - 1e-6 * distance, maximize=True)[1]


def fisher_mean(correlations: Array, sizes: Array | None = None) -> Array:
    """Average correlations over axis 0 as Fisher's z, weighted by their precision.

    NaN are left out, and the mean of none is 0.
    """
    z = np.arctanh(np.clip(correlations, -1 + 1e-15, 1 - 1e-15))
    precision = np.ones(len(z)) if sizes is None else np.maximum(sizes - 3, 1)
    total = np.tensordot(precision, np.isfinite(z), 1)
    return np.tanh(np.tensordot(precision, np.nan_to_num(z), 1) / np.maximum(total, 1))


def _hold_up(scoring: Scoring, targets: Array, fits: list[Fits]) -> Array:
    """Say for which (targets, ranks) the held-out correlation is clearly above noise."""
    return _correlate(scoring, targets, fits)[0] * np.sqrt(scoring.n_tested) > CLEAR


def _beat_noise(fit: Fits, n_train: int) -> Array:
    """Say which training correlations beat the best that noise gives, about √(2d / n)."""
    return np.abs(fit.correlation) * np.sqrt(n_train) > np.sqrt(2 * fit.n_dims[:, None]) + 2


def _resemble(final: Fits, fit: Fits, rows: Array, mean: Array) -> Array:
    """Correlate the time courses of final and fold components, 0 if opposite in sign."""
    patterns = final.filters @ mean
    size = np.sqrt(np.maximum(np.vecdot(patterns, final.filters), 1e-300))
    similarity = np.abs(patterns @ fit.filters[rows].mT) / size[..., None]
    return similarity * (final.correlation[..., None] * fit.correlation[rows, None] > 0)


def _match(similarity: Array, clear: Array) -> tuple[Array, Array]:
    """Find the fold's version of each final component, and how much they are alike.

    The final fit has seen the test epochs, so among components of noise it would pick the
    lucky one. Only those that stand out may change places.
    """
    count = similarity.shape[1]
    eligible = (similarity > SAME_SOURCE) & (clear[:, :count, None] | clear[:, None])
    chosen = np.array([match_components(table) for table in similarity * eligible])
    return chosen, np.take_along_axis(similarity, chosen[..., None], axis=2)[..., 0]


def _correlate(scoring: Scoring, targets: Array, fits: list[Fits]) -> tuple[Array, Array]:
    signed = [
        np.sign(fit.correlation)[..., None] * (fit.power[..., test] - 1)
        for fit, (_, test) in zip(fits, scoring.folds, strict=True)
    ]
    return correlate_folds(scoring, targets, signed)


def _detrend(values: Array, clock: Array, weights: Array) -> Array:
    """Take the weighted least-squares line out of the last axis."""
    line = np.vander((clock - clock.mean()) / (np.ptp(clock) or 1), 2)
    return values - values @ (np.linalg.pinv(line * weights[:, None]) * weights).T @ line.T
