"""The chain from a cross-spectrum to linked sources, the same for data and resamples.

W is Im S, whitened by Re S. Its leading axes, each weighted by its singular value, are
taken back to the sensors and into a soft metric. ``network_fit`` explains them by sources
A, so that Im S ≈ Aᵀ D A, and two sources are put forward as a link where D matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..filters.beamformer import nulling_weights
from ..linalg import Array, unit_rows
from ..spectral.bands import WindowChoice
from ..spectral.coupling import corrected_imcoh
from ..stats.resampling import Resamples, spare_numbers
from .network_fit import Dictionary, NetworkFit, fit_sources, share_out
from .subspace import (
    MANY_DIMS,
    Planes,
    find_planes,
    largest_singular_values,
    leading_axes,
    roots,
    singular_pairs,
)
from .voxels import orthonormalize
from .wedge import scan_scores

# All were tuned on planted and on recurring links, as doc/validation.md says.
# The metric's regularisation is this slope times the clarity squared, within these limits.
_METRIC_SLOPE, _METRIC_REGS = 0.028, (0.04, 0.3)
# Far above chance, as in simulations, the model's error is all that is left to fit, and
# whitening would raise it to wrong links.
_VERY_CLEAR, _MOST_METRIC_REG = (5.0, 7.5), 3.0
LEAST_GAIN = 2.0  # what a source must explain, in units of what one does by chance
# An axis is weighted by √(σ² - c²), with c this share of the largest σ by chance. Axes of
# noise then fade out, and the result hardly depends on how many are kept.
FADE = 0.7
# A spare source that takes up another's model error inherits a fraction of its links.
# So a link needs this share of the largest coupling of either of its ends.
LEAST_COUPLING = 0.4
# The cos² that an end needs. Patches of another head reach 0.6 to 0.9 on the template, and
# faint ones in a bootstrap sample as little as 0.3.
LEAST_FIT = 0.2
_CALIBRATION = spare_numbers(12)  # they only set scales, which the null then shares
_MOST_KNOWN = 32  # windows: all that 6 bins have, and 50 MB with 306 channels


class Metric(NamedTuple):
    """A symmetric matrix that weighs the directions of a scan, and its inverse."""

    matrix: Array
    inverse: Array
    reg: float = np.inf


class Chance(NamedTuple):
    """W without interaction: its largest singular value, and the variance of an entry."""

    largest: float
    variance: float


@dataclass(frozen=True)
class Search:
    """How sources are fitted. The dictionary and the fitted fields are in the metric.

    ``n_axes`` of W are explained by at most ``n_slots`` sources, or with ``fill`` by just
    so many. ``jump`` is as in ``fit_sources``. With ``n_scanned``, each source is also the
    seed of a Wedge scan, in a subspace of that size.
    """

    dictionary: Dictionary
    metric: Metric
    chance: Chance
    n_axes: int
    n_slots: int
    fill: bool = False
    jump: bool = False
    least_gain: float = LEAST_GAIN
    n_scanned: int = 0


@dataclass(frozen=True)
class Plan:
    """The steps that one recording's data and resamples go through.

    ``known`` keeps the roots of windows for the resamples that have the data's own Re S.
    """

    choice: WindowChoice
    reg: float
    whitened: bool = True
    search: Search | None = None
    known: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict)


class Located(NamedTuple):
    """For each data set: its sources, what they explain, and the pairs' strengths.

    ``scores`` are the dipoles' cos². ``weight`` is each pair's coupling, as a share of the
    largest of either end.
    """

    fit: NetworkFit
    targets: Array
    scores: Array
    strength: Array
    weight: Array
    scan_maxima: Array

    @property
    def proposed(self) -> Array:
        """The pairs of well-fitting dipoles whose coupling matters to both."""
        fits = self.scores >= LEAST_FIT
        return (self.weight > LEAST_COUPLING) & fits[:, :, None] & fits[:, None]


def soft_metric(real: Array, reg: float) -> Metric:
    """Damp the loudest directions of Re S, along which weak planes err most."""
    root, whitener = roots(real, reg)
    return Metric(whitener, root, reg)


def choose_metric_reg(largest: float, chance: Chance) -> float:
    """Weigh noise against the head model's error, given W's largest singular value.

    Full whitening is best against noise, and magnifies the errors of the head model.
    Those grow with the signal, so a clearer signal is whitened less.
    """
    clarity = largest / chance.largest
    reg = np.clip(_METRIC_SLOPE * clarity**2, *_METRIC_REGS)
    return float(max(reg, np.interp(clarity, _VERY_CLEAR, (0, _MOST_METRIC_REG))))


def flat_metric(real: Array) -> Metric:
    """Weigh all directions alike, with the power of a loud one as the unit."""
    # Σλ² / Σλ is the mean eigenvalue, with each weighted by itself.
    size, identity = np.sqrt(np.sum(real * real / np.trace(real))), np.eye(len(real))
    return Metric(identity / size, identity * size)


def choose(plan: Plan, data: Resamples, numbers: Sequence[int]) -> Array:
    """Return each data set's window of bins."""
    return plan.choice.choose(data, data.draw(numbers))


def detect(plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array) -> Array:
    """Return W's singular pairs for each data set, in its window."""
    groups, order = _in_windows(plan, data, numbers, windows)
    values = [singular_pairs(group.whitened()) for group in groups]
    return np.concatenate(values, dtype=float)[order]


def detect_largest(
    plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array
) -> Array:
    """Return the largest alone, which is all that a null distribution needs."""
    groups, order = _in_windows(plan, data, numbers, windows)
    return np.concatenate([largest_singular_values(x.whitened()) for x in groups])[order]


def measure_chance(plan: Plan, null: Resamples, window: Array) -> Chance:
    """Measure on a few resamples how large W is without interaction."""
    windows = np.tile(window, (len(_CALIBRATION), 1))
    (group,), _ = _in_windows(plan, null, _CALIBRATION, windows)
    whitened = group.whitened(plan.whitened)
    whitener = group.whitener if plan.whitened else group.flat().matrix
    # Regularisation leaves only the loud directions with the full variance.
    n_loud = np.mean(np.einsum("...ij,...ij", whitener @ group.real, whitener))
    return Chance(
        float(np.median(largest_singular_values(whitened))),
        float(np.mean(np.sum(whitened**2, axis=(1, 2))) / n_loud**2),
    )


def locate(
    plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array, precision: Array
) -> Located:
    """Fit each data set's sources, and measure their pairs through nulling filters.

    ``precision`` is by how much each window has less noise than the data's own.
    """
    search = plan.search
    assert search is not None
    groups, order = _in_windows(plan, data, numbers, windows)
    parts = zip(*(_leading(group, plan.whitened, search) for group in groups), strict=True)
    axes, core = (np.concatenate(part, dtype=float)[order] for part in parts)
    # 1. The targets: each axis times √(σ² - c²), and never less than a hundredth of σ.
    sigma = np.linalg.norm(core, axis=-1)
    floor = FADE * search.chance.largest / precision[:, None]
    fading = np.sqrt(np.maximum(1 - floor**2 / (sigma**2 + 1e-300), 1e-4))
    targets = (fading * sigma)[..., None] * axes
    # 2. The fit. By chance, a field explains one entry's variance of each axis.
    noise = search.n_axes * search.chance.variance
    if not plan.whitened:  # only the few loud axes then have that variance
        noise = min(noise, search.chance.largest**2)
    fit = fit_sources(
        search.dictionary,
        targets,
        noise / precision**2,
        search.n_slots,
        fill=search.fill,
        jump=search.jump,
        least_gain=search.least_gain,
    )

    # 3. The sources' D. Each counts only by the part of its field that is its own, so two
    # that are nearly alike get no large coupling from cancelling each other.
    shares = share_out(targets, fit.topographies, fit.ridges)
    read = shares.unique[..., None] * shares.filters @ axes.mT * np.sqrt(fading)[:, None]
    scores = shares.scores * (fit.voxels >= 0)
    weight = _relative(np.abs(read @ core @ read.mT))
    # 4. The strengths that are tested, from the whole cross-spectrum and not from the fit.
    strength = np.empty(weight.shape)
    for members, real, imag, _, whitener, _ in groups:
        fields = fit.topographies[members] @ search.metric.inverse
        filters = nulling_weights(whitener, fields, fit.ridges[members])
        strength[members] = np.abs(filtered_coupling(filters, real, imag))
    maxima = _scan_maxima(plan, search, groups, fit)
    return Located(fit, targets, scores, strength, weight, maxima)


def filtered_coupling(filters: Array, real: Array, imag: Array) -> Array:
    """Return the corrected imaginary coherency between the filters' outputs."""
    return corrected_imcoh(filters @ real @ filters.mT + 1j * (filters @ imag @ filters.mT))


def wedge_planes(real: Array, imag: Array, size: int, reg: float, whitened: bool) -> Planes:
    """Return the matrix D that Wedge MUSIC scores pairs on, as the thesis has it."""
    if not whitened:
        return find_planes(imag, size)
    root, whitener = roots(real, reg)
    return find_planes(whitener @ imag @ whitener, size, root)


class _SameWindow(NamedTuple):
    """The data sets that share a window: Re S, Im S, R^½ and R^-½ of each or for all."""

    members: Array
    real: Array
    imag: Array
    root: Array
    whitener: Array
    single: bool

    def flat(self) -> Metric:
        return flat_metric(self.real if self.real.ndim == 2 else self.real.mean(axis=0))

    def whitened(self, fully: bool = True) -> Array:
        whitener = self.whitener if fully else self.flat().matrix
        if not self.single:
            return whitener @ self.imag @ whitener
        size = np.abs(whitener).max() or 1.0  # keeps the units from underflowing
        whitener = (whitener / size).astype(np.float32)
        imag = np.multiply(self.imag, size**2, out=np.empty(self.imag.shape, np.float32))
        return np.matmul(whitener @ imag, whitener, out=imag)


def _in_windows(
    plan: Plan, data: Resamples, numbers: Sequence[int], windows: Array
) -> tuple[list[_SameWindow], Array]:
    """Group the data sets by window. The index puts their joined rows back in order."""
    choices, groups = data.draw(numbers), []
    rough = plan.reg >= 0.01  # with less, whitening would magnify the rounding
    for window in np.unique(windows, axis=0):
        members = np.flatnonzero((windows == window).all(axis=1))
        real, imag = data.spectra(range(*window), choices[members], rough)
        single = rough and imag.shape[-1] >= MANY_DIMS
        groups.append(_SameWindow(members, real, imag, *_roots(plan, window, real), single))
    return groups, np.argsort(np.concatenate([group.members for group in groups]))


def _roots(plan: Plan, window: Array, real: Array) -> tuple[Array, Array]:
    if real.ndim > 2:  # each resample has its own
        return roots(real, plan.reg)
    key = (int(window[0]), int(window[1]))
    found = plan.known.get(key) or roots(real, plan.reg)
    if len(plan.known) < _MOST_KNOWN:
        plan.known[key] = found
    return found


def _leading(group: _SameWindow, whitened: bool, search: Search) -> tuple[Array, Array]:
    """Return W's leading axes as fields in the metric, and W between those axes."""
    lagged = group.whitened(whitened)
    axes = leading_axes(lagged @ lagged.mT, search.n_axes)
    root = group.root if whitened else group.flat().inverse
    fields = (
        axes.reshape(-1, len(root.T)) if root.ndim == 2 else axes
    )  # one product for all
    fields = (fields @ root @ search.metric.matrix).reshape(axes.shape)
    return fields, axes.astype(lagged.dtype) @ lagged @ axes.mT


def _relative(coupling: Array) -> Array:
    """Divide each pair's coupling by the largest of either of its ends."""
    largest = coupling.max(axis=-1)
    return coupling / (np.maximum(largest[:, :, None], largest[:, None]) + 1e-300)


def _scan_maxima(
    plan: Plan, search: Search, groups: list[_SameWindow], fit: NetworkFit
) -> Array:
    """Return the best score of each dipole's Wedge scan, if scans are tested."""
    if not search.n_scanned:
        return np.zeros((len(fit.voxels), 0))
    maxima, plain = np.ones(fit.voxels.shape), search.metric.inverse
    bases = orthonormalize(search.dictionary.bases @ plain)
    for group in groups:
        planes = wedge_planes(
            group.real, group.imag, search.n_scanned, plan.reg, plan.whitened
        )
        for k, *one in zip(group.members, *planes, strict=True):
            if (dipoles := fit.voxels[k] >= 0).any():
                seeds = unit_rows(fit.topographies[k, dipoles] @ plain)
                maxima[k, dipoles] = scan_scores(Planes(*one), bases, seeds).max(axis=0)
    return maxima
