"""What participants.tsv says of the subjects who are compared."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_type, list_names
from ..core.stats.linear_model import FEWEST
from .tables import Table, as_it_looks

_KEY = "participant_id"


@dataclass(frozen=True)
class Confounds:
    """The columns to allow for, each with its numbers or categories by subject."""

    columns: dict[str, dict[str, Any]] = field(default_factory=dict)

    def complete(self, subjects: Iterable[str]) -> list[str]:
        """Return the subjects who have a value in every column."""
        return [x for x in subjects if all(x in own for own in self.columns.values())]

    def of(self, subjects: Iterable[str]) -> pd.DataFrame | None:
        """Tabulate the columns that vary among these subjects, if any does."""
        table = pd.DataFrame(self.columns, index=list(subjects))
        table = table.loc[:, table.nunique() > 1]
        return None if table.empty else table


@dataclass(frozen=True)
class Factor:
    """A column's value for each subject who has one: one of two levels, or a number."""

    column: str
    values: dict[str, Any]
    levels: tuple[str, ...] = ()

    def check(self, name: str, subjects: Collection[str], confounds: Confounds) -> None:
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
        if not self.levels and (
            len(known) < FEWEST["covariate"] or len(set(known.values())) < 2
        ):
            raise ValueError(
                f"In {name}, {len(known)} subjects have a value of {self.column!r}, and "
                f"{len(set(known.values()))} of the values differ. A covariate must vary, "
                f"over at least {FEWEST['covariate']} subjects. Check participants.tsv."
            )
        if self.column in confounds.columns:
            raise ValueError(f"{self.column!r} is what is tested, and no confound.")
        if (table := confounds.of(known)) is not None:
            self._check_separable(name, pd.Series(known), table)

    def _check_separable(self, name: str, own: pd.Series, confounds: pd.DataFrame) -> None:
        model = pd.get_dummies(pd.concat([confounds, own], axis=1), drop_first=True)
        columns = model.to_numpy(float)
        columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        whole, without = map(np.linalg.matrix_rank, (columns, columns[:, :-1]))
        if whole == without or len(own) < whole + 3:  # the mean, and 2 degrees of freedom
            raise ValueError(
                f"In {name}, {self.column!r} cannot be told from the confounds "
                f"{list_names(confounds.columns)} in {len(own)} subjects. Leave out a "
                "confound that follows from it, or one that has many categories."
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
            "other. Ask them in two runs, which analyse the subjects only once, or "
            "name one among the confounds."
        )
    if (column := covariate if group_by is None else group_by) is None:
        return None
    check_type("group_by or covariate", column, str, "a column of participants.tsv")
    rows = _rows_of(Table.read(_find(root, column), _KEY), subjects, column)
    if covariate is not None:
        return Factor(column, _by_subject(rows, rows.numbers(column).dropna()))
    names = rows.text(column)[_filled(rows, column, levels)].map(as_it_looks)
    chosen = _choose_levels(rows.path, names, column, levels)
    return Factor(column, _by_subject(rows, names[names.isin(chosen)]), chosen)


def read_confounds(root: Path, subjects: Collection[str], names: list[str]) -> Confounds:
    """Read the columns that are to be allowed for."""
    if not names:
        return Confounds()
    table = Table.read(_find(root, ", ".join(names)), _KEY)
    return Confounds({x: _read_confound(_rows_of(table, subjects, x), x) for x in names})


def _read_confound(rows: Table, column: str) -> dict[str, Any]:
    """Read numbers if most cells hold one, so that a slip among them is refused."""
    filled = rows.text(column)[rows.has_number(column)]
    if filled.empty:
        raise ValueError(f"No selected subject has a value of {column!r} in {rows.path}.")
    if filled.str.fullmatch("[-+\u2212]?[0-9.,]+([eE][-+]?[0-9]+)?").mean() > 0.5:
        return _by_subject(rows, rows.numbers(column).dropna())
    names = rows.text(column)[_filled(rows, column, None)].map(as_it_looks)
    _check_spelling(rows.path, column, sorted(set(names)), names.value_counts().index)
    return _by_subject(rows, names)


def _by_subject(rows: Table, values: pd.Series) -> dict[str, Any]:
    names = rows.text(_KEY)[values.index].map(_as_subject)
    return dict(zip(names, values.tolist(), strict=True))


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
    path: Path, names: pd.Series, column: str, levels: Sequence[str] | None
) -> tuple[str, ...]:
    found = sorted(set(names))
    listed = f"The selected subjects have: {list_names(list(map(repr, found))) or 'none'}."
    if levels is None:
        if len(found) != 2:
            raise ValueError(
                f"The column {column!r} of {path} must name two groups. "
                + listed
                + " Choose two as the levels (--levels), or take numbers as a covariate."
                * (len(found) > 2)
            )
        return tuple(found)
    chosen = (levels,) if isinstance(levels, str) else tuple(map(str, levels))
    chosen = tuple(map(as_it_looks, chosen))
    if len(chosen) != 2 or len(set(chosen) & set(found)) != 2:
        raise ValueError(
            f"levels must be two values of {column!r}, got {list_names(chosen)}. {listed}"
        )
    _check_spelling(path, column, [x for x in found if x not in chosen], chosen)
    return chosen


def _check_spelling(
    path: Path, column: str, found: list[str], meant: Iterable[str]
) -> None:
    """Refuse a misspelt level, whose subject would count as of a further group."""
    usual: dict[str, str] = {}
    for name in meant:
        usual.setdefault(name.lower(), name)
    if odd := [x for x in found if usual.get(x.lower(), x) != x]:
        raise ValueError(
            f"{path} spells a level of {column!r} in two ways, once as {odd[0]!r}. "
            "Spell it alike in all rows."
        )


def _as_subject(text: str) -> str:
    return f"sub-{text.removeprefix('sub-')}"
