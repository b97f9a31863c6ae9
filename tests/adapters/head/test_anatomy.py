from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.adapters.head.anatomy import region_names, to_mni
from mne_connect_music.adapters.head.grid import SourceGrid

import anatomies


def grid_of(kind):
    return SourceGrid.from_forward(anatomies.forward(kind))


def all_names(grid):
    names = region_names(grid, np.arange(len(grid.pos)), anatomies.subjects_dir())
    return np.array(names, object), anatomies.head_to_mri(grid.pos)


def test_mni_coordinates_follow_the_talairach_transform():
    grid, root = grid_of("surface"), anatomies.subjects_dir()
    mni = 1e3 * to_mni(grid, grid.pos, root)
    assert_allclose(mni, anatomies.head_to_mni(grid.pos), atol=1e-3)
    vertices = grid.spaces[1]["vertno"]
    assert_allclose(
        mni[-len(vertices) :], mne.vertex_to_mni(vertices, 1, "anna", root), atol=1e-3
    )


def test_template_positions_are_the_surface_s_own(cortex_forward):
    grid = SourceGrid.from_forward(cortex_forward)
    white = mne.read_surface(mcm.make_template_subject() / "fsaverage5/surf/lh.white")[0]
    vertices = cortex_forward["src"][0]["vertno"]
    assert_allclose(
        1e3 * to_mni(grid, grid.pos)[: len(vertices)], white[vertices], atol=1e-3
    )
    assert white[:, 0].mean() < -20


def test_table_gives_mni_coordinates_and_regions():
    net, truth, order = anatomies.network("mixed")
    table = net.sources.to_data_frame(subjects_dir=anatomies.subjects_dir()).iloc[order]
    mni = table[[f"mni_{axis}_mm" for axis in "xyz"]]
    assert_allclose(mni, anatomies.head_to_mni(truth.pos), atol=1e-3)
    assert list(table["region"]) == ["Left-Thalamus-Proper", "front-rh"]


def test_missing_anatomy_leaves_the_columns_empty(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    found = anatomies.network("volume")[0].sources
    for table in (sources.to_data_frame(), found.to_data_frame()):
        assert table.filter(regex="mni|region").isna().all(axis=None)
    with pytest.raises(FileNotFoundError, match="has no subject anna"):
        found.to_data_frame(subjects_dir=tmp_path)
    monkeypatch.setenv("SUBJECTS_DIR", str(anatomies.subjects_dir()))
    assert found.to_data_frame().filter(regex="mni").notna().all(axis=None)


@pytest.mark.parametrize("kind", ["surface", "left"])
def test_cortical_regions(kind):
    grid = grid_of(kind)
    names, mri = all_names(grid)
    n_left = len(grid.spaces[0]["vertno"])
    expected = [
        None
        if z < -20
        else f"{'front' if y > 0 else 'back'}-{'lh' if k < n_left else 'rh'}"
        for k, (_, y, z) in enumerate(mri)
    ]
    assert list(names) == expected


@pytest.mark.parametrize("kind", ["volume", "points", "thalami", "union"])
def test_subcortical_regions(kind):
    names, mri = all_names(grid_of(kind))
    expected = np.full(len(names), None, object)
    for name, (_, x) in anatomies.THALAMI.items():
        expected[np.abs(mri - [x, -16, 8]).max(axis=1) < 13] = name
    assert set(anatomies.THALAMI) <= set(expected)
    assert list(names) == list(expected)


def test_parcellation_of_another_mesh_is_refused():
    grid = grid_of("surface")
    other = replace(grid, spaces=[space | {"np": 163842} for space in grid.spaces])
    with pytest.raises(ValueError, match="has 10242 vertices"):
        all_names(other)


@pytest.mark.parametrize("kind", ["volume", "thalami"])
def test_nifti_puts_each_value_at_its_scanner_position(kind, tmp_path):
    grid = grid_of(kind)
    values = np.arange(1.0, 2 * len(grid.pos) + 1).reshape(-1, 2)
    grid.to_nifti(grid.to_stc(values)).to_filename(tmp_path / "maps.nii")
    image = nib.load(tmp_path / "maps.nii", mmap=False)
    scanner = anatomies.head_to_mri(grid.pos) + anatomies.SCANNER_OFFSET
    index = nib.affines.apply_affine(np.linalg.inv(image.affine), scanner)
    assert_allclose(index, index.round(), atol=1e-3)
    assert_array_equal(image.get_fdata()[tuple(index.round().astype(int).T)], values)
    assert image.get_fdata().sum() == values.sum()


def test_nifti_of_a_saved_result_peaks_at_the_sources(tmp_path):
    net, truth, order = anatomies.network("volume")
    net.save(tmp_path / "net.h5")
    net = mcm.read_result(tmp_path / "net.h5")
    scanner = anatomies.head_to_mri(truth.pos) + anatomies.SCANNER_OFFSET
    for partners, expected in ((False, scanner), (True, scanner[::-1])):
        image = net.to_nifti(partners=partners)
        maps = image.get_fdata()[..., order]
        peaks = np.unravel_index(maps.reshape(-1, 2).argmax(axis=0), maps.shape[:3])
        assert_allclose(
            nib.affines.apply_affine(image.affine, np.transpose(peaks)),
            expected,
            atol=1e-3,
        )


@pytest.mark.parametrize("kind", ["surface", "points"])
def test_nifti_needs_a_grid(kind):
    grid = grid_of(kind)
    with pytest.raises(ValueError, match="no image grid"):
        grid.to_nifti(grid.to_stc(np.ones((len(grid.pos), 1))))


def test_nifti_refuses_volumes_on_different_grids():
    grid = grid_of("thalami")
    left, right = grid.spaces
    other = replace(grid, spaces=[left, right | {"src_mri_t": np.eye(4)}])
    with pytest.raises(ValueError, match="different grids"):
        other.to_nifti(grid.to_stc(np.ones((len(grid.pos), 1))))


@pytest.mark.parametrize("kind", ["mixed", "volume"])
def test_rebuilt_source_space_is_the_original(kind):
    rebuilt, original = grid_of(kind).to_src(), anatomies.source_space(kind)
    assert rebuilt.kind == original.kind
    for ours, theirs in zip(rebuilt, original, strict=True):
        assert ours["coord_frame"] == theirs["coord_frame"]
        assert_array_equal(ours["inuse"], theirs["inuse"])
        assert_allclose(
            ours["rr"][ours["vertno"]], theirs["rr"][theirs["vertno"]], atol=1e-6
        )
