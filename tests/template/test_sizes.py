"""Heads of another size than the template's. A scaled head has the same topographies."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.adapters.head.anatomy import to_mni
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.adapters.sensors.channels import choose_channels
from mne_connect_music.template import forward as template
from mne_connect_music.template.electrodes import seat_cap, stored_positions
from mne_connect_music.template.scalp import head_size, mni_to_head
from mne_connect_music.template.subject import FSAVERAGE
from mne_connect_music.wording.head import describe_head

from helpers import make_info

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
MOTOR = "FC3 FCz FC4 C3 Cz C4 CP3 CPz CP4".split()


def positions(info):
    return stored_positions(info, info["ch_names"])


def scaled(info, size, labels=True):
    """Give the cap and its fiducials, as measured on a head of this size."""
    cap = info.get_montage().get_positions()
    names = info["ch_names"] if labels else [f"n{k}" for k in range(info["nchan"])]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, size * positions(info), strict=True)),
        *(size * cap[name] for name in ("nasion", "lpa", "rpa")),
        coord_frame="head",
    )
    return mne.create_info(names, info["sfreq"], "eeg").set_montage(montage)


def assert_scaled(small, adult, size, tolerance):
    """Fields fall with the square of the distance, and nothing else changes."""
    assert_allclose(small["source_rr"], size * adult["source_rr"], atol=tolerance / 10)
    grids = [SourceGrid.from_forward(forward) for forward in (small, adult)]
    assert_allclose(*(to_mni(grid, grid.pos) for grid in grids), atol=1e-6)
    ours, theirs = size**2 * small["sol"]["data"], adult["sol"]["data"]
    assert np.linalg.norm(ours - theirs) < 3 * tolerance * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("names", "size", "labels"),
    [(None, 0.9, True), (None, 1.1, True), (None, 0.55, False), (TEN_TWENTY, 0.75, True)]
    + [(MOTOR, 0.85, True), (MOTOR, 0.7, False)],
)
def test_the_template_is_scaled_to_a_cap(names, size, labels):
    info = make_info() if names is None else make_info(names)
    child = scaled(info, size, labels)
    small, adult = (mcm.make_template_forward(i, spacing="ico1") for i in (child, info))
    assert_scaled(small, adult, size, 0.002)
    assert choose_channels(child, forward=small)[0] == child["ch_names"]
    told = f"scaled to {size:.0%}"
    assert told in template.check_template(child)[-1]
    assert told in describe_head(SourceGrid.from_forward(small))
    assert_allclose(positions(seat_cap(child)), positions(info), atol=1e-3)


def test_standard_montages_say_nothing_of_a_head():
    for name in mne.channels.get_builtin_montages():
        if not name.startswith(("standard", "artinis")):  # deprecated, and optodes
            montage = mne.channels.make_standard_montage(name)
            cap = positions(
                mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)
            )
            assert head_size(cap) == 1, name
            assert head_size(0.8 * cap) == pytest.approx(0.8, rel=0.07), name


def test_size_in_spite_of_gaps_noise_and_a_stray_electrode(info):
    rng, cap = np.random.default_rng(0), positions(info)
    for _ in range(30):
        part = cap[rng.permutation(len(cap))[:20]] + 0.002 * rng.standard_normal((20, 3))
        assert head_size(part) == 1
        part[0] *= 1.25
        assert head_size(0.8 * part) == pytest.approx(0.8, abs=0.035)


def test_a_small_cap_at_ear_level():
    info = make_info(montage="spherical_1005")
    size = 0.075 / template.template_sphere()[1]
    forward = mcm.make_template_forward(scaled(info, 0.075 / 0.095), spacing="ico1")
    centre = apply_trans(np.linalg.inv(mni_to_head()), template.template_sphere()[0])
    assert_allclose(apply_trans(forward["mri_head_t"], centre), 0, atol=1e-3)
    assert np.linalg.det(forward["mri_head_t"]["trans"]) == pytest.approx(size**3, 1e-3)


def test_a_scaled_forward_solution_survives_its_file(info, tmp_path):
    made = mcm.make_template_forward(scaled(info, 0.8), spacing="ico1")
    made.save(tmp_path / "child-fwd.fif")
    read = mne.read_forward_solution(tmp_path / "child-fwd.fif")
    assert_allclose(read["source_rr"], made["source_rr"], atol=1e-6)
    assert describe_head(SourceGrid.from_forward(read)) == describe_head(
        SourceGrid.from_forward(made)
    )
    for forward in (made, read):
        fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
        assert_allclose(np.linalg.norm(fixed["source_nn"], axis=1), 1, atol=1e-5)


def with_meg(size, kinds):
    """Put point magnetometers 12 mm above a digitised head, and perhaps electrodes."""
    cap = make_info()
    info = mne.create_info(56, 100.0, "mag")
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.01)
    )
    for ch, site in zip(info["chs"], positions(cap), strict=True):
        ch["loc"][:] = np.r_[
            size * (1.1 * site - [0, 0, 0.004]) - [0, 0, 0.01], np.eye(3).flat
        ]
        ch["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    points = scaled(cap, size).get_montage().get_positions()
    scalp = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif")[0]["rr"]
    if kinds == "shape":  # with the face and the neck
        points["hsp"] = size * apply_trans(mni_to_head(), scalp[::8])
    if kinds == "eeg":
        parts = [mne.EvokedArray(np.zeros((56, 1)), i) for i in (info, cap)]
        info = parts[0].add_channels(parts[1:], force_update_info=True).info
    else:
        points["ch_pos"] = None
    return info.set_montage(mne.channels.make_dig_montage(**points))


@pytest.mark.parametrize("kinds", ["shape", "fiducials", "eeg"])
def test_meg_of_a_child_in_a_boundary_element_model(kinds, monkeypatch):
    def coarse(root, eeg):
        layers = (0.3, 0.006, 0.3) if eeg else (0.3,)
        return mne.make_bem_solution(mne.make_bem_model("fsaverage5", 2, layers, root))

    monkeypatch.setattr(template, "bundled_bem", coarse)
    small, adult = (
        mcm.make_template_forward(with_meg(size, kinds), spacing="ico1")
        for size in (0.7, 1)
    )
    for meg in (True, False)[: 1 + (kinds == "eeg")]:
        both = (mne.pick_types_forward(f, meg=meg, eeg=not meg) for f in (small, adult))
        assert_scaled(*both, 0.7, 0.03 if kinds == "shape" else 0.002)


def test_an_own_forward_solution_on_the_unscaled_template(info):
    root = mcm.make_template_subject()
    src = mne.setup_source_space("fsaverage5", "ico1", subjects_dir=root, add_dist=False)
    sphere, child = mne.make_sphere_model((0, 0, 0.04), 0.15), scaled(info, 0.8)
    forward = mne.make_forward_solution(child, "fsaverage", src, sphere)
    with pytest.warns(RuntimeWarning, match="80% of the size of its template"):
        choose_channels(child, forward=forward)
