"""The links that are measured in each subject, none of them placed by that subject."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import list_names
from ..adapters.head.anatomy import END_COLUMNS, atlas_regions
from ..adapters.head.grid import SourceGrid
from ..adapters.head.places import places_at_mni
from ..connectivity.groups.group_networks import PLACE_COLUMNS, GroupNetworks
from ..connectivity.groups.shared_links import cluster_networks
from ..core.linalg import Array
from ..io.outputs import default_subjects_dir
from ..io.results import read_result
from ..template.atlas import in_words
from ..template.subject import SUBJECT, make_template_subject

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks

# Pairs of regions' names, or of MNI positions in metres.
NamedLinks = list[list[Any]]
# More subjects are held out several at a time: a clustering for each would make the cost
# grow with the square of their number.
MOST_FOLDS = 20


class HeldOutLinks(NamedTuple):
    """The links to measure in a subject, and which of them stand without that subject."""

    links: NamedLinks
    established: list[bool]


@dataclass(frozen=True)
class StudyLinks:
    """The links that a user chose beforehand, or else those that the ``group`` shares.

    ``files`` are the subjects' results, from which the group was made.
    """

    group: GroupNetworks
    chosen: NamedLinks | None
    files: Mapping[str, Path]
    anatomy: Path | None
    _held_out: dict[tuple[str, ...], HeldOutLinks] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> list[str]:
        """The two sides of a contrast, which are measured apart; none without one."""
        return list(self.group.parameters["contrast"])

    @cached_property
    def links(self) -> NamedLinks:
        """The links. A local one has both ends at its place."""
        return self.chosen or [
            x.ends.round(6).tolist() for x in _clusters(self.group) if x.significant
        ]

    @cached_property
    def ends(self) -> list[tuple[str, str]]:
        """Each link's two ends, in words."""
        if np.ndim(self.links) == 2:
            return [(in_words(one), in_words(other)) for one, other in self.links]
        names = list(map(str, places_at_mni(self.links))) if self.links else []
        return list(zip(names[::2], names[1::2], strict=True))

    def describe(self, link: int) -> str:
        """Say where a link is."""
        one, other = self.ends[link]
        return f"local, in {one}" if one == other else f"between {one} and {other}"

    def hold_out(self, subject: str) -> HeldOutLinks:
        """Return the links as they are found without a subject."""
        if self.chosen:
            return HeldOutLinks(self.chosen, [True] * len(self.chosen))
        subjects = list(self.files)
        fold = tuple(subjects[subjects.index(subject) % MOST_FOLDS :: MOST_FOLDS])
        if fold not in self._held_out:
            self._held_out[fold] = self._without(fold)
        return self._held_out[fold]

    def _without(self, fold: tuple[str, ...]) -> HeldOutLinks:
        """Cluster and test again, and find each link in the outcome."""
        used = self.group.parameters
        others = {name: net for name, net in self._networks.items() if name not in fold}
        found: list[_GroupLink] = []
        if len(others) > 1:
            rest = cluster_networks(
                others,
                subjects_dir=self.anatomy,
                radius=used["radius"],
                n_resamples=min(round(10 / used["alpha"]), used["n_resamples"]),
                alpha=used["alpha"],
                rng=used["seed"],
                verbose="warning",
            )
            found = _clusters(rest)
        # Of a cluster of two, a single link is left.
        found += _single_links(self.group, fold)
        matches = [_match(np.array(ends), found, used["radius"]) for ends in self.links]
        return HeldOutLinks(
            [x.ends.round(6).tolist() for x in matches], [x.significant for x in matches]
        )

    @cached_property
    def _networks(self) -> dict[str, Networks]:
        return {subject: read_result(path) for subject, path in self.files.items()}


class _GroupLink(NamedTuple):
    ends: Array
    significant: bool


def _clusters(group: GroupNetworks) -> list[_GroupLink]:
    """List the clusters of distant links and then the places of local ones, best first."""
    found = [_GroupLink(ends, k in group.significant) for k, ends in enumerate(group.pos)]
    assert group.places is not None
    centers = 1e-3 * group.places[PLACE_COLUMNS].to_numpy(float)
    return found + [
        _GroupLink(np.array([center, center]), bool(significant))
        for center, significant in zip(centers, group.places["significant"], strict=True)
    ]


def _single_links(group: GroupNetworks, without: tuple[str, ...]) -> list[_GroupLink]:
    rows = group.links[~group.links["subject"].isin(without)]
    ends = 1e-3 * rows[END_COLUMNS].to_numpy(float).reshape(-1, 2, 3)
    local = (rows["kind"] == "local").to_numpy()
    ends[local] = ends[local].mean(axis=1, keepdims=True)
    return [_GroupLink(pair, False) for pair in ends]


def _match(ends: Array, found: list[_GroupLink], radius: float) -> _GroupLink:
    """Take the first of its kind within the radius, or else the nearest, turned alike."""
    local = np.array_equal(*ends)
    turned = [
        cluster._replace(ends=cluster.ends[::step])
        for cluster in found
        for step in (1, -1)
        if np.array_equal(*cluster.ends) == local
    ]
    if not turned:  # all links of this kind are the held-out subjects' own
        return _GroupLink(ends, False)
    distances = np.array([np.linalg.norm(x.ends - ends, axis=1).max() for x in turned])
    return turned[np.maximum(distances, radius).argmin()]


def check_links(
    links: Sequence[Sequence[str]] | ArrayLike | None,
    forward: Path | None,
    anatomy: Path | None,
) -> NamedLinks | None:
    """Require pairs of regions that the head has, or pairs of MNI positions."""
    if links is None:
        return None
    given = np.array(links, object)
    named = given.ndim == 2 and all(isinstance(end, str) for end in given.flat)
    if (
        not len(given.shape)
        or not len(given)
        or given.shape[1:] != ((2,) if named else (2, 3))
    ):
        raise ValueError(
            "links must be a list of pairs of regions, as [('cuneus-lh', 'cuneus-rh')], or "
            f"of MNI positions in the shape (n_links, 2, 3), got {links!r}."
        )
    if not named:
        if not np.abs(given.astype(float)).max() < 0.15:
            raise ValueError("links must be in metres, within the head. Divide mm by 1000.")
        return given.astype(float).tolist()
    known = _regions(forward, anatomy)
    for name in given.flat:
        if name not in known:
            raise ValueError(
                f"The atlas has no region {name!r}. Choose among "
                f"{list_names(get_close_matches(name, known) or known, 200)}."
            )
    return given.tolist()


def _regions(forward: Path | None, anatomy: Path | None) -> list[str]:
    if forward is None:
        labels = mne.read_labels_from_annot(
            SUBJECT, subjects_dir=make_template_subject(), verbose="error"
        )
        return [label.name for label in labels if not label.name.startswith("unknown")]
    grid = SourceGrid.from_forward(mne.read_forward_solution(forward, verbose="error"))
    with default_subjects_dir(anatomy):
        return [
            *atlas_regions(grid),
            *(x["seg_name"] for x in grid.spaces if "seg_name" in x),
        ]
