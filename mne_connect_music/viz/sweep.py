"""Figures of a sweep's scores (Castaño-Candamil, figures 5 and 6)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .._checks import check_type, list_names
from .._docs import fill_doc
from ..core.power.labels import TERTILES
from .figure import AxesLike, finish, get_axes, plain
from .labeling import TERTILE_COLORS

_COLUMNS = ("decoder", "metric", "tertile", "n_epochs", "noise", "score")
_METRICS = {"correlation": "Correlation", "roc_auc": "AUC", "accuracy": "Accuracy"}
_AXES = {"noise": "Label noise ξ", "n_epochs": "Training epochs"}


@fill_doc
def plot_sweep(scores: pd.DataFrame, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Plot each decoder's score over label noise, and over the number of epochs.

    The first row has the most epochs, and the second the least noise. A line is the
    mean over the sources of a tertile, and its band one standard deviation across them.

    Parameters
    ----------
    scores : DataFrame
        The result of :func:`~mne_connect_music.sweep_decoders`, or rows of it.
    axes : array of Axes, shape (2, n_decoders) | None
        Where to draw. ``None`` makes a new figure.
    {show_and_figure}

    Examples
    --------
    >>> plot_sweep(sweep_decoders(labelled, "spoc"))
    """
    decoders = _by_decoder(scores)
    count, own_figure = len(decoders), axes is None
    figure, axes = get_axes(axes, 2, count, size=(max(5.2, 0.6 + 3.2 * count), 6.0))
    for k, (name, metric, table) in enumerate(decoders):
        most, least = table["n_epochs"].max(), table["noise"].min()
        top, bottom = axes[k], axes[count + k]
        _draw_lines(top, table[table["n_epochs"] == most], "noise")
        _draw_lines(bottom, table[table["noise"] == least], "n_epochs")
        top.set(title=f"{name}, {most} epochs", ylabel=metric)
        bottom.set(title=f"{name}, ξ = {least:g}", ylabel=metric, xscale="log")
        sizes = np.unique(table["n_epochs"])[:: 1 + table["n_epochs"].nunique() // 8]
        bottom.set_xticks(sizes, map(str, sizes))
        bottom.xaxis.set_minor_locator(NullLocator())
        limits = [*top.get_ylim(), *bottom.get_ylim()]
        for ax in (top, bottom):
            ax.set_ylim(min(limits), max(limits))
    if own_figure:
        lines, names = axes[0].get_legend_handles_labels()
        names = [f"{name} variability" for name in names]
        figure.legend(lines, names, loc="outside lower center", ncols=3, frameon=False)
    else:
        axes[0].legend(title="Variability", frameon=False, fontsize="small")
    return finish(figure, show)


@fill_doc
def plot_sweep_grid(
    scores: pd.DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Plot the mean score over noise and epochs together, by decoder and tertile.

    Parameters
    ----------
    scores : DataFrame
        The result of :func:`~mne_connect_music.sweep_decoders`, or rows of it.
    axes : array of Axes, shape (n_decoders, n_tertiles) | None
        Where to draw, with a column for each tertile in ``scores``. ``None`` makes a
        new figure.
    {show_and_figure}

    Examples
    --------
    >>> plot_sweep_grid(sweep_decoders(labelled, "spoc"))
    """
    decoders = _by_decoder(scores)
    tertiles = [name for name in TERTILES if (scores["tertile"] == name).any()]
    count = len(tertiles)
    size = (1.2 + 2.9 * count, 2.4 * len(decoders))
    figure, axes = get_axes(axes, len(decoders), count, size=size)
    for k, (name, metric, table) in enumerate(decoders):
        sizes, levels = np.unique(table["n_epochs"]), np.unique(table["noise"])
        means = table.groupby(["tertile", "noise", "n_epochs"])["score"].mean()
        grids = means.reindex(pd.MultiIndex.from_product([tertiles, levels, sizes]))
        row = axes[k * count : (k + 1) * count]
        for ax, tertile in zip(row, tertiles, strict=True):
            grid = grids[tertile].to_numpy().reshape(len(levels), len(sizes))
            image = ax.imshow(
                grid, origin="lower", aspect="auto", vmin=means.min(), vmax=means.max()
            )
            ax.set_xticks(*_ticks(sizes))
            ax.set_yticks(*_ticks(levels))
            ax.set_title(f"{name}, {tertile} variability", fontsize="medium")
            ax.set_xlabel(_AXES["n_epochs"])
        row[0].set_ylabel(_AXES["noise"])
        figure.colorbar(image, ax=row, label=metric, aspect=12, pad=0.02)
    return finish(figure, show)


def _by_decoder(scores: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    check_type("scores", scores, pd.DataFrame, "the DataFrame of sweep_decoders")
    if missing := [name for name in _COLUMNS if name not in scores]:
        raise ValueError(
            f"scores lacks the columns {list_names(missing)}. Pass the DataFrame of "
            "sweep_decoders."
        )
    if scores["score"].isna().all():
        raise ValueError("There is no score to plot. Check the selection of rows.")
    return [
        (plain(name), _METRICS.get(metric, plain(metric)), table)
        for (name, metric), table in scores.groupby(["decoder", "metric"], sort=False)
    ]


def _draw_lines(ax: Axes, table: pd.DataFrame, column: str) -> None:
    for tertile, color in TERTILE_COLORS.items():
        groups = table[table["tertile"] == tertile].groupby(column)["score"]
        mean, spread = groups.mean(), groups.std()
        if len(mean):
            ax.plot(mean.index, mean, "o-", color=color, markersize=3.5, label=tertile)
            ax.fill_between(
                mean.index, mean - spread, mean + spread, color=color, alpha=0.15, lw=0
            )
    ax.set_xlabel(_AXES[column])
    ax.spines[["top", "right"]].set_visible(False)


def _ticks(values: np.ndarray) -> tuple[range, list[str]]:
    places = range(0, len(values), 1 + len(values) // 8)
    return places, [f"{values[k]:g}" for k in places]
