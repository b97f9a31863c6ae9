"""What every figure shares: its axes, and showing it."""

from collections.abc import Sequence
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

AxesLike: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None

# Okabe and Ito's colours, which colour-blind readers can tell apart, and six of Paul Tol's.
_SOURCE_COLORS = (
    "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 "
    "#882255 #332288 #117733 #999933 #cc6677 #44aa99"
).split()


def get_axes(
    axes: AxesLike, n_rows: int = 1, n_columns: int = 1, *, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """Return the user's axes as a flat list, or make a figure of ``size`` inches."""
    if axes is None:
        _, axes = plt.subplots(n_rows, n_columns, figsize=size, layout="constrained")
    flat = list(np.ravel(axes))
    if len(flat) != n_rows * n_columns or not all(isinstance(a, Axes) for a in flat):
        raise ValueError(
            f"This plot needs {n_rows * n_columns} Matplotlib axes, got {len(flat)} of "
            f"type {type(flat[0]).__name__ if flat else None}. Pass that many, or None."
        )
    figure = flat[0].figure
    return figure.figure, flat  # the whole figure, if the axes are in a subfigure


def fixed_row(
    widths: Sequence[float],
    height: float,
    *,
    gaps: Sequence[float],
    below: float = 0.55,
    above: float = 0.35,
) -> tuple[Figure, list[Axes]]:
    """Make a row of axes from sizes in inches, with a gap before each and after the last.

    Such a figure is drawn in half the time that an automatic layout takes.
    """
    size = np.array([sum(widths) + sum(gaps), below + height + above])
    figure = plt.figure(figsize=size)
    lefts = np.cumsum(gaps[:-1]) + np.cumsum([0, *widths[:-1]])
    boxes = [np.array([x, below, w, height]) for x, w in zip(lefts, widths, strict=True)]
    axes = [figure.add_axes(box / np.tile(size, 2)) for box in boxes]
    for ax in axes:
        ax.set_title("", y=1)  # a title without a place has all ticks measured once more
    return figure, axes


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen, and return it."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def plain(name: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(name).replace("$", r"\$")


def get_panels(
    axes: AxesLike,
    n_rows: int,
    n_columns: int,
    *,
    size: tuple[float, float],
    gap: float = 0.28,
) -> tuple[Figure, list[Axes]]:
    """Do as ``get_axes``, but divide a single Axes among the panels, with a ``gap``."""
    if isinstance(axes, Axes) and n_rows * n_columns > 1:
        axes.set_axis_off()
        cell = np.array([1 / n_columns, 1 / n_rows])
        axes = [
            axes.inset_axes([*(cell * [column + gap, row + gap]), *(cell * (1 - gap))])
            for row in reversed(range(n_rows))
            for column in range(n_columns)
        ]
    return get_axes(axes, n_rows, n_columns, size=size)


def source_color(index: int) -> str:
    """Give a source or a network, by its number, the same colour in every figure."""
    return _SOURCE_COLORS[index % len(_SOURCE_COLORS)]
