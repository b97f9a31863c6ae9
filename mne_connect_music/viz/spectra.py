"""The GIM over frequency, and the singular values that count the sources."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._words import count, sentence_case
from ..core.linalg import Array
from .figure import AxesLike, finish, get_axes

if TYPE_CHECKING:
    from ..connectivity.measures.gim import GIMSpectrum
    from ..connectivity.networks.n_sources import Scree


def plot_gim(spectrum: GIMSpectrum, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Draw the GIM above the butterfly of ImCoh."""
    if isinstance(axes, Axes):
        axes = [axes, axes.twinx()]
        axes[0].set(zorder=axes[1].get_zorder() + 1, frame_on=False)
    figure, (top, bottom) = get_axes(axes, 2, 1, size=(6.0, 4.8))
    draw_gim(top, spectrum)
    style = {"color": "0.4", "lw": 0.4, "alpha": 0.3, "marker": top.lines[0].get_marker()}
    bottom.plot(spectrum.freqs, spectrum.imcoh.T, **style)
    bottom.set_ylabel(f"ImCoh of {len(spectrum.imcoh)} channel\npairs (unitless)")
    bottom.set(xlabel=top.get_xlabel(), xlim=top.get_xlim())
    return finish(figure, show)


def draw_gim(
    ax: Axes, spectrum: GIMSpectrum, chosen: tuple[float, float] | None = None
) -> None:
    """Draw the GIM with its error and its bias, and mark the ``chosen`` band."""
    freqs, gim = spectrum.freqs, spectrum.gim
    dots = "o" if len(freqs) < 3 else ""
    ax.plot(freqs, gim, color="C0", marker=dots, label="GIM")
    if np.isfinite(spectrum.std).any():
        low, high = gim - spectrum.std, gim + spectrum.std
        ax.fill_between(
            freqs, low, high, color="C0", alpha=0.25, label="± 1 standard error"
        )
    if np.isfinite(spectrum.bias).any():
        ax.plot(freqs, spectrum.bias, "--", color="0.3", marker=dots, label="Bias")
    if chosen is not None:
        mark_band(ax, chosen)
    n_dims = spectrum.n_dims
    ax.set_ylabel(f"GIM in {n_dims} dimensions\n(unitless)" if n_dims else "GIM (unitless)")
    ax.set(xlabel="Frequency (Hz)", ylim=(0, None))
    if len(freqs) > 1:
        ax.set_xlim(freqs[0], freqs[-1])
    ax.legend(frameon=False, fontsize="small")


def mark_band(ax: Axes, band: tuple[float, float]) -> None:
    """Tint the analysed frequencies."""
    ax.axvspan(*band, fc="#00000010", ec="#00000040", lw=0.8, label="Analysed")


def plot_scree(scree: Scree, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Draw the singular values, the range of their null, and its threshold."""
    figure, (ax,) = get_axes(axes, size=(6.0, 3.4))
    alpha = scree.alpha
    values = scree.singular_values[: max(20, scree.n_sources + 6)]
    ranks = np.arange(1, len(values) + 1)
    passed = ranks <= scree.n_sources
    ax.axhspan(
        scree.null.min(),
        scree.null.max(),
        color="0.88",
        label="Largest by chance",
    )
    ax.axhline(
        critical_value(scree.null, alpha), ls="--", color="0.3", label=f"α = {alpha:g}"
    )
    for chosen, face, label in (
        (passed, "C0", "Significant"),
        (~passed, "white", "Not significant"),
    ):
        if chosen.any():
            ax.plot(ranks[chosen], values[chosen], "o", mec="C0", mfc=face, label=label)
    ax.set(xlabel="Rank", ylabel="Singular value (unitless)")
    ax.set_ylim(0, 1.35 * max(values[0], scree.null.max()))  # room for the legend
    ax.set_title(
        sentence_case(count(scree.n_sources, "significant singular value")),
        fontsize="medium",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 10]))
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    return finish(figure, show)


def critical_value(null: Array, alpha: float) -> float:
    """Return the value of the null that must be exceeded for p <= alpha."""
    p_values = np.arange(1, len(null) + 1) / (len(null) + 1)
    return float(np.sort(null)[-int(np.sum(p_values <= alpha))])
