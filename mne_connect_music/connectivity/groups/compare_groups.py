"""Whether links differ between groups or conditions, or follow a covariate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import comb, factorial
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import (
    Seed,
    check_memory,
    check_range,
    check_resamples,
    check_type,
    list_names,
    make_seed,
)
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...core.linalg import Array
from ...core.stats.group_tests import FEWEST, Design, match_noise, weaker
from .comparison import GroupComparison
from .subject_measures import GroupLike, read_group, tabulate

Covariate = ArrayLike | Mapping[str, float]


@mne.verbose
@fill_doc
def compare_groups(
    first: GroupLike,
    second: GroupLike | None = None,
    *,
    paired: bool = False,
    covariate: Covariate | None = None,
    names: Sequence[str] | None = None,
    adjust_noise: bool = True,
    n_resamples: int = 5000,
    alpha: float = 0.05,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> GroupComparison:
    """Test whether links differ between groups or conditions, or follow a covariate.

    The test permutes subjects, and is corrected over the links. Neither less data nor
    more noise on one side passes for a difference: see the :ref:`manual <compare-groups>`.

    Parameters
    ----------
    first : list | dict
        For each subject, a result of :func:`measure_links` for the same links, or a region
        matrix of :func:`compute_source_coupling`, or its file. A dict's keys name the
        subjects.
    second : list | dict | None
        The same for the other group or condition. ``None`` with a covariate.
    paired : bool
        Whether both hold the same subjects: in the same order, or under the same keys.
    covariate : array-like | dict | None
        One number for each subject of ``first``, in their order or under their keys.
    names : list of str | None
        What to call the two groups or conditions, or the covariate.
    adjust_noise : bool
        Noise lowers coherency. If True, a difference counts only as far as it is left
        after allowing for the most that unequal noise can do.
    n_resamples : int
        The number of permutations.
    alpha : float
        The significance level, for all links together. Intervals cover 1 - alpha.
    {rng}
    {verbose}

    Returns
    -------
    comparison : instance of GroupComparison
        Each link's effect size, its interval and its p-value.

    Examples
    --------
    >>> links = truth.pos[[(0, 1), (2, 3)], :]
    >>> subjects = [epochs[k::8].measure_links(forward, links, rng=0) for k in range(8)]
    >>> comparison = compare_groups(subjects[:4], subjects[4:], rng=0)
    >>> comparison.significant
    array([False, False])
    """
    for name, value in (("paired", paired), ("adjust_noise", adjust_noise)):
        check_type(name, value, bool, "True or False")
    alpha = check_range("alpha", alpha, 1e-6, 0.5)
    n_resamples = check_resamples(n_resamples, alpha)
    seed, labels = make_seed(rng), _check_names(names, covariate is not None)
    design, subjects, items = _arrange(first, second, paired, covariate, labels)
    check_memory(32.0 * n_resamples * len(items), "The permutations", "Lower n_resamples.")
    table = tabulate(subjects, items)
    known = bool(np.all(table.noise > 0))
    if adjust_noise and not known:
        raise ValueError(
            "Matrices from an operator do not hold their noise level. Make them with "
            "compute_source_coupling(epochs, forward), or pass adjust_noise=False."
        )
    excess = design.trend(np.log(table.noise)) if known else np.full(len(items), np.nan)
    with one_blas_thread():
        found = plain = design.test(table.squares, n_resamples, alpha, seed)
        if adjust_noise:
            matched = match_noise(table.squares, excess)
            found = weaker(plain, design.test(matched, n_resamples, alpha, seed))
    return GroupComparison(
        effect_size=found.size,
        interval=found.interval,
        p_values=found.p_values,
        unadjusted_effect_size=plain.size,
        unadjusted_p_values=plain.p_values,
        values=table.squares.values,
        subjects=subjects,
        design=design.x,
        noise_ratio=float(np.exp(excess[design.x.argmax()] - excess[design.x.argmin()])),
        n_units=table.n_units,
        nodes=table.nodes,
        pairs=table.pairs,
        notes=table.notes + _cautions(design, table.squares.values, alpha),
        parameters={
            "kind": design.kind,
            "names": labels,
            "measure": table.measure,
            "adjust_noise": adjust_noise,
            "n_resamples": n_resamples,
            "alpha": alpha,
            "seed": seed,
        },
    )


def _check_names(names: Sequence[str] | None, has_covariate: bool) -> list[str]:
    default = ["the covariate"] if has_covariate else ["first", "second"]
    given = [names] if isinstance(names, str) else list(default if names is None else names)
    if len(set(given)) != len(default) or len(given) != len(default):
        raise ValueError(
            f"names must be {'one name' if has_covariate else 'two different names'}, got "
            f"{names!r}."
        )
    return list(map(str, given))


def _arrange(
    first: GroupLike,
    second: GroupLike | None,
    paired: bool,
    covariate: Covariate | None,
    labels: list[str],
) -> tuple[Design, list[str], list[object]]:
    """Return the design, with the subject and the result of each of its rows."""
    if (second is None) == (covariate is None) or (paired and second is None):
        raise ValueError(
            "Give either a second group or condition, or a covariate. To relate a change "
            "to a covariate, or to allow for a confound, model the values yourself."
        )
    one = read_group(first, "first")
    if second is None:
        if len(one) < FEWEST["covariate"]:
            raise ValueError(
                f"A covariate needs {FEWEST['covariate']} subjects or more, got {len(one)}."
            )
        x = _read_covariate(covariate, list(one), isinstance(first, Mapping))
        return Design("covariate", x), list(one), list(one.values())
    two = read_group(second, "second")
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
        two = {subject: two[subject] for subject in one}
    elif not isinstance(second, Mapping):
        two = {str(len(one) + k): item for k, item in enumerate(two.values())}
    elif both := sorted(one.keys() & two.keys()):
        raise ValueError(
            f"The subjects {list_names(both)} are in both groups. Pass paired=True for two "
            "conditions of the same subjects."
        )
    x = np.repeat([1.0, 0.0], [len(one), len(two)])
    design = Design("paired" if paired else "groups", x)
    return design, [*one, *two], [*one.values(), *two.values()]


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


def _cautions(design: Design, values: Array, alpha: float) -> list[str]:
    total, ones, notes = len(design.x), int(np.sum(design.x == 1)), []
    ways = {
        "groups": comb(total, ones) // (1 + (2 * ones == total)),
        "paired": 2 ** (total // 2 - 1),
        "covariate": factorial(total),
    }[design.kind]
    if ways < 1 / alpha:
        notes.append(
            f"With so few subjects no p-value can be much below {1 / ways:.2g}, so nothing "
            "can be significant."
        )
    if count := np.isnan(values).any(axis=0).sum():
        notes.append(
            f"{count} of the links could not be measured in every subject, and were "
            "compared in those who have them."
        )
    return notes
