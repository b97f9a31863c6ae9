"""Measured links: their strength, over frequency, and over time."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .figure import AxesLike, finish, get_axes, plain, source_color

if TYPE_CHECKING:
    from ..connectivity.links.result import LinkMeasures

_STRENGTH = "Strength (unitless)"
_BETWEEN: dict[str, Any] = {"color": "#882255", "lw": 5, "solid_capstyle": "butt"}


def plot_strengths(
    measures: LinkMeasures, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw a row for each link, with a dot and an interval for each condition."""
    parts, rows = _parts(measures), np.arange(len(measures))
    height = 1.5 + max(len(rows), 1) * (0.3 + 0.1 * len(parts))
    figure, (ax,) = get_axes(axes, size=(8.0, min(height, 20)))
    step = 0.7 / len(parts)
    for k, (name, part, color) in enumerate(parts):
        y = rows + step * (k - (len(parts) - 1) / 2)
        ax.barh(y, part.floor, 0.9 * step, color="0.88", label="Chance" if k == 0 else None)
        ax.hlines(y, *part.interval.T, color=color)
        faces = np.where(part.significant, color, "white")
        ax.scatter(
            part.strength, y, facecolors=faces, edgecolors=color, zorder=3, clip_on=False
        )
        ax.plot([], [], "o-", color=color, label=name)
    if np.isfinite(measures.background).any():
        style = {"color": "0.4", "ls": ":", "label": "Other places (95%)"}
        ax.vlines(measures.background, rows - 0.42, rows + 0.42, **style)
    if measures.differs.any():
        marked = np.flatnonzero(measures.differs)
        style = {"transform": ax.get_yaxis_transform(), "label": "Conditions differ"}
        ax.plot(np.full(len(marked), 0.98), marked, "k*", ms=9, **style)
        ax.margins(x=0.1)
    ax.set_yticks(rows, [link_label(name, k) for k, name in enumerate(measures.names)])
    ax.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.6), xlabel=_STRENGTH)
    ax.set_title("{:.3g}-{:.3g} Hz".format(*measures.band), size="medium")
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax)
    figure.set_label("Strengths with their intervals. A filled dot beats chance.")
    return finish(figure, show)


def plot_spectra(
    measures: LinkMeasures, links: list[int], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the strength over frequency, above what chance reaches in all epochs."""
    figure, panels = _panels(measures, links, axes, "Frequency (Hz)", _STRENGTH)
    freqs, band = measures.freqs, measures.band
    for ax, k in zip(panels, links, strict=True):
        ax.axvspan(*np.clip(band, *freqs[[0, -1]]), color="#f0e44230", lw=0, label="Band")
        ax.fill_between(
            freqs, measures.spectrum_floor[k], color="0.88", lw=0, label="Chance"
        )
        for name, part, color in _parts(measures):
            ax.plot(freqs, part.spectrum[k], ".-", ms=3, lw=1, color=color, label=name)
    _share_scale(panels, bottom=0)
    figure.set_label("Strength at each frequency. Chance is that of all epochs.")
    return finish(figure, show)


def plot_courses(
    measures: LinkMeasures, links: list[int], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the coupling over time, with a bar for each cluster."""
    figure, panels = _panels(measures, links, axes, "Time (s)", "Coupling (unitless)")
    for ax, k in zip(panels, links, strict=True):
        ax.axvspan(
            *measures.require_course().baseline, color="0.92", lw=0, label="Baseline"
        )
        ax.axhline(0, color="0.6", lw=0.6)
        followed = [entry for entry in _parts(measures) if entry[1].course is not None]
        for row, (name, part, color) in enumerate(followed):
            course, values = part.require_course(), part.time_course[k]
            ax.plot(course.times, values, color=color, lw=1.2, label=name)
            edges = values - course.errors[k], values + course.errors[k]
            ax.fill_between(course.times, *edges, color=color, alpha=0.15, lw=0)
            for cluster in course.clusters:
                if cluster.link == k:
                    style = {"transform": ax.get_xaxis_transform(), "lw": 3, "color": color}
                    ax.plot(cluster[1:3], [0.03 + 0.035 * row] * 2, gid="cluster", **style)
        for cluster in measures.difference_times or []:
            if cluster.link == k:
                style = {"transform": ax.get_xaxis_transform(), "gid": "contrast"}
                ax.plot(cluster[1:3], [0.96] * 2, **style, **_BETWEEN)
        ax.margins(x=0, y=0.18)
    if measures.difference_times is not None:
        panels[0].plot([], [], label="Conditions\ndiffer", **_BETWEEN)
    panels[0].plot([], [], color="0.5", lw=3, label="Differs from\nthe baseline")
    _share_scale(panels)
    figure.set_label("Coupling over time, with one standard error.")
    return finish(figure, show)


def link_label(name: str, number: int, width: int = 34) -> str:
    """Put a link's number before its name, and break a long one between its ends."""
    text = f"{number}: {plain(name)}"
    if len(text) <= width:
        return text
    return "\n".join(textwrap.fill(end, width + 8) for end in text.split(" - ", 1))


def _parts(measures: LinkMeasures) -> list[tuple[str, LinkMeasures, str]]:
    conditions = enumerate(measures.conditions.items())
    return [("All epochs", measures, "black")] + [
        (plain(name), part, source_color(k)) for k, (name, part) in conditions
    ]


def _panels(
    measures: LinkMeasures, links: list[int], axes: AxesLike, xlabel: str, ylabel: str
) -> tuple[Figure, list[Axes]]:
    n_columns = 1 if axes is not None else min(len(links), 2 if len(links) == 4 else 3)
    n_rows = len(links) if axes is not None else -(-len(links) // n_columns)
    size = (2.4 + 3.2 * n_columns, 0.5 + 2.4 * n_rows)
    figure, panels = get_axes(axes, n_rows, n_columns, size=size)
    for ax in panels[len(links) :]:
        ax.remove()
    for place, (ax, k) in enumerate(zip(panels, links, strict=False)):
        ax.set_title(link_label(measures.names[k], k), size="medium")
        ax.set(xlabel=xlabel, ylabel=ylabel if place % n_columns == 0 else "")
        ax.spines[["top", "right"]].set_visible(False)
    return figure, panels[: len(links)]


def _share_scale(panels: list[Axes], bottom: float | None = None) -> None:
    """Give all panels one scale, and the first one's legend to the rightmost."""
    low, high = np.array([ax.get_ylim() for ax in panels]).T
    for ax in panels:
        ax.set_ylim(low.min() if bottom is None else bottom, high.max())
    rightmost = max(panels, key=lambda ax: round(ax.get_position().x1, 2))
    _legend(rightmost, *panels[0].get_legend_handles_labels())


def _legend(ax: Axes, *entries: list[Any]) -> None:
    ax.legend(
        *entries,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
    )
