"""A study's subjects side by side: how strong each link is in each."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from .figure import get_axes, plain

if TYPE_CHECKING:
    from pandas import DataFrame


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
