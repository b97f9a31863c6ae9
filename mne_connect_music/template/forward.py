"""Forward solutions on the template head."""

from __future__ import annotations

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._checks import check_option, check_range, check_type, list_names
from .._docs import fill_doc
from ..core.linalg import Array
from .atlas import drop_medial_wall
from .conductor import REAL_SUBJECT, bundled_bem, find_real_bem, read_real_bem
from .electrodes import (
    cap_offset,
    eeg_names,
    locate_cap,
    mni_to_head,
    stored_positions,
    template_sphere,
)
from .helmet import check_helmet, compensation_grade, meg_channels, unplaced_sensors
from .subject import FSAVERAGE, SUBJECT, make_template_subject

_SHELLS = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull and scalp, as in MNE


class _Sensors(NamedTuple):
    """The channels that the template can model, and the head's shift into a cap."""

    info: mne.Info
    meg: bool
    eeg: bool
    shift: Array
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
        with a warning, where its labels leave no doubt. See :ref:`electrodes`.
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
        ``fsaverage`` if ``subjects_dir`` holds that.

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
    if sensors.shift.any():
        logger.info(_describe_shift(sensors.shift))
    real = find_real_bem(subjects_dir)
    subject, root = _choose_anatomy(subjects_dir, real)
    src = _make_source_space(spacing, subject, root)
    mri_head = mne.Transform("mri", "head", mni_to_head().copy())
    mri_head["trans"][:3, 3] += sensors.shift
    options: dict[str, bool | str] = {
        "meg": sensors.meg,
        "eeg": sensors.eeg,
        "ignore_ref": not compensation_grade(sensors.info),  # MNE cannot model KIT's
        "on_inside": "ignore",  # on-scalp sensors can dip into a head that is not theirs
    }
    if model == "sphere" or (model == "auto" and not sensors.meg and real is None):
        return _on_sphere(sensors, src, mri_head, options)
    if real is not None and sensors.eeg:
        logger.info(f"Using the three-layer model {real}.")
        bem = read_real_bem(real)
    else:
        bem = bundled_bem(root, eeg=sensors.eeg)
    return mne.make_forward_solution(sensors.info, mri_head, src, bem, **options)


def check_template(
    info: mne.Info,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    spacing: str | float = "ico4",
) -> list[str]:
    """Refuse at once what ``make_template_forward`` would, and say which head it takes."""
    check_spacing(spacing)
    sensors = _prepare_sensors(info)
    if sensors.eeg and find_real_bem(subjects_dir):
        conductor = "fsaverage's three-layer boundary element model"
    elif sensors.meg:
        layers = "three layers" if sensors.eeg else "the inner skull"
        conductor = f"a boundary element model of {layers}"
    else:
        conductor = "a four-layer sphere"
    notes = [
        f"The head is the template, with {conductor}. Positions can be off by centimetres."
    ]
    return notes + [_describe_shift(sensors.shift)] * bool(sensors.shift.any())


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
    if meg and (caution := check_helmet(info)):
        cautions.append(caution)
    eeg = [name for name in eeg_names(info) if name not in bads]
    shift = np.zeros(3) if meg else cap_offset(stored_positions(info, eeg))
    return _Sensors(info, bool(meg), bool(eeg), shift, cautions)


def _describe_shift(shift: Array) -> str:
    distance = 1e3 * np.linalg.norm(shift)
    return f"The template was moved by {distance:.0f} mm, to sit inside the electrodes."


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
    return mne.setup_volume_source_space(
        subject,
        1e3 * spacing,
        bem=FSAVERAGE / "fsaverage-inner_skull-bem.fif",
        mri=root / subject / "mri" / "T1.mgz",
        subjects_dir=root,
    )


def _on_sphere(
    sensors: _Sensors,
    src: mne.SourceSpaces,
    mri_head: mne.Transform,
    options: dict[str, bool | str],
) -> mne.Forward:
    # MNE tests a sphere in head coordinates against sources in MRI coordinates, and
    # drops good ones. So move the sources first, and put the transform back after.
    for space in src:
        space["rr"] = mne.transforms.apply_trans(mri_head, space["rr"])
        space["nn"] = mne.transforms.apply_trans(mri_head, space["nn"], move=False)
    center, radius = template_sphere()
    center = center + sensors.shift
    used = np.vstack([space["rr"][space["vertno"]] for space in src])
    radius = max(radius, 1.001 * np.linalg.norm(used - center, axis=1).max() / _SHELLS[0])
    sphere = mne.make_sphere_model(center, radius, relative_radii=_SHELLS)
    forward = mne.make_forward_solution(sensors.info, None, src, sphere, **options)
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = mri_head["trans"].copy()
    return forward
