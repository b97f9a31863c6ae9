"""The chain from a cross-spectrum to scored pairs, the same for data and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..filters.beamformer import nulling_weights
from ..linalg import Array
from ..spectral.bands import Choice
from ..spectral.coupling import corrected_imcoh
from ..stats.resampling import Resamples
from .scanner import Scanner
from .scmusic import Effort, Fit, sc_music
from .subspace import MANY_DIMS, Planes, find_planes, roots, singular_pairs
from .wedge import scalar_scores, scan_scores

EFFORT = Effort(tolerance=1e-3, n_sweeps=12, n_rounds=0, gain=0.05)
_GAP = 0.6  # a singular value below this share of the one before is clearly apart
_METRIC_REG = 0.3


class Metric(NamedTuple):
    """A symmetric matrix that weighs the directions of a scan, and its inverse."""

    matrix: Array
    inverse: Array


@dataclass(frozen=True)
class Plan:
    """The steps that data and resamples go through.

    With a ``metric``, the scanner's bases, the planes and the fitted topographies are all
    multiplied by it.
    """

    choice: Choice
    reg: float
    whitened: bool = True
    scanner: Scanner | None = None
    n_sources: int = 0
    scan: bool = False
    metric: Metric | None = None

    def unweighted(self, topographies: Array) -> Array:
        """Take fitted topographies back into the space of the spectra."""
        return topographies @ self.metric.inverse if self.metric else topographies


class Located(NamedTuple):
    """For each data set: its sources, D, pair scores, link strengths and scan maxima."""

    fit: Fit
    planes: Planes
    scores: Array
    strength: Array
    scan_maxima: Array


def is_crowded(singular_values: Array, n_sources: int) -> bool:
    """Say whether W has no gap after these sources, as in almost any real recording.

    The last planes are then mixed with the next ones, and with noise.
    """
    size = n_sources // 2 * 2
    last, *following = singular_values[size - 1 : size + 1]
    return bool(following and following[0] > _GAP * last)


def soft_metric(real: Array) -> Metric:
    """Damp the few loudest directions of Re S, along which weak planes err most.

    Whitening in full would magnify the errors of the head model.
    """
    root, whitener = roots(real / np.trace(real), _METRIC_REG)
    return Metric(whitener, root)


def choose(plan: Plan, data: Resamples, numbers: Sequence[int]) -> Array:
    """Return each data set's window of bins."""
    return plan.choice.choose(data, data.draw(numbers))


def detect(plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array) -> Array:
    """Return W's singular pairs for each data set, in its window."""
    groups, order = _in_windows(plan, data, numbers, windows)
    values = [singular_pairs(group.whitened()) for group in groups]
    return np.concatenate(values, dtype=float)[order]


def locate(plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array) -> Located:
    """Run SC-MUSIC, scalar Wedge MUSIC and the nulling beamformer on each data set."""
    assert plan.scanner is not None
    groups, order = _in_windows(plan, data, numbers, windows)
    size = plan.n_sources // 2 * 2
    parts = [
        find_planes(
            group.whitened(),
            size,
            plan.metric.matrix @ group.root if plan.metric else group.root,
        )
        if plan.whitened
        else find_planes(group.imag, size)
        for group in groups
    ]
    planes = Planes(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))
    fit = sc_music(plan.scanner, planes.basis, plan.n_sources, EFFORT)
    strength = np.empty((len(numbers), plan.n_sources, plan.n_sources))
    for members, real, imag, _, whitener, _ in groups:
        filters = nulling_weights(whitener, plan.unweighted(fit.topographies[members]))
        strength[members] = link_strength(filters, real, imag)
    maxima = np.zeros((len(numbers), plan.n_sources * plan.scan))
    for k in range(len(numbers) * plan.scan):
        one = Planes(planes.basis[k], planes.sigma[k])
        maxima[k] = scan_scores(one, plan.scanner.bases, fit.topographies[k]).max(axis=0)
    scores = pair_scores(planes, fit.topographies)
    return Located(fit, planes, scores, strength, maxima)


def pair_scores(planes: Planes, topographies: Array) -> Array:
    """Return scalar Wedge scores, without waiting for the slowest of a batch."""
    # One score in a thousand needs more steps, and then gains under 0.1%.
    return scalar_scores(planes, topographies, n_steps=30)


def evidence(scores: Array, strength: Array) -> Array:
    """Return the statistic of a pair: its strength times the logarithm of its score.

    The score alone ignores scale. In clean data, the faint chance interaction of a
    resample fits the true dipoles as well as a real one does, and hides real links.
    """
    return np.abs(strength) * np.log(scores)


def link_strength(filters: Array, real: Array, imag: Array) -> Array:
    """Return the corrected imaginary coherency between the filters' outputs."""
    return corrected_imcoh(filters @ real @ filters.mT + 1j * (filters @ imag @ filters.mT))


class _Group(NamedTuple):
    """The data sets that share a window: Re S, Im S, R^½ and R^-½ of each or for all."""

    members: Array
    real: Array
    imag: Array
    root: Array
    whitener: Array
    single: bool

    def whitened(self) -> Array:
        if not self.single:
            return self.whitener @ self.imag @ self.whitener
        size = np.abs(self.whitener).max() or 1.0  # keeps the units from underflowing
        whitener = (self.whitener / size).astype(np.float32)
        return whitener @ (self.imag * size**2).astype(np.float32) @ whitener


def _in_windows(
    plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array
) -> tuple[list[_Group], Array]:
    """Group the data sets by window. The index puts their joined rows back in order."""
    choices, groups = data.draw(numbers), []
    rough = plan.reg >= 0.01  # with less, whitening would magnify the rounding
    for window in np.unique(windows, axis=0):
        members = np.flatnonzero((windows == window).all(axis=1))
        real, imag = data.spectra(range(*window), choices[members], rough)
        single = rough and imag.shape[-1] >= MANY_DIMS
        groups.append(_Group(members, real, imag, *roots(real, plan.reg), single))
    return groups, np.argsort(np.concatenate([group.members for group in groups]))
