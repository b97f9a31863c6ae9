"""Who is compared with whom: groups, pairs, the covariate and the confounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import list_names
from ...core.linalg import Array
from ...core.stats.linear_model import FEWEST, GroupDesign
from .subject_measures import GroupLike, read_group

if TYPE_CHECKING:
    from pandas import DataFrame

_MISSING = ("", "n/a", "nan")  # BIDS writes n/a


class Arrangement(NamedTuple):
    """The design, with the subject and the result of each of its rows."""

    design: GroupDesign
    subjects: list[str]
    items: list[Any]
    labels: list[str]
    confounds: list[str]


def arrange(
    first: GroupLike,
    second: GroupLike | None,
    paired: bool,
    covariate: Any,
    confounds: Any,
    names: Sequence[str] | None,
) -> Arrangement:
    """Read the subjects' results, and check that the design can be tested."""
    one, named = read_group(first, "first"), isinstance(first, Mapping)
    two = None if second is None else read_group(second, "second")
    if two is None and covariate is None and (sides := _own_conditions(one)):
        one, two = ({name: item[side] for name, item in one.items()} for side in sides)
        paired, names = True, sides if names is None else names
    if (two is None) == (covariate is None) or (paired and two is None):
        raise ValueError(
            "Give either a second group or condition, or a covariate. What is only to be "
            "allowed for goes into confounds. To relate a change to a covariate, give maps "
            "that were computed with a contrast."
        )
    labels = _check_names(names, covariate is not None)
    if two is None:
        if len(one) < FEWEST["covariate"]:
            raise ValueError(
                f"A covariate needs {FEWEST['covariate']} subjects or more, got {len(one)}."
            )
        design, two = (
            GroupDesign("covariate", _read_covariate(covariate, list(one), named)),
            {},
        )
    else:
        two = _match_groups(one, two, paired, isinstance(second, Mapping), labels)
        x = np.repeat([1.0, 0.0], [len(one), len(two)])
        design = GroupDesign("paired" if paired else "groups", x)
    subjects, columns = [*one, *two], []
    if confounds is not None:
        table = _read_confounds(confounds, subjects[: design.n_subjects], named)
        design, columns = _allow_for(design, table), list(map(str, table.columns))
    return Arrangement(design, subjects, [*one.values(), *two.values()], labels, columns)


def note_few_subjects(design: GroupDesign, alpha: float) -> list[str]:
    """Caution if no arrangement of the subjects is rare enough to be significant."""
    ways = replace(design, confounds=None).n_arrangements
    # Swapping two groups of one size gives the same |t|.
    ways //= 2 if design.kind == "groups" and design.x.mean() == 0.5 else 1
    if ways >= 1 / alpha:
        return []
    return [
        f"With so few subjects no p-value can be much below {1 / ways:.2g}, so nothing "
        "can be significant."
    ]


def _own_conditions(group: dict[str, Any]) -> tuple[str, ...]:
    """Return the two conditions that each subject's result holds, if all hold the same."""
    found = [tuple(getattr(item, "conditions", None) or ()) for item in group.values()]
    return found[0] if len(set(map(frozenset, found))) == 1 and len(found[0]) == 2 else ()


def _check_names(names: Sequence[str] | None, has_covariate: bool) -> list[str]:
    default = ["the covariate"] if has_covariate else ["first", "second"]
    given = [names] if isinstance(names, str) else list(default if names is None else names)
    if len(set(given)) != len(default) or len(given) != len(default):
        raise ValueError(
            f"names must be {'one name' if has_covariate else 'two different names'}, got "
            f"{names!r}."
        )
    return list(map(str, given))


def _match_groups(
    one: dict[str, Any], two: dict[str, Any], paired: bool, named: bool, labels: list[str]
) -> dict[str, Any]:
    """Return the second group: in the first's order, or under names of its own."""
    for label, group in zip(labels, (one, two), strict=True):
        if len(group) < FEWEST["groups"]:
            raise ValueError(
                f"The group {label!r} has {'only one' if group else 'no'} subject, "
                "and a comparison needs at least 2 in each. Add subjects."
            )
    if paired:
        if lone := sorted(one.keys() ^ two.keys()):
            raise ValueError(
                f"Paired conditions need the same subjects, and only one has "
                f"{list_names(lone)}. Leave these out, or pass paired=False."
            )
        return {subject: two[subject] for subject in one}
    if not named:
        two = {str(len(one) + k): item for k, item in enumerate(two.values())}
    if both := sorted(one.keys() & two.keys()):
        raise ValueError(
            f"The subjects {list_names(both)} are in both groups. Pass paired=True for two "
            "conditions of the same subjects."
        )
    return two


def _read_covariate(covariate: Any, subjects: list[str], named: bool) -> Array:
    import pandas as pd

    if isinstance(covariate, Mapping) or (named and isinstance(covariate, pd.Series)):
        given = {str(subject): value for subject, value in covariate.items()}
        covariate = [given.get(subject) for subject in subjects]
    if np.shape(covariate) != (len(subjects),):
        raise ValueError(
            f"covariate must have one number for each of the {len(subjects)} subjects, got "
            f"the shape {np.shape(covariate)}."
        )
    x = pd.to_numeric(pd.Series(covariate), errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    if missing := np.array(subjects)[~np.isfinite(x)].tolist():
        raise ValueError(
            f"The covariate has no number for the subjects {list_names(missing)}. Add "
            "theirs, or leave these subjects out."
        )
    if not np.ptp(x):
        raise ValueError(
            "The covariate is the same in all subjects, so it explains nothing."
        )
    return x


def _read_confounds(confounds: Any, subjects: list[str], named: bool) -> DataFrame:
    """Make a table with a row for each subject, in their order."""
    import pandas as pd

    if isinstance(confounds, Mapping) and {*map(str, confounds)} & {*subjects}:
        rows = [
            row if pd.api.types.is_list_like(row) else [row] for row in confounds.values()
        ]
        confounds, named = pd.DataFrame(rows, index=list(confounds)), True
    try:
        table = pd.DataFrame(confounds)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "confounds must hold the values themselves: one for each subject, or a table "
            f"such as dict(age=[...], sex=[...]) with columns of one length ({error})."
        ) from None
    if table.columns.equals(pd.RangeIndex(count := table.shape[1])):
        table.columns = [f"confound {k}" for k in table] if count > 1 else ["the confound"]
    index = table.index.map(str)
    # Rows go by name unless they have none, or the subjects have none. A table's row
    # numbers are names only if the subjects are called so.
    numbered = isinstance(confounds, pd.DataFrame | pd.Series) and {*subjects} <= {*index}
    unnamed = isinstance(table.index, pd.RangeIndex) and not numbered
    if named and not unnamed:
        if twice := sorted({*index[index.duplicated()]} & {*subjects}):
            raise ValueError(
                f"confounds has several rows for the subjects {list_names(twice)}. Keep "
                "one for each."
            )
        return table.set_axis(index)[~index.duplicated()].reindex(subjects)
    if len(table) != len(subjects):
        raise ValueError(
            f"confounds must have one row for each of the {len(subjects)} subjects, got "
            f"{len(table)}. List the first group's and then the second's, and a paired "
            "subject once."
        )
    return table.set_axis(subjects)


def _allow_for(design: GroupDesign, table: DataFrame) -> GroupDesign:
    """Add numbers as they are, and categories as one indicator for each."""
    import pandas as pd

    parts = [np.zeros((len(table), 0))]
    for name, column in table.items():
        text = column.astype(object).map(str).str.strip()
        numbers = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
        absent = column.isna() | text.str.lower().isin(_MISSING) | np.isinf(numbers)
        if absent.any():
            raise ValueError(
                f"confounds has no value of {name} for the subjects "
                f"{list_names(table.index[absent])}. Add theirs, or leave them out."
            )
        categories = (
            isinstance(column.dtype, pd.CategoricalDtype) or np.isnan(numbers).all()
        )
        if not categories and (words := [*text[np.isnan(numbers)].unique()]):
            raise ValueError(
                f"In confounds, {name} mixes numbers with {list_names(words)}. Make all "
                "numbers, or give it the dtype 'category'."
            )
        parts.append(
            pd.get_dummies(text).to_numpy(float) if categories else numbers[:, None]
        )
    design = replace(design, confounds=np.hstack(parts))
    if design.model() is None:
        raise ValueError(
            f"Nothing is left to test after allowing for {list_names(table.columns)}: that "
            "determines the groups or the covariate, or has as many categories as there "
            "are subjects to spare. Allow for less, or add subjects."
        )
    return design if table.shape[1] else replace(design, confounds=None)
