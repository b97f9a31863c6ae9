"""The template's cortex as a pale relief, behind what is drawn in MNI space."""

from functools import cache

import mne
import numpy as np
from scipy import ndimage

from ..core.linalg import Array
from ..template.atlas import HEMIS
from ..template.subject import SUBJECT, make_template_subject

REACH = 110  # millimetres from the origin to each edge of a relief


@cache
def reliefs() -> list[Array]:
    """Return RGBA images of 1 mm pixels: from the right, from behind and from above.

    There are none where the template cannot be written.
    """
    try:
        folder = make_template_subject() / SUBJECT / "surf"
    except OSError:
        return []
    meshes = [mne.read_surface(folder / f"{hemi}.pial", verbose="error") for hemi in HEMIS]
    corners = np.vstack([rr[tris] for rr, tris in meshes]).astype(np.float32)
    # Ten points on each triangle leave hardly a pixel empty.
    shares = np.array([(a, b, 3 - a - b) for a in range(4) for b in range(4 - a)]) + 0.25
    points = shares / 3.75 @ corners.transpose(1, 0, 2).reshape(3, -1)
    x, y, z = points.reshape(-1, 3).T + REACH
    return [_shade(z, y, x), _shade(z, x, 2 * REACH - y), _shade(y, x, z)]


def _shade(up: Array, across: Array, nearness: Array) -> Array:
    size = 2 * REACH
    height = np.zeros(size * size)
    np.maximum.at(height, up.astype(int) * size + across.astype(int), nearness)
    height = ndimage.grey_closing(height.reshape(size, size), 2)
    inside = ndimage.gaussian_filter((height > 0).astype(float), 0.7)
    # A sulcus lies below the surface that spans it.
    depth = ndimage.grey_closing(height, 7) - height
    dark = 0.16 * np.tanh(ndimage.gaussian_filter(depth * (height > 0), 0.6) / 3)
    grey = np.clip(0.95 - dark - 0.9 * (1 - inside), 0.6, 1)
    return np.dstack([grey, grey, grey, np.clip(2 * inside - 0.5, 0, 1)])
