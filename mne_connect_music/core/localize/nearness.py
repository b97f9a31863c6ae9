"""How near two links are to each other, and the two ends of one link."""

import numpy as np

from ..linalg import Array

# Metres. With a template head, a patch is placed about 1 cm off and often 1.5 cm, so ends
# within twice that may be one patch.
LOCAL = 0.03


def is_local(links: Array, spreads: Array | float = 0.0) -> Array:
    """Say which of (..., 2, 3) links are short, or within their ends' summed spreads."""
    lengths = np.linalg.norm(links[..., 0, :] - links[..., 1, :], axis=-1)
    return lengths <= np.fmax(LOCAL, spreads)
