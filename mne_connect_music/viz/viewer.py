"""Opening MNE's 3D viewer on any kind of source estimate, with foci in their places."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from .._checks import check_option
from ..adapters.head.anatomy import SubjectsDir, subject_folder
from ..adapters.head.estimates import estimate_positions
from ..adapters.head.grid import Estimate, on_one_grid
from ..core.linalg import Array, unit_rows
from ..template.atlas import HEMIS
from .display import require_viewer
from .glyphs import add_graph, ink, lower_text
from .graph import Graph
from .kinds import is_sources

if TYPE_CHECKING:
    from ..connectivity.localizers.sources import Sources

_SURFACE = mne.SourceEstimate | mne.VectorSourceEstimate
_VOLUME = mne.VolSourceEstimate | mne.VolVectorSourceEstimate
_MIXED = mne.MixedSourceEstimate | mne.MixedVectorSourceEstimate
ESTIMATES = _SURFACE | _VOLUME | _MIXED
# Where the time viewer puts it. Without that, MNE would lay it across the brain.
_COLORBAR = {
    "vertical": True,
    "position_x": 0.02,
    "position_y": 0.2,
    "width": 0.05,
    "height": 0.6,
}


def require_anatomy(subject: str | None, subjects_dir: SubjectsDir) -> Path:
    """Return the folder of a subject that has cortical surfaces."""
    if subject is None:
        raise ValueError(
            "The source space names no subject, as in a sphere, so there is no anatomy to "
            "show in 3D. Use the result's plot() for a 2D view, or a forward solution on "
            "an MRI or from make_template_forward."
        )
    folder = subject_folder(subject, subjects_dir)
    if folder is None or not (folder / "surf" / "lh.white").exists():
        raise FileNotFoundError(
            f"The cortical surfaces of the subject {subject} were not found. Give the "
            "subjects_dir that the forward solution was made with."
        )
    return folder


def open_viewer(
    stc: Estimate,
    src: mne.SourceSpaces | None,
    nodes: Sources | Array,
    graph: Graph,
    folder: Path,
    options: dict[str, Any],
) -> mne.viz.Brain:
    """Open the viewer, once everything that can be refused has been checked."""
    pos = _positions(stc, src, folder)
    ori = None
    if is_sources(nodes):
        rows, ori = _match(nodes, stc), nodes.ori @ nodes.grid.mri_head[:3, :3]
        ori = unit_rows(ori)  # the head may be scaled
        foci = 1e3 * nodes.grid.to_mri(nodes.pos)
    else:
        rows, foci = nodes, pos[nodes]
    options = _viewer_options(stc, pos, folder, options)
    surface, hemi = options["surface"], options["hemi"]
    check_option("hemi", hemi, ("both", *HEMIS))
    check_option(
        "surface",
        surface,
        ("white", "pial", "inflated")[: 2 + isinstance(stc, _SURFACE)],
    )
    part = np.repeat(range(len(stc.vertices)), [len(v) for v in stc.vertices])[rows]
    moving = (part < 2) & (surface != "white") & (not isinstance(stc, _VOLUME))
    if hemi != "both" and np.any(part[moving] != HEMIS.index(hemi)):
        raise ValueError(
            f"Some foci lie outside hemi={hemi!r}, and have no place on its {surface} "
            "surface. Use hemi='both' or surface='white'."
        )
    require_viewer()

    vertices = np.concatenate(stc.vertices)[rows]
    if not isinstance(stc, _SURFACE) and not on_one_grid(src):
        warnings.warn(
            "The source space has scattered points or several grids, so that part of the "
            "maps is not drawn. Use one call of mne.setup_volume_source_space with an MRI.",
            RuntimeWarning,
            stacklevel=3,
        )
        stc = _without_volume(stc, options)
    brain = mne.viz.plot_source_estimates(
        stc,
        folder.name,
        subjects_dir=folder.parent,
        src=None if isinstance(stc, _SURFACE) else src,
        **options,
    )
    unit = 1e-3 if (options.get("brain_kwargs") or {}).get("units") == "m" else 1.0
    for k in np.flatnonzero(moving):
        foci[k] = brain.geo[HEMIS[part[k]]].coords[vertices[k]] / unit
    if surface == "inflated":  # it keeps neither directions nor distances
        ori, graph = None, replace(graph, spreads=np.nan * graph.spreads)
    if not brain.time_viewer:
        lower_text(brain.plotter)
    add_graph(brain.plotter, foci, ori, graph, ink(options["background"]), unit)
    return brain


def _positions(stc: Estimate, src: mne.SourceSpaces | None, folder: Path) -> Array:
    """Return each row's position in MRI coordinates and mm, whatever the frame of src."""
    if not isinstance(stc, _SURFACE):
        if src is None:
            raise ValueError(
                "A volume or mixed estimate needs its source space. Pass "
                "src=forward['src']."
            )
        estimate_positions(stc, src)  # raises if they do not belong together
    parts = []
    for k, vertices in enumerate(stc.vertices):
        space: Any = (
            {"type": "surf"} if src is None or isinstance(stc, _SURFACE) else src[k]
        )
        if space["type"] == "surf":
            white = mne.read_surface(
                folder / "surf" / f"{HEMIS[k]}.white", verbose="error"
            )[0]
            if vertices.max(initial=0) >= len(white):
                raise ValueError(
                    f"The estimate has vertices that the subject {folder.name} lacks. Use "
                    "the subject that it was made on, or morph it."
                )
            parts.append(white[vertices])
        elif space["type"] == "vol":
            index = np.column_stack(np.unravel_index(vertices, space["shape"], order="F"))
            parts.append(1e3 * mne.transforms.apply_trans(space["src_mri_t"], index))
        elif space["coord_frame"] == FIFF.FIFFV_COORD_MRI:
            parts.append(1e3 * space["rr"][vertices])
        else:
            raise ValueError(
                "Scattered points in head coordinates cannot be placed in the MRI. Pass "
                "the src that went into the forward solution, not forward['src']."
            )
    return np.vstack(parts)


def _match(sources: Sources, stc: Estimate) -> Array:
    """Return the sources' rows in an estimate, which must be on their source space."""
    own = sources.grid.to_stc(sources.cos2[:, :0]).vertices
    if len(own) != len(stc.vertices) or not all(map(np.array_equal, own, stc.vertices)):
        raise ValueError(
            "The estimate and the sources are on different source spaces. Make both with "
            "one forward solution, or give nodes as rows of stc.data."
        )
    return sources.indices


def _viewer_options(
    stc: Estimate, pos: Array, folder: Path, given: dict[str, Any]
) -> dict[str, Any]:
    if given.get("block"):
        raise ValueError(
            "block=True would stop before the links are drawn. Leave it out, and keep the "
            "window open with brain.plotter.app.exec()."
        )
    options = {
        "surface": "white",
        "hemi": "both",
        "views": "dorsal",
        "alpha": 0.15,
        "colormap": "YlOrRd" if stc.data.min() >= 0 else "auto",
        "volume_options": {"alpha": 0.5, "resolution": 2.0, "surface_alpha": 0.0},
        "cortex": "low_contrast",
        "background": "white",
        "show_traces": False,
    }
    n_cortical = 0 if isinstance(stc, _VOLUME) else sum(map(len, stc.vertices[:2]))
    if n_cortical > 1:
        # Just enough to fill the gaps: more would paint cortex that was never scanned.
        rr, tris = mne.read_surface(folder / "surf" / "lh.white", verbose="error")
        edge = np.linalg.norm(rr[tris[:, 0]] - rr[tris[:, 1]], axis=1).mean()
        gap = np.median(KDTree(pos[:n_cortical]).query(pos[:n_cortical], 2)[0][:, 1])
        options["smoothing_steps"] = int(np.clip(np.ceil(gap / edge), 1, 10))
    maps = {
        "alpha": 0.8,  # otherwise they would be as faint as the cortex
        "colorbar_kwargs": _COLORBAR | {"n_labels": 4},
        "time_label_size": 10,
    } | (given.get("add_data_kwargs") or {})
    return options | given | {"add_data_kwargs": maps}


def _without_volume(stc: Estimate, options: dict[str, Any]) -> mne.SourceEstimate:
    """Keep the cortical part of an estimate; with none, give a blank that is not drawn."""
    if isinstance(stc, _MIXED):
        return stc.surface()
    options.update(colorbar=False, time_label=None, transparent=True)
    options["clim"] = {"kind": "value", "lims": [1, 2, 3]}
    return mne.SourceEstimate(np.zeros((2, 1)), [[0], [0]], 0, 1)
