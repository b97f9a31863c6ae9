"""The voxels of a forward solution, and source estimates on them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from ..._stored import stored
from ...core.linalg import Array
from .provenance import describe_conductor

if TYPE_CHECKING:
    from nibabel import Nifti1Image

Estimate: TypeAlias = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate

# What plots and volumes need of a source space. The full mesh would be tens of MB.
_KEPT = (
    "type",
    "id",
    "np",
    "vertno",
    "subject_his_id",
    "seg_name",
    "shape",
    "mri_width",
    "mri_height",
    "mri_depth",
)
_TRANSFORMS = {
    "src_mri_t": ("mri_voxel", "mri"),
    "vox_mri_t": ("mri_voxel", "mri"),
    "mri_ras_t": ("mri", "ras"),
}


@stored
@dataclass(frozen=True, eq=False)
class KeptAnatomy:
    """What a result keeps of a subject's FreeSurfer folder, so as not to need it again.

    Voxel ``k`` lies in ``regions[rows[k]]``, and some regions may have no voxel.
    """

    folder: str
    regions: list[str | None]
    rows: Array
    mri_mni: Array | None


@dataclass(frozen=True, eq=False)
class SourceGrid:
    """What a result keeps of a forward solution's source space.

    Attributes
    ----------
    pos : array, shape (n_voxels, 3)
        The voxels, in head coordinates.
    mri_head : array, shape (4, 4)
        The transform from MRI to head coordinates. It scales a template that was fitted
        to a smaller or larger head.
    spaces : list of dict
        The numbering and geometry of each part of the source space.
    conductor : str | None
        The conductor in words, and None in the file of an earlier release.
    fixed : bool | None
        Whether each voxel has just one orientation, and None in such a file.
    anatomy : KeptAnatomy | None
        See ``with_anatomy``.
    """

    pos: Array
    mri_head: Array
    spaces: list[dict[str, Any]]
    conductor: str | None = None
    fixed: bool | None = None
    anatomy: KeptAnatomy | None = None

    @classmethod
    def from_forward(cls, forward: mne.Forward) -> SourceGrid:
        """Copy the grid out of a forward solution."""
        spaces = []
        for space in forward["src"]:
            kept = {key: space[key] for key in _KEPT if space.get(key) is not None}
            kept["vertno"] = space["vertno"].copy()
            for key in _TRANSFORMS.keys() & space.keys():
                kept[key] = space[key]["trans"].copy()
            spaces.append(dict(sorted(kept.items())))
        trans = forward["mri_head_t"]
        if trans["from"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
            trans = mne.transforms.invert_transform(trans)
        pos = np.array(forward["source_rr"], float)
        gain = forward["sol"].get("data")  # an inverse operator's stand-in has none
        fixed = None if gain is None else gain.shape[1] == len(pos)
        return cls(pos, trans["trans"].copy(), spaces, describe_conductor(forward), fixed)

    def with_anatomy(self, subjects_dir: str | PathLike[str] | None) -> SourceGrid:
        """Return a grid that knows its regions and MNI coordinates, also once saved.

        ``None`` keeps what MNE's ``SUBJECTS_DIR`` has of a person. The template needs
        nothing kept.
        """
        from .anatomy import keep_anatomy

        return replace(self, anatomy=keep_anatomy(self, subjects_dir) or self.anatomy)

    @property
    def subject(self) -> str | None:
        """The FreeSurfer subject, if there is one."""
        return self.spaces[0].get("subject_his_id")

    @property
    def kind(self) -> str:
        """``'surface'``, ``'volume'``, ``'discrete'`` or ``'mixed'``."""
        types = {space["type"] for space in self.spaces}
        if "surf" in types:
            return "surface" if len(types) == 1 else "mixed"
        return "volume" if types == {"vol"} else "discrete"

    def to_mri(self, pos: Array) -> Array:
        """Take positions from head to MRI (surface RAS) coordinates, in metres."""
        return mne.transforms.apply_trans(np.linalg.inv(self.mri_head), pos)

    def to_stc(self, data: Array, tmin: float = 0.0, tstep: float = 1.0) -> Estimate:
        """Wrap (n_voxels, n) values in a source estimate; by default map k is at k s."""
        cls = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}.get(
            self.kind, mne.VolSourceEstimate
        )
        vertices = [space["vertno"].copy() for space in self.spaces]
        if self.kind == "surface" and len(vertices) == 1:
            right = self.spaces[0]["id"] == mne.io.constants.FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
            vertices.insert(0 if right else 1, np.zeros(0, int))
        return cls(np.array(data), vertices, tmin, tstep, subject=self.subject)

    def to_src(self) -> mne.SourceSpaces:
        """Rebuild source spaces in MRI coordinates, without their triangles."""
        sizes = np.cumsum([len(space["vertno"]) for space in self.spaces])
        spaces = []
        for kept, pos in zip(
            self.spaces, np.split(self.to_mri(self.pos), sizes[:-1]), strict=True
        ):
            space: dict[str, Any] = dict(kept, nuse=len(pos), interpolator=None)
            space["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_MRI
            space["rr"] = np.zeros((kept["np"], 3))
            space["rr"][kept["vertno"]] = pos
            space["inuse"] = np.isin(np.arange(kept["np"]), kept["vertno"]).astype(int)
            for key in _TRANSFORMS.keys() & kept.keys():
                space[key] = mne.Transform(*_TRANSFORMS[key], kept[key])
            spaces.append(space)
        return mne.SourceSpaces(spaces)

    def to_nifti(self, stc: Estimate | None) -> Nifti1Image:
        """Turn an estimate on a volume grid into an image, in scanner coordinates."""
        if stc is None:
            raise ValueError("There are no sources, and so no maps to export.")
        if self.kind != "volume":
            raise ValueError(
                f"A {self.kind} source space has no image grid. Use one from "
                "mne.setup_volume_source_space with a subject's MRI, or from "
                "make_template_forward with a step such as spacing=0.008."
            )
        if not on_one_grid(src := self.to_src()):
            raise ValueError(
                "The volumes of this source space lie on different grids. Make them in "
                "one call of mne.setup_volume_source_space, with a list as volume_label."
            )
        return stc.as_volume(src, mri_resolution=False)

    def label_voxels(self, label: mne.Label | mne.BiHemiLabel | str) -> Array:
        """Return the voxels in a cortical label, or in the volume of that name."""
        return label_voxels(self.spaces, label)

    def nearest(self, pos: Array) -> Array:
        """Return the voxel nearest to each position, in head coordinates."""
        pos = np.atleast_2d(np.asarray(pos, float))
        if pos.ndim != 2 or pos.shape[1] != 3 or not np.isfinite(pos).all():
            raise ValueError(
                f"Positions must be finite and of shape (n, 3), got shape {pos.shape}."
            )
        distance = np.linalg.norm(pos[:, None] - self.pos, axis=-1)
        # Further than a coarse grid's step, or than any depth below the cortex.
        if (worst := distance.min(axis=1).max()) > 0.03:
            raise ValueError(
                f"A position lies {1e3 * worst:.0f} mm from the nearest voxel. Give "
                "positions inside the source space, in metres and head coordinates."
            )
        return distance.argmin(axis=1)


def on_one_grid(src: mne.SourceSpaces) -> bool:
    """Tell whether all parts off the cortex share a grid, as MNE's images assume."""
    volumes = [space for space in src if space["type"] != "surf"]
    return all(
        space["type"] == "vol"
        and np.array_equal(space["shape"], volumes[0]["shape"])
        and np.allclose(space["src_mri_t"]["trans"], volumes[0]["src_mri_t"]["trans"])
        for space in volumes
    )


def _check_subject(label: mne.Label, subject: str | None) -> None:
    """Require the source space's subject. All sizes of fsaverage number vertices alike."""
    names = {
        re.sub(r"^fsaverage\d$", "fsaverage", n) for n in (label.subject, subject) if n
    }
    if len(names) > 1:
        raise ValueError(
            f"The label {label.name!r} is of the subject {label.subject!r}, and the source "
            f"space of {subject!r}, where its vertices are other places. Use that "
            "subject's labels, or morph them with mne.morph_labels."
        )


def label_voxels(
    spaces: list[dict[str, Any]], label: mne.Label | mne.BiHemiLabel | str
) -> Array:
    """Return the voxels in the label, counting the used vertices of all spaces."""
    if isinstance(label, mne.BiHemiLabel):
        return np.union1d(label_voxels(spaces, label.lh), label_voxels(spaces, label.rh))
    if not isinstance(label, mne.Label | str):
        raise TypeError(
            "A label must be a Label or the name of a volume in the source space, "
            f"got {type(label).__name__}."
        )
    if isinstance(label, mne.Label):
        _check_subject(label, spaces[0].get("subject_his_id"))
    fiff = mne.io.constants.FIFF
    hemis = {
        fiff.FIFFV_MNE_SURF_LEFT_HEMI: "lh",
        fiff.FIFFV_MNE_SURF_RIGHT_HEMI: "rh",
    }
    inside = []
    for space in spaces:
        if isinstance(label, str):
            match = np.full(len(space["vertno"]), space.get("seg_name") == label)
        else:
            match = np.isin(space["vertno"], label.vertices)
            match &= space["type"] == "surf" and hemis[space["id"]] == label.hemi
        inside.append(match)
    voxels = np.flatnonzero(np.concatenate(inside))
    if not len(voxels):
        raise ValueError(
            f"The label {getattr(label, 'name', label)!r} has no voxel in this "
            "source space. Use a larger label, of the same subject."
        )
    return voxels
