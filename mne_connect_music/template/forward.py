"""Forward solutions on the template head."""

from __future__ import annotations

import re
import warnings
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger

from .._checks import check_option, check_range, check_type, list_names
from .._docs import fill_doc
from .atlas import drop_medial_wall
from .conductor import (
    REAL_SUBJECT,
    bundled_bem,
    describe_layers,
    find_real_bem,
    read_real_bem,
    record_conductor,
    scale_bem,
)
from .electrodes import eeg_names, locate_cap, stored_positions
from .helmet import check_helmet, compensation_grade, meg_channels, unplaced_sensors
from .scalp import Placement, cap_offset, head_size, size_by_fiducials, template_sphere
from .subject import FSAVERAGE, SUBJECT, make_template_subject
from .volumes import Stamp, stamp

_SHELLS = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull and scalp, as in MNE
_SPHERE = "a four-layer sphere"


class _Sensors(NamedTuple):
    """The channels that the template can model, and its place among them."""

    info: mne.Info
    meg: bool
    eeg: bool
    head: Placement
    cautions: list[str]


@mne.verbose
@fill_doc
def make_template_forward(
    info: mne.Info,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    spacing: str | float = "ico4",
    model: str = "auto",
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Make a forward solution on a template head, with no MRI and no download.

    Parameters
    ----------
    info : instance of Info
        The recording. EEG channels need positions, as from ``set_montage``, and MEG
        needs a measured head position. A cap in another coordinate frame is put right,
        with a warning, where its labels leave no doubt. The template is scaled to a
        head of another size, such as a child's. See :ref:`electrodes`.
    subjects_dir : path-like | None
        If it holds ``fsaverage`` with its three-layer model, as from
        :func:`mne.datasets.fetch_fsaverage`, that subject is the template. Otherwise the
        bundled one is written there; see :func:`make_template_subject`. ``None`` takes the
        bundled cortex, in the model of an ``fsaverage`` in MNE's ``SUBJECTS_DIR`` if
        there is one.
    spacing : str | float
        A spacing of :func:`mne.setup_source_space` for the cortex (``'ico4'`` has
        4611 sources, ``'ico3'`` 1154, none on the medial wall), or the step of a volume
        grid in metres.
    model : 'auto' | 'sphere' | 'bem'
        The conductor. ``'auto'`` is a boundary element model for MEG, and for EEG if you
        have fsaverage's; otherwise it is a four-layer sphere. The bundled boundary element
        model has an interpolated outer skull. Its solution is kept on disk.
    {verbose}

    Returns
    -------
    forward : instance of Forward
        The forward solution, with free orientations. Its subject is ``fsaverage5``, or
        ``fsaverage`` if ``subjects_dir`` holds that. Its ``mri_head_t`` includes any
        scaling, and so always leads to MNI305 coordinates.

    Examples
    --------
    >>> epochs.set_montage("fsaverage_1005")
    >>> make_template_forward(epochs.info, spacing="ico3")["nsource"]
    1154
    """
    check_option("model", model, ("auto", "sphere", "bem"))
    check_spacing(spacing)
    sensors = _prepare_sensors(info)
    for caution in sensors.cautions:
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    for note in sensors.head.describe():
        logger.info(note)
    real = find_real_bem(subjects_dir)
    subject, root = _choose_anatomy(subjects_dir, real)
    src = _make_source_space(spacing, subject, root)
    words = _name_conductor(model, sensors, real)
    if words == _SPHERE:
        conductor = _make_sphere(src, sensors.head)
    else:
        if real is not None and sensors.eeg:
            logger.info(f"Using the three-layer model {real}.")
            conductor = read_real_bem(real)
        else:
            conductor = bundled_bem(root, eeg=sensors.eeg)
        scale_bem(conductor, sensors.head.scale)
    forward = _compute_forward(sensors, src, conductor)
    return record_conductor(forward, f"{words} ({describe_layers(conductor)})")


def check_template(
    info: mne.Info,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    spacing: str | float = "ico4",
) -> list[str]:
    """Refuse at once what ``make_template_forward`` would, and say which head it takes."""
    check_spacing(spacing)
    sensors = _prepare_sensors(info)
    conductor = _name_conductor("auto", sensors, find_real_bem(subjects_dir))
    return [
        f"The head is the template, with {conductor}. Positions can be off by centimetres.",
        *sensors.head.describe(),
    ]


def check_spacing(spacing: str | float) -> None:
    """Require a subdivision of the cortex, or a grid step in metres."""
    if not isinstance(spacing, str):
        check_range("spacing, as a grid step in metres,", spacing, 0.002, 0.05)
    elif not re.fullmatch(r"(ico|oct)-?[1-7]|all", spacing):
        raise ValueError(
            "spacing must name a subdivision of the cortex, such as 'ico4' or 'oct6', or "
            f"be a grid step in metres, got {spacing!r}."
        )


def _prepare_sensors(info: mne.Info) -> _Sensors:
    """Return a copy of the info in head coordinates, without sensors that have no place."""
    check_type("info", info, mne.Info, "an Info")
    info, bads = info.copy(), set(info["bads"])
    meg = {ch["ch_name"] for ch in meg_channels(info)} - bads
    if not meg and not set(eeg_names(info)) - bads:
        raise ValueError(
            "The template head needs good MEG or EEG channels, and the data have none. "
            "Check the channel types; current source densities cannot be used."
        )
    unplaced = unplaced_sensors(info)
    if meg and meg <= set(unplaced):
        raise ValueError(
            "The MEG sensors have no positions or orientations. Use the recording as the "
            "system wrote it, which has them."
        )
    cap = locate_cap(info, beside_meg=bool(meg))
    cautions = [cap.note] if cap.note else []
    if cap.note:
        cap.write(info)
    unplaced += cap.unplaced
    if missing := [name for name in unplaced if name not in bads]:
        if not meg:
            raise ValueError(
                f"The EEG channels {list_names(missing)} have no positions. Set a montage, "
                "as in set_montage('fsaverage_1005'), or add them to info['bads']."
            )
        cautions.append(
            f"The channels {list_names(missing)} have no positions, and were left out of "
            "the forward solution."
        )
    info = mne.pick_info(info, mne.pick_channels(info["ch_names"], [], exclude=unplaced))
    eeg = [name for name in eeg_names(info) if name not in bads]
    head = _place_head(info, eeg, meg=bool(meg))
    if meg and (caution := check_helmet(info, head)):
        cautions.append(caution)
    return _Sensors(info, bool(meg), bool(eeg), head, cautions)


def _place_head(info: mne.Info, eeg: list[str], *, meg: bool) -> Placement:
    """Fit the template to the cap, and for MEG to all that was digitised of the head."""
    cap = stored_positions(info, eeg)
    if not meg:
        return Placement(head_size(cap), cap_offset(cap))
    dig = [p for p in info["dig"] or () if p["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    shape, fiducials = (
        np.reshape([point["r"] for point in dig if point["kind"] == kind], (-1, 3))
        for kind in (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_CARDINAL)
    )
    # A few points may be on the nose or the ears, and a few electrodes are often not
    # digitised at all.
    if len(points := np.vstack([cap, shape])) >= 16:
        return Placement(head_size(points))
    return Placement(size_by_fiducials(fiducials) if len(fiducials) == 3 else 1.0)


def _name_conductor(model: str, sensors: _Sensors, real: Path | None) -> str:
    if model == "sphere" or (model == "auto" and not sensors.meg and real is None):
        return _SPHERE
    if not sensors.eeg:
        return "a boundary element model of the inner skull"
    if real is not None:
        return "fsaverage's three-layer boundary element model"
    return "a boundary element model of three layers with an interpolated outer skull"


def _choose_anatomy(
    subjects_dir: str | PathLike[str] | None, real: Path | None
) -> tuple[str, Path]:
    """Return the subject whose cortex holds the sources, and its ``subjects_dir``."""
    if subjects_dir is not None and real and (real.parents[1] / "surf/lh.white").exists():
        return REAL_SUBJECT, real.parents[2]
    return SUBJECT, make_template_subject(subjects_dir)


def _make_source_space(spacing: str | float, subject: str, root: Path) -> mne.SourceSpaces:
    if isinstance(spacing, str):
        src = mne.setup_source_space(subject, spacing, subjects_dir=root, add_dist=False)
        return drop_medial_wall(src, root / subject)
    return _make_volume(float(spacing), stamp(root / subject / "mri/T1.mgz")).copy()


@lru_cache(maxsize=1)
def _make_volume(spacing: float, t1: Stamp) -> mne.SourceSpaces:
    """Keep the grid for a study's next subject: testing it against the skull is slow."""
    return mne.setup_volume_source_space(
        t1.path.parents[1].name,
        1e3 * spacing,
        bem=FSAVERAGE / "fsaverage-inner_skull-bem.fif",
        mri=t1.path,
        subjects_dir=t1.path.parents[2],
    )


def _make_sphere(src: mne.SourceSpaces, head: Placement) -> ConductorModel:
    """Fit the scalp, and widen the sphere until its brain holds every source."""
    center, radius = template_sphere()
    center, radius = head.scale * center + head.shift, head.scale * radius
    used = np.vstack([space["rr"][space["vertno"]] for space in src])
    reach = np.linalg.norm(apply_trans(head.mri_head, used) - center, axis=1).max()
    radius = max(radius, 1.001 * reach / _SHELLS[0])
    return mne.make_sphere_model(center, radius, relative_radii=_SHELLS)


def _compute_forward(
    sensors: _Sensors, src: mne.SourceSpaces, conductor: ConductorModel
) -> mne.Forward:
    """Compute the fields with the sources in the conductor's frame, and at its size.

    MNE's fields are right only under a rigid transform, and it tests a sphere in head
    coordinates against sources in MRI coordinates, which drops good ones. So the sources
    are moved first, and the whole transform is put back after.
    """
    whole = sensors.head.mri_head
    rigid = whole @ np.diag([1 / sensors.head.scale] * 3 + [1])
    first, rest = (rigid, np.eye(4)) if conductor["is_sphere"] else (np.eye(4), rigid)
    for space in src:
        space["rr"] = apply_trans(first, sensors.head.scale * space["rr"])
        space["nn"] = apply_trans(first, space["nn"], move=False)
    forward = mne.make_forward_solution(
        sensors.info,
        mne.Transform("mri", "head", rest),
        src,
        conductor,
        meg=sensors.meg,
        eeg=sensors.eeg,
        ignore_ref=not compensation_grade(sensors.info),  # MNE cannot model KIT's
        on_inside="ignore",  # on-scalp sensors can dip into a head that is not theirs
    )
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = whole.copy()
    return forward
