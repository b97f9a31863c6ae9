"""Spatial patterns as topomaps."""

from collections.abc import Sequence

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
    for row, kind in zip(np.reshape(flat, (len(kinds), -1)), kinds, strict=True):
        draw_patterns(row, patterns[list(titles)], info, kind, per)
    for ax, title in zip(flat, titles.values(), strict=False):
        ax.set_title(plain(title), fontsize="medium")
    return finish(figure, show)


def usual_type(info: mne.Info) -> str:
    """Choose the sensor type whose scalp map is the easiest to read."""
    types = info.get_channel_types(unique=True)
    return next(kind for kind in ("eeg", "mag", *types) if kind in types)


def draw_pattern(
    ax: Axes, pattern: Array, info: mne.Info, kind: str, per: str = "", *, bar: bool = True
) -> None:
    """Draw one pattern, as ``draw_patterns`` does."""
    draw_patterns([ax], pattern[None], info, kind, per, bar=bar)


def draw_patterns(
    axes: Sequence[Axes],
    patterns: Array,
    info: mne.Info,
    kind: str,
    per: str = "",
    *,
    bar: bool = True,
) -> None:
    """Draw one sensor type of each row of ``patterns``. Without a scalp layout, draw bars.

    Without ``bar``, a scalp map has no colour bar.
    """
    info = seat_cap(info)  # the data may hold a cap that only the forward model put right
    rows = np.flatnonzero(np.array(info.get_channel_types()) == kind)
    scale, unit = usual_unit(kind)
    info, label = (
        mne.pick_info(info, rows, verbose="error"),
        f"{kind.upper()} ({unit}{per})",
    )
    mapped = kind in ("eeg", "csd", "mag", "grad")
    for ax, values in zip(axes, scale * patterns[:, rows], strict=True):
        if mapped and _draw_topomap(ax, values, info, label * bar):
            continue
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
