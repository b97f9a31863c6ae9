"""Which tissue gets a name, which atlas is cited, and what a saved result keeps."""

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
from mne_connect_music.adapters.head.regions import find_regions
from mne_connect_music.template import subject
from mne_connect_music.wording.head import describe_naming

import anatomies

# In MNI millimetres: below the fusiform and lingual gyri, beside the pons, in the vermis.
CEREBELLUM = [
    (34, -48, -31),
    (-24, -62, -24),
    (-8, -72, -20),
    (21, -44, -42),
    (3, -56, -12),
]
# FreeSurfer's numbers for white matter, ventricles, fluid, plexus, callosum and the like.
NO_GREY = [2, 41, 7, 46, 4, 5, 43, 44, 14, 15, 72, 24, 30, 31, 63, 77, 80, 85, 251, 255]
NO_GREY += [1000, 1004, 2000, 3005, 5001]


def points(mm, name="fsaverage5", **space):
    space |= {"type": "discrete", "vertno": np.arange(len(mm)), "subject_his_id": name}
    return SourceGrid(np.divide(mm, 1e3), np.eye(4), [space])


def named(grid, root=None):
    return places(grid, range(len(grid.pos)), root)


@pytest.mark.parametrize("file", ["aparc+aseg.mgz", "aseg.mgz"])
def test_only_grey_matter_is_named_on_an_own_mri(file, tmp_path):
    grey = [1005, 10, 28, 8, 16]
    labels = np.zeros((64,) * 3, np.int32)
    labels[: len(NO_GREY), 32, 10] = NO_GREY
    labels[:5, 32, 40], labels[0, 32, 41] = grey, 2
    (tmp_path / "bo/mri").mkdir(parents=True)
    nib.MGHImage(labels, anatomies.INDEX_TO_MRI).to_filename(tmp_path / "bo/mri" / file)
    mm = nib.affines.apply_affine(anatomies.INDEX_TO_MRI, np.argwhere(labels))
    numbers = labels[labels > 0]
    numbers[np.flatnonzero(numbers == 2)[-1]] = 1005 if "+" in file else 2  # 4 mm from it
    table = {k: name for name, k in mne.read_freesurfer_lut()[0].items() if k in grey}
    # A volume that was cut from the white matter is no region either.
    for space in ({}, {"seg_name": "Left-Cerebral-White-Matter"}):
        grid = points(mm, "bo", **space)
        assert [p.region for p in named(grid, tmp_path)] == list(map(table.get, numbers))
        assert set(anatomy.atlas_regions(grid, tmp_path)) == set(table.values())


def test_cerebellum_and_brainstem_of_the_template():
    found = named(points([*CEREBELLUM, (0, -26, -32), (-34, -48, -18), (10, -70, -4)]))
    sides = [f"{'left' if x < 0 else 'right'} cerebellum" for x, _, _ in CEREBELLUM]
    others = ["brainstem", "left fusiform gyrus", "right lingual gyrus"]
    assert [place.name for place in found] == sides + others
    assert found[5].region == "Brain-Stem"
    cortex = places_at_mni([place.pos for place in found])
    assert [place.region for place in cortex] == [None] * 6 + ["fusiform-lh", "lingual-rh"]


def test_an_earlier_release_s_atlas_is_renewed(tmp_path, monkeypatch):
    shutil.copytree(mcm.make_template_subject(), tmp_path, dirs_exist_ok=True)
    path = tmp_path / "fsaverage5/mri/aparc+aseg.mgz"
    right = anatomy.read_volume(path)[0]
    old = np.select([right == 16, np.isin(right, (8, 47))], [170, 0], right)
    nib.MGHImage(old.astype(np.int16), subject._INDEX_TO_MNI).to_filename(path)
    with monkeypatch.context() as read_only:
        read_only.setattr(anatomy, "complete_template", lambda folder: None)
        assert named(points(CEREBELLUM), tmp_path)[0].name == "right cerebellum"
    mcm.make_template_subject(tmp_path)
    assert np.array_equal(anatomy.read_volume(path)[0], right)


@pytest.mark.parametrize(
    ("grid", "cited"),
    [
        (lambda: points([(-34, -48, -18)]), {"Desikan"}),
        (lambda: points([(-34, -48, -18), (-11, -18, 7)]), {"Desikan", "Fischl"}),
        (lambda: points(CEREBELLUM), {"outline"}),
        (lambda: points([(0, 0, 120)]), set()),
        (lambda: points([(0, 0, 0)], seg_name="my seed"), {"own labels"}),
        (lambda: SourceGrid.from_forward(anatomies.forward("volume")), {"Fischl"}),
        (lambda: SourceGrid.from_forward(anatomies.forward("surface")), {"own parcell"}),
    ],
)
def test_only_the_atlas_in_use_is_cited(grid, cited):
    found = named(grid(), anatomies.subjects_dir())
    words = {"Desikan", "Fischl", "outline", "own labels", "own parcell"}
    assert {word for word in words if word in describe_naming(found)[0]} == cited
    assert ("Desikan" in explain_places(found)[0]) == ("Desikan" in cited)


def test_regions_without_a_source_are_known(info, cortex_forward):
    coarse = SourceGrid.from_forward(mcm.make_template_forward(info, spacing="ico1"))
    root = mcm.make_template_subject()
    whole = {x.name for x in mne.read_labels_from_annot("fsaverage5", subjects_dir=root)}
    lost = sorted(whole - anatomy.atlas_regions(coarse).keys())
    assert lost and anatomy.missing_regions(coarse) == lost
    assert anatomy.missing_regions(coarse.with_anatomy(root)) == lost
    assert anatomy.missing_regions(SourceGrid.from_forward(cortex_forward)) == []
    assert "Left-Hippocampus" in anatomy.missing_regions(points(CEREBELLUM))
    with pytest.raises(ValueError, match=f"{lost[0]}' has no source"):
        find_regions(lost[:1], coarse, None)


def test_find_networks_names_regions_from_subjects_dir(monkeypatch):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    epochs, forward = anatomies.network("mixed")[1].epochs, anatomies.forward("mixed")
    options = {"fmin": 11, "fmax": 11, "n_resamples": 19, "n_bootstraps": 0, "rng": 0}
    net = epochs.find_networks(forward, subjects_dir=anatomies.subjects_dir(), **options)
    assert "right front" in repr(net) and "Desikan" not in net.methods


def test_a_saved_result_keeps_its_anatomy(tmp_path, monkeypatch):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    root = shutil.copytree(anatomies.subjects_dir(), tmp_path / "subjects")
    sources = anatomies.network("mixed")[0].sources
    expected = sources.to_data_frame(subjects_dir=root)
    assert "right front" not in repr(sources)
    replace(sources, _grid=sources.grid.with_anatomy(root)).save(tmp_path / "kept.h5")
    kept = mcm.read_result(tmp_path / "kept.h5")
    assert anatomy.read_t1(kept.grid, None) is not None
    shutil.rmtree(root)
    assert "right front" in repr(kept) and "MNI305" in kept.methods
    assert list(kept.to_data_frame()["region"]) == list(expected["region"])
    assert_allclose(kept.to_data_frame().filter(like="mni"), expected.filter(like="mni"))
    with pytest.raises(FileNotFoundError, match="has no subject anna"):
        sources.grid.with_anatomy(tmp_path)
