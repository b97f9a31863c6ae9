"""A writer of the few parts of BTi's format that MNE reads, since MNE writes none."""

from struct import pack

import numpy as np


def write_bti(folder, data, sfreq, coils, landmarks):
    """Write magnetometers at (n, 4, 4) ``coils``, and the LPA, RPA and nasion.

    Both are in BTi's head frame: x to the nose, and y to the left.
    """
    folder.mkdir(parents=True)
    count = len(data)
    config = pack(">h48xhihhffhhh38x", 1, 0, 0, 50, count, 1, 1, 1, 2, 0)
    config += _transform(np.eye(4))
    for kind, size in ((b"B_E_table_used", 60), (b"B_weights_used", 204)):
        config = _aligned(config + pack(">I20s40xI32x", 0, kind, size))
        config = _aligned(config + pack(">i", 2).ljust(size, b"\0"))
    for k, coil in enumerate(coils):
        config += pack(">16shHh2xff60x", f"A{k + 1}".encode(), k + 1, 1, 0, 1, 1)
        config = _aligned(config) + bytes(48) + _transform(coil) + bytes(40)
    (folder / "config").write_bytes(config)

    samples = _aligned(data.T.astype(">f4").tobytes())
    header = pack(">h6xhhiiiif16xih34x", 1, 3, 0, 1, 1, 0, 0, 1 / sfreq, 1, count)
    header = _aligned(header + bytes(2)) + pack(">i52x", data.shape[1])
    for k in range(count):
        header += pack(">16shhf40xi36x", f"A{k + 1}".encode(), k + 1, 0, 1, k)
    header += bytes(360)  # one process with no steps
    (folder / "c,rfDC").write_bytes(samples + header + pack(">q", len(samples)))

    points = np.vstack([landmarks, np.eye(3)[:2] / 10, np.eye(3) / 11])
    (folder / "hs_file").write_bytes(pack(">12xi", 3) + points.astype(">f8").tobytes())


def _transform(affine):
    """The last row holds each axis's scale."""
    return np.vstack([affine[:3], np.ones(4)]).astype(">f8").tobytes()


def _aligned(content):
    return content + bytes(-len(content) % 8)
