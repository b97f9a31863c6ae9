"""Figures of a SPoC result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.linalg import Array
from ..core.power.spoc_fits import LOUD
from .figure import AxesLike, finish, get_axes, plain
from .patterns import draw_pattern

if TYPE_CHECKING:
    from ..power.spoc_result import SPoCResult

Band = tuple[float | None, float | None]
_DOTS = {"s": 10, "alpha": 0.6, "linewidths": 0}


def plot_summary(
    result: SPoCResult, k: int, score: str, band: Band, axes: AxesLike, show: bool
) -> Figure:
    """Draw a component's pattern, held-out prediction and spectrum."""
    figure, (left, middle, right) = get_axes(axes, 1, 3, size=(10, 3.1))
    kind = result.info.get_channel_types()[0]
    draw_pattern(left, result.patterns[k], result.info, kind)
    left.set_title(f"Component {k}")
    name = plain(result.target_name)
    _draw_epochs(middle, result, result.prediction[:, k], k)
    middle.set(xlabel=name, ylabel=f"Predicted {name}")
    middle.locator_params(nbins=5)
    middle.set_title(score)
    plot_spectra(result, [k], band, right, False)
    right.set_title("Spectrum")
    return finish(figure, show)


def plot_power(result: SPoCResult, k: int, axes: AxesLike, show: bool) -> Figure:
    """Draw a component's power against the target."""
    figure, (ax,) = get_axes(axes, size=(4.8, 3.6))
    _draw_epochs(ax, result, result.power[:, k], k)
    ax.set(xlabel=plain(result.target_name), ylabel="Power (relative to its mean)")
    ax.set_title(
        f"Component {k}: r = {result.training_correlation[k]:.2f} as fitted, "
        f"{result.correlation[k]:.2f} held out",
        fontsize="medium",
    )
    return finish(figure, show)


def _draw_epochs(ax: Axes, result: SPoCResult, values: Array, k: int) -> None:
    """Draw a dot for each epoch. Bursts are crosses, and do not set the axis's range."""
    burst = np.zeros(len(values), bool)
    if result.quality is not None and result.quality.cleaned:
        burst = result.quality.weights < 1 / LOUD
    ax.scatter(result.target[~burst], values[~burst], color=f"C{k}", **_DOTS)
    if burst.any():
        low, high = ax.get_ylim()
        style = {"color": "0.4", "marker": "x", "s": 14, "lw": 0.8, "clip_on": False}
        shown = np.clip(values[burst], low, high)
        ax.scatter(result.target[burst], shown, label="Loud epoch", **style)
        ax.set_ylim(low, high)
        ax.legend(frameon=False, fontsize="small", handletextpad=0)


def plot_spectra(
    result: SPoCResult, components: list[int], band: Band, axes: AxesLike, show: bool
) -> Figure:
    """Draw the components' spectra around the band."""
    figure, (ax,) = get_axes(axes, size=(5.5, 3.4))
    low, high = band
    top = min(result.freqs[-1], max(45.0, 2 * (high or result.info["lowpass"])))
    shown = (result.freqs > 0) & (result.freqs < top)
    for k in components:
        level = 10 * np.log10(np.maximum(result.spectra[k, shown], 1e-12))
        ax.plot(result.freqs[shown], level, color=f"C{k}", label=f"Component {k}")
    if low or high:
        ax.axvspan(low or 0, high or top, color="0.9", zorder=0)
    ax.set(xlabel="Frequency (Hz)", ylabel="PSD (dB re band power per Hz)", xlim=(0, top))
    if len(components) > 1:
        ax.legend(frameon=False, fontsize="small")
    return finish(figure, show)


def plot_null(result: SPoCResult, axes: AxesLike, show: bool) -> Figure:
    """Draw the null distribution and the observed statistics."""
    figure, (ax,) = get_axes(axes, size=(6.5, 3.2))
    observed, null = np.asarray(result.statistic), np.asarray(result.null)
    both = np.r_[observed, null, 0, 1e-3]
    bins = np.linspace(1.05 * both.min(), 1.05 * both.max(), 60)
    ax.hist(null, bins, color="0.75", label="Best component of surrogates")
    for k, value in enumerate(observed[:6]):
        ax.axvline(
            value, color=f"C{k}", label=f"Component {k}: p = {result.p_values[k]:.2g}"
        )
    name = "|λ|" if result.parameters["method"] == "lambda" else "|r|"
    label = f"{name} of the fit to all epochs (no unit)"
    if result.parameters["null"] == "auto":
        label = "Held-out correlation, positive where its sign held up"
    ax.set(xlabel=label, ylabel="Number of surrogates")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return finish(figure, show)
