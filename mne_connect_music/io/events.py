"""The events of a continuous recording, from its annotations and its trigger channels."""

import re
import warnings
from typing import Any, NamedTuple

import mne
import numpy as np

from .._checks import list_names
from .._words import count
from ..adapters.epochs.breaks import is_bad
from .triggers import Triggers, find_triggers

# These sum up the single lines: Neuromag, KIT and older Neuromag, BioSemi, CTF.
_COMPOSITE = ("STI101", "STI 014", "Status", "UPPT001")


class Event(NamedTuple):
    """An event. ``sample`` counts as in MNE, and ``channel`` is None for an annotation.

    One that is ``resting`` is a trigger channel's return to its usual value.
    """

    sample: int
    name: str
    channel: str | None
    extras: dict[str, Any]
    resting: bool = False


def event_names(raw: mne.io.BaseRaw) -> list[str]:
    """Name the recording's annotations and trigger codes."""
    return _names([*_annotated(raw), *_triggered(_read_triggers(raw))])


def describe_events(raw: mne.io.BaseRaw) -> str:
    """List the annotations and each trigger channel's codes, in sentences."""
    triggered = _triggered(_read_triggers(raw))
    text = f"Its annotations are: {list_names(_names(_annotated(raw)), 30) or 'none'}."
    for channel in dict.fromkeys(event.channel for event in triggered):
        codes = _names([event for event in triggered if event.channel == channel])
        text += f" Its trigger channel {channel} has the codes: {list_names(codes, 30)}."
    return text if triggered else f"{text} It has no triggers."


def has_event(raw: mne.io.BaseRaw, name: str) -> bool:
    """Tell whether ``select_events`` would find this name."""
    return bool(
        _matching(_annotated(raw), name) or _matching(_triggered(_read_triggers(raw)), name)
    )


def select_events(raw: mne.io.BaseRaw, names: list[str]) -> list[Event]:
    """Return the events of these names in order of time, one for each sample.

    A name is an annotation or some of its tags, a trigger code, or a trigger channel.
    """
    annotated, channels = _annotated(raw), None
    chosen, missing = [], []
    for name in names:
        if not (found := _matching(annotated, name)):
            channels = _read_triggers(raw) if channels is None else channels
            found = _matching(_triggered(channels), name)
            _warn_of_lost_codes(channels, name)
        chosen += found
        missing += [name] * (not found)
    if missing:
        raise ValueError(
            f"The recording has no event named {list_names(missing)}. "
            + describe_events(raw)
        )
    merged: dict[int, Event] = {}
    for event in chosen:
        first = merged.setdefault(event.sample, event)
        tags = dict.fromkeys(f"{first.name}/{event.name}".split("/"))
        known = {key: value for key, value in first.extras.items() if not _is_empty(value)}
        merged[event.sample] = first._replace(
            name=first.name if first.name == event.name else "/".join(tags),
            extras=first.extras | event.extras | known,
        )
    return [merged[sample] for sample in sorted(merged)]


def _annotated(raw: mne.io.BaseRaw) -> list[Event]:
    marks = raw.annotations
    samples = np.round((marks.onset - raw.first_time) * raw.info["sfreq"]) + raw.first_samp
    return [
        Event(int(sample), str(text), None, dict(extras))
        for sample, text, extras in zip(
            samples, marks.description, marks.extras, strict=True
        )
        if not is_bad(text)
    ]


def _read_triggers(raw: mne.io.BaseRaw) -> dict[str, Triggers]:
    stim = [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True, exclude=[])]
    channels = {}
    for name in [name for name in _COMPOSITE if name in stim][:1] or stim:
        values = raw.get_data([name], verbose="error")[0]
        found = find_triggers(values, raw.info["sfreq"], biosemi=name == "Status")
        channels[name] = found._replace(samples=found.samples + raw.first_samp)
    return channels


def _triggered(channels: dict[str, Triggers]) -> list[Event]:
    return [
        Event(sample, str(code), channel, {}, code == own.rest)
        for channel, own in channels.items()
        for sample, code in zip(own.samples.tolist(), own.codes.tolist(), strict=True)
    ]


def _warn_of_lost_codes(channels: dict[str, Triggers], name: str) -> None:
    for channel, own in channels.items():
        if own.initial is not None and name in (str(own.initial), channel):
            warnings.warn(
                f"{channel} has the trigger code {own.initial} from its first sample on. "
                "That gave no epoch, as it may have begun earlier. If it is a trial, mark "
                "it as an annotation.",
                RuntimeWarning,
                stacklevel=3,
            )
        if number := (own.unclear.astype(str) == name).sum():
            warnings.warn(
                f"The trigger code {name} overlaps with another on {channel} in "
                f"{count(number, 'place')}, which gave no further epoch. If those are "
                "trials, mark them as annotations, with mne.find_events.",
                RuntimeWarning,
                stacklevel=3,
            )


def _matching(events: list[Event], name: str) -> list[Event]:
    """Return the events that a name stands for, renamed so that it selects their epochs."""
    tags = set(name.split("/"))
    if found := [event for event in events if tags <= set(event.name.split("/"))]:
        return found
    # BrainVision's "Stimulus/S  7" answers to S7 and to 7, and EEGLAB's "7.0" to 7.
    bare = name.replace(" ", "")
    spelling = re.compile(rf"(.*/)?{re.escape(bare)}(\.0)?|Stimulus/S{re.escape(bare)}")
    return [
        event._replace(name=name)
        for event in events
        if (event.channel == name and not event.resting)
        or spelling.fullmatch(event.name.replace(" ", ""))
    ]


def _names(events: list[Event]) -> list[str]:
    return sorted({event.name for event in events}, key=lambda name: name.zfill(9))


def _is_empty(value: object) -> bool:
    return value in (None, "", "n/a") or value != value
