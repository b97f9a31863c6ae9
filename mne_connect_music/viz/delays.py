"""The figure of the channels' timing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .figure import finish, get_axes, plain, source_color

if TYPE_CHECKING:
    from ..quality.delays import ChannelDelays


def plot_delays(found: ChannelDelays, *, axes: Axes | None, show: bool) -> Figure:
    """Plot each channel's delay, in the order in which the file has the channels."""
    figure, (ax,) = get_axes(axes, size=(7.0, 3.0))
    places = np.arange(len(found.delays))
    ticks = places[:: -(-len(places) // 32)]
    ax.axhline(0, color="0.8", linewidth=0.8)
    title = "The timing could not be checked"
    if found.recordings:
        for k, own in enumerate(found.recordings):
            label = f"{own.parameters['seconds']:.0f} s" + ", no delays" * (
                not own.detected
            )
            values = 1e3 * own.delays * own.detected
            ax.plot(places, values, "o", color=source_color(k), markersize=4, label=label)
        ax.legend(fontsize="small")
        title = "The timing differs between the recordings"
    elif not found.unchecked:
        color = source_color(0) if found.detected else "0.6"
        ax.plot(places, 1e3 * found.delays, "o", color=color, markersize=4)
        title = "No delays detected: these values are not applied"
    if found.detected and not found.recordings:
        title = f"The channels were sampled over {1e3 * np.ptp(found.delays):.1f} ms"
    ax.set_xticks(ticks, [plain(found.ch_names[k]) for k in ticks], rotation=90, fontsize=7)
    ax.set(xlabel="Channel, in the recording's order", ylabel="Delay (ms)")
    ax.set_title(title, fontsize="medium")
    return finish(figure, show)
