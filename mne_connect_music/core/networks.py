"""The chain from a cross-spectrum to scored pairs, the same for data and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .bands import Choice
from .beamformer import nulling_weights
from .coupling import corrected_imcoh
from .linalg import Array
from .resampling import Resamples
from .scanner import Scanner
from .scmusic import Effort, Fit, sc_music
from .subspace import Planes, find_planes, roots, singular_pairs
from .wedge import scalar_scores, scan_scores

_EFFORT = Effort(tolerance=1e-3, n_sweeps=12, n_rounds=3, gain=0.05)


@dataclass(frozen=True)
class Plan:
    """The choices that the user made."""

    choice: Choice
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
    """Return each data set's window of bins, and W's singular pairs there."""
    choices = data.draw(numbers)
    windows = plan.choice.choose(data, choices)
    _, imag, _, whitener = _in_windows(plan, data, choices, windows)
    return windows, singular_pairs(whitener @ imag @ whitener)


def locate(plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array) -> Located:
    """Run SC-MUSIC, scalar Wedge MUSIC and the nulling beamformer on each data set."""
    assert plan.scanner is not None
    real, imag, root, whitener = _in_windows(plan, data, data.draw(numbers), windows)
    size = plan.n_sources // 2 * 2
    if plan.whitened:
        planes = find_planes(whitener @ imag @ whitener, size, root)
    else:
        planes = find_planes(imag, size)
    fit = sc_music(plan.scanner, planes.basis, plan.n_sources, _EFFORT)
    filters = nulling_weights(whitener, fit.topographies)
    strength = link_strength(filters, real, imag)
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


def link_strength(filters: Array, real: Array, imag: Array) -> Array:
    """Return the corrected imaginary coherency between the filters' outputs."""
    return corrected_imcoh(filters @ real @ filters.mT + 1j * (filters @ imag @ filters.mT))


def _in_windows(plan: Plan, data: Resamples, choices: Array, windows: Array) -> Array:
    """Stack Re S, Im S, R^½ and R^-½ of each data set in its own window."""
    distinct, which = np.unique(windows, axis=0, return_inverse=True)
    parts = []
    for k, window in enumerate(distinct):
        real, imag = data.spectra(range(*window), choices[which == k])
        parts.append(np.broadcast_arrays(real, imag, *roots(real, plan.reg)))
    stacked = np.empty((4, len(windows), *imag.shape[1:]))
    for k, part in enumerate(parts):
        stacked[:, which == k] = part
    return stacked
