"""The figure of a post-hoc labelled data set (Castaño-Candamil, figure 4)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .figure import AxesLike, finish, get_axes

if TYPE_CHECKING:
    from ..labeling.result import PosthocLabels

TERTILE_COLORS = {"low": "#0072B2", "medium": "#009E73", "high": "#D55E00"}


def plot_data_set(result: PosthocLabels, axes: AxesLike, show: bool) -> Figure:
    """Draw the counts of epochs, and the histogram of the sources' variability."""
    figure, (left, right) = get_axes(axes, 1, 2, size=(8.0, 3.2))
    kept, epochs = len(result.labels), result.epochs
    counts = [kept, len(epochs.drop_log) - kept]
    left.bar_label(left.bar(["Kept", "Rejected"], counts, 0.6, color=["0.3", "0.75"]))
    left.set_ylabel(f"Epochs of {len(epochs.times) / epochs.info['sfreq']:.3g} s")
    left.set_title(f"{result.kept_share:.0%} of the recording kept")

    # Variability spans decades, so the bins are logarithmic.
    values = result.variability
    n_bins = int(np.clip(2 * np.sqrt(len(values)), 8, 50))
    right.hist(
        [values[result.tertiles == name] for name in TERTILE_COLORS],
        np.geomspace(values.min() / 1.1, values.max() * 1.1, n_bins + 1),
        stacked=True,
        color=list(TERTILE_COLORS.values()),
        label=list(TERTILE_COLORS),
    )
    unit = {"a.u.": "a.u.", "V": "V⁴", "T": "T⁴"}.get(result.unit, f"({result.unit})⁴")
    right.set(xscale="log", xlabel=f"Variance of the labels [{unit}]", ylabel="Sources")
    right.set_title("Variability")
    right.yaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend(title="Tertile", frameon=False, fontsize="small")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
        ax.margins(y=0.1)
    return finish(figure, show)
