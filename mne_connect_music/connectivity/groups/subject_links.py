"""Subjects' links, checked and brought into MNI space."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np

from ..._checks import check_type, list_names
from ...adapters.anatomy import END_COLUMNS, SubjectsDir, head_to_mni
from ...adapters.grid import SourceGrid
from ...core.clusters import Clusters
from ...core.linalg import Array
from ...template.subject import SUBJECT, make_template_subject
from ..networks.result import Networks

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = [
    "subject",
    "source_0",
    "source_1",
    "freq_hz",
    "p_value",
    "strength",
    "driver",
]


class GroupLinks(NamedTuple):
    """The links of a group. ``spaces`` and ``voxels`` skip subjects who have none."""

    subjects: list[str]
    spaces: list[Array]
    voxels: list[Array]
    rows: list[tuple[Any, ...]]
    contrast: tuple[str, ...]
    notes: list[str]

    @property
    def ends(self) -> Array:
        """The (n_links, 2, 3) positions."""
        parts = [s[pairs] for s, pairs in zip(self.spaces, self.voxels, strict=True)]
        return np.concatenate([np.zeros((0, 2, 3)), *parts])


def gather_links(networks: Any, subjects_dir: SubjectsDir) -> GroupLinks:
    """Collect the significant links, reading one file at a time."""
    named = _name_subjects(networks)
    spaces, voxels, rows = [], [], []
    contrasts, bands, headless, seen, twins = {}, set(), [], set(), []
    for name, given in named.items():
        net = _load(name, given)
        contrasts[name] = tuple(net.parameters["contrast"] or ())
        bands.add(f"{net.parameters['fmin']:g}-{net.parameters['fmax']:g} Hz")
        if not net.pairs:
            continue
        if net.scores.tobytes() in seen:
            twins.append(name)
        seen.add(net.scores.tobytes())
        if net.sources.grid.subject is None:
            headless.append(name)
        spaces.append(_in_mni(name, net.sources.grid, subjects_dir))
        voxels.append(net.sources.indices[np.array(net.pairs)])
        for pair, driver in zip(net.pairs, net.drivers, strict=True):
            leader = np.nan if driver is None else float(pair.index(driver))
            row = (
                name,
                *pair,
                net.freq,
                net.p_values[pair],
                net.strength[pair],
                leader,
            )
            side = [contrasts[name][net.stronger_in[pair]]] if contrasts[name] else []
            rows.append((*row, *side))

    notes = []
    if headless:
        notes.append(
            f"The source spaces of {list_names(headless)} belong to no MRI. They were "
            "placed as the template's head is, so their MNI coordinates are rough."
        )
    if twins:
        notes.append(
            f"The results of {list_names(twins)} repeat another subject's exactly. The "
            "p-values hold only if each person is given once."
        )
    if len(bands) > 1:
        notes.append(f"The subjects' bands differ: {list_names(sorted(bands))}.")
    return GroupLinks(list(named), spaces, voxels, rows, _one_contrast(contrasts), notes)


def tabulate_links(found: GroupLinks, clusters: Clusters) -> DataFrame:
    """List the links, each turned to match its cluster."""
    import pandas as pd

    columns = _COLUMNS + ["stronger_in"] * bool(found.contrast)
    table = pd.DataFrame(found.rows, columns=columns)
    turned, ends = clusters.swapped, found.ends
    sources = table[["source_0", "source_1"]].to_numpy(int, copy=True)
    for pairs in (ends, sources):
        pairs[turned] = pairs[turned, ::-1]
    centers = np.concatenate([clusters.centers, np.full((1, 2, 3), np.nan)])
    distance = np.linalg.norm(ends - centers[clusters.labels], axis=-1).max(axis=1)
    table.insert(1, "cluster", clusters.labels)
    return table.assign(
        source_0=sources[:, 0],
        source_1=sources[:, 1],
        driver=np.abs(turned - table["driver"].to_numpy(float)),
        **dict(zip(END_COLUMNS, 1e3 * ends.reshape(-1, 6).T, strict=True)),
        distance_mm=1e3 * distance,
    )


def _name_subjects(networks: Any) -> dict[str, Any]:
    if isinstance(networks, str) or not isinstance(networks, Iterable):
        raise TypeError(
            "networks must be a list or a dict with a result for each subject, got "
            f"{type(networks).__name__}."
        )
    items = list(networks.items() if isinstance(networks, Mapping) else enumerate(networks))
    named = {str(name): given for name, given in items}
    if len(named) < len(items):
        raise ValueError("Two subjects have the same name. Give each its own.")
    if len(named) < 2:
        raise ValueError(f"A group needs at least 2 subjects, got {len(named)}.")
    return named


def _load(name: str, given: Any) -> Networks:
    from ...io.results import read_result

    net = read_result(given) if isinstance(given, str | PathLike) else given
    check_type(f"The result of subject {name}", net, Networks, "one of find_networks")
    return net


def _in_mni(name: str, grid: SourceGrid, subjects_dir: SubjectsDir) -> Array:
    if grid.subject is None:  # fiducials define head coordinates, so heads roughly agree
        path = make_template_subject() / SUBJECT / "bem" / f"{SUBJECT}-trans.fif"
        return mne.transforms.apply_trans(mne.read_trans(path), grid.pos)
    affine = head_to_mni(grid, subjects_dir)
    if affine is None:
        raise ValueError(
            f"Subject {name} cannot be taken to MNI space: "
            f"{grid.subject}/mri/transforms/talairach.xfm was not found. Give the "
            "subjects_dir that its forward solution was made with."
        )
    return mne.transforms.apply_trans(affine, grid.pos)


def _one_contrast(contrasts: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    (first, expected), *others = contrasts.items()
    for name, contrast in others:
        if set(contrast) != set(expected):
            a, b = (" against ".join(c) or "no contrast" for c in (expected, contrast))
            raise ValueError(
                f"Subject {first} has {a}, and subject {name} has {b}. Cluster results "
                "of the same analysis."
            )
    return expected
