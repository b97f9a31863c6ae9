"""Whether the sensors of a forward solution sit on the head that it models."""

import warnings

import mne
import numpy as np
from mne.transforms import apply_trans

from ...core.linalg import Array
from ...template.caps import is_numbered, named_sites
from ...template.electrodes import (
    CapFit,
    PlacementError,
    eeg_names,
    electrode_positions,
    fit_to_sites,
)
from ...template.helmet import is_unmeasured, meg_channels, surrounds_head
from ...template.scalp import cap_centre, head_size, mni_to_head, template_sphere
from .anatomy import TEMPLATES

_MAX_TURN = 35.0  # degrees; a head can lie tilted in the scanner
_MAX_OFFSET = 0.04  # from the cap's centre to the brain's, which is 15 mm on the template
# Adults are commonly up to a tenth smaller than fsaverage. Beyond this share, sources are
# over a centimetre off.
_MAX_MISFIT = 0.12
_REMEDY = "Make the forward solution again from a montage in head coordinates."


def check_coregistration(forward: mne.Forward, names: list[str]) -> None:
    """Refuse a forward solution that was made from a cap in the wrong frame.

    Its lead field cannot be put right afterwards. ``names`` are the channels in use.
    """
    model, used = forward["info"], set(names)
    _check_cap(forward, used)
    meg = any(ch["ch_name"] in used for ch in meg_channels(model))
    if meg and is_unmeasured(model) and not surrounds_head(model):
        # The coregistration may all be in the transform to the MRI.
        as_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
        moved = mne.Transform("meg", "head", mni_to_head() @ as_mri)
        if not surrounds_head({"chs": model["chs"], "dev_head_t": moved}):
            warnings.warn(
                "The forward solution was made with a head position that was never "
                "measured (dev_head_t is the reader's default), so sources can be "
                "centimetres off. Coregister the head, and make it again.",
                RuntimeWarning,
                stacklevel=2,
            )


def _check_cap(forward: mne.Forward, used: set[str]) -> None:
    names = eeg_names(forward["info"])
    pos, sites = electrode_positions(forward["info"], names), named_sites(names)
    good = np.isin(names, list(used)) & np.isfinite(pos).all(axis=1)
    named = good & np.isfinite(sites).all(axis=1)
    try:
        fit = fit_to_sites(np.array(names)[named].tolist(), pos[named], sites[named])
    except PlacementError as error:
        if not is_numbered(names):
            raise ValueError(f"In the forward solution: {error.cause} {_REMEDY}") from None
        fit = None
    if fit is not None and fit.turn > _MAX_TURN:
        # A coregistration can have made up for the turn.
        in_mri = apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), pos[named])
        if CapFit.between(in_mri, sites[named]).turn > _MAX_TURN:
            raise ValueError(
                f"The forward solution's electrodes are turned by {fit.turn:.0f}° against "
                f"the sites of their labels, so their coordinate frame is wrong. {_REMEDY}"
            )
    centre, brain = cap_centre(pos[good]), _centre_of_head(forward)
    if centre is not None and brain is not None:
        if (offset := np.linalg.norm(centre - brain)) > _MAX_OFFSET:
            raise ValueError(
                f"The forward solution's electrodes are centred {1e3 * offset:.0f} mm from "
                "its brain, as when positions in MNI space are taken for head coordinates, "
                f"or the coregistration is wrong. {_REMEDY}"
            )
    _check_size(forward, pos[good])


def _check_size(forward: mne.Forward, pos: Array) -> None:
    """Warn of a cap on an unscaled template of another size, as made with MNE alone."""
    if forward["src"][0].get("subject_his_id") not in TEMPLATES:
        return
    pos = apply_trans(mni_to_head() @ np.linalg.inv(forward["mri_head_t"]["trans"]), pos)
    if cap_centre(pos) is not None and abs((size := head_size(pos)) - 1) > _MAX_MISFIT:
        warnings.warn(
            f"The forward solution's electrodes are of a head of {size:.0%} of the size of "
            "its template, so sources can be centimetres off. Make it again with "
            "make_template_forward, which scales the template, or use mne.scale_mri.",
            RuntimeWarning,
            stacklevel=2,
        )


def _centre_of_head(forward: mne.Forward) -> Array | None:
    """Return the middle of the modelled brain, if the source space shows it."""
    cortex = [space["rr"] for space in forward["src"] if space["type"] == "surf"]
    if len(cortex) == 2:
        corners = [
            bound(half[::8], axis=0) for half in cortex for bound in (np.min, np.max)
        ]
        return (np.min(corners, axis=0) + np.max(corners, axis=0)) / 2
    if not cortex and str(forward["src"][0].get("subject_his_id")).startswith("fsaverage"):
        in_mni = apply_trans(np.linalg.inv(mni_to_head()), template_sphere()[0])
        return apply_trans(forward["mri_head_t"], in_mni)
    return None
