"""A template head, built from the files that MNE and nilearn ship."""

from __future__ import annotations

import os
import shutil
import tempfile
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from .._checks import check_option, check_range, check_type, list_names
from .._docs import fill_doc
from ..adapters.channels import electrode_positions
from ..core.linalg import Array

SUBJECT = "fsaverage5"
_FSAVERAGE = Path(str(files("mne"))) / "data" / "fsaverage"
_SHELLS = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull and scalp, as in MNE


def make_template_subject(subjects_dir: str | PathLike[str] | None = None) -> Path:
    """Write the template head as the FreeSurfer subject ``fsaverage5``, offline.

    It has the cortical surfaces, a 2 mm T1 image, three head surfaces, fiducials and
    a transform. It has no parcellation. An existing subject is left as it is.

    Parameters
    ----------
    subjects_dir : path-like | None
        The folder to hold the subject. ``None`` takes ``mne-connect-music/subjects``
        in ``XDG_CACHE_HOME``, which defaults to ``~/.cache``.

    Returns
    -------
    subjects_dir : Path
        The folder, for the ``subjects_dir`` of MNE's functions.

    Examples
    --------
    >>> net.stc.plot(subjects_dir=make_template_subject())  # doctest: +SKIP
    """
    if subjects_dir is None:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        subjects_dir = cache / "mne-connect-music" / "subjects"
    root = Path(subjects_dir).expanduser()
    if not (root / SUBJECT).exists():
        root.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as folder:
            _write_subject(Path(folder, SUBJECT))
            try:
                Path(folder, SUBJECT).rename(root / SUBJECT)
            except OSError:
                if not (root / SUBJECT).exists():  # else another process was first
                    raise
    return root


@mne.verbose
@fill_doc
def make_template_forward(
    info: mne.Info,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    spacing: str | float = "ico4",
    model: str = "auto",
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Make a forward solution on a template head, with no MRI and no download.

    Parameters
    ----------
    info : instance of Info
        The recording. EEG channels need positions, as from ``set_montage``.
    subjects_dir : path-like | None
        Where to write the template's anatomy. See :func:`make_template_subject`.
    spacing : str | float
        A spacing of :func:`mne.setup_source_space` for the cortex (``'ico4'`` has
        5124 sources, ``'ico3'`` 1284), or the step of a volume grid in metres.
    model : 'auto' | 'sphere' | 'bem'
        The conductor. ``'auto'`` is a four-layer sphere for EEG alone, and otherwise
        a boundary element model. The outer skull of that model is interpolated.
    {verbose}

    Returns
    -------
    forward : instance of Forward
        The forward solution for the subject ``fsaverage5``, with free orientations.

    Examples
    --------
    >>> epochs.set_montage("fsaverage_1005")  # doctest: +SKIP
    >>> forward = make_template_forward(epochs.info)  # doctest: +SKIP
    """
    check_type("info", info, mne.Info, "an Info")
    check_option("model", model, ("auto", "sphere", "bem"))
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False)) > 0
    info = _check_electrodes(info, has_meg)
    has_eeg = "eeg" in info.get_channel_types()
    root = make_template_subject(subjects_dir)
    center, radius = _template_sphere()
    shift = np.zeros(3) if has_meg else _offset_of_cap(info, center)
    center = center + shift
    trans = mne.read_trans(_FSAVERAGE / "fsaverage-trans.fif")
    mri_head = mne.transforms.invert_transform(trans)
    mri_head["trans"][:3, 3] += shift
    src = _make_source_space(spacing, root)
    channels = {"meg": has_meg, "eeg": has_eeg}
    if model == "bem" or (model == "auto" and has_meg):
        layers = (0.3, 0.006, 0.3) if has_eeg else (0.3,)
        grade = 3 if has_eeg else None  # three fine layers would take minutes
        surfaces = mne.make_bem_model(SUBJECT, grade, layers, subjects_dir=root)
        bem = mne.make_bem_solution(surfaces)
        return mne.make_forward_solution(info, mri_head, src, bem, **channels)

    # MNE tests a sphere in head coordinates against sources in MRI coordinates, and
    # drops good ones. So move the sources first, and put the transform back after.
    for space in src:
        space["rr"] = mne.transforms.apply_trans(mri_head, space["rr"])
        space["nn"] = mne.transforms.apply_trans(mri_head, space["nn"], move=False)
    used = np.vstack([space["rr"][space["vertno"]] for space in src])
    radius = max(
        radius, 1.001 * np.linalg.norm(used - center, axis=1).max() / _SHELLS[0]
    )
    sphere = mne.make_sphere_model(center, radius, relative_radii=_SHELLS)
    forward = mne.make_forward_solution(info, None, src, sphere, **channels)
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = mri_head["trans"].copy()
    return forward


def _make_source_space(spacing: str | float, root: Path) -> mne.SourceSpaces:
    if isinstance(spacing, str):
        return mne.setup_source_space(
            SUBJECT, spacing, subjects_dir=root, add_dist=False
        )
    step = check_range("spacing, as a grid step in metres,", spacing, 0.002, 0.05)
    return mne.setup_volume_source_space(
        SUBJECT,
        1e3 * step,
        bem=_FSAVERAGE / "fsaverage-inner_skull-bem.fif",
        mri=root / SUBJECT / "mri" / "T1.mgz",
        subjects_dir=root,
        add_interpolator=False,
    )


def _check_electrodes(info: mne.Info, has_meg: bool) -> mne.Info:
    """Require positions for the good EEG channels, and drop bad ones without."""
    names = [info["ch_names"][i] for i in mne.pick_types(info, eeg=True, exclude=[])]
    if not names and not has_meg:
        raise ValueError(
            "The template head needs MEG or EEG channels, and the data have none. "
            "Check the channel types; current source densities cannot be used."
        )
    pos = electrode_positions(info, names)
    known = np.isfinite(pos).all(axis=1)
    unknown = np.array(names, str)[~known]
    if missing := [name for name in unknown if name not in info["bads"]]:
        raise ValueError(
            f"The EEG channels {list_names(missing)} have no positions. Set a montage, "
            "as in set_montage('fsaverage_1005'), or add them to info['bads']."
        )
    keep = [i for i, name in enumerate(info["ch_names"]) if name not in unknown]
    return mne.pick_info(info, keep)


def _offset_of_cap(info: mne.Info, center: Array) -> Array:
    """Return how far to move the head so that it sits inside a displaced cap.

    Montages with no fiducials, or with made-up ones, can be centred at ear level.
    """
    pos = electrode_positions(
        info, [info["ch_names"][i] for i in mne.pick_types(info, eeg=True)]
    )
    if len(pos) < 16 or np.ptp(pos, axis=0)[:2].min() < 0.12:
        return np.zeros(3)  # too little of the head to fit a sphere to
    offset = _fit_sphere(pos)[0] - center
    if np.linalg.norm(offset) < 0.02:
        return np.zeros(3)
    logger.info(f"Moving the head by {np.round(1e3 * offset)} mm into the electrodes.")
    return offset


def _template_sphere() -> tuple[Array, float]:
    """Fit the template's scalp where electrodes sit: the same for every montage."""
    montage = mne.channels.make_standard_montage("fsaverage_1005")
    pos = np.array(list(montage.get_positions()["ch_pos"].values()))
    to_head = mne.channels.compute_native_head_t(montage)
    return _fit_sphere(mne.transforms.apply_trans(to_head, pos))


def _fit_sphere(pos: Array) -> tuple[Array, float]:
    design = np.column_stack([2 * pos, np.ones(len(pos))])
    *center, rest = np.linalg.lstsq(design, (pos**2).sum(axis=1))[0]
    return np.array(center), float(np.sqrt(rest + np.dot(center, center)))


def _write_subject(folder: Path) -> None:
    import nibabel as nib
    from nilearn import datasets, surface

    for name in ("surf", "bem", "mri/transforms", "label"):
        (folder / name).mkdir(parents=True)
    meshes = datasets.fetch_surf_fsaverage("fsaverage5")  # part of nilearn's wheel
    kinds = {"white": "white", "pial": "pial", "inflated": "infl", "sphere": "sphere"}
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in (kinds | {"sphere.reg": "sphere"}).items():
            mesh = surface.load_surf_mesh(meshes[f"{key}_{side}"])
            path = folder / "surf" / f"{hemi}.{name}"
            mne.write_surface(path, mesh.coordinates, mesh.faces)
        for name in ("curv", "sulc"):
            values = surface.load_surf_data(meshes[f"{name}_{side}"])
            nib.freesurfer.write_morph_data(folder / "surf" / f"{hemi}.{name}", values)
    for name in ("fiducials", "head", "trans"):
        source = _FSAVERAGE / f"fsaverage-{name}.fif"
        shutil.copyfile(source, folder / "bem" / f"{SUBJECT}-{name}.fif")
    _write_head_surfaces(folder / "bem")
    _write_mri(folder / "mri", datasets.load_mni152_template(resolution=2))


def _write_head_surfaces(folder: Path) -> None:
    """Write inner skull, outer skull and scalp on one 5120-triangle mesh."""
    (inner,) = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-inner_skull-bem.fif")
    (head,) = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-head.fif")
    # MNE can coarsen a mesh only if its triangles are those of its own icosahedra.
    ico = mne.read_bem_surfaces(_FSAVERAGE.parent / "icos.fif.gz", s_id=9004)
    center = inner["rr"].mean(axis=0)
    rays = ico["rr"] / np.linalg.norm(ico["rr"], axis=1, keepdims=True)

    def depth(surface: dict[str, Any], sharpness: float) -> Array:
        """Average the distance from the centre around each ray."""
        reach = np.linalg.norm(surface["rr"] - center, axis=1)
        cosine = rays @ ((surface["rr"] - center) / reach[:, None]).T
        weights = np.exp(sharpness * (cosine - 1))
        return weights @ reach / weights.sum(axis=1)

    skull = depth(inner, 3000)
    gap = np.clip(depth(head, 300) - skull, 0.006, 0.025)  # no face and no neck
    for name, share in (("inner_skull", 0), ("outer_skull", 0.5), ("outer_skin", 1)):
        shell = center + (skull + share * gap)[:, None] * rays
        mne.write_surface(folder / f"{name}.surf", 1e3 * shell, ico["tris"])


def _write_mri(folder: Path, image: Any) -> None:
    """Write a T1 whose scanner, surface and MNI coordinates are all the same."""
    import nibabel as nib
    from nilearn.image import resample_img

    affine = np.array(
        [[-2.0, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1]]
    )
    data = resample_img(image, affine, (128, 128, 128), "linear").get_fdata()
    scaled = np.round(255 * data.clip(0) / data.max()).astype(np.uint8)
    for name in ("T1", "orig"):
        nib.MGHImage(scaled, affine).to_filename(folder / f"{name}.mgz")
    (folder / "transforms" / "talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1 0 0 0\n0 1 0 0\n0 0 1 0;\n"
    )
