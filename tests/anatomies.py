"""A made-up FreeSurfer subject, whose coordinate frames all differ."""

import os
import shutil
from functools import cache
from unittest.mock import patch

import mne
import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

import mne_connect_music as mcm

from helpers import make_info

# Everything here is in millimetres, as in FreeSurfer.
INDEX_TO_MRI = np.array([[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1.0]])
SCANNER_OFFSET = np.array([7.0, -12.0, 21.0])
TALAIRACH = np.array([[1.05, 0.02, 0, -9], [-0.02, 0.95, 0.1, 10], [0, -0.1, 1.1, -25]])
TURN = Rotation.from_euler("xyz", [12, -5, 8], degrees=True).as_matrix()
SHIFT = np.array([3.0, 25.0, 25.0])
MARK = np.array([-40.0, -16.0, 32.0])  # the centre of the T1's one bright cube
THALAMI = {"Left-Thalamus-Proper": (10, -16.0), "Right-Thalamus-Proper": (49, 16.0)}


def head_to_mri(pos):
    """Take head positions in metres to surface RAS in millimetres."""
    return (1e3 * pos - SHIFT) @ TURN


def head_to_mni(pos):
    return (head_to_mri(pos) + SCANNER_OFFSET) @ TALAIRACH[:, :3].T + TALAIRACH[:, 3]


@cache
def subjects_dir():
    """Write the subject "anna" beside the template, whose surfaces she has."""
    template = mcm.make_template_subject()
    folder = template.parent / "made-up" / "anna"
    shutil.copytree(template / "fsaverage5" / "surf", folder / "surf")
    (folder / "mri" / "transforms").mkdir(parents=True)
    (folder / "label").mkdir()
    rows = "\n".join(" ".join(map(str, row)) for row in TALAIRACH)
    (folder / "mri/transforms/talairach.xfm").write_text(
        f"MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    )
    pos = nib.affines.apply_affine(INDEX_TO_MRI, np.moveaxis(np.indices((64,) * 3), 0, -1))
    t1 = 50 * (np.linalg.norm(pos, axis=-1) < 90) + 200 * (np.abs(pos - MARK).max(-1) < 6)
    aseg = sum(
        number * (np.abs(pos - [x, -16, 8]).max(-1) < 13) for number, x in THALAMI.values()
    )
    to_scanner = nib.affines.from_matvec(np.eye(3), SCANNER_OFFSET) @ INDEX_TO_MRI
    for name, data in (("T1", t1), ("aseg", aseg)):
        nib.MGHImage(data.astype(np.uint8), to_scanner).to_filename(
            folder / f"mri/{name}.mgz"
        )
    colors = np.array([[25, 5, 25, 0], [200, 0, 0, 0], [0, 200, 0, 0]])
    for hemi in ("lh", "rh"):
        _, y, z = mne.read_surface(folder / f"surf/{hemi}.white")[0].T
        labels = np.select([z < -20, y > 0], [0, 1], 2)
        path = folder / f"label/{hemi}.aparc.annot"
        nib.freesurfer.write_annot(path, labels, colors, ["unknown", "front", "back"])
    return folder.parent


@cache
def source_space(kind):
    options = dict(subjects_dir=subjects_dir())
    if kind == "surface":
        return mne.setup_source_space("anna", "ico2", add_dist=False, **options)
    if kind == "mixed":
        return source_space("surface") + source_space("thalami")
    if kind == "left":
        return mne.SourceSpaces([source_space("surface")[0].copy()])
    if kind == "points":
        rr = source_space("volume")[0]["rr"][source_space("volume")[0]["vertno"]]
        return mne.setup_volume_source_space(
            "anna", dict(rr=rr, nn=0 * rr + [0, 0, 1]), **options
        )
    options |= dict(sphere=(0, -0.016, 0.008, 0.07), add_interpolator=False, mindist=0)
    if kind == "volume":
        return mne.setup_volume_source_space("anna", 16.0, "T1.mgz", **options)
    options |= dict(volume_label=list(THALAMI), single_volume=kind == "union")
    return mne.setup_volume_source_space("anna", 8.0, "aseg.mgz", **options)


@cache
def forward(kind):
    """Make a forward solution in a sphere that is wide enough to keep every source."""
    matrix = nib.affines.from_matvec(TURN, SHIFT / 1e3)
    sphere = mne.make_sphere_model((0.001, 0.008, 0.035), 0.16)
    trans = mne.Transform("mri", "head", matrix)
    return mne.make_forward_solution(make_info(), trans, source_space(kind), sphere)


@cache
def network(kind):
    """Find a left source that leads a right one; in "mixed", a thalamus leads."""
    mri = np.array([[-16.0, -16, 8] if kind == "mixed" else [-40, -40, 40], [35, 15, 40]])
    if kind == "left":
        mri[1, 0] *= -1
    pos = (mri @ TURN.T + SHIFT) / 1e3
    truth = mcm.simulation.simulate_networks(
        make_info(), forward(kind), pos, n_epochs=100, snr=30, rng=0
    )
    options = dict(fmin=11, fmax=11, n_sources=2, n_resamples=19, n_bootstraps=0, rng=0)
    with patch.dict(os.environ):  # or it would keep the anatomy that some test has set
        os.environ.pop("SUBJECTS_DIR", None)
        net = truth.epochs.find_networks(forward(kind), **options)
    order = [np.linalg.norm(net.sources.pos - p, axis=1).argmin() for p in truth.pos]
    np.testing.assert_allclose(net.sources.pos[order], truth.pos)
    return net, truth, order
