"""Where a recording's electrodes are, and whether that can be right."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._checks import list_names
from ..core.linalg import Array
from .caps import DEFAULT_MONTAGE, is_numbered, named_sites
from .scalp import (
    cap_centre,
    cap_offset,
    fit_sphere,
    head_size,
    mni_to_head,
    template_sphere,
)

# MNE's montages lie within 7°, 27 mm in the median and, after a fit, 31 mm at most of the
# template's sites.
MAX_TURN = 20.0
_MAX_MEDIAN_MISS = 0.025
_MAX_MISS = 0.05
_FEWEST_NAMED = 4  # three points cannot tell a mirror image
_MNI_FRAMES = (FIFF.FIFFV_MNE_COORD_MNI_TAL, FIFF.FIFFV_MNE_COORD_FS_TAL)


class PlacementError(ValueError):
    """Electrodes that cannot be where they are said to be. ``cause`` has no remedy."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy or (
            f"Set a montage that is right, as in set_montage('{DEFAULT_MONTAGE}')."
        )

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


@dataclass(frozen=True)
class CapFit:
    """The turn, scale and shift that bring points closest to others.

    ``turn`` is in degrees, and ``misses`` are the distances that remain.
    """

    affine: Array
    turn: float
    misses: Array

    @classmethod
    def between(cls, points: Array, targets: Array, *, mirror: bool = False) -> CapFit:
        """Solve the Procrustes problem (Umeyama 1991), with a reflection or without."""
        first, second = points - points.mean(axis=0), targets - targets.mean(axis=0)
        left, _, right = np.linalg.svd(second.T @ first)
        left[:, -1] *= np.linalg.det(left @ right) * (-1 if mirror else 1)
        rotation = left @ right
        affine = np.eye(4)
        affine[:3, :3] = rotation * np.linalg.norm(second) / (np.linalg.norm(first) or 1)
        affine[:3, 3] = targets.mean(axis=0) - affine[:3, :3] @ points.mean(axis=0)
        turn = np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))
        misses = np.linalg.norm(apply_trans(affine, points) - targets, axis=1)
        return cls(affine, float(turn), misses)


@dataclass(frozen=True)
class Cap:
    """EEG electrodes in head coordinates. ``note`` says what it took to get them there."""

    names: list[str]
    pos: Array
    note: str | None = None

    @property
    def unplaced(self) -> list[str]:
        """The channels that have no position."""
        return [self.names[k] for k in np.flatnonzero(~_known(self.pos))]

    def write(self, info: mne.Info) -> None:
        """Give these positions to the info, in place."""
        head = mne.channels.transform_to_head(
            mne.channels.make_standard_montage(DEFAULT_MONTAGE)
        ).get_positions()
        for name in self.names:  # else the reference would stay in the old frame
            info["chs"][info["ch_names"].index(name)]["loc"][3:6] = 0
        head["ch_pos"] = dict(zip(self.names, self.pos, strict=True))
        others = mne.pick_types(info, seeg=True, ecog=True, dbs=True, exclude=[])
        locations = [info["chs"][k]["loc"].copy() for k in others]
        info.set_montage(mne.channels.make_dig_montage(**head), on_missing="ignore")
        for k, loc in zip(others, locations, strict=True):
            info["chs"][k]["loc"] = loc


def eeg_names(info: mne.Info) -> list[str]:
    """Name the EEG channels, bad ones included."""
    return [ch["ch_name"] for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]


def stored_positions(info: mne.Info, names: list[str]) -> Array:
    """Return the positions as they are stored, NaN where there is none."""
    locations = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    pos = np.array([locations[name] for name in names], float).reshape(-1, 3)
    pos[~pos.any(axis=1) | ~_known(pos)] = np.nan
    return pos


def is_made_up(pos: Array) -> bool:
    """Tell a drawing from a measurement: MNE lays Neuroscan's screen on a unit sphere."""
    known = pos[_known(pos)]
    radii = np.linalg.norm(known, axis=1)
    on_sphere = np.abs(radii - 1) < 1e-3
    beyond_rim = (radii > 1) & (np.abs(known[:, 2]) < 1e-6)
    return bool(on_sphere.any() and np.all(on_sphere | beyond_rim))


def is_in_metres(pos: Array) -> bool:
    """Tell whether the positions have the size of a head."""
    known = pos[_known(pos)]
    if not len(known):
        return True
    size = np.linalg.norm(known, axis=1).mean()
    spread = np.linalg.norm(known - known.mean(axis=0), axis=1).mean()
    return bool(size > 0.03 and (size < 0.25 or 0.03 < spread < 0.15))


def electrode_positions(info: mne.Info, names: list[str]) -> Array:
    """Return positions in metres, NaN where there is none. A wrong unit is an error."""
    pos = stored_positions(info, names)
    if is_made_up(pos):
        return np.full_like(pos, np.nan)
    if not is_in_metres(pos):
        raise PlacementError(
            f"The electrodes lie {np.nanmean(np.linalg.norm(pos, axis=1)):.3g} m from the "
            "centre of the head, so their positions are in the wrong unit.",
            "Scale the montage to metres, and make the forward solution from that.",
        )
    return pos


def locate_cap(info: mne.Info, *, beside_meg: bool) -> Cap:
    """Bring the EEG electrodes into head coordinates, or raise a ``PlacementError``.

    The stored frame and the labels are the evidence. Bad channels are moved with the
    others, but have no say. A whole cap that is merely displaced stays where it is, as the
    head can be moved into it, unless MEG holds the head in place.
    """
    names = eeg_names(info)
    sites = named_sites(names)
    if is_made_up(stored_positions(info, names)) and _known(sites).any():
        note = (
            "The electrode positions lie on a sphere of radius 1, as MNE makes them up for "
            "Neuroscan's files. They were replaced by the standard sites of their labels."
        )
        return Cap(names, sites, note)
    pos = electrode_positions(info, names)
    good = _known(pos) & ~np.isin(names, info["bads"])
    if not good.any():
        return Cap(names, pos)

    frame, done = _stored_frame(info), []
    if frame == "mni" or _lies_in_mni(pos[good], sites[good], frame):
        pos, frame = apply_trans(mni_to_head(), pos), "head"
        done.append("were in MNI coordinates, and were brought into the head's")
    named = good & _known(sites)
    labels = [names[k] for k in np.flatnonzero(named)]
    try:
        fit = fit_to_sites(labels, pos[named], sites[named])
    except PlacementError:
        if not is_numbered(names) or frame != "head":
            raise
        fit = None  # numbers are a guess at the cap, and yield to a measurement
    if fit is None:
        _check_unlabelled(pos[good], sites[good], frame, not is_numbered(names))
    elif fault := _find_fault(fit, pos[good], sites[good], frame):
        pos = apply_trans(fit.affine, pos)
        done.append(
            f"{fault}. They were fitted to the sites of their labels, to "
            f"{1e3 * np.median(fit.misses):.0f} mm in the median"
        )
    if beside_meg and (offset := cap_offset(pos[good])).any():
        pos = pos - offset
        done.append(f"were moved by {1e3 * np.linalg.norm(offset):.0f} mm onto the head")
    if not done:
        return Cap(names, pos)
    return Cap(names, pos, f"The electrode positions {'. They '.join(done)}.")


def seat_cap(info: mne.Info) -> mne.Info:
    """Return the info with its cap on the template's head, or as it is if that fails."""
    with suppress(PlacementError):
        cap = locate_cap(info, beside_meg=True)
        size = head_size(cap.pos[~np.isin(cap.names, info["bads"])])
        if cap.note or size != 1:
            Cap(cap.names, cap.pos / size).write(info := info.copy())
    return info


def fit_to_sites(names: list[str], pos: Array, sites: Array) -> CapFit | None:
    """Fit electrodes to the sites of their labels; None if these do not fix the cap."""
    if len(pos) < _FEWEST_NAMED:
        return None
    extent = np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False) / len(pos) ** 0.5
    if extent[1] < 0.02:  # a row of electrodes can be rolled about its axis
        return None
    fit, mirrored = (CapFit.between(pos, sites, mirror=flag) for flag in (False, True))
    if extent[2] < 0.006:  # a flat cap that is mirrored looks like one that is turned over
        return fit if fit.turn < MAX_TURN and fit.misses.max() < _MAX_MISS else None
    if mirrored.misses.mean() < min(0.6 * fit.misses.mean(), _MAX_MEDIAN_MISS):
        raise PlacementError(
            "The electrode positions are the mirror image of their labels' sites, so an "
            "axis is reversed, or the labels of left and right are swapped."
        )
    if np.median(fit.misses) > _MAX_MEDIAN_MISS:
        raise PlacementError(
            "The electrode positions do not match their labels: after the best fit they "
            f"lie a median of {1e3 * np.median(fit.misses):.0f} mm from the labels' sites."
        )
    if astray := [names[k] for k in np.flatnonzero(fit.misses > _MAX_MISS)]:
        raise PlacementError(
            f"The positions of the electrodes {list_names(astray)} lie up to "
            f"{1e3 * fit.misses.max():.0f} mm from where their labels belong, while the "
            "others fit. They can be marked as bad."
        )
    return fit


def _known(pos: Array) -> Array:
    return np.asarray(np.isfinite(pos).all(axis=1))


def _stored_frame(info: mne.Info) -> str:
    """Return "head", "mni" or "other". The digitisation knows better than channels."""
    points = [p for p in info.get("dig") or () if p["kind"] == FIFF.FIFFV_POINT_EEG]
    placed = [
        ch
        for ch in info["chs"]
        if ch["kind"] == FIFF.FIFFV_EEG_CH and np.nan_to_num(ch["loc"][:3]).any()
    ]
    frames = {int(item["coord_frame"]) for item in points or placed}
    frames.discard(FIFF.FIFFV_COORD_HEAD)
    return "head" if not frames else "mni" if frames <= set(_MNI_FRAMES) else "other"


def _lies_in_mni(pos: Array, sites: Array, frame: str) -> bool:
    """Recognise MNI coordinates that are not marked so, as after EEGLAB's look-up."""
    moved, named = apply_trans(mni_to_head(), pos), _known(sites)
    if (centre := cap_centre(moved)) is None:
        return False
    if np.linalg.norm(centre - template_sphere()[0]) > 0.012:
        return False
    if named.sum() < _FEWEST_NAMED:
        return frame == "head"  # in an unknown frame, a centre says nothing of the axes
    return _median_miss(moved, sites) < 0.015


def _median_miss(pos: Array, sites: Array) -> float:
    return float(np.nanmedian(np.linalg.norm(pos - sites, axis=1)))


def _find_fault(fit: CapFit, pos: Array, sites: Array, frame: str) -> str | None:
    if fit.turn > MAX_TURN:
        return f"were turned by {fit.turn:.0f}° against head coordinates"
    if frame != "head":
        return "were in an unknown coordinate frame"
    if cap_centre(pos) is None and (miss := _median_miss(pos, sites)) > _MAX_MEDIAN_MISS:
        return f"lay {1e3 * miss:.0f} mm from their places in head coordinates"
    return None


def _check_unlabelled(pos: Array, sites: Array, frame: str, has_sites: bool) -> None:
    """Check what can be checked where the labels do not fix the cap."""
    if frame != "head":
        raise PlacementError(
            "The electrode positions are in an unknown coordinate frame, and their labels "
            "do not tell where the nose is."
        )
    if has_sites and _known(sites).mean() > 0.5:
        if (miss := _median_miss(pos, sites)) > _MAX_MISS:
            raise PlacementError(
                f"The electrode positions lie {1e3 * miss:.0f} mm from their labels' "
                "sites, and too few labels are standard to put them right."
            )
    if (centre := cap_centre(pos)) is not None:
        # A cap's centroid lies above its sphere's centre. A net that also covers the face
        # has no clear top, and a patch may point anywhere.
        up = (pos.mean(axis=0) - centre) / fit_sphere(pos)[1]
        if 0.15 < np.linalg.norm(up) < 0.55 and up[2] < 0.35 * np.linalg.norm(up):
            raise PlacementError(
                "The electrode positions are not in head coordinates: the top of the cap "
                "does not point along z, and the labels do not tell where the nose is."
            )
