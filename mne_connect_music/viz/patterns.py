"""Spatial patterns as topomaps."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_option
from ..adapters.sensors.signals import usual_unit
from ..core.linalg import Array
from ..template.electrodes import seat_cap
from .figure import AxesLike, finish, get_axes, plain


def plot_patterns(
    patterns: Array,
    info: mne.Info,
    titles: dict[int, str],
    *,
    ch_type: str | None = None,
    per: str = "",
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the rows of ``patterns`` that ``titles`` names, a row of axes for each type."""
    kinds = list(dict.fromkeys(info.get_channel_types()))
    if ch_type is not None:
        check_option("ch_type", ch_type, kinds)
        kinds = [ch_type]
    size = (2.6 * len(titles), 2.2 * len(kinds) + 0.3)
    figure, flat = get_axes(axes, len(kinds), len(titles), size=size)
    for k, (index, title) in enumerate(titles.items()):
        for row, kind in enumerate(kinds):
            draw_pattern(flat[row * len(titles) + k], patterns[index], info, kind, per)
        flat[k].set_title(plain(title), fontsize="medium")
    return finish(figure, show)


def draw_pattern(
    ax: Axes, pattern: Array, info: mne.Info, kind: str, per: str = "", *, bar: bool = True
) -> None:
    """Draw one sensor type of one pattern. Without a scalp layout, draw bars.

    Without ``bar``, a scalp map has no colour bar.
    """
    info = seat_cap(info)  # the data may hold a cap that only the forward model put right
    rows = np.flatnonzero(np.array(info.get_channel_types()) == kind)
    scale, unit = usual_unit(kind)
    values, info = scale * pattern[rows], mne.pick_info(info, rows, verbose="error")
    label = f"{kind.upper()} ({unit}{per})"
    if kind in ("eeg", "csd", "mag", "grad") and _draw_topomap(
        ax, values, info, label * bar
    ):
        return
    ax.bar(np.arange(len(rows)), values, color="0.3")
    ticks = np.arange(0, len(rows), -(-len(rows) // 10))
    ax.set_xticks(ticks, [plain(info["ch_names"][i]) for i in ticks], rotation=90)
    ax.set(xlabel="Channel", ylabel=label)


def _draw_topomap(ax: Axes, values: Array, info: mne.Info, label: str) -> bool:
    pos = np.array([channel["loc"][:3] for channel in info["chs"]])
    if len(pos) < 4 or not (np.isfinite(pos).all() and pos.any(axis=1).all()):
        return False
    try:
        image, _ = mne.viz.plot_topomap(values, info, axes=ax, show=False)
    except ValueError:  # sensors on top of each other, or unpaired gradiometers
        ax.clear()
        return False
    if label:
        bar = ax.figure.colorbar(image, ax=ax, shrink=0.65, aspect=14)
        bar.set_label(label, fontsize="small")
        bar.ax.tick_params(labelsize="small")
    return True
