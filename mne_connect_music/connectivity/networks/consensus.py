"""From the data's fit and the bootstrap's votes to the sources that are reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from ..._stored import stored
from ...core.linalg import Array
from ...core.localize.nearness import is_local
from ...core.localize.network_fit import Dictionary
from ...core.localize.networks import Located, Search
from ...core.localize.votes import (
    LENIENCE,
    MAIN_COUPLING,
    MAJORITY,
    MOST_LINKS,
    MOST_SOURCES,
    SIDE_MAJORITY,
    Consensus,
    Samples,
    VotedLink,
    are_same,
    average_ends,
    recurrence,
    vote,
)
from ...core.localize.wide_fields import lift_wide_fields
from ...core.stats.p_values import p_value

_FOLD = 0.01  # metres: a fixed orientation changes within this distance

# Takes the fields of some sources, and gives each pair's p-value in the data themselves.
LinkTest = Callable[[Array], Array]


@stored
@dataclass(frozen=True, eq=False)
class Candidates:
    """Links that were not reported: their (n, 2) voxels, and their shares of the vote."""

    voxels: Array
    recurrence: Array


class ReportedSources(NamedTuple):
    """The reported sources, and the fitted ones that they do not stand for.

    The fields are in the search's metric. Without a vote, spread and recurrence are NaN.
    ``tested`` marks the sources whose filters nulled each other in the links' test.
    """

    voxels: Array
    topographies: Array
    others: Array
    spread: Array
    lifted: Array
    recurrence: Array
    links: list[tuple[int, int]]
    candidates: Candidates | None
    tested: Array


def single_fit(
    found: Located, alpha: float, keep_all: bool, test: LinkTest
) -> ReportedSources:
    """Report the data's own fit, of which nobody knows whether it would come back."""
    voxels, fields = found.fit.voxels[0], found.fit.topographies[0]
    linked = found.proposed[0].copy()
    while True:  # a link's filters, and so its p-value, depend on the other sources
        tested = linked.any(axis=1)
        p_values = np.zeros(linked.shape)
        p_values[np.ix_(tested, tested)] = test(fields[tested])
        i, j = np.unravel_index(np.argmax(p_values * linked), linked.shape)
        if not linked[i, j] or p_values[i, j] <= alpha:
            break
        linked[i, j] = linked[j, i] = False
    kept = tested | keep_all
    unknown = np.full((kept.sum(),) * 2, np.nan)
    links = np.argwhere(np.triu(linked[np.ix_(kept, kept)], 1))
    return ReportedSources(
        voxels[kept],
        fields[kept],
        fields[~kept & fields.any(axis=1)],
        unknown.diagonal().copy(),
        np.zeros(kept.sum(), bool),
        unknown,
        [(i, j) for i, j in links.tolist()],
        None,
        tested[kept],
    )


def consensus(
    found: Located,
    samples: Located,
    null: Array,
    alpha: float,
    search: Search,
    test: LinkTest,
    lifting: bool,
) -> ReportedSources:
    """Report the links that enough samples have, and that are significant in the data."""
    grid, fitted = search.dictionary.pos, found.fit.topographies[0]
    # 1. Each sample's links, with the deep ends of wide fields lifted.
    passed = samples.proposed & (p_value(samples.strength, null) <= LENIENCE * alpha)
    pos, lifted = grid[samples.fit.voxels], np.zeros(samples.scores.shape, bool)
    if lifting:
        bases, plain = search.dictionary.bases, search.metric.inverse
        pos, lifted, allowed = lift_wide_fields(
            samples.fit, samples.weight, bases, plain, grid
        )
        passed &= allowed
    # 2. The vote.
    fits = Samples(pos, samples.fit.topographies, passed)
    voted = vote(fits)
    kept = [
        link
        for link in voted
        if link.recurrence >= _votes_needed(link, fits, samples.weight)
    ]
    # 3. Drop the link with the fewest votes while there are too many, and then the least
    # significant one in the data, until all pass.
    most = search.n_slots if search.fill else min(MOST_SOURCES, 2 * len(fitted.T) // 3)
    while True:  # a link's filters, and so its p-value, depend on the other links
        agreed = average_ends(fits, kept)
        voxels, topographies = _on_grid(agreed.pos, agreed.topographies, search.dictionary)
        if len(kept) > MOST_LINKS or len(voxels) > max(most, 2):
            del kept[-1]
        elif (p_values := test(topographies)[tuple(agreed.links.T)]).max(initial=0) > alpha:
            del kept[np.flatnonzero(p_values == p_values.max())[-1]]
        else:
            break
    links = [(i, j) for i, j in np.sort(agreed.links).tolist()]
    # 4. The data's own sources that no reported one stands for are kept as ``others``, so
    # that the scans can take them out.
    fitted = fitted[fitted.any(axis=1)]
    replaced = linear_sum_assignment(np.abs(topographies @ fitted.T), maximize=True)[1]
    own = found.proposed[0] & (p_value(found.strength[0], null) <= alpha)
    own_links = grid[found.fit.voxels[0][np.argwhere(np.triu(own, 1))]]
    return ReportedSources(
        voxels,
        topographies,
        np.delete(fitted, replaced, axis=0),
        agreed.spread,
        _mostly(lifted, agreed, kept),
        _recurrence_matrix(fits, agreed, kept),
        list(dict.fromkeys(links)),
        _candidates(fits, voted, kept, own_links, grid),
        np.ones(len(voxels), bool),
    )


def _votes_needed(link: VotedLink, fits: Samples, weight: Array) -> float:
    """Ask more of a distant link that is not the main one of both its ends."""
    ends = fits.pos[link.samples[:, None], link.ends].mean(axis=0)
    main = np.median(weight[link.samples, *link.ends.T]) >= MAIN_COUPLING
    return MAJORITY if main or is_local(ends) else SIDE_MAJORITY


def _mostly(marked: Array, agreed: Consensus, kept: list[VotedLink]) -> Array:
    """Say which sources are ``marked`` in most samples that have a link of theirs."""
    flags = np.zeros(len(agreed.pos), bool)
    for ends, link in zip(agreed.links, kept, strict=True):
        flags[ends] |= marked[link.samples[:, None], link.ends].mean(axis=0) > 0.5
    return flags


def _recurrence_matrix(fits: Samples, agreed: Consensus, kept: list[VotedLink]) -> Array:
    """Give each link its votes, and any other pair the votes that no link has taken."""
    left = fits.significant.copy()
    for link in kept:
        left[link.samples, *np.sort(link.ends).T] = False
    pairs = np.argwhere(np.triu(np.ones((len(agreed.pos),) * 2), 1))
    shares = np.zeros((len(agreed.pos),) * 2)
    shares[tuple(pairs.T)] = recurrence(fits._replace(significant=left), agreed.pos[pairs])
    # Backwards, so that of two links between the same sources the better one stays.
    for ends, link in zip(np.sort(agreed.links)[::-1], kept[::-1], strict=True):
        shares[tuple(ends)] = link.recurrence
    return shares + shares.T


def _candidates(
    fits: Samples, voted: list[VotedLink], kept: list[VotedLink], own: Array, grid: Array
) -> Candidates:
    """List the links that lost the vote, and the (n, 2, 3) ones of the data's own fit."""
    ends = [fits.pos[link.samples[:, None], link.ends].mean(axis=0) for link in voted]
    pos = np.reshape(ends, (-1, 2, 3))
    own = own[~are_same(own, pos).any(axis=1)]
    lost = [k for k, link in enumerate(voted) if not any(link is other for other in kept)]
    pos = np.concatenate([pos[lost], own])
    share = np.r_[[voted[k].recurrence for k in lost], recurrence(fits, own)]
    order = np.argsort(-share, kind="stable")
    return Candidates(KDTree(grid).query(pos[order])[1], share[order])


def _on_grid(
    pos: Array, topographies: Array, dictionary: Dictionary
) -> tuple[Array, Array]:
    """Return the voxel nearest to each position, and its most similar field."""
    bases = dictionary.bases
    distance = np.linalg.norm(pos[:, None] - dictionary.pos, axis=-1)
    distance[:, ~dictionary.visible] = np.inf
    voxels = distance.argmin(axis=1)
    # A fixed dipole cannot turn to the mean field, so take the neighbour most like it.
    if len(bases) == 1:
        near = distance <= distance.min(axis=1, keepdims=True) + _FOLD
        voxels = np.where(near, np.abs(topographies @ bases[0].T), -1).argmax(axis=1)
    return voxels, dictionary.nearest_fields(voxels, topographies)
