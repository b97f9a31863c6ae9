"""What is wrong with a recording, and what is done about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from mne.utils import logger

from .._checks import list_names
from .._stored import stored
from .._system import printable
from .._words import count, in_band, join_words, plural
from ..adapters.epochs.placed import PlacedEpochs
from ..adapters.options import Options
from ..adapters.sensors.corrections import Corrections, make_projection, noted_filters
from ..adapters.sensors.space import patterns_to_evoked, pick_info
from ..core.linalg import Array, unit_rows
from ..template.electrodes import electrode_positions
from . import channels, eyes
from .delays import (
    ChannelDelays,
    describe_delays,
    describe_highpass,
    fit_channel_delays,
    make_alignment,
)
from .heart import find_heart_patterns
from .segments import SENSOR_TYPES, Segments, cut_segments, eeg_potentials

_MANY_FAULTY = 0.25  # of a type's channels: the usual one is then no safe measure
_FAULTS = {
    "loose": (
        "the part of its amplitude that the other channels did not predict was over "
        f"{channels.LOOSE:g} times the usual one, and held most of its power"
    ),
    "flat": "it had next to no power for part of the time or all of it",
    "dead": (
        f"the other channels predicted under {channels.UNRELATED:.0%} of its power, or it "
        "repeated a distant electrode, or distant electrodes predicted it in place of its "
        "neighbours"
    ),
}


@stored
@dataclass(frozen=True, eq=False)
class Quality:
    """What the checks of ``align`` and ``clean`` found, and what was done about it.

    Attributes
    ----------
    delays : instance of ChannelDelays | None
        The channels' timing; None without ``align`` or without EEG.
    cleaned : bool
        Whether ``clean`` was on.
    left_out : dict
        Each channel that was left out, with its fault: ``'loose'``, ``'flat'``, or
        ``'dead'`` for an electrode whose signal is no EEG.
    patterns : instance of Evoked | None
        The patterns that were projected out, with pattern k at time k.
    pattern_kinds : list of str
        For each of them, ``'ocular'`` or ``'cardiac'``.
    weights : array, shape (n_epochs,)
        The weight of each epoch's cross-spectrum, below 1 for a loud one. It is empty
        without ``clean``. The epochs of a second condition follow those of the first.
    notes : list of str
        The same in sentences.
    n_mixed : int
        The dimensions that ICA or interpolation had removed before the alignment.
    weight_limit : float | None
        The power, in times the median epoch's, that louder ones were brought down to.
    stated_filters : list of str
        What a command did about filters that differ by channel in the files' headers.
    """

    delays: ChannelDelays | None = None
    cleaned: bool = False
    left_out: dict[str, str] = field(default_factory=dict)
    patterns: mne.Evoked | None = None
    pattern_kinds: list[str] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.zeros(0))
    notes: list[str] = field(default_factory=list)
    n_mixed: int = 0
    weight_limit: float | None = None
    stated_filters: list[str] = field(default_factory=list)

    @property
    def aligned(self) -> bool:
        """Whether delays between the channels, or their filters, were corrected."""
        return self.delays is not None and self.delays.corrects

    def describe_methods(self) -> list[str]:
        """Say for a methods paragraph what was checked and done.

        :meta private:
        """
        sentences = list(self.stated_filters)
        if (delays := self.delays) is not None and not delays.unchecked:
            done = " They were corrected." * delays.detected
            sentences += [delays.describe_fit() + done, *describe_highpass(delays)]
        if self.n_mixed:
            sentences.append(
                "The channels had been mixed before that, which cost "
                f"{count(self.n_mixed, 'further dimension')}."
            )
        if faulty := self.left_out:
            names = join_words(f"{name} ({fault})" for name, fault in faulty.items())
            rules = [
                f"{fault} if {_FAULTS[fault]}" for fault in dict.fromkeys(faulty.values())
            ]
            sentences.append(
                f"Faulty channels were left out beforehand: {names}. A channel counted as "
                f"{'; and as '.join(rules)}."
            )
        if kinds := self.pattern_kinds:
            removed = [count(kinds.count(k), f"{k} pattern") for k in dict.fromkeys(kinds)]
            sentences.append(
                "Artefacts were projected out of data and lead field "
                f"({join_words(removed)})."
            )
        if "ocular" in kinds:
            slow, fast = (in_band(*band) for band in (eyes.SLOW, eyes.FAST))
            sentences.append(
                f"An ocular pattern had over {eyes.STEEP:g} times as much power per bin "
                f"{slow} as {fast}, and dipoles in the eyes explained over "
                f"{eyes.LIKE_EYES:.0%} of it."
            )
        if "cardiac" in kinds:
            sentences.append(
                "Cardiac patterns were principal components of the mean heartbeat."
            )
        if len(self.weights) and self.weights.min() < 1:
            limit = ""
            if self.weight_limit is not None:
                times = f"{self.weight_limit:g} times " * (self.weight_limit != 1)
                limit = f", which brought their power down to {times}the median epoch's"
            sentences.append(
                f"Epochs that were loud in the band were given less weight{limit}."
            )
        return sentences

    def __repr__(self) -> str:
        return printable("\n".join(self.notes)) or "Nothing was corrected."


def inspect_epochs(
    parts: Sequence[mne.BaseEpochs | PlacedEpochs],
    info: mne.Info,
    names: list[str],
    options: Options,
) -> Quality:
    """Run the checks that the options ask for, on all conditions together."""
    return inspect_segments(parts, info, names, options)[0]


def inspect_segments(
    parts: Sequence[mne.BaseEpochs | PlacedEpochs],
    info: mne.Info,
    names: list[str],
    options: Options,
) -> tuple[Quality, Segments | None]:
    """Do as ``inspect_epochs``, and also return what was cut for it, faulty channels too.

    Findings that the options hand on from an earlier call are taken as they are.
    """
    align, clean = check_quality_options(options)
    if isinstance(align, ChannelDelays) and align.recordings:
        align = "auto"  # only these epochs can tell which of them has which timing
    quality = (
        replace(clean, delays=None, n_mixed=0) if isinstance(clean, Quality) else Quality()
    )
    delays = align if isinstance(align, ChannelDelays) else None
    eeg = set(eeg_potentials(info, with_bads=True))
    checked = (
        names if clean == "auto" else [n for n in names if n in eeg and align == "auto"]
    )
    more: list[str] = []
    cut = None
    if checked:
        placed = [PlacedEpochs.read(part, checked) for part in parts]
        segments = cut = cut_segments(placed, info, checked)
        faulty = channels.find_faulty_channels(segments)
        segments = segments.pick([name for name in checked if name not in faulty])
        segments = segments.without_bursts(np.mean)
        if align == "auto" and segments.of_type("eeg"):
            delays = fit_channel_delays(segments, placed)
        if clean == "auto":
            quality = Quality(None, True, faulty, *_find_patterns(segments, placed[0]))
            more += _describe_limits(segments, faulty)
    kinds = set(info.get_channel_types(names)) if align == "auto" and names else set()
    if kinds & {"seeg", "ecog", "dbs", "csd"}:
        more.append(
            "Only EEG is checked for delays between channels, and not these sensors."
        )
    stated = noted_filters(
        (part.epochs if isinstance(part, PlacedEpochs) else part).info for part in parts
    )
    quality = replace(quality, delays=delays, stated_filters=stated)
    quality = replace(quality, notes=_describe(quality) + more)
    for note in quality.notes:
        logger.info(printable(note))
    return quality, cut


def make_corrections(
    quality: Quality, info: mne.Info, names: list[str], fmax: float
) -> Corrections:
    """Turn the findings into what the adapters apply, for an analysis up to ``fmax``."""
    corrections = Corrections(list(quality.left_out))
    if quality.delays is not None:
        found = make_alignment(quality.delays, info, corrections.keep(names), fmax)
        corrections = replace(found, left_out=corrections.left_out)
    if (patterns := quality.patterns) is None:
        return corrections
    projs = [
        make_projection(vector, patterns.ch_names, kind)
        for vector, kind in zip(patterns.data.T, quality.pattern_kinds, strict=True)
    ]
    return replace(corrections, projs=corrections.projs + projs)


def check_quality_options(
    options: Options,
) -> tuple[ChannelDelays | str | bool, Quality | str | bool]:
    """Return ``align`` and ``clean``, with True spelt "auto"."""
    for name, kind, more in (
        ("align", ChannelDelays, " or ChannelDelays"),
        ("clean", Quality, ""),
    ):
        value = getattr(options, name)
        if not isinstance(value, kind | bool) and not (
            isinstance(value, str) and value == "auto"
        ):
            raise ValueError(f"{name} must be 'auto' or False{more}, got {value!r}.")
    return (
        "auto" if options.align is True else options.align,
        "auto" if options.clean is True else options.clean,
    )


def _find_patterns(
    segments: Segments, epochs: PlacedEpochs
) -> tuple[mne.Evoked | None, list[str]]:
    """Find each sensor type's own patterns, as MNE's projectors have them."""
    rows, kinds = [], []
    for sensor in SENSOR_TYPES:
        if not (names := segments.of_type(sensor)):
            continue
        part = segments.up_to(eyes.FAST[1]).pick(names)
        found = {"ocular": eyes.find_eye_patterns(part)}
        if sensor != "eeg" and len(names) >= 12:
            found["cardiac"] = find_heart_patterns(epochs, names)
        for kind, patterns in found.items():
            wide = np.zeros((len(patterns), len(segments.names)))
            wide[:, np.isin(segments.names, names)] = patterns
            rows += list(unit_rows(wide))
            kinds += [kind] * len(patterns)
    if not rows:
        return None, []
    info = pick_info(segments.info, segments.names)
    return patterns_to_evoked(np.transpose(rows), info, "artefacts"), kinds


def _describe_limits(segments: Segments, faulty: dict[str, str]) -> list[str]:
    """Say what the cleaning had to assume, or could not do."""
    notes = []
    types = segments.info.get_channel_types(list(faulty)) if faulty else []
    for kind in dict.fromkeys(types):
        total = types.count(kind) + len(segments.of_type(kind))
        if types.count(kind) > _MANY_FAULTY * total:
            notes.append(
                f"With {types.count(kind)} of {total} {kind} channels loose or without "
                "signal, more may remain. Look at the recording."
            )
    eeg = segments.pick(segments.of_type("eeg"))
    if not eeg.z.size:
        return notes
    notes += [
        f"{name} is flat, and was taken for the reference. If it is dead, add it "
        "to info['bads']."
        for name in channels.find_reference(eeg)
    ]
    if np.isnan(electrode_positions(eeg.info, eeg.names)).any():
        notes.append("Without all electrodes' positions, ocular patterns were not sought.")
    return notes


def _describe(quality: Quality) -> list[str]:
    notes = list(quality.stated_filters)
    if (delays := quality.delays) is not None:
        if delays.detected:
            done = (
                "Each was aligned by itself." if delays.recordings else "They were aligned."
            )
            notes.append(f"{describe_delays(delays)} {done}")
            if any(x.parameters.get("rereferenced") for x in delays.recordings or [delays]):
                notes.append(
                    "The new reference has mixed late channels into all others, so some "
                    "false lag may remain. It is better to align before re-referencing."
                )
            doubts = [own for own in delays.recordings if own.parameters.get("suspect")]
            notes += [
                f"In one recording: {describe_delays(own)}"
                for own in doubts
                if not own.detected
            ]
            notes += describe_highpass(delays)
        elif (
            delays.unchecked
            or delays.parameters.get("suspect")
            or describe_highpass(delays)
        ):
            notes.append(repr(delays))
    for fault in _FAULTS:
        if names := [name for name, kind in quality.left_out.items() if kind == fault]:
            noun = plural("channel", len(names))
            notes.append(f"Left out the {fault} {noun} {list_names(names, 50)}.")
    for kind, cause in (
        ("ocular", "blinks or eye movements"),
        ("cardiac", "the heartbeat"),
    ):
        if number := quality.pattern_kinds.count(kind):
            notes.append(f"Projected out {count(number, kind + ' pattern')} ({cause}).")
    return notes
