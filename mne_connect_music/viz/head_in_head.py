"""The coupling of each sensor with all others (Ewald 2014, figure 4.1)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from .._checks import check_option, check_range, check_type, list_names
from .._docs import fill_doc
from ..adapters.epochs.transform import inside_band
from ..core.linalg import Array
from ..template.electrodes import seat_cap
from .figure import AxesLike, finish, get_axes, plain
from .links import describe_band

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

_NAMES = {
    "imcoh": "ImCoh",
    "cimcoh": "cImCoh",
    "wpli": "wPLI",
    "lpc": "Lagged coherence",
}
_TYPES = ("eeg", "csd", "mag", "grad")
_PIXELS = 41  # across one of the small heads
_HEAD_CENTER = (0.0, 0.015, 0.04)  # of an adult, in head coordinates


@fill_doc
def plot_head_in_head(
    connectivity: SpectralConnectivity,
    info: mne.Info,
    *,
    fmin: float = 0.0,
    fmax: float = np.inf,
    ch_type: str | None = None,
    vmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Plot each sensor's coupling with all others, as a small head at its place.

    A dot in each small head marks its own sensor, the seed. For imaginary coherency,
    red is where the seed leads. The heads are moved apart where they would overlap.

    Parameters
    ----------
    connectivity : instance of SpectralConnectivity
        The coupling of all pairs of channels, from
        :func:`~mne_connect_music.compute_coupling` without ``indices``.
    info : instance of Info
        The positions of the sensors.
    fmin, fmax : float
        The band to average over in Hz, with both edges included.
    ch_type : 'eeg' | 'csd' | 'mag' | 'grad' | None
        The type of sensor to draw. ``None`` takes the first of these that there is.
    vmax : float | None
        The end of the colour scale. ``None`` takes the largest absolute value.
    {axes}
    {show_and_figure}

    Examples
    --------
    >>> imcoh = epochs.compute_coupling("imcoh", fmin=11, fmax=11)
    >>> fig = plot_head_in_head(imcoh, epochs.info)
    """
    matrix, band = _average(connectivity, fmin, fmax)
    rows, pos = _layout(info, list(connectivity.names), ch_type)
    matrix = matrix[np.ix_(rows, rows)]
    top = np.abs(matrix).max() if vmax is None else check_range("vmax", vmax, 1e-12)
    signed = connectivity.method in ("imcoh", "cimcoh") or matrix.min() < 0
    colors = {
        "cmap": "RdBu_r" if signed else "Reds",
        "vmin": -top * signed,
        "vmax": top,
    }
    figure, (ax,) = get_axes(axes, size=(7.4, 6.6))

    steps = np.linspace(-1, 1, _PIXELS)
    pixels = np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)
    # A linear kernel does not overshoot between or beyond the sensors, as a spline would.
    maps = RBFInterpolator(pos, matrix.T, kernel="linear")(pixels)
    centers, radius = _spread(pos)
    reach = radius * _PIXELS / (_PIXELS - 1)
    for center, values in zip(centers, maps.T, strict=True):
        extent = np.add.outer(center, [-reach, reach]).ravel()
        image = ax.imshow(
            values.reshape(_PIXELS, -1), origin="lower", extent=extent, **colors
        )
        image.set_clip_path(ax.add_patch(Circle(center, radius, fill=False, lw=0.4)))
    ax.plot(*(centers + radius * pos).T, "k.", ms=min(2.5, 30 * radius), gid="seeds")

    head = np.linalg.norm(centers, axis=1).max() + 1.3 * radius
    ax.add_patch(Circle((0, 0), head, fill=False, lw=1.2))
    ax.plot(
        head * np.array([-0.1, 0, 0.1]),
        head * np.array([0.995, 1.1, 0.995]),
        "k",
        lw=1.2,
    )
    for x, side in ((-0.85, "L"), (0.85, "R")):
        ax.text(x * head, 0.85 * head, side, ha="center", color="0.3")
    ax.set(xlim=(-1.03 * head, 1.03 * head), ylim=(-1.03 * head, 1.12 * head))
    ax.set_axis_off()
    name = plain(_NAMES.get(connectivity.method, connectivity.method or "Coupling"))
    ax.set_title(f"{name} at {band}", fontsize="medium")
    figure.colorbar(image, ax=ax, shrink=0.5, label=f"{name} (unitless)")
    return finish(figure, show)


def _average(
    connectivity: SpectralConnectivity, fmin: float, fmax: float
) -> tuple[Array, str]:
    """Return the (seeds, targets) mean over the band, and the band in words."""
    from mne_connectivity import SpectralConnectivity

    check_type("connectivity", connectivity, SpectralConnectivity, "SpectralConnectivity")
    data, freqs = connectivity.get_data("raveled"), np.array(connectivity.freqs)
    count = connectivity.n_nodes
    if isinstance(connectivity.indices, tuple) or data.shape != (count**2, len(freqs)):
        raise ValueError(
            "The plot needs all pairs of single channels. Call compute_coupling without "
            "indices, with 'imcoh', 'cimcoh', 'wpli' or 'lpc'."
        )
    inside = inside_band(freqs, check_range("fmin", fmin, 0), check_range("fmax", fmax, 0))
    if not inside.any():
        raise ValueError(
            f"The band {fmin:g}-{fmax:g} Hz has none of the frequencies, which cover "
            f"{freqs[0]:g}-{freqs[-1]:g} Hz. Choose a band that does."
        )
    matrix = data[:, inside].mean(axis=1).reshape(count, count)
    # mne-connectivity fills one triangle only, and a map of that would be half empty.
    if np.iscomplexobj(matrix) or not np.allclose(np.abs(matrix), np.abs(matrix.T)):
        raise ValueError(
            "The plot needs finite, real values for both orders of each pair. Use "
            "compute_coupling, which gives them."
        )
    return matrix, describe_band((freqs[inside][0], freqs[inside][-1]))


def _layout(info: mne.Info, names: list[str], ch_type: str | None) -> tuple[Array, Array]:
    """Return the rows of one type of sensor, and their places in the unit disc."""
    check_type("info", info, mne.Info, "an Info")
    if missing := [name for name in names if name not in info["ch_names"]]:
        raise ValueError(
            f"info lacks the channels {list_names(missing)}. Pass the info of the data "
            "that the coupling was computed from."
        )
    info = seat_cap(info)
    picks = np.array([info["ch_names"].index(name) for name in names])
    types = np.array(info.get_channel_types())[picks]
    if not (present := [kind for kind in _TYPES if kind in types]):
        raise ValueError(
            "The plot needs sensors around the scalp. Use EEG or MEG channels."
        )
    ch_type = present[0] if ch_type is None else ch_type
    check_option("ch_type", ch_type, present)
    rows = np.flatnonzero(types == ch_type)
    pos = np.array([info["chs"][k]["loc"][:3] for k in picks[rows]])
    if len(pos) < 4 or not (np.isfinite(pos).all() and pos.any(axis=1).all()):
        raise ValueError(
            f"The plot needs at least 4 {ch_type} channels, all with positions. Set a "
            "montage, as in set_montage('fsaverage_1005')."
        )
    if KDTree(pos).query_pairs(1e-4):
        raise ValueError(
            "Some sensors share a position, as planar gradiometers do. Choose another "
            "ch_type, or compute the coupling with picks='planar1' or 'planar2'."
        )
    if ch_type in ("mag", "grad") and info["dev_head_t"] is not None:
        pos = mne.transforms.apply_trans(info["dev_head_t"], pos)
    # Unroll the scalp from the vertex, keeping the angle from it as the distance.
    x, y, z = (pos - _HEAD_CENTER).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    flat = polar[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
    return rows, 0.92 * flat / polar.max()


def _spread(pos: Array) -> tuple[Array, float]:
    """Return centres near ``pos``, and a radius at which their circles do not overlap."""
    centers = pos.copy()
    spacing = np.median(KDTree(pos).query(pos, 2)[0][:, 1])
    for _ in range(50):  # circles closer than the usual spacing push each other apart
        apart = centers[:, None] - centers
        distance = np.linalg.norm(apart, axis=-1) + np.diag(np.full(len(pos), 1e9))
        push = np.maximum(spacing / distance - 1, 0)
        centers += 0.3 * np.einsum("ij,ijx->ix", push, apart)
    return centers, 0.48 * float(distance.min())
