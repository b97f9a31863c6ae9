"""The figure of SPoC in a group."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.linalg import Array
from .figure import AxesLike, finish, get_axes, plain, source_color
from .projections import Frame, draw_head, draw_nodes

_MOST_NAMED = 12  # subjects whose names fit beside their sources


def plot_group_spoc(
    subjects: pd.DataFrame, significant: Array, axes: AxesLike, show: bool
) -> Figure:
    """Draw each subject's score against chance, and the significant sources in MNI."""
    mni = subjects[[f"mni_{axis}_mm" for axis in "xyz"]].to_numpy(float)
    placed = np.isfinite(mni).all(axis=1)
    size = (12.5 if placed.any() else 4.5, max(3.3, 1 + 0.17 * len(subjects)))
    figure, (ax, *panels) = get_axes(axes, 1, 4 if placed.any() else 1, size=size)
    rises = subjects["correlation"].to_numpy() > 0
    colors = np.array([source_color(int(up)) for up in rises])
    _draw_scores(ax, subjects, significant, colors)
    if panels:
        draw_head(panels, Frame("MNI", np.eye(4), mni[placed]))
        shown = placed & significant
        short = list(subjects["subject"][shown].str.removeprefix("sub-"))
        names = short if len(short) <= _MOST_NAMED else None
        if shown.any():
            draw_nodes(panels, mni[shown], list(colors[shown]), names)
        title = "Peaks of the significant components" if shown.any() else "None significant"
        panels[1].set_title(title, size="medium")
    return finish(figure, show)


def _draw_scores(
    ax: Axes, subjects: pd.DataFrame, significant: Array, colors: Array
) -> None:
    rows, chance = np.arange(len(subjects)), subjects["chance"].fillna(0).to_numpy()
    ax.barh(rows, 2 * chance, 0.6, -chance, color="0.87")
    faces = list(np.where(significant, colors, "white"))
    ax.scatter(subjects["correlation"], rows, c=faces, edgecolors=list(colors), zorder=3)
    ax.axvline(0, color="0.5", lw=0.8)
    ax.set_yticks(rows, [plain(name) for name in subjects["subject"]], size="small")
    ax.set(xlabel="Held-out r of the best component", xlim=(-1, 1))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if subjects["p_value"].notna().any():
        ax.set_title(
            "Grey: chance. " * bool(chance.any()) + "Filled: significant", size="medium"
        )
    ax.spines[["top", "right"]].set_visible(False)
