"""Whether maps or links differ between groups or conditions, or follow a covariate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    make_seed,
)
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.head.anatomy import SubjectsDir
from ...core.linalg import Array
from ...core.stats.group_tests import (
    CLUSTER_T,
    Effects,
    Squares,
    cluster_pairs,
    compare_subjects,
    effect_sizes,
    match_noise,
    match_power,
    weaker,
)
from ...wording.merging import merge_methods
from ..localizers.map_result import InteractionMap
from .comparison import GroupComparison
from .map_comparison import MapComparison
from .map_tests import compare_maps
from .study_design import Arrangement, arrange, note_few_subjects
from .subject_measures import GroupLike, stack_subjects

Covariate = ArrayLike | Mapping[str, float]


@mne.verbose
@fill_doc
def compare_groups(
    first: GroupLike,
    second: GroupLike | None = None,
    *,
    paired: bool = False,
    covariate: Covariate | None = None,
    confounds: Any = None,
    names: Sequence[str] | None = None,
    adjust_noise: bool = True,
    n_resamples: int = 5000,
    alpha: float = 0.05,
    subjects_dir: SubjectsDir = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> GroupComparison | MapComparison:
    """Test maps or links between groups or conditions, or against a covariate.

    The test permutes subjects. Maps are tested by clusters, and links against the best of
    them all. Region matrices get both. Less data on one side does not pass for a
    difference: see the :ref:`manual <compare-groups>`.

    Parameters
    ----------
    first : list | dict
        For each subject, a result of :func:`compute_interaction_map`, one of
        :func:`measure_links` for the same links, a region matrix of
        :func:`compute_source_coupling`, or its file. A dict's keys name the subjects. Maps
        of a contrast are compared by their differences.
    second : list | dict | None
        The same for the other group or condition. ``None`` with a covariate, or to compare
        the two conditions that each result of ``first`` holds.
    paired : bool
        Whether both hold the same subjects: in the same order, or under the same keys.
    covariate : array-like | dict | None
        One number for each subject of ``first``, in their order or under their keys.
    confounds : array-like | dict | instance of DataFrame | None
        Numbers or categories to allow for, such as ``dict(age=[...], sex=[...])``. There is
        one row for each subject: those of ``first`` and then of ``second``, or under their
        keys. A paired subject has one row, and the change is tested at the mean confounds.
    names : list of str | None
        What to call the two groups or conditions, or the covariate.
    adjust_noise : bool
        Noise lowers coherency. If True, a difference counts only as far as it is left
        after allowing for the most that unequal noise, or a rhythm that leaks into a
        link's ends, can do. Maps are not adjusted: their result says how power differs
        in the same place.
    n_resamples : int
        The most permutations. Where there are fewer, all are taken, though for maps only
        if they are paired.
    alpha : float
        The significance level, for all links or clusters together. Intervals cover
        1 - alpha.
    {subjects_dir}
    {rng}
    {verbose}

    Returns
    -------
    comparison : instance of GroupComparison | instance of MapComparison
        Each link's effect size, interval and p-value, or the clusters of the maps.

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
    study = arrange(first, second, paired, covariate, confounds, names)
    check_memory(
        64.0 * n_resamples * len(study.items), "The permutations", "Lower n_resamples."
    )
    parameters = {
        "kind": study.design.kind,
        "names": study.labels,
        "confounds": study.confounds,
        "n_resamples": n_resamples,
        "alpha": alpha,
        "seed": make_seed(rng),
    }
    with one_blas_thread():
        if all(isinstance(item, InteractionMap) for item in study.items):
            return compare_maps(study, parameters, subjects_dir)
        return _compare_links(study, parameters | {"adjust_noise": adjust_noise})


def _compare_links(study: Arrangement, used: dict[str, Any]) -> GroupComparison:
    design, table, alpha = (
        study.design,
        stack_subjects(study.subjects, study.items),
        used["alpha"],
    )
    known, regions = bool(np.all(table.noise > 0)), table.measure == "MIM"
    if used["adjust_noise"] and not known:
        raise ValueError(
            "Matrices from an operator do not hold their noise level. Make them with "
            "compute_source_coupling(epochs, forward), or pass adjust_noise=False."
        )

    def test(squares: Squares) -> Effects:
        pairs = table.pairs if regions else None
        return compare_subjects(
            design, squares, used["n_resamples"], alpha, used["seed"], pairs
        )

    values = table.squares.values
    excess = design.trend(np.log(table.noise)) if known else np.full(len(values), np.nan)
    # An effect must hold as measured, with the noise matched, and with the power matched.
    found = plain = test(table.squares)
    if used["adjust_noise"]:
        found = weaker(plain, test(match_noise(table.squares, excess)))
    if by_power := used["adjust_noise"] and table.power is not None:
        assert table.power is not None
        found = weaker(found, test(match_power(design, table.squares, table.power)))
    standard = effect_sizes(replace(design, confounds=None), values, alpha)
    notes = table.notes + note_few_subjects(design, alpha)
    if count := np.isnan(values).any(axis=0).sum():
        notes.append(
            f"{count} of the links could not be measured in every subject, and were "
            "compared in those who have them."
        )
    labels, cluster_p_values = (
        _rank_clusters(found, table.pairs) if regions else (None, None)
    )
    return GroupComparison(
        effect_size=standard[0],
        interval=standard[1:].T,
        p_values=found.p_values,
        adjusted_effect_size=found.size,
        adjusted_interval=found.interval,
        unadjusted_effect_size=standard[0].copy(),
        unadjusted_p_values=plain.p_values,
        cluster_labels=labels,
        cluster_p_values=cluster_p_values,
        values=values,
        subjects=study.subjects,
        design=design.x,
        noise_ratio=float(np.exp(excess[design.x.argmax()] - excess[design.x.argmin()])),
        n_units=table.n_units,
        nodes=table.nodes,
        pairs=table.pairs,
        steps=merge_methods(table.methods),
        notes=notes,
        parameters=used
        | {
            "measure": table.measure,
            "adjust_power": by_power,
            "threshold": CLUSTER_T,
            "n_permutations": found.n_permutations,
            "exact": not count and found.n_permutations + 1 == design.n_arrangements,
        },
    )


def _rank_clusters(found: Effects, pairs: Array) -> tuple[Array, Array]:
    """Rank the clusters of pairs, best first, and give their p-values."""
    (labels,), (masses,) = cluster_pairs(found.t[None], pairs)
    numbers, first = np.unique(labels, return_index=True)
    first = first[numbers >= 0]
    first = first[np.lexsort((-masses[first], found.cluster_p_values[first]))]
    ranks = np.full(len(labels), -1)
    for rank, link in enumerate(first):
        ranks[labels == labels[link]] = rank
    return ranks, found.cluster_p_values[first]
