"""A study's subjects side by side: where they interact, and how strong their links are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from ..core.linalg import Array
from .figure import get_axes, get_panels, plain
from .projections import VIEWS, Frame, draw_head, draw_map

if TYPE_CHECKING:
    from pandas import DataFrame


def count_subjects(maps: Sequence[tuple[Array, Array]]) -> Array:
    """Count, at the first map's voxels, the maps that reach half of their own peak."""
    counts = np.zeros(len(maps[0][0]), int)
    for voxels, values in maps:
        high = (values >= values.max() / 2) & (values > 0)
        counts += high[KDTree(voxels).query(maps[0][0])[1]]
    return counts


def plot_subjects(
    maps: Sequence[tuple[Array, Array]], sources: Array, total: int
) -> Figure:
    """Draw (voxels, values) maps as a count, under the links' ends. All in MNI metres."""
    figure, panels = get_panels(None, 1, 3, size=(10.5, 3.2))
    draw_head(panels, Frame("MNI", np.eye(4), 1e3 * sources))
    if maps and (counts := count_subjects(maps)).any():
        frame, top = Frame("MNI", np.eye(4), 1e3 * maps[0][0]), counts.max()
        colors = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 0.85, top)))
        norm = BoundaryNorm(np.arange(top + 1) + 0.5, top)
        discs = draw_map(
            panels, frame, counts, cmap=colors.with_extremes(under="none"), norm=norm
        )
        ticks = MaxNLocator(integer=True, min_n_ticks=1).tick_values(1, top)
        bar = figure.colorbar(discs, ax=panels, ticks=ticks, shrink=0.8, label="Subjects")
        bar.minorticks_off()
    for ax, view in zip(panels, VIEWS, strict=True):
        ax.scatter(
            *1e3 * sources[:, view].T, 14, "0.1", edgecolors="white", lw=0.5, gid="ends"
        )
    panels[1].set_title(f"Interaction in {len(maps)} of {total} subjects", size="medium")
    figure.set_label(
        "Colour counts the subjects whose map of interaction reaches half of its peak "
        "there, with or without a link. Dots are the ends of their links. This is no test."
    )
    return figure


def plot_strengths(strengths: DataFrame, significant: DataFrame) -> Figure:
    """Draw subjects by links, with a dot where a link is significant in that subject."""
    n_subjects, n_links = strengths.shape
    size = (max(5.0, min(2.5 + 0.45 * n_subjects, 11.0)), 2.0 + 0.35 * n_links)
    figure, (ax,) = get_axes(None, size=size)
    values = strengths.to_numpy(float).T
    top = max(np.nan_to_num(values).max(), 0.1)
    image = ax.imshow(values, colormaps["viridis"], vmin=0, vmax=top, aspect="auto")
    ax.scatter(
        *np.nonzero(significant.to_numpy(bool)), 16, "white", edgecolors="0.1", lw=0.5
    )
    step = -(-n_subjects // 60)
    names = [plain(name) for name in strengths.index[::step]]
    ax.set_xticks(range(0, n_subjects, step), names, rotation=90, size="small")
    ax.set_yticks(
        range(n_links), [plain(f"Link {name}") for name in strengths], size="small"
    )
    figure.colorbar(image, label="Strength", aspect=8)
    figure.set_label("A dot marks a link that is significant in that subject.")
    return figure
