"""All pairs at a glance: as a matrix, and as a circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from .._checks import check_option
from .._docs import fill_doc
from .figure import AxesLike, finish, get_axes, source_color
from .graph import Graph
from .kinds import check_result, is_networks
from .links import require_sources
from .projections import link_line
from .regions import plot_region_circle, plot_region_matrix

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

    from ..connectivity.groups.comparison import GroupComparison
    from ..connectivity.localizers.wedge_complete import PairScan
    from ..connectivity.networks.result import Networks

_LABELS = {
    "scores": "Wedge score (unitless)",
    "strength": "Strength, |cImCoh| (unitless)",
}


@fill_doc
def plot_pair_matrix(
    result: Networks | PairScan | SpectralConnectivity,
    measure: str = "scores",
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot a value for every pair of sources, of voxels, or of regions.

    Parameters
    ----------
    result : instance of Networks | instance of PairScan | SpectralConnectivity
        The result. A scan must have kept its matrix. A matrix from
        :func:`~mne_connect_music.compute_source_coupling` is ordered by lobe, with a dot
        on each pair that stands out from pairs as far apart.
    measure : 'scores' | 'strength'
        The Wedge MUSIC scores or, for networks, the strengths. A star marks each
        significant link, or each significant strength. A region matrix shows its own.
    {axes}
    {show_and_figure}

    Examples
    --------
    >>> fig = plot_pair_matrix(net, "strength")
    """
    kinds = ["Networks", "PairScan", "SpectralConnectivity"]
    check_result("result", result, kinds, "Networks, a PairScan or a region matrix")
    if hasattr(result, "attrs"):
        check_option("measure, for a region matrix,", measure, ("scores",))
        return plot_region_matrix(result, axes=axes, show=show)
    if is_networks(result):
        check_option("measure", measure, _LABELS)
        require_sources(len(result.sources))
        values = getattr(result, measure)
    else:
        check_option("measure, for a scan,", measure, ("scores",))
        if (values := result.matrix) is None:
            raise ValueError(
                "This scan kept no matrix. Run apply_wedge_complete with keep_matrix=True."
            )
    figure, (ax,) = get_axes(axes, size=(4.8, 4.0))
    shown = np.ma.masked_where(np.eye(len(values), dtype=bool), values)
    # Scores start at 1, and a good pair's can be many times any other's.
    log = measure == "scores"
    norm = LogNorm(1, max(shown.max(), 2)) if log else Normalize(0, 1)
    image = ax.imshow(shown, cmap="Blues", norm=norm, interpolation="nearest")
    bar = figure.colorbar(image, ax=ax, label=_LABELS[measure], shrink=0.85)
    if log:
        bar.ax.yaxis.set_major_formatter(LogFormatter())
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    if not is_networks(result):
        ax.set(xlabel="Searched voxel", ylabel="Searched voxel")
        return finish(figure, show)

    alpha = result.alpha
    significant = result.strength_p_values <= alpha
    if log:  # a link also needs the votes
        significant = np.zeros_like(significant)
        for i, j in result.pairs:
            significant[i, j] = significant[j, i] = True
    for i, j in np.argwhere(~shown.mask):
        number = f"{values[i, j]:.{2 if values[i, j] < 10 else 0}f}"
        text = number * (len(values) <= 8) + "*" * int(significant[i, j])
        color = "white" if norm(values[i, j]) > 0.6 else "black"
        ax.text(j, i, text, ha="center", va="center", color=color, fontsize="small")
    ticks = range(len(values))
    ax.set(xticks=ticks, yticks=ticks, xlabel="Source", ylabel="Source")
    tested = "link" if log else "strength"
    ax.set_title(f"* significant {tested}, corrected p ≤ {alpha:g}", fontsize="medium")
    return finish(figure, show)


@fill_doc
def plot_circle(
    net: Networks | SpectralConnectivity | GroupComparison,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot the links in a connectivity circle.

    Sources on the left of the head are on the left of the circle, and those at the
    front are at the top. Networks have the colours, widths and dashes of their ``plot``.

    Parameters
    ----------
    net : instance of Networks | SpectralConnectivity | GroupComparison
        The result. Of a matrix from :func:`~mne_connect_music.compute_source_coupling`,
        up to 40 pairs are drawn: those that stand out most from pairs as far apart. Of a
        comparison of such matrices, they are the strongest significant ones.
    {axes}
    {show_and_figure}

    Examples
    --------
    >>> fig = plot_circle(net)
    """
    from mne_connectivity.viz import plot_connectivity_circle

    kinds = ["Networks", "GroupComparison", "SpectralConnectivity"]
    check_result("net", net, kinds, "the result of find_networks, or a region matrix")
    if not is_networks(net):
        return plot_region_circle(net, axes=axes, show=show)
    numbers = require_sources(len(net.sources))
    figure, (outer,) = get_axes(axes, size=(6.0, 5.0))
    ax = _polar(outer)
    graph = Graph.of(net)
    links, directed = graph.links, graph.directed
    x, y, _ = net.sources.pos.T
    angles = np.zeros(len(numbers))
    for side, turn in ((x < 0, 180), (x >= 0, -180)):
        place = np.argsort(np.argsort(-y[side]))
        angles[side] = (90 + turn * (place + 0.5) / max(side.sum(), 1)) % 360
    plot_connectivity_circle(
        np.arange(len(links)),  # MNE draws them in the order of their values
        [""] * len(numbers),
        tuple(links.T),
        node_angles=angles,
        node_width=min(30, 150 / len(numbers)),
        node_colors=list(graph.colors),
        node_edgecolor="white",
        facecolor="white",
        vmin=0,
        vmax=1,
        colorbar=False,
        padding=3.0,
        ax=ax,
        interactive=False,
        show=False,
    )
    for k, patch in enumerate(ax.patches[: len(links)]):
        line = link_line(graph.sizes[k], graph.colors[links[k, 0]])
        patch.set(ec=line.get_color(), lw=line.get_lw(), ls="-" if graph.firm[k] else "--")
    # MNE would turn the names along the radius, which makes single digits hard to read.
    for k, angle in enumerate(np.radians(angles)):
        led = ", ".join(map(str, links[directed & (links[:, 0] == k), 1]))
        name = f"Source {graph.label(k)}" + f"\nleads {led}" * bool(led)
        side = "left" if np.cos(angle) > 0 else "right"
        ax.text(angle, 10.8, name, ha=side, va="center", fontsize="small")
    outer.set_title(
        "Significant links" if len(links) else "No significant link", size="medium"
    )
    marks = {
        f"Network {k}": link_line(0.6, source_color(k)) for k in range(len(net.networks))
    }
    if not graph.firm.all():
        marks["Tentative"] = link_line(0.4, firm=False)
    if marks:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.04), "ncols": 4}
        outer.legend(marks.values(), marks, frameon=False, fontsize="small", **below)
    return finish(figure, show)


def _polar(ax: Axes) -> Axes:
    if ax.name == "polar":
        return ax
    ax.set_axis_off()
    return ax.inset_axes([0, 0, 1, 1], projection="polar")
