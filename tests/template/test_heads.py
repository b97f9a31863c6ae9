"""MEG on the template, and the boundary element models."""

import shutil

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import translation
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.adapters.sensors.channels import choose_channels
from mne_connect_music.template import conductor
from mne_connect_music.template.forward import check_template

from helpers import CENTER, make_info

QUICK = {"spacing": "ico2", "model": "sphere"}


@pytest.fixture
def kit(test_data):
    info = mne.io.read_info(test_data / "data/meg/test_kit_raw.fif")
    return mne.pick_info(info, mne.pick_types(info, meg=True)[::4])


def combine(*infos):
    parts = [mne.EvokedArray(np.zeros((info["nchan"], 1)), info) for info in infos]
    return parts[0].add_channels(parts[1:], force_update_info=True).info


def on_scalp(height=0.008):
    """Radial magnetometers above the electrodes, in head coordinates."""
    info = mne.create_info(56, 100.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch, electrode in zip(info["chs"], make_info()["chs"], strict=True):
        axes = np.linalg.svd([electrode["loc"][:3] - CENTER])[2]
        axes[0] *= np.sign(axes[0] @ (electrode["loc"][:3] - CENTER))
        ch["loc"][:] = np.r_[electrode["loc"][:3] + height * axes[0], axes[[1, 2, 0]].flat]
        ch["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    return info


def test_kit_with_its_reference_channels(kit):
    whole = mcm.make_template_forward(kit, **QUICK)["sol"]["data"]
    for ch in kit["chs"][-3:]:
        ch["kind"], ch["coil_type"] = FIFF.FIFFV_REF_MEG_CH, FIFF.FIFFV_COIL_KIT_REF_MAG
    assert_allclose(mcm.make_template_forward(kit, **QUICK)["sol"]["data"], whole[:-3])
    for unmeasured in (mne.Transform("meg", "head"), None):
        kit["dev_head_t"] = unmeasured
        with pytest.raises(ValueError, match="head position.*never measured"):
            mcm.make_template_forward(kit)


def test_an_own_forward_solution_with_no_head_position(kit):
    kit["dev_head_t"] = mne.Transform("meg", "head")
    src = mne.setup_volume_source_space(pos=20.0, sphere=(0, 0, 0, 0.05), exclude=5.0)
    sphere = mne.make_sphere_model((0, 0, 0), None)
    forward = mne.make_forward_solution(kit, None, src, sphere)
    with pytest.warns(RuntimeWarning, match="never measured"):
        choose_channels(kit, forward=forward)


def test_ctf(test_data):
    info = mne.io.read_info(test_data / "data/meg/test_ctf_comp_raw.fif")
    forward = mcm.make_template_forward(info, **QUICK)
    assert len(choose_channels(info, forward=forward)[0]) == 274 - len(info["bads"])
    bare = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False))
    with pytest.raises(ValueError, match="reference channels were removed"):
        mcm.make_template_forward(bare)
    info["dev_head_t"] = mne.Transform("meg", "head", translation(0, 0, 0.08))
    with pytest.raises(ValueError, match="never measured"):
        mcm.make_template_forward(info)


def test_sensors_on_the_scalp():
    info = on_scalp()
    with pytest.warns(RuntimeWarning, match="do surround the template"):
        sphere, bem = (
            mcm.make_template_forward(info, spacing="ico2", model=model)["sol"]["data"]
            for model in ("sphere", "bem")
        )
    assert np.corrcoef(sphere.ravel(), bem.ravel())[0, 1] > 0.95
    info["dev_head_t"]["trans"][2, 3] = -0.04
    with pytest.raises(ValueError, match="inside the template's skull"):
        mcm.make_template_forward(info)


def test_sensors_with_no_place(kit):
    info = combine(kit, mne.create_info(["EEG 001", "EEG 002"], kit["sfreq"], "eeg"))
    info["chs"][0]["loc"][:] = np.nan
    with pytest.warns(RuntimeWarning, match="MEG 001, EEG 001, EEG 002 have no positions"):
        forward = mcm.make_template_forward(info, **QUICK)
    assert choose_channels(info, forward=forward)[0] == kit["ch_names"][1:]
    with pytest.raises(ValueError, match="MEG sensors have no positions"):
        mcm.make_template_forward(mne.create_info(20, 100.0, "mag"))


def test_a_cap_at_ear_level_beside_meg(kit):
    info = combine(kit, make_info(sfreq=kit["sfreq"], montage="spherical_1005"))
    with pytest.warns(RuntimeWarning, match="moved by 4. mm onto the head"):
        forward = mcm.make_template_forward(info, **QUICK)
    vertex = forward["info"]["chs"][forward.ch_names.index("Cz")]["loc"][:3]
    assert np.linalg.norm(vertex - make_info(["Cz"])["chs"][0]["loc"][:3]) < 0.015
    assert len(choose_channels(info, forward=forward)[0]) == info["nchan"]


@pytest.fixture
def fsaverage(tmp_path):
    """Stand in for the download: the template, with a skull that conducts more."""
    root = mcm.make_template_subject()
    shutil.copytree(root / "fsaverage5", tmp_path / "subjects/fsaverage")
    surfaces = mne.make_bem_model("fsaverage5", 2, (0.3, 0.03, 0.3), subjects_dir=root)
    path = tmp_path / "subjects/fsaverage/bem/fsaverage-5120-5120-5120-bem.fif"
    mne.write_bem_surfaces(path, surfaces)
    return path


def test_a_real_fsaverage(fsaverage, info, monkeypatch):
    root, solved = fsaverage.parents[2], fsaverage.with_stem(f"{fsaverage.stem}-sol")
    from_surfaces = mcm.make_template_forward(info, subjects_dir=root, spacing="ico2")
    mne.write_bem_solution(solved, mne.make_bem_solution(mne.read_bem_surfaces(fsaverage)))
    forward = mcm.make_template_forward(info, subjects_dir=root, spacing="ico2")
    assert forward["src"][0]["subject_his_id"] == "fsaverage"
    assert [path.name for path in root.iterdir()] == ["fsaverage"]
    gain = mne.make_forward_solution(info, "fsaverage", forward["src"], solved)["sol"][
        "data"
    ]
    assert "three-layer" in check_template(info, subjects_dir=root)[0]
    monkeypatch.setenv("SUBJECTS_DIR", str(root))
    configured = mcm.make_template_forward(info, spacing="ico2")
    assert configured["src"][0]["subject_his_id"] == "fsaverage5"
    for made in (forward, from_surfaces, configured):
        assert_allclose(made["sol"]["data"], gain, atol=1e-4 * np.abs(gain).max())
    solved.write_bytes(b"half a download")
    with pytest.raises(ValueError, match="cannot be read.*fetch_fsaverage"):
        mcm.make_template_forward(info, spacing="ico2", verbose="error")


def test_a_solution_is_kept_on_disk(fsaverage, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    solve, calls = mne.make_bem_solution, []
    monkeypatch.setattr(mne, "make_bem_solution", lambda x: calls.append(x) or solve(x))
    first, second = (conductor.read_real_bem(fsaverage) for _ in range(2))
    assert len(calls) == 1
    assert_array_equal(first["solution"], second["solution"])
    for surface in (*calls[0], *second["surfs"]):  # numba refuses others
        assert surface["tris"].dtype.isnative and surface["rr"].dtype.isnative

    (file,) = (tmp_path / "cache/mne-connect-music").iterdir()
    file.write_bytes(file.read_bytes()[:50000])
    assert_array_equal(conductor.read_real_bem(fsaverage)["solution"], first["solution"])
    monkeypatch.setattr(conductor, "_CACHE_VERSION", 0)
    conductor.read_real_bem(fsaverage)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # where it goes in that case
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))  # no folder can be made there
    assert_allclose(conductor.read_real_bem(fsaverage)["solution"], first["solution"], 1e-5)
    assert len(calls) == 4
