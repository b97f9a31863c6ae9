"""Subjects' link measures or region matrices, as one table of subjects by links."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..._checks import list_names
from ...core.linalg import Array
from ...core.localize.nearness import links_apart
from ...core.stats.group_tests import Squares
from ...io.results import read_result
from ..links.result import LinkMeasures
from ..localizers.map_result import InteractionMap, band_notes

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

Measured: TypeAlias = (
    "InteractionMap | LinkMeasures | SpectralConnectivity | str | PathLike[str]"
)
GroupLike: TypeAlias = "Sequence[Measured] | Mapping[str, Measured]"
_FAR_MM = 60.0  # twice the reach of a local link: ends further apart are other places


@dataclass(frozen=True)
class SubjectTable:
    """The squares of all subjects, their noise levels, and what the links are."""

    squares: Squares
    noise: Array
    n_units: Array
    nodes: list[str]
    pairs: Array
    measure: str
    notes: list[str]
    methods: list[str]
    power: Array | None = None  # the geometric mean of each link's ends


def read_group(group: GroupLike, name: str) -> dict[str, Any]:
    """Name the subjects of a list by their places, and open their files."""
    if isinstance(group, str) or not isinstance(group, Mapping | Sequence):
        raise TypeError(
            f"{name} must be a list or a dict with one result for each subject, got "
            f"{type(group).__name__}."
        )
    items = group.items() if isinstance(group, Mapping) else enumerate(group)
    return {str(subject): _open(item) for subject, item in items}


def stack_subjects(subjects: list[str], items: list[object]) -> SubjectTable:
    """Check that all subjects have the same links, and stack their values."""
    from mne_connectivity import SpectralConnectivity

    if len(measures := [m for m in items if isinstance(m, LinkMeasures)]) == len(items):
        return _of_links(subjects, measures)
    if all(isinstance(item, SpectralConnectivity) for item in items):
        return _of_regions(subjects, items)
    raise TypeError(
        "All subjects need a result of measure_links, or all one of "
        "compute_interaction_map, or all one of "
        f"compute_source_coupling, got {list_names({type(i).__name__ for i in items})}."
    )


def _open(item: object) -> object:
    if not isinstance(item, str | PathLike):
        return item
    if Path(item).suffix != ".nc":
        return read_result(item)
    from mne_connectivity import read_connectivity

    return read_connectivity(item)


def _of_links(subjects: list[str], items: list[LinkMeasures]) -> SubjectTable:
    first = items[0]
    for subject, item in zip(subjects, items, strict=True):
        by_name = item.parameters["links"] == first.parameters["links"] == "regions"
        if len(item) != len(first) or (by_name and item.names != first.names):
            raise ValueError(
                f"The subjects {subjects[0]} and {subject} have different links: "
                f"{list_names(first.names) or 'none'}, against "
                f"{list_names(item.names) or 'none'}. Measure the same links in everyone."
            )
    if not len(first):
        raise ValueError("There are no links to compare. Check len(measures) first.")
    _check_same_places(subjects, items)
    notes = band_notes([m.band for m in items])
    if circular := [name for name, m in zip(subjects, items, strict=True) if m.circular]:
        notes.append(
            f"The links were chosen on the same data in {list_names(circular)}, whose "
            "values are biased upwards. That can pass for a difference."
        )
    values, bias, noise, n_units = (
        np.array([getattr(item, name) for item in items])
        for name in ("lagged_coherence", "bias", "noise", "n_units")
    )
    methods = [item.methods for item in items]
    ends = [item.power for item in items if item.power is not None]
    power = None
    if len(ends) == len(items):
        power = np.prod(np.sqrt(np.maximum(ends, 1e-300)), axis=-1)
    squares, pairs = Squares(values, bias, 1), np.array(first.pairs)
    return SubjectTable(
        squares,
        noise,
        n_units,
        first.nodes,
        pairs,
        "lagged coherence",
        notes,
        methods,
        power,
    )


def _check_same_places(subjects: list[str], items: list[LinkMeasures]) -> None:
    if all(item.parameters["links"] == "regions" for item in items):
        return
    known = all(np.isfinite(item.mni).all() for item in items)
    pos = 1e3 * np.array([item.mni if known else item.pos for item in items])
    distance = links_apart(pos, pos[0])
    if distance.max() > _FAR_MM:
        subject, link = np.unravel_index(distance.argmax(), distance.shape)
        raise ValueError(
            f"Link {link} lies {distance.max():.0f} mm apart in the subjects {subjects[0]} "
            f"and {subjects[subject]}, so it is not the same link. Measure the same links "
            "in everyone, in the same order."
        )


def _of_regions(subjects: list[str], items: list[SpectralConnectivity]) -> SubjectTable:
    for subject, item in zip(subjects, items, strict=True):
        if item.method != "mim" or len(item.freqs) != 1 or "n_units" not in item.attrs:
            raise ValueError(
                f"The matrix of the subject {subject} is not the MIM of one band with its "
                "bias. Make it with compute_source_coupling(epochs, forward), or with an "
                "operator and faverage=True, bias=True."
            )
    if len(sizes := {int(item.attrs["n_signals"]) for item in items}) > 1:
        raise ValueError("The matrices differ in n_signals. Compute them all alike.")
    nodes = list(dict.fromkeys(str(name) for item in items for name in item.names))
    shared = set.intersection(*(set(item.names) for item in items))
    # A coarse grid misses a few regions. If half are not shared, the atlases differ.
    if 2 * len(shared) <= len(nodes):
        raise ValueError(
            f"The subjects have different regions: only some have "
            f"{list_names(sorted(set(nodes) - shared))}. Use one atlas for everyone."
        )
    full = np.full((2, len(items), len(nodes), len(nodes)), np.nan)
    n_units = np.array([int(item.attrs["n_units"]) for item in items])
    for k, item in enumerate(items):
        own = [nodes.index(name) for name in item.names]
        for out, key in zip(full[:, k], ("corrected", "bias"), strict=True):
            matrix = np.reshape(item.attrs[key], (len(own),) * 2)
            # As in ``link_strength.unbiased_square``: n (n - 1) of n² products are left.
            out[np.ix_(own, own)] = matrix * n_units[k] / (n_units[k] - 1)
    i, j = np.triu_indices(len(nodes), 1)
    return SubjectTable(
        Squares(full[0][:, i, j], full[1][:, i, j], sizes.pop()),
        np.array([item.attrs.get("noise", np.nan) for item in items], float),
        n_units,
        nodes,
        np.c_[i, j],
        "MIM",
        band_notes([(item.attrs["fmin"], item.attrs["fmax"]) for item in items]),
        [str(item.attrs.get("methods", "")) for item in items],
    )
