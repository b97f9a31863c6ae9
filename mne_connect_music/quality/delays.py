"""Channels that were not sampled at the same time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import mne
import numpy as np

from .._checks import check_type, list_names
from .._docs import fill_doc
from .._result import Result
from .._words import join_words
from ..adapters.epochs.continuous import good_spans
from ..adapters.epochs.placed import PlacedEpochs, order_in_time
from ..adapters.epochs.samples import load_epochs
from ..adapters.sensors.corrections import Corrections, make_projection
from ..adapters.sensors.space import projector_vectors
from ..core.linalg import Array
from ..core.quality.delays import align, returning
from .channels import find_faulty_channels, is_averaged
from .segments import Segments, cut_segments, eeg_potentials
from .timing import Timing, spread_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

Recording = TypeVar("Recording", mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked)

_MARK = "(EEG channels aligned)"
_MOST_TERMS = 4  # of the series along which a reference returns: each costs a dimension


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
    recordings : list of ChannelDelays
        Empty, unless recordings with different timing were joined. Then it has each
        timing, and the attributes above are those of the longest one with delays.
    recording_of : array of int, shape (n_epochs,)
        For such epochs, each one's number in ``recordings``.
    highpass : array, shape (n_channels,)
        Empty, unless the phases show that some channels had a higher high-pass than the
        others. Then it has, for those, the cutoff in Hz of the first-order filter that
        makes the difference, and 0 for the others, which are given that filter too.
        MEG is treated like most of the EEG.
    parameters : dict
        The frequencies and the seconds of data that were used.
    """

    ch_names: list[str]
    delays: Array
    detected: bool = True
    explained: float = float("nan")
    unchecked: str | None = None
    recordings: list[ChannelDelays] = field(default_factory=list)
    recording_of: Array = field(default_factory=lambda: np.zeros(0, int))
    highpass: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def corrects(self) -> bool:
        """Whether there are delays or filters to correct."""
        return self.detected or bool(self.highpass.any())

    def apply(self, inst: Recording) -> Recording:
        """Put the EEG channels of a recording on one clock.

        Align before ICA, interpolation or re-referencing, which mix the delays. In data
        that are re-referenced already, the lost reference comes back along the delays, so
        a projector for it is added.

        Parameters
        ----------
        inst : instance of Raw | instance of Epochs | instance of Evoked
            This recording, or another one from the same amplifier. If there are several
            ``recordings``, it is fitted anew, and each of its own is aligned by itself.

        Returns
        -------
        aligned : instance of Raw | instance of Epochs | instance of Evoked
            A copy, which is unchanged unless there is something that it ``corrects``.
            Else its description says that it is aligned.
        """
        kinds = (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked)
        check_type("inst", inst, kinds, "Raw, Epochs or Evoked")
        if not self.corrects:
            return inst.copy()
        found: ChannelDelays = self
        spans: list[tuple[int, int, ChannelDelays]] = []
        if self.recordings:
            if isinstance(inst, mne.Evoked):
                raise ValueError(
                    "The recordings differ in their timing, and an average has mixed "
                    "them. Align the epochs, and then average."
                )
            found, spans = _estimate(inst)
            if not found.corrects:
                return inst.copy()
        good = eeg_potentials(inst.info, with_bads=False)
        corrections: Corrections = make_alignment(found, inst.info, good)
        changed = {*found.ch_names, *corrections.highpass}
        names = [name for name in inst.ch_names if name in changed]
        if isinstance(inst, mne.io.BaseRaw) and not spans:
            spans = [(start, stop, found) for start, stop in _stretches(inst)]

        def move(data: Array) -> Array:
            for start, stop, own in spans or [(0, data.shape[-1], found)]:
                part = data[..., start:stop]
                if np.isfinite(part).any(axis=-1).all() and not np.isfinite(part).all():
                    raise ValueError(
                        "The data contain NaN, which aligning would spread. Mark it with "
                        "mne.preprocessing.annotate_nan, or drop those epochs."
                    )
                part[:] = corrections.equalize(
                    part.reshape(-1, *part.shape[-2:]), names, inst.info["sfreq"]
                )
                delays = Corrections(delays=_by_channel(own)).delays_of(names)
                if delays.any():
                    part[:] = align(part, delays * inst.info["sfreq"])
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
        return " ".join([describe_delays(self), *describe_highpass(self)])

    def describe_fit(self) -> str:
        """Say for a methods paragraph where the delays came from, and what they were.

        :meta private:
        """
        span = f"up to {1e3 * np.ptp(self.delays):.1f} ms"
        if self.unchecked:
            return f"The channels' timing could not be checked: {self.unchecked}."
        if "fmin" not in self.parameters:
            return f"Sampling delays of {span} between the EEG channels were given."
        fitted = (
            "Sampling delays between the EEG channels, fitted to the imaginary cross-"
            "spectra of {fmin:.3g}-{fmax:.3g} Hz".format(**self.parameters)
        )
        if self.recordings:
            return f"{fitted}, differed between the recordings: {_list_timings(self)}."
        if self.parameters.get("far"):
            return f"{fitted} from the peaks of their cross-correlations, were {span}."
        found = f"were {span}" if self.detected else "were not accepted as real"
        share = f"{self.explained:.0%} of the lag between channels"
        return f"{fitted}, explained {share} and {found}."

    def _methods(self) -> str:
        return " ".join([self.describe_fit(), *describe_highpass(self)])

    def _table(self) -> DataFrame:
        import pandas as pd

        own = {
            f"delay_ms_recording_{k}": 1e3 * each.delays * each.detected
            for k, each in enumerate(self.recordings)
        }
        return pd.DataFrame({"channel": self.ch_names, "delay_ms": 1e3 * self.delays} | own)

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
    filtered narrowly. A minute is enough, and the reference does not matter. Channels
    may be up to a quarter of a second late, and joined recordings may differ.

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
    return _estimate(inst)[0]


def _estimate(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
) -> tuple[ChannelDelays, list[tuple[int, int, ChannelDelays]]]:
    """Fit the delays. If those of a Raw change, give the spans of samples of each too."""
    if not (names := eeg_potentials(inst.info, with_bads=False)):
        raise ValueError(
            "The data have no good EEG channel, and only EEG is checked for delays. "
            "Check the channel types and info['bads']."
        )
    is_raw = isinstance(inst, mne.io.BaseRaw)
    parts = [] if is_raw else [PlacedEpochs.read(load_epochs(inst), names)]
    segments = cut_segments(parts or inst, inst.info, names)
    faulty = find_faulty_channels(segments)
    segments = segments.pick([name for name in names if name not in faulty])
    segments = segments.without_bursts(np.mean)
    if not is_raw:
        return fit_channel_delays(segments, parts), []
    found, labels = _fit_recordings(segments)
    if not found.recordings:
        return found, []
    samples = np.arange(inst.n_times)
    stretches = np.searchsorted(good_spans(inst)[:, 0], samples, "right")
    middle = round(segments.duration * inst.info["sfreq"] / 2)
    labels = spread_labels(segments, labels, samples - middle, stretches)
    spans = _stretches(inst, np.flatnonzero(np.diff(labels)) + 1)
    return found, [(a, b, found.recordings[labels[a]]) for a, b in spans]


def fit_channel_delays(segments: Segments, parts: list[PlacedEpochs]) -> ChannelDelays:
    """Fit the delays of the EEG channels in the segments that were cut from ``parts``."""
    segments = segments.pick(segments.of_type("eeg"))
    found, labels = _fit_recordings(segments)
    if found.recordings:
        found.recording_of = spread_labels(segments, labels, *order_in_time(parts))
    return found


def _fit_recordings(eeg: Segments) -> tuple[ChannelDelays, Array]:
    """Return the delays, and each segment's number among their ``recordings``."""
    names = eeg_potentials(eeg.info, with_bads=True)
    whole = Timing(eeg, np.array([names.index(name) for name in eeg.names]))
    even = whole.equalized()
    groups = (even or whole).split()
    each = [_as_result(timing, names) for _, timing in groups]
    found = max(each, key=lambda own: (own.detected, own.parameters["seconds"]))
    if len(each) > 1:
        found = replace(found, recordings=each)
    if even:
        found.highpass = np.zeros(len(names))
        found.highpass[whole.places] = whole.highpass
        if found.parameters.get("filters"):  # which is then the returning reference
            found.parameters |= {"filters": False, "suspect": False}
    elif len(each) == 1 and whole.highpass.any():
        odd = _fewer(whole.highpass > 0)
        found.parameters["uneven"] = [names[k] for k in whole.places[odd]]
    return found, np.argmax([mask for mask, _ in groups], axis=0)


def _as_result(timing: Timing, names: list[str]) -> ChannelDelays:
    """Give all of the recording's channels a value, also those that were not fitted."""
    parameters: dict[str, Any] = {
        "seconds": timing.segments.seconds,
        "n_mixed": timing.n_mixed,
    }
    if timing.obstacle:
        return ChannelDelays(
            ch_names=names,
            delays=np.zeros(len(names)),
            detected=False,
            explained=0.0,
            unchecked=timing.obstacle,
            parameters=parameters,
        )
    fit, order, detected = timing.fit, timing.places.argsort(), bool(timing.applied.any())
    values = timing.applied if detected else fit.delays
    delays = np.interp(range(len(names)), timing.places[order], values[order])
    parameters |= {
        "fmin": timing.freqs.min(),
        "fmax": timing.freqs.max(),
        "excess": fit.excess,
        "ratio": min(fit.ratios),
        "agreement": fit.agreement,
        "suspect": timing.verdict in ("suspect", "filters"),
        "filters": timing.verdict == "filters",
        "far": [names[k] for k in timing.places[timing.far]],
    }
    if parameters["far"]:
        eeg = timing.segments
        parameters["rereferenced"] = bool(eeg.info["custom_ref_applied"]) or is_averaged(
            eeg
        )
    return ChannelDelays(
        ch_names=names,
        delays=delays - delays.mean(),
        detected=detected,
        explained=np.nan if parameters["far"] else fit.explained,
        parameters=parameters,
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
    if found.recordings:
        each = _list_timings(found)
        return f"The timing of the EEG channels differs between recordings: {each}."
    if far := found.parameters.get("far"):
        return (
            f"The EEG channels were up to {span} out of step, above all {list_names(far)}."
        )
    if found.parameters.get("filters") and "uneven" not in found.parameters:
        odd = np.abs(found.delays - np.median(found.delays))
        return _advise([found.ch_names[k] for k in np.flatnonzero(odd > odd.max() / 2)])
    if found.detected:
        evidence = f", which explains {share}" if np.isfinite(found.explained) else ""
        return f"The EEG channels were sampled up to {span} apart{evidence}."
    if found.parameters.get("suspect") and not found.parameters.get("filters"):
        return (
            f"The EEG channels may have been sampled up to {span} apart, but that "
            f"explains only {share}: too little to be sure, or to correct it."
        )
    return "No delays between the EEG channels were detected."


def describe_highpass(found: ChannelDelays) -> list[str]:
    """Give the sentences, if any, on high-pass filters that differ between channels."""
    if uneven := found.parameters.get("uneven"):
        return [_advise(uneven)]
    if not found.highpass.any():
        return []
    odd = _fewer(found.highpass > 0)
    side = "higher" if found.highpass[odd].any() else "lower"
    return [
        f"The phases below 8 Hz showed a {side} high-pass on "
        f"{list_names(np.array(found.ch_names)[odd])} than on the other channels. Such "
        "filters pass for a lag, and were evened out with one of first order at "
        f"{found.highpass.max():.2g} Hz."
    ]


def _advise(names: list[str]) -> str:
    return (
        f"The phase of {list_names(names)} differs from the other channels', most at "
        "low frequencies, as with different high-pass filters. That passes for "
        "interaction: leave these channels out, or give all the same filters."
    )


def _fewer(mask: Array) -> Array:
    return mask if mask.mean() <= 0.5 else ~mask


def _list_timings(found: ChannelDelays) -> str:
    """Give each recording's span, with its share of the data."""
    seconds = np.array([own.parameters["seconds"] for own in found.recordings])
    spans = [
        f"delays of up to {1e3 * np.ptp(own.delays):.1f} ms" if own.detected else "none"
        for own in found.recordings
    ]
    shares = seconds / seconds.sum()
    texts = [f"{span} in {share:.0%}" for span, share in zip(spans, shares, strict=True)]
    return join_words([f"{texts[0]} of the data", *texts[1:]])


def _by_channel(found: ChannelDelays) -> dict[str, Any]:
    """Give each channel the delay to correct, or one for each epoch where they differ."""
    delays = found.delays * found.detected
    if len(found.recording_of):
        each = np.array([own.delays * own.detected for own in found.recordings])
        delays = each[found.recording_of].T
    return dict(zip(found.ch_names, delays, strict=True))


def make_alignment(
    found: ChannelDelays, info: mne.Info, names: list[str], fmax: float = 0.0
) -> Corrections:
    """Return the delays, and projectors for what they bring back on the channels ``names``.

    Up to ``fmax``, a large phase needs further terms of the series.
    """
    if not found.corrects:
        return Corrections()
    delays = _by_channel(found)
    eeg = [name for name in eeg_potentials(info, with_bads=True) if name in names]
    if missing := [name for name in eeg if name not in delays]:
        raise ValueError(
            f"The delays lack the channels {list_names(missing)}. Estimate them from a "
            "recording with these channels, or leave these out."
        )
    active = [proj for proj in info["projs"] if proj["active"]]
    removed = np.array([np.ones(len(eeg)), *projector_vectors(active, eeg)])
    columns, vectors = [found.ch_names.index(name) for name in eeg], []
    for own in (found.recordings or [found]) if len(eeg) >= 3 else ():
        if own.detected and np.ptp(values := own.delays[columns]):
            phase = np.pi * min(fmax, info["lowpass"]) * np.ptp(values)
            order = 1 + (phase > 0.5)
            if own.parameters.get("far"):
                order = min(order + int(phase), _MOST_TERMS, len(np.unique(values)) - 1)
            vectors += [row for row in returning(removed, values, order) if row.any()]
    if found.highpass.any() and len(eeg) >= 3:
        vectors += [x for x in returning(removed, found.highpass[columns], 1) if x.any()]
    projs = [
        make_projection(vector, eeg, f"Channel delays {k + 1}")
        for k, vector in enumerate(vectors)
    ]
    highpass = dict(zip(found.ch_names, found.highpass, strict=False))
    if found.highpass.any():  # else all the EEG would then lag the MEG
        usual = found.highpass[~_fewer(found.highpass > 0)].max()
        meg = mne.pick_types(info, meg=True, ref_meg=True, exclude=())
        highpass |= {info["ch_names"][k]: usual for k in meg}
    return Corrections(delays=delays, projs=projs, highpass=highpass)


def was_aligned(info: mne.Info) -> bool:
    """Tell data that ``ChannelDelays.apply`` has made."""
    return _MARK in (info["description"] or "")


def is_rereferenced(info: mne.Info, eeg: Array) -> bool:
    """Tell from the info or the (..., n_channels, n_times) EEG if channels were mixed."""
    if info["custom_ref_applied"] or any(proj["active"] for proj in info["projs"]):
        return True
    steps = np.diff(eeg[..., :1000])
    return bool(np.std(steps.mean(axis=-2)) < 1e-3 * np.std(steps))


def _stretches(raw: mne.io.BaseRaw, more: Array | None = None) -> list[tuple[int, int]]:
    """Cut a recording at its breaks, and at both ends of what is marked as bad."""
    edges = np.unique(np.r_[0, good_spans(raw).ravel(), raw.n_times])
    edges = edges if more is None else np.union1d(edges, more)
    return [(a, b) for a, b in zip(edges, edges[1:], strict=False) if b - a > 2]
