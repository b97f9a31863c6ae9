"""What participants.tsv says of the subjects who are compared."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .._checks import check_type, list_names
from ..core.stats.group_tests import FEWEST
from .tables import Table

_KEY = "participant_id"


@dataclass(frozen=True)
class Factor:
    """A column's value for each subject who has one: one of two levels, or a number."""

    column: str
    values: dict[str, str] | dict[str, float]
    levels: tuple[str, ...] = ()

    def check(self, name: str, subjects: Collection[str]) -> None:
        """Refuse a comparison that these subjects are too few for."""
        known = {x: self.values[x] for x in subjects if x in self.values}
        for level in self.levels:
            members = [subject for subject, value in known.items() if value == level]
            if len(members) < FEWEST["groups"]:
                who = f"only one subject, {members[0]}" if members else "no subject"
                raise ValueError(
                    f"In {name}, the group {level!r} of {self.column!r} has {who}. A "
                    f"comparison needs at least {FEWEST['groups']} in each group. Check "
                    "participants.tsv, and the selection of subjects, sessions and tasks."
                )
        if self.levels:
            return
        if len(known) < FEWEST["covariate"] or len(set(known.values())) < 2:
            raise ValueError(
                f"In {name}, {len(known)} subjects have a value of {self.column!r}, and "
                f"{len(set(known.values()))} of the values differ. A covariate must vary, "
                f"over at least {FEWEST['covariate']} subjects. Check participants.tsv."
            )


def read_factor(
    root: Path,
    subjects: Collection[str],
    group_by: str | None,
    levels: Sequence[str] | None,
    covariate: str | None,
) -> Factor | None:
    """Read the column that is asked for. Every subject must have a row."""
    if levels is not None and group_by is None:
        raise ValueError("levels are values of a column. Name it too, as group_by.")
    if group_by is not None and covariate is not None:
        raise ValueError(
            "group_by and covariate are two questions, and neither is adjusted for the "
            "other. Ask them in two runs, which analyse the subjects only once."
        )
    if (column := covariate if group_by is None else group_by) is None:
        return None
    check_type("group_by or covariate", column, str, "a column of participants.tsv")
    table = _rows_of(Table.read(_find(root, column), _KEY), subjects, column)
    table = table.keep(
        _filled(table, column, levels) if covariate is None else table.has_number(column)
    )
    names = [_as_subject(text) for text in table.text(_KEY)]
    if covariate is not None:
        return Factor(column, dict(zip(names, table.numbers(column), strict=True)))
    values = dict(zip(names, table.text(column), strict=True))
    chosen = _choose_levels(table, column, levels)
    return Factor(column, {x: v for x, v in values.items() if v in chosen}, chosen)


def _filled(table: Table, column: str, levels: Sequence[str] | None) -> pd.Series:
    """Mark the rows that name a category. NA is one, unless there are two without it."""
    text, plain = table.text(column), table.has_number(column)
    if text[plain].nunique() < 2:
        return text != ""
    return plain | text.isin(list(levels or ()))


def _find(root: Path, column: str) -> Path:
    # The pipeline's derivatives have no table of their own.
    folders = [root, *[root.parent.parent] * (root.parent.name == "derivatives")]
    for folder in folders:
        if (path := folder / "participants.tsv").is_file():
            return path
    raise FileNotFoundError(
        f"{root} has no participants.tsv. Write one with the columns {_KEY}, {column}."
    )


def _rows_of(table: Table, subjects: Collection[str], column: str) -> Table:
    names, values = table.text(_KEY).map(_as_subject), table.text(column)
    if missing := sorted(set(subjects) - set(names)):
        raise ValueError(
            f"{table.path} has no row for {list_names(missing, 20)}. It lists "
            f"{list_names(table.text(_KEY), 4) or 'nobody'}. Add the missing subjects, "
            f"with n/a as {column} to keep them out of the comparison, or select others."
        )
    counts = values[names.isin(subjects)].groupby(names).nunique()
    if twice := list(counts.index[counts > 1]):
        raise ValueError(
            f"{table.path} has several rows for {list_names(twice)}, which differ in "
            f"{column}. Keep one row for each subject."
        )
    return table.keep(names.isin(subjects))


def _choose_levels(
    table: Table, column: str, levels: Sequence[str] | None
) -> tuple[str, ...]:
    found = sorted(set(table.text(column)))
    listed = f"The selected subjects have: {list_names(list(map(repr, found))) or 'none'}."
    if levels is None:
        if len(found) != 2:
            raise ValueError(
                f"The column {column!r} of {table.path} must name two groups. "
                + listed
                + " Choose two as the levels (--levels), or take numbers as a covariate."
                * (len(found) > 2)
            )
        return tuple(found)
    chosen = (levels,) if isinstance(levels, str) else tuple(map(str, levels))
    if len(chosen) != 2 or len(set(chosen) & set(found)) != 2:
        raise ValueError(
            f"levels must be two values of {column!r}, got {list_names(chosen)}. {listed}"
        )
    # A misspelt level would leave its subject out as if of a third group.
    if odd := [x for x in found if x not in chosen and x.lower() in map(str.lower, chosen)]:
        raise ValueError(
            f"{table.path} spells a level of {column!r} in two ways, once as {odd[0]!r}. "
            "Spell it alike in all rows."
        )
    return chosen


def _as_subject(text: str) -> str:
    return f"sub-{text.removeprefix('sub-')}"
