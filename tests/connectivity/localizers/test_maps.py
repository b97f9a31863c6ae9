import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def bumps(forward, voxels, heights):
    distance = np.linalg.norm(
        forward["source_rr"][:, None] - forward["source_rr"][voxels], axis=-1
    )
    return np.exp(-((distance / 0.015) ** 2)) @ heights


def test_find_peaks(cortex_forward):
    src = cortex_forward["src"]
    vertices, voxels = [space["vertno"] for space in src], [10, 700, 645]
    data = bumps(cortex_forward, voxels, np.array([[3, 2, 1], [0, -1, 0]]).T)
    peaks = mne.SourceEstimate(data, vertices, 0, 1).find_peaks(src, threshold=0.1)
    assert peaks["index"].tolist() == [*voxels, 700]
    assert peaks["time"].tolist() == [0, 0, 0, 1]
    assert peaks["vertex"].tolist() == np.hstack(vertices)[[*voxels, 700]].tolist()
    assert_allclose(peaks[["x", "y", "z"]][:3], cortex_forward["source_rr"][voxels])
    vector = mne.VectorSourceEstimate(data[:, None] * [[0.6], [0], [0.8]], vertices, 0, 1)
    assert_array_equal(vector.find_peaks(src, n_peaks=1)["index"], [10, 700])


def test_earth_movers_distance(forward, cortex_forward):
    src, pos = forward["src"], forward["source_rr"]
    data = np.zeros((len(pos), 2))
    data[5, 0], data[[5, 300], 1] = 2, (1, 3)
    stc = mne.VolSourceEstimate(data, [src[0]["vertno"]], 0, 1)
    apart = np.linalg.norm(pos[5] - pos[300])
    assert_allclose(stc.earth_movers_distance(src, pos[5]), [0, 0.75 * apart])
    assert_allclose(stc.earth_movers_distance(src, pos[[5, 300]]), [0, 0.25 * apart])
    with pytest.raises(ValueError, match="in metres"):
        stc.earth_movers_distance(src, 1e3 * pos[5])
    with pytest.raises(ValueError, match="vertices that src lacks"):
        stc.earth_movers_distance(cortex_forward["src"], pos[5])
