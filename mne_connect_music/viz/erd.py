"""Figures of a conditional ERD."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from .figure import AxesLike, finish, get_axes, plain

if TYPE_CHECKING:
    from ..power.erd_result import ConditionalERD

_CHANGE = "Change of power (%)"


def plot_image(erd: ConditionalERD, index: int, axes: AxesLike, show: bool) -> Figure:
    """Draw one signal by time and state."""
    figure, (ax,) = get_axes(axes, size=(6, 3.6))
    order = np.argsort(erd.states)
    states, change = erd.states[order], 100 * erd.data[index, order]
    # Power cannot fall by more than 100%, and it can rise by any amount.
    top = max(np.percentile(np.abs(np.nan_to_num(change)), 99), 1.0)
    norm = TwoSlopeNorm(0, -min(top, 100), top)
    mesh = ax.pcolormesh(
        erd.times, states, change, norm=norm, cmap="RdBu_r", rasterized=True
    )
    figure.colorbar(mesh, ax=ax, label=_CHANGE)
    if erd.ci is not None and len(erd.times) > 1:
        margin = np.maximum(erd.ci[0, index, order], -erd.ci[1, index, order])
        if margin.min() < 0 < margin.max():
            ax.contour(erd.times, states, margin, [0], colors="k", linewidths=0.6)
    ax.set_ylabel(plain(erd.state_name))
    _decorate(ax, erd, index)
    return finish(figure, show)


def plot_traces(
    erd: ConditionalERD,
    index: int,
    labels: dict[int, str],
    level: float,
    axes: AxesLike,
    show: bool,
) -> Figure:
    """Draw one signal over time, with a line for each of a few states."""
    figure, (ax,) = get_axes(axes, size=(6, 3.6))
    for k, label in labels.items():
        (line,) = ax.plot(erd.times, 100 * erd.data[index, k], label=plain(label))
        if erd.ci is not None:
            ends = 100 * erd.ci[:, index, k]
            ax.fill_between(
                erd.times, *ends, color=line.get_color(), alpha=0.2, linewidth=0
            )
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.set_ylabel(_CHANGE + ("" if erd.ci is None else f"\nwith {level:.0%} intervals"))
    if erd.state_name is not None:
        ax.legend(title=plain(erd.state_name), frameon=False, fontsize="small")
    _decorate(ax, erd, index)
    return finish(figure, show)


def _decorate(ax: Axes, erd: ConditionalERD, index: int) -> None:
    first, last = erd.times[[0, -1]]
    for span in ((first, erd.valid_times[0]), (erd.valid_times[1], last)):
        ax.axvspan(*span, facecolor="none", edgecolor="0.6", hatch="///", linewidth=0)
    if first < 0 < last:
        ax.axvline(0, color="0.4", linewidth=0.8, linestyle="--")
    ax.set(xlabel="Time (s)", xlim=(first, last))
    title = f"{erd.kind.capitalize()} ERD: {erd.names[index]}, {erd.freq:.3g} Hz"
    ax.set_title(plain(title), fontsize="medium")
