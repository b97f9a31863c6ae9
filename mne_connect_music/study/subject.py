"""Reading and analysing one subject. This runs on the workers."""

from __future__ import annotations

import traceback
import warnings
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

import mne_connect_music as mcm

from .._checks import list_names
from .._result import Result
from ..adapters.breaks import is_bad
from ..adapters.channels import choose_channels
from ..adapters.epochs import select_epochs
from ..adapters.grid import SourceGrid
from ..io.cutting import cut_epochs
from ..io.montages import place_electrodes
from .layout import Unit


@dataclass(frozen=True)
class Recipe:
    """All that decides a subject's result, apart from the data."""

    conditions: list[str]
    target: str | None
    montage: str | None
    duration: float
    tmin: float | None
    tmax: float | None
    spacing: str | float
    seed: int
    options: dict[str, Any]

    @property
    def events(self) -> list[str]:
        """The events to cut raw data at: those selected, or else those contrasted."""
        named = [key for key in self.options.get("contrast") or () if isinstance(key, str)]
        return self.conditions or named


@dataclass
class Outcome:
    """A subject's result, or why there is none. SPoC adds maps of its patterns."""

    result: Result | None = None
    notes: list[str] = field(default_factory=list)
    maps: tuple[SourceGrid, np.ndarray] | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    details: str = ""

    @classmethod
    def failure(cls, error: BaseException) -> Outcome:
        """Keep an error as text, which any back end can send."""
        text = " ".join(str(error).split())
        if not isinstance(error, ValueError | OSError) or not text:
            text = f"{type(error).__name__}: {text}"
        return cls(error=text, details="".join(traceback.format_exception(error)))


def analyse(recipe: Recipe, unit: Unit, n_jobs: int | None) -> Outcome:
    """Analyse a unit. Warnings become notes, and an error becomes the outcome."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("ignore")
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("always", category)
        # Resting data have none, and a missing condition is an error of its own.
        warnings.filterwarnings("ignore", "Did not find any events.tsv")
        try:
            outcome = _analyse(recipe, unit, n_jobs)
        except Exception as error:  # one subject's failure must not stop the others
            return Outcome.failure(error)
    for text in dict.fromkeys(" ".join(str(item.message).split()) for item in caught):
        outcome.notes.append(f"Warning: {text}")
    return outcome


def _analyse(recipe: Recipe, unit: Unit, n_jobs: int | None) -> Outcome:
    notes: list[str] = []
    epochs = (_read_raw if unit.is_raw else _read_clean)(recipe, unit, notes)
    length = len(epochs.times) / epochs.info["sfreq"]
    names = list_names([path.name for path in unit.files])
    notes = [f"{names}: {len(epochs)} epochs of {length:g} s.", *dict.fromkeys(notes)]
    options = recipe.options | {"n_jobs": n_jobs, "rng": recipe.seed}
    if unit.covariance is not None and "noise_cov" not in options:
        options["noise_cov"] = mne.read_cov(unit.covariance)
        notes.append(f"Noise covariance: {unit.covariance.name}.")
    forward = None
    if unit.forward is not None:
        forward = mne.read_forward_solution(unit.forward)
        notes.append(f"Forward solution: {unit.forward.name}.")
    elif recipe.target is None or unit.datatype != "ieeg":
        forward = mcm.make_template_forward(epochs.info, spacing=recipe.spacing)
        notes.append("The head is the template, so positions can be off by centimetres.")
    if recipe.target is None:
        return Outcome(mcm.find_networks(epochs, forward, **options), notes)

    if forward is not None:
        choose_channels(epochs.info, forward=forward)  # a mismatch fails before the fit
    spoc = mcm.apply_spoc(epochs, recipe.target, **options)
    if forward is None:
        return Outcome(spoc, notes)
    stc = spoc.localize(forward, np.arange(len(spoc.patterns)))
    return Outcome(spoc, notes, (SourceGrid.from_forward(forward), stc.data))


def _read_clean(recipe: Recipe, unit: Unit, notes: list[str]) -> mne.BaseEpochs:
    epochs = _join([mne.read_epochs(path) for path in unit.files])
    if unit.forward is None:
        notes += place_electrodes(epochs, recipe.montage)
    elif recipe.montage is not None:
        notes.append("The montage was not used: the forward solution has the positions.")
    if recipe.conditions:
        for name in recipe.conditions:  # MNE passes over a list's unknown names
            select_epochs(epochs, name)
        epochs = select_epochs(epochs, recipe.conditions)
    return epochs.crop(recipe.tmin, recipe.tmax)


def _read_raw(recipe: Recipe, unit: Unit, notes: list[str]) -> mne.BaseEpochs:
    import mne_bids

    if not (recipe.events or recipe.target) and (recipe.tmin, recipe.tmax) != (
        None,
        None,
    ):
        raise ValueError(
            "tmin and tmax count from events, and none are named. Select conditions, or "
            "set the duration of epochs that are cut end to end."
        )
    parts, known = [], set()
    for path in unit.files:
        where = mne_bids.get_bids_path_from_fname(path, check=False)
        where.update(root=unit.root, datatype=unit.datatype, split=None, check=False)
        raw = mne_bids.read_raw_bids(where).load_data()
        notes += place_electrodes(raw, recipe.montage)
        known |= set(raw.annotations.description)
        events = _choose_events(recipe, raw)
        if events == []:
            notes.append(f"{path.name} has none of the events, and was left out.")
            continue
        window = {"tmin": recipe.tmin, "tmax": recipe.tmax}
        part = cut_epochs(raw, duration=recipe.duration, events=events, **window)
        if len(part):
            parts.append(part)
        else:
            notes.append(f"{path.name} has no epoch outside its bad spans.")
    if missing := [x for x in recipe.events if not any(_is_kind(k, x) for k in known)]:
        raise ValueError(
            f"The recordings have no event named {list_names(missing)}. Their events "
            f"are: {list_names(sorted(known), 20) or 'none'}."
        )
    if not parts:
        causes = "the bad annotations and the time window"
        if recipe.target is not None:
            causes += f", and that {recipe.target!r} is a channel or a column of events.tsv"
        raise ValueError(f"No epoch is left. Check {causes}.")
    notes.append("Raw data were not cleaned: only bad channels and spans are left out.")
    return _join(parts)


def _choose_events(recipe: Recipe, raw: mne.io.BaseRaw) -> list[str] | None:
    """Return the names of the run's events to cut at, or None to cut end to end."""
    names = raw.annotations.description
    if recipe.events:
        return sorted({k for k in names if any(_is_kind(k, x) for x in recipe.events)})
    if recipe.target is None or recipe.target in raw.ch_names:
        return None
    return sorted(
        {
            name
            for name, columns in zip(names, raw.annotations.extras, strict=True)
            if columns.get(recipe.target) not in (None, "", "n/a") and not is_bad(name)
        }
    )


def _is_kind(name: str, wanted: str) -> bool:
    """Match as MNE does, where ``left`` also selects ``left/fast``."""
    return set(wanted.split("/")) <= set(name.split("/"))


def _join(parts: list[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Join runs. A channel that is bad in one is bad in all."""
    if len(parts) == 1:
        return parts[0]
    bads = sorted({name for part in parts for name in part.info["bads"]})
    names = sorted({name for part in parts for name in part.event_id})
    codes = {name: code for code, name in enumerate(names, 1)}
    for part in parts:
        part.info["bads"] = [name for name in bads if name in part.ch_names]
        recode = {old: codes[name] for name, old in part.event_id.items()}
        part.events[:, 2] = [recode[old] for old in part.events[:, 2]]
        part.event_id = {name: codes[name] for name in part.event_id}
        part.set_annotations(None)
    try:
        return mne.concatenate_epochs(parts)
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"The runs cannot be joined ({error}). Select runs with the same channels, "
            "rate and head position, or align them first with MNE-BIDS-Pipeline."
        ) from error
