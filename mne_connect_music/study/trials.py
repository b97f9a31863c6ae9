"""A subject's epochs: read or cut, selected, and joined over runs."""

from __future__ import annotations

from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd

from .._checks import list_names
from ..adapters.epochs.breaks import find_interruptions
from ..adapters.epochs.samples import select_epochs
from ..core.linalg import Array
from ..io import cutting
from ..io.events import event_names, has_event
from ..io.loading import EpochLoader
from ..io.montages import place_electrodes
from .events import Events, is_any
from .layout import SubjectRecordings, run_number
from .recipe import Recipe
from .recordings import Run, read_run


@dataclass
class SubjectEpochs:
    """The epochs, or those of a contrast's two recordings, and how they came about."""

    sides: list[mne.BaseEpochs] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds_recorded: float = 0.0


def read_trials(recipe: Recipe, unit: SubjectRecordings) -> SubjectEpochs:
    """Read all that a unit's analysis takes from its recordings."""
    trials, loader = SubjectEpochs(), _plan_loading(recipe, unit)
    for name, side in (unit.sides or {"": unit}).items():
        if unit.is_raw:
            parts = _read_raw(recipe, side, trials, loader)
        else:
            parts = _read_clean(recipe, side, trials)
        epochs, notes = cutting.join_epochs(parts)
        notes += cutting.reject_epochs(epochs, recipe.reject, loader.take_spreads())
        trials.notes += notes
        if name:
            cutting.name_condition(epochs, name)
        trials.sides.append(epochs)
    if unit.sides:
        trials.notes += cutting.match_runs(trials.sides)
    trials.notes += dict.fromkeys(loader.notes)
    return trials


def seconds(epochs: mne.BaseEpochs) -> float:
    """Return the length of all epochs together."""
    return len(epochs) * len(epochs.times) / epochs.info["sfreq"]


def _plan_loading(recipe: Recipe, unit: SubjectRecordings) -> EpochLoader:
    if recipe.target is not None:
        return EpochLoader()
    files = [file for side in (unit.sides or {"": unit}).values() for file in side.files]
    align = recipe.options.get("align") is not False
    return EpochLoader.for_lags(files, recipe.options.get("fmax", 13.0), align=align)


def _read_clean(
    recipe: Recipe, unit: SubjectRecordings, trials: SubjectEpochs
) -> list[mne.BaseEpochs]:
    parts = [mne.read_epochs(path) for path in unit.files]
    trials.seconds_recorded += sum(map(seconds, parts))
    for part in parts:
        cutting.drop_broken(part)
    epochs, notes = cutting.join_epochs(parts)
    if unit.forward is None:
        notes += place_electrodes(epochs, recipe.montage)
    elif recipe.montage is not None:
        notes.append("The montage was not used: the forward solution has the positions.")
    if recipe.conditions:
        for name in recipe.conditions:  # MNE passes over a list's unknown names
            select_epochs(epochs, name)
        epochs = select_epochs(epochs, recipe.conditions)
    epochs.crop(recipe.tmin, recipe.tmax)
    trials.notes += [_count(list_names([x.name for x in unit.files]), epochs), *notes]
    return [epochs]


def _read_raw(
    recipe: Recipe, unit: SubjectRecordings, trials: SubjectEpochs, loader: EpochLoader
) -> list[mne.BaseEpochs]:
    numbers = [run_number(file) for file in unit.files]
    if twins := [x.name for x in unit.files if numbers.count(run_number(x)) > 1]:
        raise ValueError(
            f"{list_names(twins)} are all named as the same run. Keep one and list the "
            "others in .bidsignore, or give each run its own number."
        )
    parts, lacking, known, found, columns = [], [], set(), set(), set()
    for file in unit.files:
        asked = [*recipe.conditions, *recipe.contrasted]
        run = read_run(unit, file, asked, preload=not loader.in_pieces)
        inst = run.inst
        trials.seconds_recorded += (
            inst.duration if isinstance(inst, mne.io.BaseRaw) else seconds(inst)
        )
        notes = place_electrodes(inst, recipe.montage)
        known |= set(_event_names(run))
        columns |= set(() if run.events is None else run.events.table.cells)
        if recipe.target is not None:
            if recipe.target not in inst.ch_names and _column(recipe, run) is None:
                lacking.append(f"{file.name} has no {recipe.target!r}, and was left out.")
                continue
        wanted = [name for name in recipe.events if _has_event(run, name)]
        found |= set(wanted)
        part = None
        if (wanted or not recipe.events) and not run.epoched:
            part = _cut(recipe, run, wanted, loader)
        elif wanted or not recipe.events:
            part = _select(recipe, run, wanted)
            part = None if part is None else loader.adopt(part, file)
        if part is None:
            trials.notes.append(f"{file.name} has none of the events, and was left out.")
            continue
        trials.notes += [_count(file.name, part), *notes]
        parts += [part] * bool(len(part))
    if len(lacking) == len(unit.files):
        raise ValueError(
            f"No run has the target. Check that {recipe.target!r} is a channel or a column "
            f"of events.tsv, which has: {list_names(sorted(columns), 50) or 'no columns'}."
        )
    trials.notes += lacking
    if missing := [name for name in recipe.events if name not in found]:
        raise ValueError(
            f"The recordings have no event named {list_names(missing)}. Their events "
            f"are: {list_names(sorted(known), 20) or 'none'}."
        )
    if not parts:
        causes = "the bad annotations and the time window"
        if recipe.target is not None:
            causes += f", and that some events have a value of {recipe.target!r}"
        raise ValueError(f"No epoch is left. {' '.join(trials.notes)} Check {causes}.")
    unfiltered = "Raw data were not filtered, and no ICA was run on them."
    trials.notes.append("No ICA was run on the raw data." if loader.notes else unfiltered)
    return parts


def _cut(
    recipe: Recipe, run: Run, wanted: list[str], loader: EpochLoader
) -> mne.BaseEpochs | None:
    """Cut a continuous run at its events, or else end to end."""
    raw, column, sfreq = run.inst, _column(recipe, run), run.inst.info["sfreq"]
    if run.events is not None:
        marks = run.events.bad_spans
        raw.annotations.append(
            marks.onset + raw.first_time, marks.duration, marks.description
        )
    if not (wanted or recipe.target) and (recipe.tmin, recipe.tmax) != (None, None):
        raise ValueError(
            "tmin and tmax count from events, and none are named. Select conditions, or "
            "set the duration of epochs that are cut end to end."
        )
    if run.events is None or not (wanted or column):
        return cutting.cut_epochs(
            raw,
            duration=recipe.duration,
            events=wanted,
            tmin=recipe.tmin,
            tmax=recipe.tmax,
            loader=loader,
        )
    table = run.events.trials(_samples(run.events, sfreq), wanted, column)
    if table.empty:
        return None
    start = recipe.tmin or 0.0
    return cutting.cut_at(
        raw,
        table.index.to_numpy() + raw.first_samp,
        list(table["name"]),
        (
            start,
            start + recipe.duration - 1 / sfreq if recipe.tmax is None else recipe.tmax,
        ),
        metadata=_metadata(table, column),
        loader=loader,
    )


def _select(recipe: Recipe, run: Run, wanted: list[str]) -> mne.BaseEpochs | None:
    """Take an epoched run's trials as they are, with the events that fall into them."""
    epochs, column = _as_epochs(run), _column(recipe, run)
    sfreq, length, events = epochs.info["sfreq"], len(epochs.times), run.events
    bad = np.zeros(len(epochs), bool)
    spans = find_interruptions(run.inst) if isinstance(run.inst, mne.io.BaseRaw) else []
    edges = [(start, stop) for start, stop, _ in spans]
    if events is not None:
        marks = events.bad_spans
        for mark in marks[[x.lower().startswith("bad") for x in marks.description]]:
            start = round(mark["onset"] * sfreq)
            edges.append((start, start + round(mark["duration"] * sfreq)))
    for start, stop in edges:  # a break at a trial's edge touches neither trial
        bad[max(start, 0) // length : max(-(-stop // length), 0)] = True
    if events is not None and (wanted or column):
        samples = _samples(events, sfreq)
        if samples.max(initial=0) >= len(epochs) * length:
            raise ValueError(
                f"{events.table.path} has onsets up to {events.onsets.max():g} s, and the "
                f"stored epochs last {seconds(epochs):g} s together. For an epoched "
                "recording, onsets must count through the epochs as they are stored."
            )
        table = events.trials(samples // length, wanted, column)
        if table.empty:
            return None
        epochs, bad = epochs[table.index.to_numpy()], bad[table.index]
        names, codes = np.unique(table["name"], return_inverse=True)
        epochs.events[:, 2] = codes + 1
        epochs.event_id = {str(name): code for code, name in enumerate(names, 1)}
        epochs.metadata = _metadata(table, column)
        chosen = [not wanted or is_any(name, wanted) for name in events.names]
        if isinstance(run.inst, mne.io.BaseRaw):
            # The file has no time zero. Events at one place in every trial give it.
            if len(offsets := set(samples[chosen] % length)) == 1:
                epochs.shift_time(-offsets.pop() / sfreq, relative=False)
    elif wanted:
        kept = np.isin(epochs.selection, select_epochs(epochs, wanted).selection)
        epochs, bad = epochs[kept], bad[kept]
    return epochs.drop(bad, "bad span").crop(recipe.tmin, recipe.tmax)


def _as_epochs(run: Run) -> mne.BaseEpochs:
    """Undo the laying of trials end to end, as EDF and BrainVision store them."""
    if isinstance(raw := run.inst, mne.BaseEpochs):
        return raw
    length = round((run.epoch_length or 0) * raw.info["sfreq"])
    # Some write the time from the first sample to the last, and EDF pads its last record.
    fitting = [n for n in (length, length + 1) if length and raw.n_times % n == 0]
    if not fitting and (not length or run.file.suffix.lower() not in (".edf", ".bdf")):
        raise ValueError(
            f"{run.file.name} is epoched, and its {raw.duration:g} s are no multiple of "
            f"its EpochLength ({run.epoch_length or 'missing'}). Correct its sidecar."
        )
    length = (fitting or [length])[0]
    data = raw.get_data(stop=raw.n_times // length * length)
    data = data.reshape(len(data), -1, length).swapaxes(0, 1)
    events = np.array([(k * length, 0, 1) for k in range(len(data))])
    return mne.EpochsArray(data, raw.info, events)


def _column(recipe: Recipe, run: Run) -> str | None:
    """Return the target if it is a column of events.tsv, and not a channel."""
    if run.events is None or recipe.target in run.inst.ch_names:
        return None
    return recipe.target if recipe.target in run.events.table.cells else None


def _event_names(run: Run) -> list[str]:
    if run.events is not None:
        return list(run.events.names)
    if isinstance(run.inst, mne.BaseEpochs):
        return list(run.inst.event_id)
    return [] if run.epoched else event_names(run.inst)


def _has_event(run: Run, name: str) -> bool:
    if run.events is None and not run.epoched:
        return has_event(run.inst, name)
    return any(is_any(own, [name]) for own in set(_event_names(run)))


def _samples(events: Events, sfreq: float) -> Array:
    return np.round(events.onsets * sfreq).astype(int)


def _metadata(table: pd.DataFrame, column: str | None) -> pd.DataFrame | None:
    return None if column is None else pd.DataFrame({column: table["target"].to_numpy()})


def _count(source: str, epochs: mne.BaseEpochs) -> str:
    length = len(epochs.times) / epochs.info["sfreq"]
    dropped = cutting.describe_dropped(epochs)
    return f"{source}: {len(epochs)} epochs of {length:g} s{dropped}."
