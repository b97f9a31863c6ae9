"""Whether MEG sensors have a known place around the head."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._checks import list_names
from ..core.linalg import Array
from .scalp import MAX_OFFSET, Placement, cap_centre, mni_to_head, template_sphere
from .subject import FSAVERAGE

_REMEDY = (
    "Coregister the head in MNE-Python first, for KIT by giving mrk, elp and hsp to "
    "read_raw_kit, and save the recording as FIF."
)
_CTF_NOMINAL = mne.transforms.translation(0, 0, 0.08)  # the coils' default places


def meg_channels(info: mne.Info) -> list[dict]:
    """Return the MEG sensors, bad ones included and references not."""
    return [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH]


def unplaced_sensors(info: mne.Info) -> list[str]:
    """Name the MEG sensors that have no position or no orientation."""
    return [
        ch["ch_name"]
        for ch in meg_channels(info)
        if not (np.isfinite(ch["loc"]).all() and ch["loc"][9:].any())
    ]


def compensation_grade(info: mne.Info) -> int:
    """Return the grade, which FIF keeps in the upper half of the coil type."""
    return max((int(ch["coil_type"]) >> 16 for ch in meg_channels(info)), default=0)


def is_unmeasured(info: mne.Info) -> bool:
    """Tell whether ``dev_head_t`` is what MNE's readers give without a coregistration."""
    if info["dev_head_t"] is None:
        return True
    trans = info["dev_head_t"]["trans"]
    if np.allclose(trans, np.eye(4), atol=1e-6):
        return True
    kinds = {int(ch["coil_type"]) & 0xFFFF for ch in meg_channels(info)}
    return FIFF.FIFFV_COIL_CTF_GRAD in kinds and np.allclose(trans, _CTF_NOMINAL, atol=1e-4)


def surrounds_head(info: mne.Info) -> bool:
    """Tell whether the sensors lie on the template's scalp, or evenly around it."""
    if info["dev_head_t"] is None:
        return False
    pos = _sensor_positions(info)
    gaps, centre = _height_above("head", pos), cap_centre(pos)
    # On-scalp sensors, which may dip into a head that is not theirs; else a helmet.
    if len(pos) and -0.01 < gaps.min() and gaps.max() < 0.03:
        return True
    offset = np.inf if centre is None else np.linalg.norm(centre - template_sphere()[0])
    return bool(offset < MAX_OFFSET)


def check_helmet(info: mne.Info, head: Placement) -> str | None:
    """Refuse sensors that cannot be put around the template, and return any caution."""
    if (grade := compensation_grade(info)) and not info["comps"]:
        raise ValueError(
            f"The MEG has compensation grade {grade}, but its reference channels were "
            "removed, and the head model needs them. Use the recording that has them."
        )
    caution = None
    if is_unmeasured(info):
        if not surrounds_head(info):
            raise ValueError(
                "The head position in the MEG was never measured (dev_head_t is missing, "
                f"or the reader's default), so sources would be centimetres off. {_REMEDY}"
            )
        caution = (
            "The head position in the MEG was never measured (dev_head_t is the reader's "
            "default). The sensors do surround the template head, so they were taken as "
            "they are. If they were not coregistered, sources can be centimetres off."
        )
    names = [ch["ch_name"] for ch in meg_channels(info)]
    sensors = head.to_template(_sensor_positions(info))
    inside = _height_above("inner_skull-bem", sensors) < 0.002
    if inside.any():
        raise ValueError(
            f"The MEG sensors {list_names(np.array(names)[inside])} lie inside the "
            "template's skull. Either the head position is wrong, or the head is much "
            "smaller than an adult's and needs a digitised head shape, to which the "
            "template is then scaled."
        )
    return caution


def _sensor_positions(info: mne.Info) -> Array:
    pos = np.array([ch["loc"][:3] for ch in meg_channels(info)]).reshape(-1, 3)
    return apply_trans(info["dev_head_t"], pos[np.isfinite(pos).all(axis=1)])


def _height_above(surface: str, pos: Array) -> Array:
    """Return how far points lie outside a surface of the template, seen from its centre."""
    vertices, pos = _surface(surface), pos - template_sphere()[0]
    reach = np.linalg.norm(vertices, axis=1)
    below = (pos @ (vertices / reach[:, None]).T).argmax(axis=1)
    return np.linalg.norm(pos, axis=1) - reach[below]


@cache
def _surface(name: str) -> Array:
    (surface,) = mne.read_bem_surfaces(FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")
    return apply_trans(mni_to_head(), surface["rr"]) - template_sphere()[0]
