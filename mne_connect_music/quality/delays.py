"""Channels that were not sampled at the same time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import mne
import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from .._checks import check_type, list_names
from .._docs import fill_doc
from .._result import Result
from ..adapters.epochs.continuous import good_spans
from ..adapters.epochs.samples import load_epochs
from ..adapters.sensors.corrections import Corrections, make_projection
from ..adapters.sensors.space import projector_vectors
from ..core.linalg import Array
from ..core.quality.artefacts import level
from ..core.quality.delays import align, fit_delays, returning
from ..core.spectral.spectra import cross_spectrum
from .channels import find_faulty_channels
from .mixing import MOST_MIXED, find_mixing
from .segments import Segments, cut_segments, eeg_potentials

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

Recording = TypeVar("Recording", mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked)

_BAND = (14.0, 55.0)  # above alpha, whose own lags are strong
_BAND_HZ = 4.0  # the width over which one Re S serves
_MIN_HZ, _MIN_SECONDS, _MIN_RANK = 12.0, 15.0, 12
# Delays are there if they explain this share of the lag, far more than by chance, and
# if low and high frequencies agree on them.
_EXPLAINED, _RATIO, _AGREEMENT = 0.45, 3.0, 0.5
_MARK = "(EEG channels aligned)"
_EXPLAINED_IF_MIXED = 0.3  # after ICA or interpolation, delays explain less
_LONGEST = 0.02  # seconds: two samples of the slowest amplifiers


@dataclass(kw_only=True, repr=False, eq=False)
class ChannelDelays(Result):
    """The timing of the EEG channels, from :func:`estimate_channel_delays`.

    Attributes
    ----------
    ch_names : list of str
        The EEG channels, in the recording's order.
    delays : array, shape (n_channels,)
        In seconds, positive for a channel that was sampled later, with a mean of zero.
        Bad and loose channels get the value of their neighbours in that order. Unless
        ``detected``, the values are noise or the brain's own lags.
    detected : bool
        Whether the delays are clearly there. Only then are they applied.
    explained : float
        The share of the lag between channels, beyond chance, that the delays explain.
    unchecked : str | None
        Why these data cannot show delays, if they cannot.
    parameters : dict
        The frequencies and the seconds of data that were used.
    """

    ch_names: list[str]
    delays: Array
    detected: bool = True
    explained: float = float("nan")
    unchecked: str | None = None

    def apply(self, inst: Recording) -> Recording:
        """Put the EEG channels of a recording on one clock.

        Align before ICA, interpolation or re-referencing, which mix the delays. In data
        that are re-referenced already, the lost reference comes back along the delays, so
        a projector for it is added.

        Parameters
        ----------
        inst : instance of Raw | instance of Epochs | instance of Evoked
            This recording, or another one from the same amplifier.

        Returns
        -------
        aligned : instance of Raw | instance of Epochs | instance of Evoked
            A copy, which is unchanged unless the delays were ``detected``. Else its
            description says that it is aligned.
        """
        kinds = (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked)
        check_type("inst", inst, kinds, "Raw, Epochs or Evoked")
        if not self.detected:
            return inst.copy()
        corrections = make_alignment(
            self, inst.info, eeg_potentials(inst.info, with_bads=False)
        )
        names = [name for name in inst.ch_names if name in corrections.delays]
        samples = corrections.delays_of(names) * inst.info["sfreq"]

        def move(data: Array) -> Array:
            whole = [(0, data.shape[-1])]
            for start, stop in _stretches(inst) if isinstance(inst, kinds[0]) else whole:
                part = data[..., start:stop]
                if np.isfinite(part).any(axis=-1).all() and not np.isfinite(part).all():
                    raise ValueError(
                        "The data contain NaN, which aligning would spread. Mark it with "
                        "mne.preprocessing.annotate_nan, or drop those epochs."
                    )
                part[:] = align(part, samples)
            return data

        with mne.use_log_level("error"):
            out = inst.copy() if isinstance(inst, mne.Evoked) else inst.copy().load_data()
            if is_rereferenced(out.info, out.get_data("eeg")):
                out.add_proj(corrections.projs)
            out.info["description"] = f"{out.info['description'] or ''} {_MARK}".strip()
            return out.apply_function(move, picks=names, channel_wise=False)

    @fill_doc
    def plot(self, *, axes: Axes | None = None, show: bool = True) -> Figure:
        """Plot the delays in the order of the channels.

        Parameters
        ----------
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure. An amplifier that reads one channel after another gives a ramp.
        """
        from ..viz.delays import plot_delays

        return plot_delays(self, axes=axes, show=show)

    def _describe(self) -> str:
        return describe_delays(self)

    def describe_fit(self) -> str:
        """Say for a methods paragraph where the delays came from, and what they were.

        :meta private:
        """
        span = f"up to {1e3 * np.ptp(self.delays):.1f} ms"
        if self.unchecked:
            return f"The channels' timing could not be checked: {self.unchecked}."
        if "fmin" not in self.parameters:
            return f"Sampling delays of {span} between the EEG channels were given."
        low, high = self.parameters["fmin"], self.parameters["fmax"]
        found = f"were {span}" if self.detected else "were not accepted as real"
        return (
            "Sampling delays between the EEG channels, fitted to the imaginary "
            f"cross-spectra of {low:.3g}-{high:.3g} Hz, explained {self.explained:.0%} of "
            f"the lag between channels and {found}."
        )

    def _methods(self) -> str:
        return self.describe_fit()

    def _table(self) -> DataFrame:
        import pandas as pd

        return pd.DataFrame({"channel": self.ch_names, "delay_ms": 1e3 * self.delays})

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Channel timing", self.plot(show=False)


@mne.verbose
@fill_doc
def estimate_channel_delays(
    inst: mne.io.BaseRaw | mne.BaseEpochs, *, verbose: bool | str | int | None = None
) -> ChannelDelays:
    """Find out whether the EEG channels were sampled one after another.

    Such delays give every source a lag with itself, which looks like interaction. They
    are fitted to the imaginary cross-spectra of 14-55 Hz, so give data that were not
    filtered narrowly. A minute is enough, and the reference does not matter.

    Parameters
    ----------
    inst : instance of Raw | instance of Epochs
        The data. Stretches that are annotated as bad are left out.
    {verbose}

    Returns
    -------
    delays : instance of ChannelDelays
        The delays, and whether they are real. Pass it as ``align`` to analyse data that
        are too short or too narrowly filtered to show them.

    Examples
    --------
    >>> delays = estimate_channel_delays(epochs)
    >>> delays.detected
    False
    >>> aligned = delays.apply(epochs)
    """
    check_type("inst", inst, (mne.io.BaseRaw, mne.BaseEpochs), "Raw or Epochs")
    if not (names := eeg_potentials(inst.info, with_bads=False)):
        raise ValueError(
            "The data have no good EEG channel, and only EEG is checked for delays. "
            "Check the channel types and info['bads']."
        )
    parts = inst if isinstance(inst, mne.io.BaseRaw) else [load_epochs(inst)]
    segments = cut_segments(parts, inst.info, names)
    faulty = find_faulty_channels(segments)
    good = segments.pick([name for name in names if name not in faulty])
    return fit_channel_delays(good, inst.info)


def fit_channel_delays(segments: Segments, info: mne.Info) -> ChannelDelays:
    """Fit the delays of the segments' EEG channels, and give all of the info's a value."""
    names, segments = (
        eeg_potentials(info, with_bads=True),
        segments.pick(segments.of_type("eeg")),
    )
    bins, mixing = _usable_bins(segments), find_mixing(segments)
    parameters = {"seconds": segments.seconds, "n_mixed": len(mixing)}
    if reason := _obstacle(segments, bins, len(mixing)):
        return ChannelDelays(
            ch_names=names,
            delays=np.zeros(len(names)),
            detected=False,
            explained=0.0,
            unchecked=reason,
            parameters=parameters,
        )
    size = max(1, min(round(_BAND_HZ / segments.freqs[0]), len(bins) // 4))
    bands = bins[: len(bins) // size * size].reshape(-1, size)
    z = np.array([level(segments.projected(band, active_only=True)) for band in bands])
    real = np.array([cross_spectrum(level(segments.z[band])).real for band in bands])
    copies = real[:, None] * mixing[:, None]
    fit = fit_delays(z, segments.freqs[bands], segments.removed(active_only=True), copies)
    places = np.array([names.index(name) for name in segments.names])
    delays = np.interp(range(len(names)), np.sort(places), fit.delays[places.argsort()])
    clear = min(fit.ratio, fit.excess) >= _RATIO and fit.agreement >= _AGREEMENT
    clear &= bool(np.ptp(delays) < _LONGEST)
    enough = _EXPLAINED_IF_MIXED if len(mixing) else _EXPLAINED
    low, high = segments.freqs[bands.ravel()[[0, -1]]]
    parameters |= {
        "fmin": low,
        "fmax": high,
        "excess": fit.excess,
        "ratio": fit.ratio,
        "agreement": fit.agreement,
    }
    return ChannelDelays(
        ch_names=names,
        delays=delays - delays.mean(),
        detected=bool(clear and fit.explained >= enough),
        explained=fit.explained,
        parameters=parameters | {"suspect": bool(clear and fit.explained >= enough / 1.5)},
    )


def describe_delays(found: ChannelDelays) -> str:
    """Say in a sentence or two what the check of the timing gave."""
    if found.unchecked:
        return (
            f"The channels' timing could not be checked: {found.unchecked}. Delays "
            "between channels would pass for interaction."
        )
    span = f"{1e3 * np.ptp(found.delays):.1f} ms"
    share = f"{found.explained:.0%} of the lag between channels"
    if found.detected:
        evidence = f", which explains {share}" if np.isfinite(found.explained) else ""
        return f"The EEG channels were sampled up to {span} apart{evidence}."
    if found.parameters.get("suspect"):
        return (
            f"The EEG channels may have been sampled up to {span} apart, but that "
            f"explains only {share}: too little to be sure, or to correct it."
        )
    return "No delays between the EEG channels were detected."


def make_alignment(
    found: ChannelDelays, info: mne.Info, names: list[str], fmax: float = 0.0
) -> Corrections:
    """Return the delays, and projectors for what they bring back on the channels ``names``.

    Up to ``fmax``, a large phase needs a second term of the series.
    """
    if not found.detected:
        return Corrections()
    delays = dict(zip(found.ch_names, map(float, found.delays), strict=True))
    eeg = [name for name in eeg_potentials(info, with_bads=True) if name in names]
    if missing := [name for name in eeg if name not in delays]:
        raise ValueError(
            f"The delays lack the channels {list_names(missing)}. Estimate them from a "
            "recording with these channels, or leave these out."
        )
    values = np.array([delays[name] for name in eeg])
    if len(eeg) < 3 or not np.ptp(values):
        return Corrections(delays=delays)
    active = [proj for proj in info["projs"] if proj["active"]]
    removed = np.array([np.ones(len(eeg)), *projector_vectors(active, eeg)])
    order = 1 + (np.pi * min(fmax, info["lowpass"]) * np.ptp(values) > 0.5)
    vectors = [row for row in returning(removed, values, order) if row.any()]
    projs = [
        make_projection(vector, eeg, f"Channel delays {k + 1}")
        for k, vector in enumerate(vectors)
    ]
    return Corrections(delays=delays, projs=projs)


def was_aligned(info: mne.Info) -> bool:
    """Tell data that ``ChannelDelays.apply`` has made."""
    return _MARK in (info["description"] or "")


def is_rereferenced(info: mne.Info, eeg: Array) -> bool:
    """Tell from the info or the (..., n_channels, n_times) EEG if channels were mixed."""
    if info["custom_ref_applied"] or any(proj["active"] for proj in info["projs"]):
        return True
    steps = np.diff(eeg[..., :1000])
    return bool(np.std(steps.mean(axis=-2)) < 1e-3 * np.std(steps))


def _usable_bins(segments: Segments) -> Array:
    """Return the bins of the band that hold signal, whatever the info says."""
    if not segments.z.size:
        return np.zeros(0, int)
    power = np.median(np.sum(np.abs(np.diff(segments.z)) ** 2, axis=-1), axis=1)
    rhythms = power[segments.freqs >= 6]
    # A line, as of a railway or a flickering stimulus, has phases of its own.
    line = maximum_filter1d(power > 3 * median_filter(power, 9, mode="nearest"), 3)
    signal = power > 1e-4 * rhythms.max(initial=0)
    return np.flatnonzero(segments.within(*_BAND) & signal & ~line)


def _obstacle(segments: Segments, bins: Array, n_mixed: int) -> str | None:
    if segments.seconds < _MIN_SECONDS:
        return (
            f"that takes {_MIN_SECONDS:g} s of data, and there are {segments.seconds:.3g}"
        )
    if len(bins) < 4 or len(bins) * segments.freqs[0] < _MIN_HZ:
        return (
            f"that takes {_MIN_HZ:g} Hz of the band {_BAND[0]:g}-{_BAND[1]:g} Hz, and "
            "these data are filtered too narrowly or their epochs are too short"
        )
    values = np.linalg.eigvalsh(cross_spectrum(segments.projected(bins)).real)
    if (rank := np.sum(values > 1e-9 * values[-1])) < _MIN_RANK:
        return f"that takes EEG of rank {_MIN_RANK}, and these data have {rank}"
    if n_mixed > MOST_MIXED * len(segments.names):
        return f"the data have lost {n_mixed} dimensions, as by ICA, which mixes the delays"
    return None


def _stretches(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Cut a recording at its breaks, and at both ends of what is marked as bad."""
    edges = np.unique(np.r_[0, good_spans(raw).ravel(), raw.n_times])
    return [(a, b) for a, b in zip(edges, edges[1:], strict=False) if b - a > 2]
