"""Maps, sources and links in MNE's 3D viewer."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_type
from .._docs import fill_doc
from ..adapters.head.anatomy import SubjectsDir, find_subject
from ..adapters.head.estimates import estimate_values
from ..adapters.head.grid import Estimate
from ..core.linalg import Array
from .figure import source_color
from .glyphs import ink
from .graph import Graph
from .kinds import is_networks, is_sources
from .links import (
    FOLLOWERS,
    check_links,
    describe_networks,
    describe_sides,
    headline,
    scale_maps,
)
from .viewer import ESTIMATES, open_viewer, require_anatomy

if TYPE_CHECKING:
    from ..connectivity.localizers.sources import Sources
    from ..connectivity.networks.result import Networks

_TEXT_WIDTH = 70  # letters that fit beside the brain in the default window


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
        Pairs of indices into ``nodes``. Networks give their links, and with them
        ``nodes``, ``weights`` and ``directed``. Each network has one colour, a tentative
        link is dashed, and a local one is a loop.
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
    check_type("stc", stc, ESTIMATES, "a source estimate")
    peaks = estimate_values(stc).argmax(axis=0)
    if is_networks(links):
        if nodes is not None or weights is not None or directed is not False:
            raise ValueError(
                "Networks bring their own nodes, weights and directions. Leave those out, "
                "or pass net.pairs as the links."
            )
        nodes, graph = links.sources, Graph.of(links)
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
    if is_sources(nodes) and subjects_dir is None:
        kept = find_subject(nodes.grid, None)  # a result knows where its anatomy was
        subjects_dir = kept and kept.parent
    folder = require_anatomy(subjects.pop() if subjects else None, subjects_dir)
    return open_viewer(stc, src, nodes, graph, folder, kwargs)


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
    if net.pairs:  # the usual red and orange would pass for networks
        defaults["colormap"] = "Purples"
    brain = plot_links(stc, net, **defaults | options)
    lines = textwrap.wrap(headline(net), _TEXT_WIDTH)
    lines += describe_sides(net)
    lines += ["Dashed links are tentative."] * (not all(net.firm))
    lines += ["Loops are local links."] * ("local" in net.kinds)
    lines += [FOLLOWERS] * (len(net.pairs) > len(net.networks))
    lines += [f"{k}? {text}" for k, text in enumerate(net.doubts) if text]
    _list_networks(brain, describe_networks(net))
    return _explain(brain, lines, defaults | options)


def _list_networks(brain: mne.viz.Brain, lines: list[str]) -> None:
    """Write each network's line in its colour, in the lower right corner."""
    for k, line in enumerate(lines):
        # Empty lines keep the spacing right in a window of any size.
        text = brain.plotter.add_text(
            line + "\n " * (len(lines) - 1 - k),
            position=(0.99, 0.1),
            viewport=True,
            name=f"network {k}",
            font_size=6,
            color=source_color(k),
        )
        text.prop.justification_horizontal, text.prop.bold = "right", True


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
        lines = [*lines, "Each map is scaled to a peak of 1."]
    if lines:
        brain.plotter.add_text(
            "\n".join(lines),
            position=(0.01, 0.99),
            viewport=True,
            name="summary",
            font_size=6,
            color=ink(options.get("background", "white")),
        ).prop.justification_vertical = "top"
    return brain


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
    return Graph.plain(n_nodes, pairs, sizes / full, arrows)
