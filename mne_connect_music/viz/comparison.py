"""A comparison of links over subjects."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .figure import AxesLike, finish, get_panels, plain, source_color
from .link_measures import link_label

if TYPE_CHECKING:
    from ..connectivity.groups.compared import Compared
    from ..connectivity.groups.comparison import GroupComparison


def plot_comparison(
    result: GroupComparison, links: list[int], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the effect sizes of these links, beside the subjects' values for the first."""
    size = (10.0, max(3.2, 1.2 + 0.4 * len(links)))
    figure, (left, right) = get_panels(axes, 1, 2, size=size)
    rows, names = np.arange(len(links)), result.names
    labels = list(map(plain, result.labels))
    left.axvline(0, color="0.6", lw=0.8)
    left.hlines(rows, *result.interval[links].T, color="black")
    faces = np.where(result.significant[links], "black", "white")
    left.scatter(result.effect_size[links], rows, c=faces, edgecolors="black", zorder=3)
    adjusted = result.adjusted_effect_size
    if adjusted is not None and np.any(
        np.abs(adjusted - result.effect_size)[links] > 0.005
    ):
        style = {"marker": "|", "color": source_color(1), "zorder": 4}
        left.scatter(adjusted[links], rows, 120, label="Adjusted, as tested", **style)
        left.legend(frameon=False, fontsize="small")
    left.set_yticks(rows, [link_label(names[k], k) for k in links], size="small")
    left.set_ylim(len(links) - 0.5, -0.5)
    meaning = " minus ".join(labels) if len(labels) == 2 else f"with {labels[0]}"
    left.set_xlabel(f"{result.effect_label}, {meaning}")
    alpha = result.alpha
    left.set_title(f"Filled: corrected p ≤ {alpha:g}", size="medium")
    draw_subjects(right, result, result.values[:, links[0]], labels)
    right.set_title(link_label(names[links[0]], links[0]), size="medium")
    measure = result.measure
    right.set_ylabel(f"{measure[0].upper()}{measure[1:]}, less its bias")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    figure.set_label("Effect sizes with their intervals, and one link in each subject.")
    return finish(figure, show)


def draw_subjects(
    ax: Axes, result: Compared, values: np.ndarray, labels: list[str]
) -> None:
    """Draw one value for each subject, by group, condition or covariate."""
    kind = result.kind
    ax.axhline(0, color="0.6", lw=0.8)
    if kind == "covariate":
        ax.plot(result.design, values, "o", color=source_color(0))
        ax.set_xlabel(labels[0])
        return
    if kind == "paired":
        ax.plot(values.reshape(2, -1), color="0.75", lw=0.8)
    for place in (0, 1):
        own = values[result.design == 1 - place]
        spread = np.linspace(-0.12, 0.12, len(own)) * (kind == "groups")
        ax.plot(place + spread, own, "o", color=source_color(place), alpha=0.8)
        if np.isfinite(own).any():
            ax.hlines(np.nanmean(own), place - 0.22, place + 0.22, color="black")
    ax.set(xticks=[0, 1], xticklabels=[fill(name, 14) for name in labels], xlim=(-0.5, 1.5))
