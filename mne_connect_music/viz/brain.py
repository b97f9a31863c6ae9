"""Maps, sources and links in MNE's 3D viewer."""

from __future__ import annotations

import textwrap
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.typing import ColorType
from mne.io.constants import FIFF
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._checks import check_option, check_type
from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir, subject_folder
from ..adapters.head.estimates import estimate_positions, estimate_values
from ..adapters.head.grid import Estimate, on_one_grid
from ..core.linalg import Array
from ..template.atlas import HEMIS
from .display import require_viewer
from .glyphs import Graph, add_graph, lower_text
from .kinds import is_networks, is_sources
from .links import check_links, describe_links, headline, scale_maps, significant_links

if TYPE_CHECKING:
    from ..connectivity.localizers.sources import Sources
    from ..connectivity.networks.result import Networks

_SURFACE = mne.SourceEstimate | mne.VectorSourceEstimate
_VOLUME = mne.VolSourceEstimate | mne.VolVectorSourceEstimate
_MIXED = mne.MixedSourceEstimate | mne.MixedVectorSourceEstimate
# Where the time viewer puts it. Without that, MNE would lay it across the brain.
_COLORBAR = {
    "vertical": True,
    "position_x": 0.02,
    "position_y": 0.2,
    "width": 0.05,
    "height": 0.6,
}


@fill_doc
def plot_links(
    stc: Estimate,
    links: Networks | ArrayLike = (),
    *,
    nodes: Sources | ArrayLike | None = None,
    weights: ArrayLike | None = None,
    directed: bool | ArrayLike = False,
    src: mne.SourceSpaces | None = None,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    **kwargs: Any,
) -> mne.viz.Brain:
    """Show a source estimate in MNE's 3D viewer, with foci and tubes between them.

    This is also a method of every source estimate. It needs the ``viz`` extra.

    Parameters
    ----------
    stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The maps. A vector estimate is shown by its magnitude.
    links : instance of Networks | array of int, shape (n_links, 2)
        Pairs of indices into ``nodes``. Networks give their significant links, and with
        them ``nodes``, ``weights`` and ``directed``.
    nodes : instance of Sources | array of int | None
        The foci, as rows of ``stc.data``. Sources also give their orientations and
        ``src``. ``None`` takes the peak of the map at each time point.
    weights : array, shape (n_links,) | None
        Sizes of at least 0, which set the radii of the tubes relative to the largest.
    directed : bool | array of bool
        Whether all links, or which ones, get a cone that points to their second node.
    src : instance of SourceSpaces | None
        The source space of a volume or mixed estimate, such as ``forward['src']``.
    subject : str | None
        The FreeSurfer subject, if the estimate names none.
    {subjects_dir}
    **kwargs
        Options of :func:`mne.viz.plot_source_estimates`, such as ``views``, ``clim`` or
        ``size``. By default both white surfaces are shown, translucent. On another
        ``surface`` the foci move with their vertices; orientations are drawn only on
        ``'white'`` and ``'pial'``. ``hemi='split'`` cannot show links, and is refused.

    Returns
    -------
    brain : instance of Brain
        The viewer. ``brain.plotter.actors`` has what was added, under names such as
        ``'focus 0'``, ``'orientation 0'``, ``'spread 0'``, ``'link 0-1'`` and
        ``'direction 0-1'``.

    Examples
    --------
    >>> stc = mne.SourceEstimate(np.eye(2), [[40], [90]], 0, 1, subject="fsaverage5")
    >>> brain = stc.plot_links([(0, 1)], directed=True, time_viewer=False, size=300)
    >>> brain.close()
    """
    check_type("stc", stc, _SURFACE | _VOLUME | _MIXED, "a source estimate")
    peaks = estimate_values(stc).argmax(axis=0)
    if is_networks(links):
        if nodes is not None or weights is not None or directed is not False:
            raise ValueError(
                "Networks bring their own nodes, weights and directions. Leave those out, "
                "or pass net.pairs as the links."
            )
        spreads = list(1e3 * links.displacement)
        nodes, graph = links.sources, Graph(*significant_links(links), links.kinds, spreads)
    else:
        if not is_sources(nodes):
            nodes = _check_rows(peaks if nodes is None else nodes, len(stc.data))
        graph = _make_graph(links, weights, directed, len(nodes))
    if stc.data.ndim == 3:
        stc = stc.magnitude()
    subjects = {
        subject,
        stc.subject,
        None if src is None else src[0].get("subject_his_id"),
    }
    if is_sources(nodes):
        subjects.add(nodes.grid.subject)
        src = nodes.grid.to_src() if src is None else src
    if len(subjects := subjects - {None}) > 1:
        raise ValueError(
            f"The estimate, sources and arguments name different subjects, "
            f"{' and '.join(sorted(map(str, subjects)))}. Use those of one subject."
        )
    folder = _require_anatomy(subjects.pop() if subjects else None, subjects_dir)
    return _show(stc, src, nodes, graph, folder, kwargs)


def plot_sources_3d(
    sources: Sources, links: ArrayLike, options: dict[str, Any]
) -> mne.viz.Brain:
    """Show sources on their maps."""
    stc, defaults = _series(sources, None, None)
    brain = plot_links(stc, links, nodes=sources, **defaults | options)
    return _explain(brain, [], defaults | options)


def plot_networks_3d(
    net: Networks, partners: bool, options: dict[str, Any]
) -> mne.viz.Brain:
    """Show sources and links on the map of the interaction, or on the Wedge scans."""
    maps = (net.partner_scores, None) if partners else (None, net.density)
    stc, defaults = _series(net.sources, *maps)
    brain = plot_links(stc, net, **defaults | options)
    lines = [*textwrap.wrap(headline(net), 70), *describe_links(net)]
    return _explain(brain, lines, defaults | options)


def _series(
    sources: Sources, scans: Array | None, density: Array | None
) -> tuple[Estimate, dict[str, Any]]:
    """Put source k's map at time k and an overview at -1, and give the viewer's options."""
    maps, name = np.zeros((len(sources.cos2), 0)), "Map" if scans is None else "Wedge scan"
    if sources.stc is not None:
        maps = scale_maps(sources.stc.data if scans is None else scans)
    first, title = maps.max(axis=1, initial=0), f"{name}s of all sources (log score)"
    if density is not None:
        first, title = density / (density.max() or 1), "Where the interaction is"

    def label(time: float) -> str:
        return (
            title if time < -0.5 else f"{name} of source {round(float(time))} (log score)"
        )

    defaults: dict[str, Any] = {
        "clim": {"kind": "value", "lims": [0.4, 0.65, 1.0]},
        "time_label": label,
    }
    if not first.any():
        defaults |= {"time_label": None, "colorbar": False}
    return sources.grid.to_stc(np.c_[first, maps], tmin=-1.0), defaults


def _explain(
    brain: mne.viz.Brain, lines: list[str], options: dict[str, Any]
) -> mne.viz.Brain:
    """Write lines in the corner, and explain a colour bar."""
    if options.get("colorbar", True):
        lines = [*lines, "Each map is scaled to a peak of 1"]
    if lines:
        brain.plotter.add_text(
            "\n".join(lines),
            position=(0.01, 0.99),
            viewport=True,
            name="summary",
            font_size=6,
            color=_ink(options.get("background", "white")),
        ).prop.justification_vertical = "top"
    return brain


def _ink(background: ColorType) -> tuple[float, float, float]:
    return to_rgb("0.15" if np.mean(to_rgb(background)) > 0.5 else "0.9")


def _check_rows(nodes: ArrayLike, n_rows: int) -> Array:
    rows = np.array(nodes)
    if (
        rows.ndim != 1
        or rows.dtype.kind not in "iu"
        or not np.isin(rows, range(n_rows)).all()
    ):
        raise ValueError(
            f"nodes must be Sources, or rows of stc.data from 0 to {n_rows - 1}, such as "
            "the column 'index' of stc.find_peaks(src)."
        )
    return rows


def _make_graph(
    links: ArrayLike, weights: ArrayLike | None, directed: ArrayLike, n_nodes: int
) -> Graph:
    pairs, sizes = check_links(links, weights, n_nodes)
    arrows = np.array(directed)
    if arrows.dtype != bool or arrows.shape not in ((), (len(pairs),)):
        raise ValueError(
            f"directed must be True, False or one of them for each of the {len(pairs)} "
            "links. Put the leading node of each link first."
        )
    full = 2.0 if weights is None else sizes.max(initial=0) or 1.0
    return Graph(pairs, sizes / full, np.broadcast_to(arrows, len(pairs)))


def _require_anatomy(subject: str | None, subjects_dir: SubjectsDir) -> Path:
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


def _show(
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
        ori, graph = None, replace(graph, spreads=())
    if not brain.time_viewer:
        lower_text(brain.plotter)
    add_graph(brain.plotter, foci, ori, graph, _ink(options["background"]), unit)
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
