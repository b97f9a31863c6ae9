"""FreeSurfer's volumes as arrays, read once for as long as their file stays the same."""

import gzip
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.linalg import Array


class Stamp(NamedTuple):
    """A file in its present state, as the key of a cache."""

    path: Path
    changed: int
    size: int


def stamp(path: Path) -> Stamp:
    """Identify a file's present state."""
    status = path.stat()
    return Stamp(path, status.st_mtime_ns, status.st_size)


def read_volume(path: Path) -> tuple[Array, Array]:
    """Return a volume, and the affine from its indices to MRI positions in metres."""
    return _read_volume(stamp(path))


@lru_cache(maxsize=3)
def _read_volume(file: Stamp) -> tuple[Array, Array]:
    import nibabel as nib

    # From bytes, because nibabel would leave the file open.
    image = nib.MGHImage.from_bytes(gzip.decompress(file.path.read_bytes()))
    index_mri = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.header.get_vox2ras_tkr()
    return np.asarray(image.dataobj), index_mri
