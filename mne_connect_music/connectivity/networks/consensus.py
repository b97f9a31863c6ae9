"""From the data's fit and the bootstrap's votes to the sources that are reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from ..._stored import stored
from ...adapters.head.leadfield import LeadField
from ...core.linalg import Array
from ...core.localize.nearness import is_local
from ...core.localize.networks import Located, evidence
from ...core.localize.votes import (
    LENIENCE,
    LOCAL_MAJORITY,
    MAJORITY,
    Consensus,
    Samples,
    VotedLink,
    agree,
    are_same,
    density,
    recurrence,
    vote,
)
from ...core.stats.p_values import p_value
from .pair_statistics import Pairs
from .resampling import Bootstraps

_FOLD = 0.01  # metres: a fixed orientation changes within this distance


@stored
@dataclass(frozen=True, eq=False)
class Candidates:
    """Links that were not reported: their (n, 2) voxels, and their shares of the vote."""

    voxels: Array
    recurrence: Array


class Selection(NamedTuple):
    """The reported sources, and the fitted ones that they do not stand for.

    ``links`` is None where there was no vote, and the pairs' p-values decide.
    """

    voxels: Array
    topographies: Array
    others: Array
    spread: Array
    recurrence: Array
    links: list[tuple[int, int]] | None
    candidates: Candidates | None
    density: Array | None


def single_fit(found: Located, lead: LeadField) -> Selection:
    """Report the data's own fit, of which nobody knows whether it would come back."""
    voxels, topographies = found.fit.voxels[0], found.fit.topographies[0]
    unknown = np.full((len(voxels),) * 2, np.nan)
    weights = np.abs(found.strength).max(axis=2)
    where = density(lead.grid.pos, lead.grid.pos[voxels][None], weights)
    return Selection(
        voxels,
        topographies,
        topographies[:0],
        unknown.diagonal().copy(),
        unknown,
        None,
        None,
        where,
    )


def consensus(
    found: Located,
    samples: Bootstraps,
    null: Array,
    alpha: float,
    lead: LeadField,
    measure: Callable[[Array], Pairs],
) -> Selection:
    """Report the links that most samples have, and that are significant in the data.

    ``measure`` tests the pairs of some topographies in the data themselves.
    """
    grid, fitted = lead.grid.pos, found.fit.topographies[0]
    passed = p_value(samples.evidence, null) <= LENIENCE * alpha
    fits = Samples(grid[samples.voxels], samples.topographies, passed)
    voted = vote(fits)
    kept = [link for link in voted if link.recurrence >= MAJORITY]
    while True:  # a link's filters, and so its p-value, depend on the other links
        agreed = agree(fits, kept)
        voxels, topographies = _on_grid(agreed.pos, agreed.topographies, lead)
        local = is_local(
            grid[voxels][agreed.links], agreed.spread[agreed.links].sum(axis=1)
        )
        p_values = measure(topographies).p_values[tuple(agreed.links.T)]
        p_values[local & np.less([link.recurrence for link in kept], LOCAL_MAJORITY)] = 1
        if (p_values <= alpha).all():
            break
        del kept[np.flatnonzero(p_values == p_values.max())[-1]]
    links = [(i, j) for i, j in np.sort(agreed.links).tolist()]
    replaced = linear_sum_assignment(np.abs(topographies @ fitted.T), maximize=True)[1]
    own = p_value(evidence(found.scores[0], found.strength[0]), null) <= alpha
    own_links = grid[found.fit.voxels[0][np.argwhere(np.triu(own, 1))]]
    return Selection(
        voxels,
        topographies,
        np.delete(fitted, replaced, axis=0),
        agreed.spread,
        _recurrence_matrix(fits, agreed, kept),
        list(dict.fromkeys(links)),
        _candidates(fits, voted, kept, own_links, grid),
        density(grid, fits.pos, samples.strength.max(axis=2)),
    )


def _recurrence_matrix(fits: Samples, agreed: Consensus, kept: list[VotedLink]) -> Array:
    """Give each link its votes, and any other pair the votes that no link has taken."""
    left = fits.significant.copy()
    for link in kept:
        left[link.samples, *np.sort(link.ends).T] = False
    pairs = np.argwhere(np.triu(np.ones((len(agreed.pos),) * 2), 1))
    shares = np.zeros((len(agreed.pos),) * 2)
    shares[tuple(pairs.T)] = recurrence(fits._replace(significant=left), agreed.pos[pairs])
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


def _on_grid(pos: Array, topographies: Array, lead: LeadField) -> tuple[Array, Array]:
    """Return the voxel nearest to each position, and its most similar field."""
    distance = np.linalg.norm(pos[:, None] - lead.grid.pos, axis=-1)
    distance[:, ~lead.bases[0].any(axis=1)] = np.inf
    reach = distance.min(axis=1, keepdims=True) + _FOLD * (len(lead.bases) == 1)
    moments = topographies @ lead.bases.mT
    voxels = np.where(distance <= reach, np.sum(moments**2, axis=0), -1).argmax(axis=1)
    fields = np.einsum(
        "on,ond->nd", moments[:, np.arange(len(pos)), voxels], lead.bases[:, voxels]
    )
    return voxels, fields / np.linalg.norm(fields, axis=1, keepdims=True)
