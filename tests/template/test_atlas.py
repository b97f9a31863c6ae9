import shutil
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.adapters.head import anatomy
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.adapters.head.places import explain_places, places, places_at_mni
from mne_connect_music.template.atlas import in_words, lobe_of

import anatomies

# Textbook places in MNI space, in millimetres.
LANDMARKS = {
    (-36, -18, 62): "left precentral gyrus",
    (45, -25, 55): "right postcentral gyrus",
    (-6, -82, 26): "left cuneus",
    (8, -58, 45): "right precuneus",
    (-60, -15, 0): "left superior temporal cortex",
    (33, -88, 0): "right lateral occipital cortex",
    (-24, -10, -33): "left entorhinal cortex",
}
ADDED = [
    "label/lh.aparc.annot",
    "label/rh.aparc.annot",
    "mri/aparc+aseg.mgz",
    "mri/brain.mgz",
]


@pytest.fixture(scope="module")
def volume_forward(info):
    return mcm.make_template_forward(info, spacing=0.015)


def labels_in(root):
    return mne.read_labels_from_annot("fsaverage5", subjects_dir=root)


@pytest.fixture
def old_template(tmp_path):
    shutil.copytree(mcm.make_template_subject(), tmp_path, dirs_exist_ok=True)
    for name in ADDED:
        (tmp_path / "fsaverage5" / name).unlink()
    return tmp_path


def test_landmarks_get_their_names():
    found = places_at_mni(np.array(list(LANDMARKS)) / 1e3)
    assert [place.name for place in found] == list(LANDMARKS.values())
    assert str(found[2]) == "left cuneus, MNI (-6, -82, 26) mm"
    assert "MNI305" in explain_places(found)[0]
    assert str(places_at_mni([0, -0.05, -0.06])[0]) == "MNI (0, -50, -60) mm"


def test_every_region_has_words_and_a_lobe():
    names = [label.name for label in labels_in(mcm.make_template_subject())]
    assert len(set(map(in_words, names))) == 68 and all(map(lobe_of, names))
    assert in_words("ctx-rh-bankssts") == in_words("bankssts-rh")
    assert in_words("Left-Thalamus-Proper") == "left thalamus"


def test_mne_s_labels_part_the_sources_as_the_tables_do(cortex_forward):
    src, grid = cortex_forward["src"], SourceGrid.from_forward(cortex_forward)
    labels = labels_in(mcm.make_template_subject())
    stc = grid.to_stc(np.eye(len(grid.pos)))
    member = mne.extract_label_time_course(stc, labels, src, mode="max").astype(bool)
    assert (member.sum(axis=0) == 1).all()  # so none is on the medial wall
    expected = [labels[k].name for k in member.argmax(axis=0)]
    assert anatomy.region_names(grid, range(len(grid.pos))) == expected
    assert mne.spatial_src_adjacency(src).shape == (len(grid.pos),) * 2


def test_volume_agrees_with_the_surface(cortex_forward):
    cortex = SourceGrid.from_forward(cortex_forward)
    voxels = np.arange(len(cortex.pos))
    points = {"type": "discrete", "vertno": voxels, "subject_his_id": "fsaverage5"}
    in_volume = places(replace(cortex, spaces=[points]), voxels)
    same = [
        a.name == b.name for a, b in zip(in_volume, places(cortex, voxels), strict=True)
    ]
    assert np.mean(same) > 0.8


def test_volume_has_the_deep_nuclei(volume_forward):
    grid = SourceGrid.from_forward(volume_forward)
    thalamus = grid.pos[anatomy.atlas_regions(grid)["Left-Thalamus-Proper"]]
    assert_allclose(
        1e3 * anatomy.to_mni(grid, thalamus).mean(axis=0), [-11, -18, 7], atol=7
    )


def test_mne_takes_maps_on_the_volume_grid(volume_forward):
    src, grid = volume_forward["src"], SourceGrid.from_forward(volume_forward)
    mni = 1e3 * anatomy.to_mni(grid, grid.pos)
    peak = np.linalg.norm(mni - [-12, -60, 48], axis=1).argmin()
    stc = grid.to_stc(np.eye(len(mni))[:, [peak]])
    image = stc.as_volume(src, mri_resolution=True)
    index = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
    assert_allclose(nib.affines.apply_affine(image.affine, index), mni[peak], atol=1.01)
    folder = mcm.make_template_subject() / "fsaverage5/mri"
    names = ["ctx-lh-precuneus", "ctx-rh-insula"]
    atlas = (folder / "aparc+aseg.mgz", names)
    near, far = mne.extract_label_time_course(stc, atlas, src, mode="max")[:, 0]
    assert near > 0.5 and far == 0


def test_an_old_template_is_completed(old_template):
    t1 = old_template / "fsaverage5/mri/T1.mgz"
    before = t1.stat().st_mtime_ns
    assert len(labels_in(mcm.make_template_subject(old_template))) == 68
    assert all((old_template / "fsaverage5" / name).exists() for name in ADDED)
    assert t1.stat().st_mtime_ns == before and not list(old_template.rglob(".partial*"))


def test_another_subject_of_that_name_is_left_alone(old_template, cortex_forward):
    xfm = old_template / "fsaverage5/mri/transforms/talairach.xfm"
    xfm.write_text(xfm.read_text().replace("1 0 0 0", "1.0 0 0 0"))
    grid = SourceGrid.from_forward(cortex_forward)
    voxels = range(len(grid.pos))
    mcm.make_template_subject(old_template)
    names = anatomy.region_names(grid, voxels, old_template)
    assert names == anatomy.region_names(grid, voxels)
    assert not any((old_template / "fsaverage5" / name).exists() for name in ADDED)


def test_fsaverage_is_named_without_its_folder(cortex_forward, monkeypatch, tmp_path):
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    grid = SourceGrid.from_forward(cortex_forward)
    changes = {"subject_his_id": "fsaverage", "np": 163842}
    large = replace(grid, spaces=[space | changes for space in grid.spaces])
    voxels = range(len(grid.pos))
    assert anatomy.region_names(large, voxels) == anatomy.region_names(grid, voxels)


def test_a_spread_names_the_regions_that_it_covers(cortex_forward):
    grid = SourceGrid.from_forward(cortex_forward)
    mni = 1e3 * anatomy.to_mni(grid, grid.pos)
    voxel = np.linalg.norm(mni - [-42, -16, 52], axis=1).argmin()  # the central sulcus
    own = anatomy.region_names(grid, [voxel])
    assert anatomy.regions_around(grid, voxel, 0) == own
    assert anatomy.regions_around(grid, voxel, np.nan) == own
    wide = anatomy.regions_around(grid, voxel, 0.015)
    assert wide[:1] == own and set(wide) == {"precentral-lh", "postcentral-lh"}


def test_places_without_the_anatomy(forward, monkeypatch):
    sphere = SourceGrid.from_forward(forward)
    assert str(places(sphere, [0])[0]).startswith("head (")
    with pytest.raises(ValueError, match="No atlas was found"):
        anatomy.atlas_regions(sphere)
    monkeypatch.setenv("SUBJECTS_DIR", str(anatomies.subjects_dir()))
    grid = SourceGrid.from_forward(anatomies.forward("surface"))
    assert places(grid, [0])[0].frame == "MNI"
    namesake = replace(grid, spaces=[space | {"np": 163842} for space in grid.spaces])
    assert places(namesake, [0])[0].frame == "head"
