"""The epochs in which links are measured: all together, by condition, and as a contrast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._words import join_words
from ...adapters.epochs.conditions import split_conditions
from ...adapters.epochs.independence import MIN_UNITS
from ...adapters.epochs.samples import load_epochs, select_epochs
from ...adapters.epochs.spectra import Spectra
from ...adapters.options import Options
from ...core.linalg import Array
from ...core.spectral.evoked import subtract_mean
from ...quality.spectra import corrected_spectra, weigh_epochs

if TYPE_CHECKING:
    from pandas import DataFrame

_MARGIN_HZ = 6.0  # beyond the band: the phase slope needs 3 Hz, and the plot shows the rest


@dataclass(frozen=True)
class ConditionSpectra:
    """Cleaned spectra of some epochs, and these epochs' numbers among all."""

    spectra: Spectra
    kept: Array

    @property
    def weights(self) -> Array:
        """The factor by which cleaning has scaled each epoch's power."""
        assert self.spectra.quality is not None
        weights = self.spectra.quality.weights
        return weights / weights.mean() if len(weights) else np.ones(len(self.kept))


@dataclass(frozen=True)
class PooledEpochs:
    """The spectra of all epochs before any is weighted, and each condition's ``rows``.

    ``table`` describes the epochs, and those of one of ``events`` share an evoked response.
    A ``paired`` contrast is of two windows of the same epochs. ``rare`` events have too
    few epochs to be a condition.
    """

    parts: list[mne.BaseEpochs]
    spectra: Spectra
    rows: dict[str, Array]
    table: DataFrame
    events: Array
    contrast: tuple[str, ...]
    paired: bool
    rare: list[str]

    def select(self, name: str | None = None) -> ConditionSpectra:
        """Clean one condition, or all epochs.

        Levelling all epochs would weigh a link's own loud ones down in a quiet condition,
        and not in one that another rhythm dominates. So a condition is weighted by itself,
        and as in a contrast: only its bursts lose weight.
        """
        spectra = self.spectra
        rows = np.ones(len(spectra.epoch), bool) if name is None else self.rows[name]
        kept, numbers = np.unique(spectra.epoch[rows], return_inverse=True)
        own = replace(
            spectra,
            z=spectra.z[:, rows] / np.sqrt(rows.mean()),
            signs=spectra.signs[rows],
            epoch=numbers,
            onsets=spectra.onsets[rows],
            conditions=() if name is None else (name,),
        )
        return ConditionSpectra(replace(weigh_epochs(own), conditions=()), kept)

    def oppose(self, first: ConditionSpectra, second: ConditionSpectra) -> Spectra:
        """Join the two sides of the contrast, as ``make_spectra`` does."""
        one, other = first.spectra, second.spectra
        return replace(
            one,
            z=np.concatenate([one.z, other.z.conj()], axis=1) / np.sqrt(2),
            signs=np.r_[one.signs, -other.signs],
            epoch=np.r_[one.epoch, other.epoch + (0 if self.paired else len(first.kept))],
            onsets=np.r_[one.onsets, other.onsets],
            conditions=self.contrast,
            paired=self.paired,
            notes=[],
        )


def pool_epochs(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    band: tuple[float, float],
    conditions: Sequence[str] | None,
    contrast: Any,
    options: Options,
) -> PooledEpochs:
    """Transform the epochs once, and find the rows of each condition."""
    parts, keys = [load_epochs(epochs)], _as_keys(conditions)
    names: tuple[str, ...] = ()
    notes: list[str] = []
    if isinstance(contrast, tuple | list) and all(isinstance(x, str) for x in contrast):
        # Two selections of one set of epochs are rows of its spectra, and need no more.
        split = split_conditions(parts[0], contrast, options)
        names, notes, contrast = split.names, split.notes, None
        keys = list(dict.fromkeys([*names, *(keys or [])]))
    elif contrast is not None and keys is not None:
        raise ValueError(
            "conditions can only stand beside a contrast of two event names or metadata "
            "queries. Leave conditions out."
        )
    elif isinstance(contrast, mne.BaseEpochs):
        parts.append(contrast := load_epochs(contrast, "contrast"))
    spectra = corrected_spectra(
        parts[0],
        *band,
        options,
        forward=forward,
        contrast=contrast,
        margin=_MARGIN_HZ,
        weigh=False,
    )
    paired = spectra.paired
    if contrast is None:
        chosen, rare = _choose(parts[0], keys)
        rows = {name: np.isin(spectra.epoch, kept) for name, kept in chosen.items()}
        notes = notes or _check_blocks({name: chosen[name] for name in names})
    else:
        names, rare = spectra.conditions, []
        rows = {names[0]: spectra.signs > 0, names[1]: spectra.signs < 0}
        chosen = {} if paired else {name: spectra.epoch[rows[name]] for name in names}
        spectra = _pool(spectra)
    table = _describe_epochs(parts, chosen)
    codes = np.concatenate([part.events[:, 2] for part in parts])
    events = table.groupby(["condition", codes]).ngroup().to_numpy()
    if options.subtract_evoked and contrast is None and chosen:
        notes = notes + _subtract_responses(spectra, events)
    spectra = replace(spectra, notes=spectra.notes + notes)
    return PooledEpochs(parts, spectra, rows, table, events, names, paired, rare)


def event_groups(events: Array) -> list[Array]:
    """Group the epochs by their event, and put the rare events with the least common."""
    codes, which, counts = np.unique(events, return_inverse=True, return_counts=True)
    rare = counts < MIN_UNITS
    # The rare events form one group, which must be large enough for a mean too.
    if 0 < counts[rare].sum() < MIN_UNITS and not rare.all():
        rare[np.where(rare, np.inf, counts).argmin()] = True
    labels = np.where(rare, -1, np.arange(len(codes)))[which]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _as_keys(conditions: Sequence[str] | None) -> list[str] | None:
    if conditions is None:
        return None
    keys = [conditions] if isinstance(conditions, str) else conditions
    if not isinstance(keys, Sequence) or not all(isinstance(key, str) for key in keys):
        raise TypeError(
            f"conditions must be event names or metadata queries, got {conditions!r}."
        )
    return list(keys)


def _choose(
    epochs: mne.BaseEpochs, keys: list[str] | None
) -> tuple[dict[str, Array], list[str]]:
    """Return the epochs of each condition, and the events that are too rare to be one."""
    if keys is None:
        codes = epochs.events[:, 2]
        found = {name: np.flatnonzero(codes == k) for name, k in epochs.event_id.items()}
        found = {name: kept for name, kept in found.items() if 0 < len(kept) < len(codes)}
        rare = [name for name, kept in found.items() if len(kept) < MIN_UNITS]
        return {name: found[name] for name in found if name not in rare}, rare
    return {
        key: np.flatnonzero(np.isin(epochs.selection, select_epochs(epochs, key).selection))
        for key in keys
    }, []


def _check_blocks(sides: dict[str, Array]) -> list[str]:
    """Caution against a contrast whose conditions never take turns."""
    if not sides or max(map(min, sides.values())) < min(map(max, sides.values())):
        return []
    return [
        f"{join_words(sides)} each came in one block, so the test cannot tell the "
        "condition from whatever else changed with time."
    ]


def _pool(spectra: Spectra) -> Spectra:
    """Make a contrast's spectra those of one data set, in which all rows count alike."""
    second = spectra.signs < 0
    share = np.where(second, second.mean(), 1 - second.mean())
    pooled = spectra.without_conditions()
    pooled.z[:] *= np.sqrt(2 * share)[:, None, None]  # each condition had half the weight
    onsets = spectra.onsets
    if not spectra.paired:  # two sets may count their samples from the same start
        assert spectra.transform is not None
        onsets = onsets + second * (np.ptp(onsets) + spectra.transform.length)
    return replace(pooled, onsets=onsets)


def _subtract_responses(spectra: Spectra, events: Array) -> list[str]:
    """Take each event's own mean from the spectra, in place. Return any caution."""
    if spectra.options.mode == "morlet":  # its rows no longer hold single samples
        return [
            "With mode='morlet', only the response that all events share was subtracted. "
            "Use another mode to subtract each event's own."
        ]
    for group in event_groups(events):
        rows = np.flatnonzero(np.isin(spectra.epoch, group)).reshape(len(group), -1)
        by_epoch = spectra.z[:, rows].swapaxes(0, 1)
        spectra.z[:, rows] = subtract_mean(by_epoch, np.ones(len(group))).swapaxes(0, 1)
    return []


def _describe_epochs(parts: list[mne.BaseEpochs], chosen: dict[str, Array]) -> DataFrame:
    """Give each epoch its number, its condition or else its event, and its metadata."""
    import pandas as pd

    table = pd.concat(map(_describe_part, parts), ignore_index=True)
    for name, kept in reversed(chosen.items()):
        table.loc[np.unique(kept), "condition"] = name
    return table


def _describe_part(epochs: mne.BaseEpochs) -> DataFrame:
    import pandas as pd

    events = {code: name for name, code in epochs.event_id.items()}
    conditions = np.array([events[code] for code in epochs.events[:, 2]], object)
    table = pd.DataFrame(
        {"epoch": epochs.selection, "condition": conditions, "weight": 1.0}
    )
    for name, column in [] if epochs.metadata is None else epochs.metadata.items():
        values = column.to_numpy()
        if values.dtype.kind not in "biuf":  # as text, which any file can hold
            values = np.array(
                [None if pd.isna(v) is True else str(v) for v in values], object
            )
        table[f"{name}_metadata" if name in table else str(name)] = values
    return table
