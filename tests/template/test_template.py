import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm

from helpers import make_info


@pytest.mark.parametrize("montage", ["fsaverage_1005", "biosemi64", "spherical_1005"])
def test_no_source_is_lost(montage):
    info = make_info(montage=montage)
    forward = mcm.make_template_forward(info)
    assert forward["nsource"] == 4611
    # A radial dipole under an electrode is strongest there.
    electrodes = np.array([ch["loc"][:3] for ch in info["chs"]])
    for name in ("C3", "C4", "Oz"):
        pos = electrodes[info["ch_names"].index(name)]
        voxel = np.linalg.norm(forward["source_rr"] - pos, axis=1).argmin()
        field = forward["sol"]["data"].reshape(56, -1, 3)[:, voxel] @ (
            pos - forward["source_rr"][voxel]
        )
        assert info["ch_names"][field.argmax()] == name


def test_the_transform_leads_back_to_the_surfaces(info, tmp_path):
    mcm.make_template_forward(info, subjects_dir=tmp_path, spacing="ico2").save(
        tmp_path / "a-fwd.fif"
    )
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    white = mne.read_surface(tmp_path / "fsaverage5/surf/lh.white")[0]
    white = white[forward["src"][0]["vertno"]]
    mni = mne.head_to_mni(
        forward["source_rr"][: len(white)], "fsaverage5", forward["mri_head_t"], tmp_path
    )
    assert_allclose(mni, white, atol=0.01)


@pytest.mark.slow
def test_the_boundary_element_model_resembles_the_sphere(info, cortex_forward):
    bem = mcm.make_template_forward(info, spacing="ico3", model="bem")
    first, second = (
        f["sol"]["data"] - f["sol"]["data"].mean(axis=0) for f in (bem, cortex_forward)
    )
    cosine = (
        np.sum(first * second, axis=0)
        / np.linalg.norm(first, axis=0)
        / np.linalg.norm(second, axis=0)
    )
    assert np.median(cosine) > 0.98


def test_errors():
    with pytest.raises(ValueError, match="no positions.*set_montage"):
        mcm.make_template_forward(mne.create_info(["Cz", "Pz"], 100.0, "eeg"))
    with pytest.raises(ValueError, match="MEG or EEG"):
        mcm.make_template_forward(mne.create_info(3, 100.0, "seeg"))
    with pytest.raises(ValueError, match="in metres"):
        mcm.make_template_forward(make_info(), spacing=7)
    info = make_info()
    for ch in info["chs"]:
        ch["loc"][:3] *= 100
    with pytest.raises(ValueError, match="wrong unit"):
        mcm.make_template_forward(info)
