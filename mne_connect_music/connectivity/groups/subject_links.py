"""Subjects' links, checked and brought into MNI space."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from ..._checks import check_type, list_names
from ...adapters.epochs.fingerprint import Fingerprint
from ...adapters.head.anatomy import END_COLUMNS, SubjectsDir, head_to_mni
from ...adapters.head.grid import SourceGrid
from ...core.linalg import Array
from ...core.localize.nearness import is_local
from ...core.stats.clusters import Clusters
from ...template.subject import SUBJECT, make_template_subject
from ...wording.merging import merge_methods
from ..networks.result import Networks

if TYPE_CHECKING:
    from pandas import DataFrame

Given = Networks | str | PathLike[str]
Results = Sequence[Given] | Mapping[str, Given]


class LinkRow(NamedTuple):
    """What the table of links says of one link. ``driver`` is 0, 1 or NaN."""

    subject: str
    source_0: int
    source_1: int
    freq_hz: float
    p_value: float
    strength: float
    driver: float
    stronger_in: str | None


class GroupLinks(NamedTuple):
    """Links as (n, 2) ``voxels`` of MNI ``spaces``, for each subject who has any.

    ``blurred`` marks the links whose ends their own result could not separate.
    """

    spaces: list[Array]
    voxels: list[Array]
    blurred: Array | bool = False

    @property
    def ends(self) -> Array:
        """The (n_links, 2, 3) positions."""
        parts = [s[pairs] for s, pairs in zip(self.spaces, self.voxels, strict=True)]
        return np.concatenate([np.zeros((0, 2, 3)), *parts])

    @property
    def owner(self) -> Array:
        """The number of each link's subject."""
        return np.repeat(np.arange(len(self.voxels)), list(map(len, self.voxels)))

    @property
    def local(self) -> Array:
        """Whether each link lies within one region."""
        return is_local(self.ends) | self.blurred

    def select(self, mask: Array) -> GroupLinks:
        """Keep some of the links."""
        owner = self.owner
        left = np.unique(owner[mask])
        return GroupLinks(
            [self.spaces[k] for k in left],
            [self.voxels[k][mask[owner == k]] for k in left],
            self.local[mask],
        )


class GatheredLinks(NamedTuple):
    """All that is needed of the subjects' results."""

    subjects: list[str]
    links: GroupLinks
    rows: list[LinkRow]
    contrast: tuple[str, ...]
    fingerprints: list[Fingerprint | None]
    notes: list[str]
    steps: list[str]


def gather_group(networks: Results, subjects_dir: SubjectsDir) -> GatheredLinks:
    """Collect the subjects' links, reading one file at a time."""
    named = _name_subjects(networks)
    spaces, voxels, blurred, rows, fingerprints = [], [], [], [], []
    methods = []
    contrasts, bands, headless, seen, twins = {}, set(), [], set(), []
    for name, given in named.items():
        net = _load(name, given)
        contrasts[name] = tuple(net.parameters["contrast"] or ())
        bands.add(f"{net.parameters['fmin']:g}-{net.parameters['fmax']:g} Hz")
        fingerprints.append(net.fingerprint)
        methods.append(net.methods)
        if not net.pairs:
            continue
        if net.scores.tobytes() in seen:
            twins.append(name)
        seen.add(net.scores.tobytes())
        if net.sources.grid.subject is None:
            headless.append(name)
        spaces.append(_in_mni(name, net.sources.grid, subjects_dir))
        voxels.append(net.sources.indices[np.array(net.pairs)])
        # Without a vote there are no spreads to trust, and distance alone decides.
        blurred += [kind == "local" and net.links is not None for kind in net.kinds]
        for pair, driver in zip(net.pairs, net.drivers, strict=True):
            leader = np.nan if driver is None else float(pair.index(driver))
            side = contrasts[name][net.stronger_in[pair]] if contrasts[name] else None
            values = net.freq, net.p_values[pair], net.strength[pair]
            rows.append(LinkRow(name, *pair, *values, leader, side))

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
    links = GroupLinks(spaces, voxels, np.array(blurred, bool))
    return GatheredLinks(
        list(named),
        links,
        rows,
        _one_contrast(contrasts),
        fingerprints,
        notes,
        merge_methods(methods),
    )


def tabulate_links(group: GatheredLinks, clusters: Clusters, places: Clusters) -> DataFrame:
    """List the links, with each distant one turned to match its cluster."""
    import pandas as pd

    table = pd.DataFrame(group.rows, columns=list(LinkRow._fields))
    ends, local = group.links.ends, group.links.local
    cluster, place = np.full((2, len(ends)), -1)
    turned = np.zeros(len(ends), bool)
    cluster[~local], turned[~local] = clusters.labels, clusters.swapped
    place[local] = places.labels
    sources = table[["source_0", "source_1"]].to_numpy(int, copy=True)
    for pairs in (ends, sources):
        pairs[turned] = pairs[turned, ::-1]
    nowhere = np.full((1, 2, 3), np.nan)
    offsets = np.where(
        local[:, None, None],
        ends.mean(axis=1, keepdims=True) - np.concatenate([places.centers, nowhere])[place],
        ends - np.concatenate([clusters.centers, nowhere])[cluster],
    )
    table.insert(1, "cluster", cluster)
    return table.drop(columns=[] if group.contrast else "stronger_in").assign(
        source_0=sources[:, 0],
        source_1=sources[:, 1],
        # A link that was turned has its driver at the other end.
        driver=np.abs(turned - table["driver"].to_numpy(float)),
        **dict(zip(END_COLUMNS, 1e3 * ends.reshape(-1, 6).T, strict=True)),
        distance_mm=1e3 * np.linalg.norm(offsets, axis=-1).max(axis=1),
        kind=np.where(local, "local", "distant"),
        place=place,
    )


def _name_subjects(networks: Results) -> dict[str, Given]:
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


def _load(name: str, given: Given) -> Networks:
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
