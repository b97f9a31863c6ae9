"""Beamformers that do not cancel a source whose field the head model gets wrong.

A beamformer takes any part of a source that misses the model's topography for noise, and
uses it to cancel the rest: the louder the source, the less is left. So each filter gets
the diagonal loading that makes it safe for all topographies within a given distance of the
model's (Li, Stoica and Wang 2003). Everything here depends on Re S alone, which reversing
epochs in time leaves as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Array
from .beamformer import nulling_weights, separate
from .orientation import loudest_moments

# The share of a topography's power that the model may miss. At half of it, one link in five
# on the template head measured weaker when its sources were four times as loud.
MISMATCH = 0.03
# The correlation beyond which two topographies are one: parting them would raise the
# noise's power 500 times.
SAME_FIELD = 0.999
_LOADINGS = np.geomspace(1e-6, 1e3, 64)  # in units of the mean power
# Times the typical voxel's power, from which on all of MISMATCH is allowed. A judgement.
_LOUD = 3.0
# Nulls beyond the partner's are optional, and each raises the noise. So they must leave
# half of the own topography's power, and use a quarter of the dimensions at most. A
# topography that is this short outside the earlier nulls is blocked to 96% already.
_LEAST_KEPT, _DIMS_PER_NULL, _BLOCKED = 0.5, 4, 0.2


@dataclass(frozen=True)
class RobustFilters:
    """The filters of one real cross-spectrum, from its eigenvalues and eigenvectors.

    Topographies are rows of unit length, and ``bases`` are as in ``core.localize.voxels``.
    """

    values: Array
    axes: Array
    least: float
    mismatch: float
    loud: float = 0.0

    @classmethod
    def fit(cls, real: Array, reg: float, mismatch: float = MISMATCH) -> "RobustFilters":
        """Prepare filters whose loading is at least ``reg`` times the mean power."""
        values, axes = np.linalg.eigh(real)
        return cls(np.maximum(values, 0), axes, max(reg, 1e-10) * values.mean(), mismatch)

    def sparing_loud(self, bases: Array) -> "RobustFilters":
        """Allow less mismatch where no source stands out from those of the whole brain.

        There is little to cancel there, and loading only lets more background through.
        """
        if bases.shape[1] < 100:  # a few voxels do not show what is typical
            return self
        power = self.orientations(bases[:, :: bases.shape[1] // 100])[1][:, 0]
        return replace(self, loud=_LOUD * float(np.median(power)))

    def orientations(self, bases: Array) -> tuple[Array, Array]:
        """Return each voxel's (n_ori, n_dims) topographies, loudest first, and powers."""
        rows = bases.swapaxes(0, 1)
        # Capon's estimate of the moment's covariance. A silent axis has no power.
        power = np.linalg.pinv(self._gram(rows), rtol=1e-12, hermitian=True)
        moments, power = loudest_moments(power)
        fields = moments.mT @ rows
        return fields, power * (np.linalg.norm(fields, axis=-1) > 0.5)

    def power(self, topographies: Array) -> Array:
        """Return the power that comes from each topography (Capon's estimate)."""
        return 1 / ((topographies @ self.axes) ** 2 @ (1 / (self.values + self.least)))

    def loading(self, topographies: Array) -> Array:
        """Find the loading λ at which |λ (R + λ)⁻¹ a|² is the allowed mismatch."""
        grid = _LOADINGS * self.values.mean()
        missed = (topographies @ self.axes) ** 2 @ (
            grid / (grid + self.values[:, None])
        ) ** 2
        allowed = np.full(len(topographies), self.mismatch)
        if self.loud:
            allowed *= np.minimum(self.power(topographies) / self.loud, 1) ** 2
        # What is missed rises with λ, so interpolate between the grid's two nearest.
        above = np.clip(np.sum(missed < allowed[:, None], axis=1), 1, len(grid) - 1)
        low, high = np.take_along_axis(missed, above[:, None] + [-1, 0], axis=1).T
        step = np.clip((allowed - low) / np.maximum(high - low, 1e-300), 0, 1)
        return np.maximum(grid[above - 1] * (grid[1] / grid[0]) ** step, self.least)

    def nulling(self, passed: Array, blocked: Array) -> Array:
        """Make a filter for each ``passed`` topography that is blind to all ``blocked``."""
        scales = (self.values + self.loading(passed)[:, None]) ** -0.5
        filters = [
            nulling_weights(self.axes * scale, np.vstack([own, blocked]))[0]
            for own, scale in zip(passed, scales, strict=True)
        ]
        return np.reshape(filters, passed.shape)

    def vector(self, bases: Array) -> Array:
        """Make (n_voxels, n_ori, n_dims) filters that each pass one basis vector."""
        rows = (bases @ self.axes).swapaxes(0, 1)
        loading = self.loading(self.orientations(bases)[0][:, 0])
        scale = (self.values + loading[:, None, None]) ** -0.5
        silent = ~rows.any(axis=-1)
        filters = separate(rows * scale, np.asarray(silent, float)) * scale
        return (filters.reshape(-1, len(self.axes)) @ self.axes.T).reshape(filters.shape)

    def noise_level(self, gain: Array) -> float:
        """Return the power that a typical voxel seems to have, in the unit of its moment.

        The median is blind to a few loud sources, and rises with noise of any kind.
        """
        # Some 300 voxels give the median. Each is read in its best-seen orientation.
        rows = gain[:, :: max(1, gain.shape[1] // 300)].swapaxes(0, 1)
        rows = rows[rows.any(axis=(1, 2))]
        clearest = np.linalg.eigh(self._gram(rows))[1][..., -1:].mT @ rows
        squares = (clearest[:, 0] @ self.axes) ** 2
        gains = 1 / (self.values + self.least)
        # The output power wᵀ R w of the unit-gain filter w = (R + λ)⁻¹ a / aᵀ (R + λ)⁻¹ a.
        return float(np.median(squares @ (self.values * gains**2) / (squares @ gains) ** 2))

    def _gram(self, rows: Array) -> Array:
        white = rows.reshape(-1, len(self.axes)) @ self.axes
        white = (white / np.sqrt(self.values + self.least)).reshape(rows.shape)
        return white @ white.mT


def link_filters(filters: RobustFilters, topographies: Array, pairs: Array) -> Array:
    """Make the (n_links, 2, n_dims) filters of pairs of topographies.

    Each blocks its partner. It blocks the other links' ends too, loudest first, but not
    those so like its own that it would have to amplify noise to tell them apart.
    """
    out = np.zeros((len(pairs), 2, topographies.shape[1]))
    for link, side in np.ndindex(len(pairs), 2):
        own, partner = int(pairs[link, side]), int(pairs[link, 1 - side])
        out[link, side] = _blocking(filters, topographies, own, [partner])
    return out


def source_filters(filters: RobustFilters, topographies: Array, pairs: Array) -> Array:
    """Make one filter for each topography, which blocks its partners in all ``pairs``.

    Among a few sources, one without a partner takes the most similar for it, since that
    one leaks most. So two places get the filters of the link between them.
    """
    count, n_dims = topographies.shape
    out = np.zeros(topographies.shape)
    for own in range(count):
        partners = np.setdiff1d(pairs[(pairs == own).any(axis=1)], own)
        if not len(partners) and count <= max(2, n_dims // _DIMS_PER_NULL):
            likeness = np.abs(topographies @ topographies[own])
            others = np.flatnonzero(likeness <= SAME_FIELD)
            partners = others[np.argsort(-likeness[others])[:1]]
        out[own] = _blocking(filters, topographies, own, list(partners))
    return out


def _blocking(
    filters: RobustFilters, topographies: Array, own: int, partners: list[int]
) -> Array:
    """Make the filter that blocks the partners, and the others that cost little."""
    most = max(1, topographies.shape[1] // _DIMS_PER_NULL)
    # ``rest`` is what the nulls so far leave of each topography.
    basis = np.linalg.qr(topographies[partners].T)[0]
    rest, blocked = topographies - topographies @ basis @ basis.T, list(partners)
    for other in np.argsort(-filters.power(topographies), kind="stable"):
        if len(blocked) >= most:
            break
        if (size := np.linalg.norm(rest[other])) > _BLOCKED:
            after = _without(rest, rest[other] / size)
            if after[own] @ after[own] >= _LEAST_KEPT:
                rest, blocked = after, [*blocked, other]
    return filters.nulling(topographies[[own]], topographies[blocked])[0]


def _without(rows: Array, direction: Array) -> Array:
    return rows - np.outer(rows @ direction, direction)
