"""A group's shared links, and their test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..adapters.head.anatomy import END_COLUMNS
from .figure import AxesLike, finish, get_axes, get_panels, source_color
from .projections import VIEWS, Frame, draw_head, draw_nodes

if TYPE_CHECKING:
    from ..connectivity.groups.group_networks import GroupNetworks

_OTHERS = "#b59f3b"  # grey would be lost among the sulci


def plot_group(group: GroupNetworks, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Draw every link thinly, and each significant cluster in its members' colour."""
    ends = group.links[END_COLUMNS].to_numpy(float).reshape(-1, 2, 3)
    labels, total = group.links["cluster"].to_numpy(), len(group.subjects)
    figure, panels = get_panels(axes, 1, 3, size=(10.5, 3.2))
    draw_head(panels, Frame("MNI", np.eye(4), ends.reshape(-1, 3)))
    colors = [source_color(k) if k in group.significant else _OTHERS for k in labels]
    for ax, view in zip(panels, VIEWS, strict=True):
        lines = LineCollection(ends[..., view], colors=colors, lw=0.7, alpha=0.6)
        ax.add_collection(lines, autolim=False).set(gid="subjects", zorder=2)
        ax.scatter(*ends[..., view].reshape(-1, 2).T, 6, np.repeat(colors, 2), zorder=2)

    legend = []
    for k in group.significant:
        center, color = 1e3 * group.pos[k], source_color(k)
        style = {"color": color, "lw": 1 + 3 * group.counts[k] / total}
        for ax, view in zip(panels, VIEWS, strict=True):
            ax.plot(*center[:, view].T, zorder=3, gid="cluster", **style)
        draw_nodes(panels, center, [color] * 2)
        text = f"{k}: {group.counts[k]} of {total} subjects\np = {group.p_values[k]:.2g}"
        legend.append(Line2D([], [], label=text, **style))
    if group.places is not None:
        for place in group.places.query("significant").itertuples():
            legend.append(_draw_place(panels, place, total))
    if _OTHERS in colors:
        legend.append(Line2D([], [], color=_OTHERS, lw=0.7, label="Other links"))
    if legend:
        panels[-1].legend(
            handles=legend,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="small",
        )
    found = "Links" if group.significant else "No link"
    panels[1].set_title(f"{found} shared beyond chance, {total} subjects", size="medium")
    return finish(figure, show)


def _draw_place(panels: Sequence[Axes], place: Any, total: int) -> Line2D:
    """Ring a row of ``places``, and return its entry in the legend."""
    center = np.array([place.mni_x_mm, place.mni_y_mm, place.mni_z_mm])
    ring = {"ls": "", "marker": "o", "mfc": "none", "mec": "k", "mew": 1.5}
    for ax, view in zip(panels, VIEWS, strict=True):
        point = center[list(view)]
        ax.plot(*point, zorder=3, gid="place", ms=18, **ring)
        ax.annotate(f"P{place.place}", point, (8, 8), textcoords="offset points")
    count = f"local links in {place.n_subjects} of {total}"
    return Line2D([], [], label=f"P{place.place}: {count}\np = {place.p_value:.2g}", **ring)


def plot_group_null(
    group: GroupNetworks, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the null's histogram, with the significant clusters and the next best."""
    figure, (ax,) = get_axes(axes, size=(6.0, 3.2))
    top = 1.05 * max(group.null.max(), group.scores.max(initial=0), 2)
    bins = np.linspace(0.95, top, 50)
    ax.hist(group.null, bins, color="0.75", label="Best cluster of unrelated links")
    for k, score in enumerate(group.scores[: max(group.significant, default=-1) + 2]):
        ax.axvline(
            score,
            color=source_color(k),
            ls="-" if k in group.significant else ":",
            label=f"Cluster {k}, p = {group.p_values[k]:.2g}",
        )
    ax.set(xlabel="Score (subjects, weighted by nearness)", ylabel="Resamples")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", frameon=False, fontsize="small")
    return finish(figure, show)
