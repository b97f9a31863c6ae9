"""The cluster test of subjects' maps, by MNE, with the totals and power beside it."""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy.sparse import block_diag

from ..._checks import list_names
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.grid import SourceGrid
from ...adapters.head.morphing import find_neighbours
from ...core.linalg import Array
from ...core.stats.group_tests import CLUSTER_T, Squares, compare_subjects, effect_sizes
from ...core.stats.linear_model import LinearModel
from ...core.stats.map_statistics import MOST_SIZE, outlier_gains, pseudo_t
from ...core.stats.p_values import p_value
from ..localizers.map_result import stack_maps
from .map_comparison import MapComparison
from .study_design import Arrangement, note_few_subjects


def compare_maps(
    study: Arrangement, parameters: dict[str, Any], subjects_dir: SubjectsDir
) -> MapComparison:
    """Test the maps by clusters, the totals, and power at each cluster's peak."""
    design, first = study.design, study.items[0]
    stack = stack_maps(study.subjects, study.items, subjects_dir)
    signs = np.array([1.0, -1.0])[: stack.totals.shape[1]]
    values, powers, totals = (
        signs @ stack.maps,
        signs @ stack.log_powers,
        stack.totals @ signs,
    )
    model = design.model()
    assert model is not None
    options = parameters["n_resamples"], parameters["alpha"], parameters["seed"]

    def test_one(column: Array) -> Any:
        # One number for each subject, tested as a link with no bias, and so with no floor.
        exact = Squares(column[:, None], np.zeros((len(column), 1)), 1)
        return compare_subjects(design, exact, *options)

    gains = outlier_gains(y := design.by_subject(values))
    y = model.adjust(gains[:, None] * y)
    statistic = pseudo_t(model, y)
    members, p_values, count = _test_clusters(model, y, stack.grid, options[0], options[2])
    labels = np.full(len(statistic), -1)
    for k, own in enumerate(members):
        labels[own] = k
    peaks = np.array([own[np.abs(statistic[own]).argmax()] for own in members], int)
    total, log_power = test_one(totals), design.by_subject(powers)
    plain = effect_sizes(replace(design, confounds=None), totals[:, None], options[1])
    notes = stack.notes + note_few_subjects(design, options[1])
    if scaled := [
        name for name, gain in zip(study.subjects, gains, strict=False) if gain < 1
    ]:
        notes.append(
            f"Scaled down for the cluster test, being over {MOST_SIZE:g} times the median "
            f"subject in size: {list_names(scaled)}."
        )
    return MapComparison(
        p_values=np.append(p_values, 1.0)[labels],
        statistic=statistic,
        cluster_labels=labels,
        cluster_p_values=p_values,
        peaks=peaks,
        values=values,
        totals=totals,
        total_effect_size=float(plain[0, 0]),
        total_interval=plain[1:, 0],
        total_adjusted_effect_size=float(total.size[0]),
        total_p_value=float(total.p_values[0]),
        power_statistic=pseudo_t(model, model.adjust(log_power)),
        power_ratios=np.exp(model.slope(log_power[:, peaks])),
        power_p_values=np.array([test_one(powers[:, k]).p_values[0] for k in peaks]),
        subjects=study.subjects,
        design=design.x,
        n_units=stack.n_units.min(axis=1),
        grid=stack.grid,
        steps=stack.steps,
        notes=notes,
        parameters=parameters
        | {name: first.parameters[name] for name in ("fmin", "fmax")}
        | {
            "contrast": first.conditions,
            "threshold": CLUSTER_T,
            "most_size": MOST_SIZE,
            "n_permutations": count,
            "exact": design.kind == "paired" and count + 1 == design.n_arrangements,
        },
    )


def _test_clusters(
    model: LinearModel, y: Array, grid: SourceGrid, n_resamples: int, seed: int
) -> tuple[list[Array], Array, int]:
    """Return the clusters' voxels and p-values, best first, and the size of the null."""
    paired = model.kind == "paired"
    if np.abs(pseudo_t(model, y)).max() <= CLUSTER_T:  # MNE would warn
        return (
            [],
            np.zeros(0),
            min(n_resamples, 2 ** (len(y) - 1) - 1 if paired else n_resamples),
        )
    test, tail = mne.stats.permutation_cluster_1samp_test, 0
    data: Any = y.copy()
    adjacency = find_neighbours(grid)
    if not paired:
        # For groups, MNE's null takes each permutation's largest signed mass, which would
        # double the false alarms. So it gets the map and its negative, for one tail. It
        # shuffles rows between the two parts, and the model knows which row is whose.
        test, tail = mne.stats.permutation_cluster_test, 1
        data, adjacency = np.array_split(np.c_[y, -y], 2), block_diag([adjacency] * 2)
    statistic, clusters, _, null = test(
        data,
        threshold=CLUSTER_T,
        n_permutations=n_resamples + 1,  # it counts the data as the first
        tail=tail,
        stat_fun=partial(pseudo_t if paired else _of_both_signs, model),
        adjacency=adjacency,
        t_power=2,
        buffer_size=None,
        rng=seed,
        verbose="error",
    )
    masses = np.array([np.sum(statistic[own] ** 2) for own in clusters])
    order = np.argsort(-masses, kind="stable")
    # In small groups permutations repeat the data, and must count whatever their rounding.
    p_values = p_value(masses[order], np.abs(null[1:]))
    return [clusters[k][0] % y.shape[1] for k in order], p_values, len(null) - 1


def _of_both_signs(model: LinearModel, *parts: Array) -> Array:
    t = pseudo_t(model, np.vstack([part[:, : part.shape[1] // 2] for part in parts]))
    return np.concatenate([t, -t])
