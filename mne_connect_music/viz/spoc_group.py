"""The figure of SPoC in a group."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.linalg import Array
from .figure import AxesLike, finish, get_axes, plain, source_color
from .projections import Frame, draw_head, draw_nodes

_MOST_NAMED = 12  # sources beside which their subjects' names fit
_MNI = ["mni_x_mm", "mni_y_mm", "mni_z_mm"]


def plot_group_spoc(
    subjects: pd.DataFrame,
    significant: Array,
    found: pd.DataFrame,
    axes: AxesLike,
    show: bool,
) -> Figure:
    """Draw each subject's score against chance, and the ``found`` sources in MNI."""
    mni = subjects[_MNI].to_numpy(float)
    placed = np.isfinite(mni).all(axis=1)
    size = (12.5 if placed.any() else 4.5, max(3.3, 1 + 0.17 * len(subjects)))
    figure, (ax, *panels) = get_axes(axes, 1, 4 if placed.any() else 1, size=size)
    _draw_scores(ax, subjects, significant, _colors(subjects))
    if panels:
        found = found.dropna(subset=_MNI)
        peaks = found[_MNI].to_numpy(float)
        draw_head(panels, Frame("MNI", np.eye(4), np.vstack([mni[placed], peaks])))
        short = list(found["subject"].str.removeprefix("sub-"))
        names = short if len(short) <= _MOST_NAMED else None
        if len(found):
            draw_nodes(panels, peaks, list(_colors(found)), names)
        title = "Peaks of the significant components" if len(found) else "None significant"
        panels[1].set_title(title, size="medium")
    return finish(figure, show)


def _colors(table: pd.DataFrame) -> Array:
    return np.array([source_color(int(r > 0)) for r in table["correlation"]])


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
