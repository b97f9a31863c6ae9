"""Forward solutions on the template head."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._checks import check_option, check_range, check_type, list_names
from .._docs import fill_doc
from ..core.linalg import Array
from .atlas import drop_medial_wall
from .electrodes import electrode_positions
from .subject import FSAVERAGE, SUBJECT, make_template_subject

_SHELLS = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull and scalp, as in MNE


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
        The recording. EEG channels need positions, as from ``set_montage``.
    subjects_dir : path-like | None
        Where to write the template's anatomy. See :func:`make_template_subject`.
    spacing : str | float
        A spacing of :func:`mne.setup_source_space` for the cortex (``'ico4'`` has
        4611 sources, ``'ico3'`` 1154, none on the medial wall), or the step of a volume
        grid in metres.
    model : 'auto' | 'sphere' | 'bem'
        The conductor. ``'auto'`` is a four-layer sphere for EEG alone, and otherwise
        a boundary element model. The outer skull of that model is interpolated.
    {verbose}

    Returns
    -------
    forward : instance of Forward
        The forward solution for the subject ``fsaverage5``, with free orientations.

    Examples
    --------
    >>> epochs.set_montage("fsaverage_1005")  # doctest: +SKIP
    >>> forward = make_template_forward(epochs.info)  # doctest: +SKIP
    """
    check_type("info", info, mne.Info, "an Info")
    check_option("model", model, ("auto", "sphere", "bem"))
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False)) > 0
    info = _check_electrodes(info, has_meg)
    has_eeg = "eeg" in info.get_channel_types()
    root = make_template_subject(subjects_dir)
    center, radius = _template_sphere()
    shift = np.zeros(3) if has_meg else _offset_of_cap(info, center)
    center = center + shift
    trans = mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")
    mri_head = mne.transforms.invert_transform(trans)
    mri_head["trans"][:3, 3] += shift
    src = _make_source_space(spacing, root)
    channels = {"meg": has_meg, "eeg": has_eeg}
    if model == "bem" or (model == "auto" and has_meg):
        layers = (0.3, 0.006, 0.3) if has_eeg else (0.3,)
        grade = 3 if has_eeg else None  # three fine layers would take minutes
        surfaces = mne.make_bem_model(SUBJECT, grade, layers, subjects_dir=root)
        bem = mne.make_bem_solution(surfaces)
        return mne.make_forward_solution(info, mri_head, src, bem, **channels)

    # MNE tests a sphere in head coordinates against sources in MRI coordinates, and
    # drops good ones. So move the sources first, and put the transform back after.
    for space in src:
        space["rr"] = mne.transforms.apply_trans(mri_head, space["rr"])
        space["nn"] = mne.transforms.apply_trans(mri_head, space["nn"], move=False)
    used = np.vstack([space["rr"][space["vertno"]] for space in src])
    radius = max(radius, 1.001 * np.linalg.norm(used - center, axis=1).max() / _SHELLS[0])
    sphere = mne.make_sphere_model(center, radius, relative_radii=_SHELLS)
    forward = mne.make_forward_solution(info, None, src, sphere, **channels)
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = mri_head["trans"].copy()
    return forward


def _make_source_space(spacing: str | float, root: Path) -> mne.SourceSpaces:
    if isinstance(spacing, str):
        src = mne.setup_source_space(SUBJECT, spacing, subjects_dir=root, add_dist=False)
        return drop_medial_wall(src, root / SUBJECT)
    step = check_range("spacing, as a grid step in metres,", spacing, 0.002, 0.05)
    return mne.setup_volume_source_space(
        SUBJECT,
        1e3 * step,
        bem=FSAVERAGE / "fsaverage-inner_skull-bem.fif",
        mri=root / SUBJECT / "mri" / "T1.mgz",
        subjects_dir=root,
    )


def _check_electrodes(info: mne.Info, has_meg: bool) -> mne.Info:
    """Require positions for the good EEG channels, and drop bad ones without."""
    names = [info["ch_names"][i] for i in mne.pick_types(info, eeg=True, exclude=[])]
    if not names and not has_meg:
        raise ValueError(
            "The template head needs MEG or EEG channels, and the data have none. "
            "Check the channel types; current source densities cannot be used."
        )
    pos = electrode_positions(info, names)
    known = np.isfinite(pos).all(axis=1)
    unknown = np.array(names, str)[~known]
    if missing := [name for name in unknown if name not in info["bads"]]:
        raise ValueError(
            f"The EEG channels {list_names(missing)} have no positions. Set a montage, "
            "as in set_montage('fsaverage_1005'), or add them to info['bads']."
        )
    keep = [i for i, name in enumerate(info["ch_names"]) if name not in unknown]
    return mne.pick_info(info, keep)


def _offset_of_cap(info: mne.Info, center: Array) -> Array:
    """Return how far to move the head so that it sits inside a displaced cap.

    Montages with no fiducials, or with made-up ones, can be centred at ear level.
    """
    pos = electrode_positions(
        info, [info["ch_names"][i] for i in mne.pick_types(info, eeg=True)]
    )
    if len(pos) < 16 or np.ptp(pos, axis=0)[:2].min() < 0.12:
        return np.zeros(3)  # too little of the head to fit a sphere to
    offset = _fit_sphere(pos)[0] - center
    if np.linalg.norm(offset) < 0.02:
        return np.zeros(3)
    logger.info(f"Moving the head by {np.round(1e3 * offset)} mm into the electrodes.")
    return offset


def _template_sphere() -> tuple[Array, float]:
    """Fit the template's scalp where electrodes sit: the same for every montage."""
    montage = mne.channels.make_standard_montage("fsaverage_1005")
    pos = np.array(list(montage.get_positions()["ch_pos"].values()))
    to_head = mne.channels.compute_native_head_t(montage)
    return _fit_sphere(mne.transforms.apply_trans(to_head, pos))


def _fit_sphere(pos: Array) -> tuple[Array, float]:
    design = np.column_stack([2 * pos, np.ones(len(pos))])
    *center, rest = np.linalg.lstsq(design, (pos**2).sum(axis=1))[0]
    return np.array(center), float(np.sqrt(rest + np.dot(center, center)))
