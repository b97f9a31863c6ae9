"""Three orthogonal views of a head, and what can be drawn into them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MultipleLocator
from scipy.spatial import ConvexHull, KDTree

from ..adapters.head.anatomy import SubjectsDir, head_to_mni
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array, unit_rows
from .backdrop import REACH, reliefs
from .figure import plain
from .graph import Graph

# The horizontal and vertical coordinate, seen from the right, from behind and from above.
VIEWS = ([1, 2], [0, 2], [0, 1])
_SIDES = {0: "LR", 1: "PA"}
_BRAIN_BOX = {
    "MNI": [(-72, -104, -52), (72, 70, 82)],
    "Head": [(-75, -75, -30), (75, 105, 125)],
}
_INK = "#262626"
_BAR = 14  # half the length of an orientation's bar, in mm
_DASHES = (0, (1.6, 1.0))  # in line widths
# Where a label can stand around its dot, in the order of preference, and how far off.
_AROUND = np.exp(1j * np.radians([45, 135, -45, -135, 90, 0, 180, -90]))
_LABEL_POINTS, _LABEL_MM = 10, 11


@dataclass(frozen=True)
class Frame:
    """Coordinates to draw in: MNI where the anatomy gives them, and else the head's."""

    name: str
    from_head: Array
    voxels: Array  # in millimetres, like everything that is drawn

    @classmethod
    def of(cls, grid: SourceGrid, subjects_dir: SubjectsDir) -> Frame:
        """Choose the frame for a source space."""
        affine = head_to_mni(grid, subjects_dir)
        name, affine = ("Head", np.eye(4)) if affine is None else ("MNI", affine)
        return cls(name, affine, 1e3 * mne.transforms.apply_trans(affine, grid.pos))

    @property
    def step(self) -> float:
        """The usual distance between neighbouring voxels."""
        nearest = KDTree(self.voxels).query(self.voxels, 2)[0][:, 1]
        return float(np.clip(np.median(nearest), 1, 20))

    def box(self, whole_head: bool = False) -> tuple[Array, float]:
        """Return the centre and half side of a cube, which gives all views one scale."""
        points = self.voxels
        if self.name == "MNI" or whole_head:
            points = np.vstack([points, _BRAIN_BOX[self.name]])
        margin = 8 if self.name == "MNI" else 14  # room for the outline of a coarse grid
        return (points.min(0) + points.max(0)) / 2, np.ptp(
            points, axis=0
        ).max() / 2 + margin

    def turn(self, ori: Array) -> Array:
        """Take unit vectors from head coordinates to this frame."""
        turned = ori @ self.from_head[:3, :3].T
        return unit_rows(turned)


def draw_head(axes: Sequence[Axes], frame: Frame, *, scales: bool = True) -> None:
    """Draw the template's cortex in MNI space, and else the source space's outline."""
    center, half = frame.box()
    for number, (ax, view) in enumerate(zip(axes, VIEWS, strict=True)):
        if frame.name == "MNI" and reliefs():
            extent = (-REACH, REACH) * 2
            style = {"interpolation": "bilinear", "zorder": -1, "gid": "brain"}
            ax.imshow(reliefs()[number], origin="lower", extent=extent, **style)
        else:
            _draw_outline(ax, frame.voxels[:, view], frame.step / 2)
        ax.set_xlim(center[view[0]] - half, center[view[0]] + half)
        ax.set_ylim(center[view[1]] - half, center[view[1]] + half)
        mark_sides(ax, view, color="0.3")
        ax.set_aspect("equal")
        if not scales:  # ticks take longer to draw than all the rest
            ax.set_axis_off()
            continue
        for axis, k in zip((ax.xaxis, ax.yaxis), view, strict=True):
            axis.set_label_text(f"{frame.name} {'xyz'[k]} (mm)", fontsize="small")
            axis.set_major_locator(MultipleLocator(50))
        ax.tick_params(labelsize="small")
        ax.spines[["top", "right"]].set_visible(False)


def mark_sides(ax: Axes, view: list[int], **style: Any) -> None:
    """Write left and right, or posterior and anterior, in a view's upper corners."""
    for x, side in zip((0.06, 0.94), _SIDES[view[0]], strict=True):
        ax.text(x, 0.91, side, transform=ax.transAxes, ha="center", **style)


def draw_map(
    axes: Sequence[Axes], frame: Frame, values: Array, **style: Any
) -> EllipseCollection:
    """Draw the largest value along each line of sight, and return it for a colour bar."""
    order, width = np.argsort(np.abs(values)), max(1.45 * frame.step, 6)
    for ax, view in zip(axes, VIEWS, strict=True):
        discs = EllipseCollection(
            width,
            width,
            0,
            units="xy",
            offsets=frame.voxels[order][:, view],
            offset_transform=ax.transData,
            array=values[order],
            zorder=0,
            rasterized=True,
            gid="map",
            **style,
        )
        ax.add_collection(discs, autolim=False)
    return discs


def draw_relative(
    axes: Sequence[Axes], frame: Frame, values: Array, faint: float, label: str
) -> None:
    """Draw a map as a share of its peak, bare below ``faint``, and its colour bar."""
    colors = colormaps["YlOrRd"].with_extremes(under=(0, 0, 0, 0))
    shares = values / (values.max() or 1)
    discs = draw_map(axes, frame, shares, cmap=colors, norm=Normalize(faint, 1))
    bar = axes[-1].inset_axes([1.05, 0.1, 0.05, 0.8])
    axes[-1].figure.colorbar(discs, cax=bar, label=label)


def draw_nodes(
    axes: Sequence[Axes],
    pos: Array,
    colors: Sequence[str],
    labels: Sequence[object] | Array | None = None,
    ori: Array | None = None,
) -> None:
    """Draw labelled dots, with a bar for an orientation, whose sign means nothing."""
    for ax, view in zip(axes, VIEWS, strict=True):
        flat = pos[:, view]
        ax.scatter(*flat.T, 55, colors, edgecolors="white", zorder=5, gid="sources")
        if ori is not None:
            _draw_bars(ax, flat, ori[:, view], colors, 1.1)
        if labels is not None:
            _draw_labels(ax, flat, labels, colors, flat)


def draw_links(axes: Sequence[Axes], ends: Array, sizes: Array) -> None:
    """Join (n, 2, 3) ends by lines of sizes 0 to 1."""
    for ax, view in zip(axes, VIEWS, strict=True):
        for course, size in zip(ends[..., view], sizes, strict=True):
            ax.add_line(link_line(size, course=course))


def draw_graph(
    axes: Sequence[Axes],
    pos: Array,
    graph: Graph,
    ori: Array | None = None,
    nodes: Sequence[int] | None = None,
) -> None:
    """Draw networks, or only these ``nodes`` and the links among them."""
    nodes = list(range(len(pos)) if nodes is None else nodes)
    graph, colors = graph.among(nodes), [graph.colors[k] for k in nodes]
    hollow = graph.doubted[nodes]
    faces = ["white" if h else color for h, color in zip(hollow, colors, strict=True)]
    rims = [color if h else "white" for h, color in zip(hollow, colors, strict=True)]
    for ax, view in zip(axes, VIEWS, strict=True):
        flat = pos[:, view]
        for k in nodes:
            if np.isfinite(graph.spreads[k]):
                style = {"fc": (graph.colors[k], 0.16), "zorder": 2, "gid": "spread"}
                ax.add_artist(Circle(flat[k], graph.spreads[k], **style))
        taken = [flat[nodes]]
        for k, ends in enumerate(graph.links):
            course, color = graph.course(k, flat), graph.link_colors[k] or _INK
            line = link_line(graph.sizes[k], color, graph.firm[k], course)
            ax.add_line(line)
            straight = np.linspace(course[0], course[-1], 12)
            taken.append(course[4:-4:4] if graph.local[k] else straight)
            # Seen end on, a straight link has no room for its arrow.
            seen, full = (np.linalg.norm(np.subtract(*p[ends])) for p in (flat, pos))
            if graph.directed[k] and (graph.local[k] or seen > 0.5 * full):
                _draw_arrow(ax, line)
        style = {"edgecolors": rims, "linewidths": 1.0 + hollow, "gid": "sources"}
        ax.scatter(*flat[nodes].T, 60 - 15 * hollow, faces, zorder=5, **style)
        if ori is not None:  # as hairlines, which cannot be taken for links
            _draw_bars(ax, flat[nodes], ori[nodes][:, view], ["0.45"] * len(nodes), 0.5)
        labels = list(map(graph.label, nodes))
        _draw_labels(ax, flat[nodes], labels, [_INK] * len(nodes), np.vstack(taken))


def _draw_arrow(ax: Axes, line: Line2D) -> None:
    course, width = np.asarray(line.get_xydata()), line.get_linewidth()
    start, tip = course[[0, -1]]
    if len(course) > 2:
        start, tip = course[[len(course) // 2 - 3, len(course) // 2 + 3]]
    else:
        tip = start + 0.7 * (tip - start)
    style = {"color": line.get_color(), "lw": 0, "zorder": 4, "gid": "direction"}
    shape = {"arrowstyle": "-|>", "mutation_scale": 12 + 3 * width}
    shape |= {"shrinkA": 0, "shrinkB": 0, "clip_on": False}
    ax.add_artist(FancyArrowPatch(start, tip, **shape | style))


def _draw_bars(
    ax: Axes, points: Array, ori: Array, colors: Sequence[str], width: float
) -> None:
    for point, direction, color in zip(points, ori, colors, strict=True):
        ends = point + np.outer([-_BAR, _BAR], direction)
        ax.add_line(Line2D(*ends.T, color=color, lw=width, zorder=2.5, gid="orientation"))


def _draw_labels(
    ax: Axes, points: Array, labels: Iterable[object], colors: Sequence[str], taken: Array
) -> None:
    """Put each label on the side of its dot that is clearest of ``taken`` and of labels."""
    dots, lines = points @ [1, 1j], taken @ [1, 1j]
    for point, label, color in zip(points, labels, colors, strict=True):
        spots = point @ [1, 1j] + _LABEL_MM * _AROUND
        # A label reads well on a line, but not on a dot or another label.
        crowding = 10 * _crowding(spots, dots) + _crowding(spots, lines)
        side = _AROUND[crowding.round(2).argmin()]
        dots = np.append(dots, point @ [1, 1j] + _LABEL_MM * side)
        # A name is long, and must lead away from its dot.
        sign = int(np.sign(side.real.round(2))) * (len(str(label)) > 3)
        ax.annotate(
            plain(label),
            point,
            (_LABEL_POINTS * side.real / (1 + abs(sign)), _LABEL_POINTS * side.imag),
            ha=("center", "left", "right")[sign],
            va="center",
            textcoords="offset points",
            color=color,
            fontweight="bold",
            fontsize="small",
            path_effects=[withStroke(linewidth=2, foreground="white")],
            zorder=6,
        )


def _crowding(spots: Array, others: Array) -> Array:
    return np.exp(-((np.abs(spots[:, None] - others) / (0.7 * _LABEL_MM)) ** 2)).sum(axis=1)


def explain_widths(ax: Axes, title: str, values: Array, full: float) -> None:
    """Add a legend that gives the thinnest and the thickest link their values."""
    shown = {f"{value:.3g}": value for value in (values.max(), values.min())}
    ax.legend(
        [link_line(value / full) for value in shown.values()],
        list(shown),
        title=title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )


def link_line(
    size: float, color: str = _INK, firm: bool = True, course: Array | None = None
) -> Line2D:
    """Return the line of a link of size 0 to 1. Without a course, it serves a legend."""
    x, y = ([], []) if course is None else course.T
    style = {"color": color, "lw": 0.5 + 4 * size, "ls": "-" if firm else _DASHES}
    return Line2D(x, y, solid_capstyle="butt", clip_on=False, zorder=3, gid="link", **style)


def _draw_outline(ax: Axes, points: Array, margin: float) -> None:
    # The margin also gives a flat or tiny source space an area.
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = margin * np.c_[np.cos(angles), np.sin(angles)]
    cloud = (points[:, None] + ring).reshape(-1, 2)
    ax.add_patch(Polygon(cloud[ConvexHull(cloud).vertices], fill=False, ec="0.5"))
    dots = np.unique(points.round(1), axis=0)
    ax.plot(*dots.T, ".", color="0.8", ms=1.5, zorder=1, rasterized=True)
