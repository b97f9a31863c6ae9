"""The chain from a cross-spectrum to scored pairs, the same for data and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .beamformer import nulling_weights
from .coupling import corrected_imcoh
from .gim import gim, prominence
from .linalg import Array
from .resampling import Resamples
from .scanner import Scanner
from .scmusic import Effort, Fit, sc_music
from .subspace import Planes, find_planes, roots, singular_pairs
from .wedge import scalar_scores, scan_scores

N_DIMS = 10  # the reduction under which the GIM shows peaks in a minute of real EEG
_EFFORT = Effort(tolerance=1e-3, n_sweeps=12, n_rounds=3, gain=0.05)


@dataclass(frozen=True)
class Plan:
    """The choices that the user made, as arrays.

    ``candidates`` are the bins of the band. With ``neighbours`` (from ``gim``), one of
    them is chosen in each data set. Without, they are averaged.
    """

    candidates: Array
    neighbours: Array | None
    reg: float
    whitened: bool = True
    scanner: Scanner | None = None
    n_sources: int = 0
    scan: bool = False


class Located(NamedTuple):
    """For each data set: its sources, D, pair scores, link strengths and scan maxima."""

    fit: Fit
    planes: Planes
    scores: Array
    strength: Array
    filters: Array
    scan_maxima: Array


def detect(plan: Plan, data: Resamples, numbers: Sequence[int]) -> tuple[Array, Array]:
    """Return each data set's chosen bin (-1 for the band) and W's singular pairs."""
    choices = data.draw(numbers)
    chosen = np.full(len(numbers), -1)
    if plan.neighbours is not None:
        weights = plan.neighbours[plan.candidates]
        values = np.zeros((len(numbers), weights.shape[1]))
        for k in np.union1d(plan.candidates, np.flatnonzero(weights.any(axis=0))):
            values[:, k] = gim(*data.spectra([k], choices), N_DIMS)
        height = prominence(values, plan.neighbours)[:, plan.candidates]
        chosen = plan.candidates[height.argmax(axis=1)]
    _, imag, _, whitener = _at_chosen(plan, data, choices, chosen)
    return chosen, singular_pairs(whitener @ imag @ whitener)


def locate(plan: Plan, data: Resamples, numbers: Sequence[int], chosen: Array) -> Located:
    """Run SC-MUSIC, scalar Wedge MUSIC and the nulling beamformer on each data set."""
    assert plan.scanner is not None
    real, imag, root, whitener = _at_chosen(plan, data, data.draw(numbers), chosen)
    size = plan.n_sources // 2 * 2
    if plan.whitened:
        planes = find_planes(whitener @ imag @ whitener, size, root)
    else:
        planes = find_planes(imag, size)
    fit = sc_music(plan.scanner, planes.basis, plan.n_sources, _EFFORT)
    filters = nulling_weights(whitener, fit.topographies)
    strength = corrected_imcoh(
        filters @ real @ filters.mT + 1j * (filters @ imag @ filters.mT)
    )
    maxima = np.zeros((len(numbers), plan.n_sources * plan.scan))
    for k in range(len(numbers) * plan.scan):
        one = Planes(planes.basis[k], planes.sigma[k])
        maxima[k] = scan_scores(one, plan.scanner.bases, fit.topographies[k]).max(axis=0)
    scores = scalar_scores(planes, fit.topographies)
    return Located(fit, planes, scores, strength, filters, maxima)


def evidence(scores: Array, strength: Array) -> Array:
    """Return the statistic of a pair: its strength times the logarithm of its score.

    The score alone ignores scale. In clean data, the faint chance interaction of a
    resample fits the true dipoles as well as a real one does, and hides real links.
    """
    return np.abs(strength) * np.log(scores)


def match_sources(pos: Array, resampled: Array) -> Array:
    """Order each resample's (n, 3) sources so that they lie nearest to ``pos``."""
    distance = np.linalg.norm(pos[:, None] - resampled[:, None], axis=-1)
    return np.array([linear_sum_assignment(matrix)[1] for matrix in distance])


def _at_chosen(plan: Plan, data: Resamples, choices: Array, chosen: Array) -> Array:
    """Stack Re S, Im S, R^½ and R^-½ of each data set at its own frequency."""
    parts = {}
    for k in np.unique(chosen):
        bins = list(plan.candidates) if k < 0 else [k]
        real, imag = data.spectra(bins, choices[chosen == k])
        parts[k] = np.broadcast_arrays(real, imag, *roots(real, plan.reg))
    stacked = np.empty((4, len(chosen), *imag.shape[1:]))
    for k, part in parts.items():
        stacked[:, chosen == k] = part
    return stacked
