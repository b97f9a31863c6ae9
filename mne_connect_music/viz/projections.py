"""Three orthogonal views of a head, and what can be drawn into them."""

from __future__ import annotations

from collections.abc import Sequence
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
from ..core.linalg import Array
from .backdrop import REACH, reliefs
from .figure import KIND_COLORS, plain

# The horizontal and vertical coordinate, seen from the right, from behind and from above.
VIEWS = ([1, 2], [0, 2], [0, 1])
_SIDES = {0: "LR", 1: "PA"}
_BRAIN_BOX = {
    "MNI": [(-72, -104, -52), (72, 70, 82)],
    "Head": [(-75, -75, -30), (75, 105, 125)],
}
_LINK_COLOR = KIND_COLORS["distant"]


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
        return turned / np.linalg.norm(turned, axis=1, keepdims=True)


def draw_head(axes: Sequence[Axes], frame: Frame) -> None:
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
        for axis, k in zip((ax.xaxis, ax.yaxis), view, strict=True):
            axis.set_label_text(f"{frame.name} {'xyz'[k]} (mm)", fontsize="small")
            axis.set_major_locator(MultipleLocator(50))
        mark_sides(ax, view, color="0.3")
        ax.set_aspect("equal")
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
    labels: Sequence[object] | None = None,
    ori: Array | None = None,
) -> None:
    """Draw labelled dots, with a bar for an orientation, whose sign means nothing."""
    for ax, view in zip(axes, VIEWS, strict=True):
        flat = pos[:, view]
        ax.scatter(*flat.T, 55, colors, edgecolors="white", zorder=5, gid="sources")
        for k, point in enumerate(flat):
            if ori is not None:
                ends = point + np.outer([-14, 14], ori[k, view])
                ax.plot(*ends.T, color=colors[k], lw=1.1, zorder=2.5, gid="orientation")
            if labels is not None:
                ax.annotate(
                    plain(labels[k]),
                    point,
                    (-4, -12) if k % 2 else (4, 5),  # a link's ends can lie close
                    ha="right" if k % 2 else "left",
                    textcoords="offset points",
                    color=colors[k],
                    fontweight="bold",
                    fontsize="small",
                    path_effects=[withStroke(linewidth=2, foreground="white")],
                    zorder=6,
                )


def draw_spreads(
    axes: Sequence[Axes], pos: Array, radii: Array, colors: Sequence[str]
) -> None:
    """Draw a tinted ring around each position whose radius is known."""
    for ax, view in zip(axes, VIEWS, strict=True):
        for k in np.flatnonzero(np.isfinite(radii)).tolist():
            style = {"fc": (colors[k], 0.13), "ec": (colors[k], 0.6), "lw": 0.7}
            ax.add_artist(Circle(pos[k, view], radii[k], zorder=2, gid="spread", **style))


def draw_links(
    axes: Sequence[Axes],
    ends: Array,
    sizes: Array,
    directed: Array | None = None,
    kinds: Sequence[str] | None = None,
) -> None:
    """Join (n, 2, 3) ends by lines of sizes 0 to 1; arrows point at the second end."""
    for ax, view in zip(axes, VIEWS, strict=True):
        for k, (start, stop) in enumerate(ends[..., view]):
            width = _width(sizes[k])
            color = _LINK_COLOR if kinds is None else KIND_COLORS[kinds[k]]
            style = {"color": color, "lw": width, "zorder": 3}
            ax.plot(*np.c_[start, stop], solid_capstyle="butt", gid="link", **style)
            if kinds is not None and kinds[k] == "local":  # its ends can cover its line
                patch = {"lw": 14, "alpha": 0.45, "solid_capstyle": "round", "gid": "local"}
                ax.plot(*np.c_[start, stop + 1e-3], **style | patch)
            # Seen end on, a link has no room for its arrow.
            length = np.linalg.norm(stop - start)
            visible = length > 0.5 * np.linalg.norm(ends[k, 1] - ends[k, 0])
            if directed is not None and directed[k] and visible:
                head = FancyArrowPatch(
                    start,
                    start + 0.7 * (stop - start),
                    arrowstyle="-|>",
                    mutation_scale=min(14 + 4 * width, length),
                    shrinkB=0,
                    gid="direction",
                    **style | {"lw": 0},
                )
                ax.add_patch(head)


def explain_widths(ax: Axes, title: str, values: Array, full: float) -> None:
    """Add a legend that gives the thinnest and the thickest link their values."""
    shown = {f"{value:.3g}": value for value in (values.max(), values.min())}
    ax.legend(
        [link_handle(value / full) for value in shown.values()],
        list(shown),
        title=title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )


def link_handle(size: float, kind: str = "distant") -> Line2D:
    """Return a link's line, for a legend."""
    return Line2D([], [], color=KIND_COLORS[kind], lw=_width(size), solid_capstyle="butt")


def _width(size: float) -> float:
    return 0.5 + 4 * size


def _draw_outline(ax: Axes, points: Array, margin: float) -> None:
    # The margin also gives a flat or tiny source space an area.
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = margin * np.c_[np.cos(angles), np.sin(angles)]
    cloud = (points[:, None] + ring).reshape(-1, 2)
    ax.add_patch(Polygon(cloud[ConvexHull(cloud).vertices], fill=False, ec="0.5"))
    dots = np.unique(points.round(1), axis=0)
    ax.plot(*dots.T, ".", color="0.8", ms=1.5, zorder=1, rasterized=True)
