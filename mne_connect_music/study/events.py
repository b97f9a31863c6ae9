"""A run's events.tsv: its bad spans, and the trials that were asked for."""

from __future__ import annotations

import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._checks import list_names
from ..adapters.epochs.breaks import is_bad
from ..core.linalg import Array
from ..io.recordings import stored_times
from .tables import Table, as_it_looks

UNNAMED = "unnamed"


@dataclass(frozen=True)
class Events:
    """The rows that are events, with their names and onsets, and the rows that are bad."""

    table: Table
    names: pd.Series
    onsets: Array
    bad_spans: mne.Annotations

    @classmethod
    def read(cls, path: Path, recording: Path, asked: Sequence[str] = ()) -> Events | None:
        """Read the table, unless it has no rows. ``asked`` are the names to select."""
        table = Table.read(path, "onset")
        if table.cells.empty:
            return None
        names, onsets = _names(table.cells, asked), table.numbers("onset")
        onsets[:] = stored_times(recording, onsets)
        if len(lost := onsets.index[onsets.isna()]):
            _warn(f"Lines {list_names(lost)} of {path.name} have no onset within the data.")
        table, names, onsets = table.keep(kept := onsets.notna()), names[kept], onsets[kept]
        bad = pd.Series(
            [is_bad(name.partition("/")[0].strip()) for name in names], names.index, bool
        )
        spans = table.keep(bad)
        lengths = spans.numbers("duration").fillna(0) if bad.any() else []
        marks = [name.partition("/")[0].strip() for name in names[bad]]
        return cls(
            table.keep(~bad),
            names[~bad],
            onsets[~bad].to_numpy(),
            mne.Annotations(onsets[bad], lengths, marks),
        )

    def trials(
        self, places: Array, wanted: Sequence[str], target: str | None
    ) -> pd.DataFrame:
        """Return the ``name`` and ``target`` of each trial, by its place.

        ``places`` has each row's sample or epoch, and -1 outside the recording. Rows at one
        place are one trial, with all their names as tags.
        """
        rows = pd.DataFrame({"place": places, "name": self.names, "target": np.nan})
        rows["chosen"] = [not wanted or is_any(name, wanted) for name in self.names]
        loosely = [as_it_looks(key).casefold() for key in wanted]
        for name in sorted(set(self.names[~rows["chosen"]])):
            if is_any(as_it_looks(name).casefold().rstrip("."), loosely):
                _warn(f"The event {name!r} is spelt otherwise, and was not selected.")
        rows = rows[rows["place"].isin(rows["place"][rows["chosen"]]) & (places >= 0)]
        if target is not None:
            # A row that was not asked for lends its value only if the others have none.
            given = self.table.has_number(target)[rows.index]
            covered = rows["place"].isin(rows["place"][given & rows["chosen"]])
            used = rows.index[given & (rows["chosen"] | ~covered)]
            lines = self.table.cells.index.isin(used)
            rows["target"] = self.table.keep(lines).numbers(target)
            self._check_one_value(rows.dropna(), target)
        names = rows[rows["chosen"]].groupby("place")["name"].agg(_merge)
        trials = pd.DataFrame(
            {"name": names, "target": rows.groupby("place")["target"].max()}
        )
        return trials if wanted or target is None else trials.dropna()

    def _check_one_value(self, rows: pd.DataFrame, target: str) -> None:
        counts = rows.groupby("place")["target"].nunique()
        if (counts > 1).any():
            clash = rows[rows["place"] == (counts > 1).idxmax()]
            raise ValueError(
                f"Lines {list_names(clash.index)} of {self.table.path} "
                f"({list_names(clash['name'])}) fall in one epoch, and give it different "
                f"values of {target!r}. Select one of these events as the condition."
            )


def is_any(name: str, wanted: Sequence[str]) -> bool:
    """Match as MNE does, where ``left`` also selects ``left/fast``."""
    return any(set(key.split("/")) <= set(name.split("/")) for key in wanted)


def _names(cells: pd.DataFrame, asked: Sequence[str]) -> pd.Series:
    """Name rows as MNE-BIDS does, and those that it drops by their value or as unnamed."""
    empty = pd.Series("", cells.index, str)
    kind = _spell_as(cells.get("trial_type", cells.get("stim_type", empty)), asked)
    value = cells.get("value", empty)
    varies = value.groupby(kind).transform("nunique") > 1
    names = kind.mask(varies, kind + "/" + value.replace("", "na"))
    return _spell_as(names.mask(kind == "", value).replace("", UNNAMED), asked)


def _spell_as(names: pd.Series, asked: Sequence[str]) -> pd.Series:
    """Let a name that is asked for select those that nobody could tell from it.

    An accent has two encodings. Spaces count, unless no event has them as they are asked.
    One at the edge, or a no-break one, is a slip, unless the name is asked for with it.
    """
    exact = {unicodedata.normalize("NFC", x): x for key in asked for x in key.split("/")}
    own = {name: name.split("/") for name in set(names)}
    present = {unicodedata.normalize("NFC", tag) for tags in own.values() for tag in tags}
    loose = {as_it_looks(key): tag for key, tag in exact.items() if key not in present}

    def spell(tag: str) -> str:
        composed = unicodedata.normalize("NFC", tag)
        known = exact.get(composed) or exact.get(composed.replace("\xa0", " ").strip())
        return known or loose.get(as_it_looks(tag), tag)

    return names.map({name: "/".join(map(spell, tags)) for name, tags in own.items()})


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def _merge(names: pd.Series) -> str:
    return "/".join(sorted(set(names)))
