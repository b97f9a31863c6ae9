"""What every figure shares: its axes, and showing it."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def get_axes(
    axes: Any, n_rows: int = 1, n_columns: int = 1, *, size: tuple[float, float]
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
    return flat[0].figure, flat


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen, and return it."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def plain(name: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(name).replace("$", r"\$")
