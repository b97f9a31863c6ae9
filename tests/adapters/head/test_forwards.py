"""Every kind of forward solution gives the true sources, at the right rows and vertices."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.simulation import simulate_networks

from helpers import CENTER, assert_found, point_forward, sphere_model

RIGHT = [[0.03, -0.04, 0.09], [0.04, 0.06, 0.07]]


@pytest.fixture(scope="module")
def case(info, cortex_forward):
    fixed = mne.convert_forward_solution(cortex_forward, force_fixed=True)
    return simulate_networks(info, fixed, RIGHT, n_epochs=100, snr=30, rng=0)


def from_disk(forward, folder):
    forward.save(folder / "head-fwd.fif")
    return mne.read_forward_solution(folder / "head-fwd.fif")


def in_label(forward, truth):
    space = forward["src"][1]
    distance = np.linalg.norm(space["rr"][:, None] - truth.pos, axis=-1).min(axis=1)
    return mne.forward.restrict_forward_to_label(
        forward, mne.Label(np.flatnonzero(distance < 0.03), hemi="rh")
    )


def remade(forward, info, change):
    """Compute a forward solution anew on a changed source space."""
    src = change(forward["src"].copy())
    for space in src:
        space["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_MRI
    return mne.make_forward_solution(info, None, src, sphere_model())


@pytest.mark.parametrize("kind", ["free", "surface", "fixed", "disk", "label"])
def test_cortex(case, cortex_forward, kind, tmp_path):
    forward = {
        "free": lambda f: f,
        "surface": lambda f: mne.convert_forward_solution(f, surf_ori=True),
        "fixed": lambda f: mne.convert_forward_solution(f, force_fixed=True),
        "disk": lambda f: from_disk(f, tmp_path),
        "label": lambda f: in_label(f, case),
    }[kind](cortex_forward)
    net = assert_found(case.epochs, forward, case)
    order = np.argsort(net.sources.pos[:, 1])
    assert np.abs(np.vecdot(net.sources.ori[order], case.ori)).min() > 0.99
    for k, pos in enumerate(net.sources.pos):
        vertex, _ = net.stc.get_peak(hemi="rh", tmin=k, tmax=k)
        assert_allclose(cortex_forward["src"][1]["rr"][vertex], pos, atol=1e-6)


@pytest.mark.parametrize("kind", ["one hemisphere", "mixed"])
def test_other_source_spaces(info, cortex_forward, kind):
    deep = CENTER + [[0.0, 0.0, 0.01], [-0.03, 0.0, 0.02], [-0.03, 0.03, 0.02]]
    if kind == "mixed":
        volume = point_forward(info, deep)["src"]
        volume[0]["subject_his_id"] = "fsaverage5"
        forward = remade(cortex_forward, info, lambda src: src + volume)
    else:
        forward = remade(cortex_forward, info, lambda src: mne.SourceSpaces([src[1]]))
    pos = [RIGHT[0], deep[2] if kind == "mixed" else RIGHT[1]]
    truth = simulate_networks(info, forward, pos, n_epochs=100, snr=30, rng=0)
    assert forward["src"][kind == "mixed"]["nuse"] < 642  # the small sphere drops voxels
    net = assert_found(truth.epochs, forward, truth)
    assert isinstance(
        net.stc, mne.MixedSourceEstimate if kind == "mixed" else mne.SourceEstimate
    )
    assert len(net.stc.vertices[1]) > 0
    peaks = net.stc.find_peaks(forward["src"], n_peaks=1)
    assert_allclose(peaks[["x", "y", "z"]], net.sources.pos, atol=1e-6)


def test_volume(info):
    forward = mcm.make_template_forward(info, spacing=0.015)
    truth = simulate_networks(info, forward, 2, n_epochs=100, snr=10, rng=0)
    assert isinstance(assert_found(truth.epochs, forward, truth).stc, mne.VolSourceEstimate)


def test_voxels_with_no_field(truth, forward):
    broken = forward.copy()
    broken["sol"]["data"][:, :3] = 0
    broken["sol"]["data"][:, 3:6] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN at 1 voxels"):
        net = assert_found(truth.epochs, broken, truth)
    assert_allclose(net.stc.data[:2], 1)
    assert_allclose(net.partner_stc.data[:2], 1)
