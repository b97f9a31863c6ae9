"""The template's scalp, and the size and place at which it fits a measured head.

A head that is scaled as a whole has the same topographies. So the template is scaled to
the head, and sources keep both their true head coordinates and their MNI coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np

from ..core.linalg import Array
from .caps import DEFAULT_MONTAGE, montage_sites
from .subject import FSAVERAGE

# The centres of MNE's montages are within 20 mm of the template's, or at ear level.
MAX_OFFSET = 0.02
# How far a size must be from the template's to count. MNE's montages, which say nothing
# of a person's head, are up to 4.3% smaller as a whole, and about 10% in parts. Labs put
# the ears' fiducials up to 2 cm apart.
_SAME_BY_CAP, _SAME_BY_PATCH, _SAME_BY_FIDUCIALS = 0.05, 0.1, 0.15
# The template's sites are 9° apart, so a point further from all is on the face or neck.
_ON_SCALP = np.cos(np.radians(12))


@dataclass(frozen=True)
class Placement:
    """How the template is scaled about the head's origin, and then shifted."""

    scale: float = 1.0
    shift: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_transform(cls, mri_head: Array) -> Placement:
        """Read a placement off the template's transform from MRI to head coordinates."""
        moved = mri_head @ np.linalg.inv(mni_to_head())
        return cls(round(float(np.cbrt(np.linalg.det(moved))), 4), moved[:3, 3])

    @property
    def mri_head(self) -> Array:
        """The affine from MNI to this head's coordinates."""
        affine = np.diag([self.scale] * 3 + [1.0])
        affine[:3, 3] = self.shift
        return affine @ mni_to_head()

    def describe(self) -> list[str]:
        """Say what was done to the template, if anything."""
        done = [f"scaled to {self.scale:.0%}, the size of this head"] * (self.scale != 1)
        if distance := round(1e3 * np.linalg.norm(self.shift)):
            done.append(f"moved by {distance} mm, to sit inside the sensors")
        return [f"The template was {', and '.join(done)}."] if done else []

    def to_template(self, pos: Array) -> Array:
        """Take positions on this head to the template's own head coordinates."""
        return (pos - self.shift) / self.scale


def head_size(points: Array) -> float:
    """Return the size of the head under these points, as a share of the template's.

    It is exactly 1 unless they clearly differ. Points all around a head show its size in
    any frame. A patch shows it only by its distance from the origin of head coordinates.
    """
    points = points[np.isfinite(points).all(axis=1)]
    if size := _ideal_size(points):
        return size if abs(size - 1) > _SAME_BY_CAP else 1.0
    if cap_centre(points) is None:
        size = _size_from_origin(points)
        return size if size < 1 - _SAME_BY_PATCH else 1.0
    # The plain sphere errs for a cap with gaps, and the other for a head of another shape.
    plain, size = fit_sphere(points)[1] / template_sphere()[1], _size_around(points)
    return size if min(abs(plain - 1), abs(size - 1)) > _SAME_BY_CAP else 1.0


def size_by_fiducials(points: Array) -> float:
    """Do as ``head_size``, for the three fiducials."""
    sites = mne.channels.make_standard_montage(DEFAULT_MONTAGE).get_positions()
    own = np.array([sites[name] for name in ("lpa", "nasion", "rpa")])
    size = float(np.sqrt(points.var(axis=0).sum() / own.var(axis=0).sum()))
    return size if size and abs(size - 1) > _SAME_BY_FIDUCIALS else 1.0


def cap_centre(pos: Array) -> Array | None:
    """Return the centre of the head under a cap, or None if it covers too little.

    A sphere is well determined by 16 points that span 12 cm of an adult's head in two
    directions, and do not lie in a plane.
    """
    pos = pos[np.isfinite(pos).all(axis=1)]
    if len(pos) < 16:
        return None
    size = np.clip(_size_from_origin(pos), 0.4, 1)
    if np.sort(np.ptp(pos, axis=0))[1] < 0.12 * size or _depth(pos) <= 0.006 * size:
        return None
    return fit_sphere(pos)[0]


def cap_offset(pos: Array) -> Array:
    """Return how far a cap is displaced from the template's head, or zeros if it is on it.

    Montages with no fiducials, or with made-up ones, can be centred at ear level.
    """
    centre = cap_centre(pos)
    if centre is None:
        return np.zeros(3)
    size = head_size(pos)
    offset = centre - size * template_sphere()[0]
    return offset * (np.linalg.norm(offset) > size * MAX_OFFSET)


def fit_sphere(pos: Array) -> tuple[Array, float]:
    """Return the centre and radius of the sphere through these points."""
    design = np.column_stack([2 * pos, np.ones(len(pos))])
    *center, rest = np.linalg.lstsq(design, (pos**2).sum(axis=1))[0]
    return np.array(center), float(np.sqrt(rest + np.dot(center, center)))


def template_sphere() -> tuple[Array, float]:
    """Fit the template's scalp where electrodes sit: the same for every montage."""
    return fit_sphere(_sites())


@cache
def mni_to_head() -> Array:
    """Return the template's affine from MNI to head coordinates. Do not modify it."""
    trans = mne.read_trans(FSAVERAGE / "fsaverage-trans.fif", verbose="error")
    return np.linalg.inv(trans["trans"])


@cache
def _sites() -> Array:
    return np.array(list(montage_sites(DEFAULT_MONTAGE).values()))


def _size_around(points: Array) -> float:
    """Match the sphere through the points to that through the same part of the scalp.

    A head is no sphere, so a sphere's size depends on which part a cap covers.
    """
    origin, whole = template_sphere()
    centre, radius = fit_sphere(points)
    fit = Placement(radius / whole, centre - radius / whole * origin)
    for _ in range(4):  # each round finds the part anew
        rays = fit.to_template(points) - origin
        heights = _heights(rays, origin)
        kept = np.isfinite(heights)
        if kept.sum() < 8:
            break
        # A digitiser's stray points, and the nose, lie far from the median height.
        misses = np.abs(heights - np.nanmedian(heights))
        kept &= misses <= max(5 * np.nanmedian(misses), 0.05)
        centre, radius = fit_sphere(points[kept])
        own_centre, own = fit_sphere(origin + rays[kept] / heights[kept, None])
        fit = Placement(radius / own, centre - radius / own * own_centre)
    return fit.scale


def _ideal_size(points: Array) -> float | None:
    """Return the size of a cap that was drawn on a sphere, which any part of it shows."""
    if len(points) < 5 or _depth(points) < 1e-3:
        return None
    centre, radius = fit_sphere(points)
    drawn = np.ptp(np.linalg.norm(points - centre, axis=1)) < 1e-3 * radius
    return radius / template_sphere()[1] if drawn else None


def _size_from_origin(points: Array) -> float:
    heights = _heights(points, np.zeros(3))
    return float(np.nanmedian(heights)) if np.isfinite(heights).any() else 1.0


def _heights(rays: Array, origin: Array) -> Array:
    """Give each ray's length as a share of the way to the scalp; NaN if it misses that."""
    sites = _sites() - origin
    reach, length = (np.linalg.norm(x, axis=1) for x in (sites, rays))
    along = rays @ (sites / reach[:, None]).T
    on_scalp = along.max(axis=1) > _ON_SCALP * length
    return np.where(on_scalp, length / reach[along.argmax(axis=1)], np.nan)


def _depth(pos: Array) -> float:
    """Return the root mean square distance from the best plane."""
    return np.linalg.svd(pos - pos.mean(axis=0), compute_uv=False)[2] / len(pos) ** 0.5
