"""From the data's fit and the bootstrap's votes to the sources that are reported."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._stored import stored
from ...adapters.leadfield import LeadField
from ...core.linalg import Array
from ...core.networks import Located, evidence
from ...core.statistics import p_value
from ...core.votes import MAJORITY, Samples, agree, density, recurrence, vote
from .resampling import Bootstraps

_FOLD = 0.01  # metres: a fixed orientation changes within this distance


@stored
@dataclass(frozen=True, eq=False)
class Candidates:
    """Links that some samples have, and too few: their (n, 2) voxels, and the shares."""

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
    weights = np.abs(found.strength).max(axis=2, initial=0)
    where = (
        density(lead.grid.pos, lead.grid.pos[voxels][None], weights)
        if len(voxels)
        else None
    )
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
    found: Located, samples: Bootstraps, null: Array, alpha: float, lead: LeadField
) -> Selection:
    """Report the links that are significant in most samples, with their mean ends."""
    grid = lead.grid.pos
    fits = Samples(
        grid[samples.voxels], samples.topographies, p_value(samples.evidence, null) <= alpha
    )
    voted = vote(fits)
    kept = [link for link in voted if link.recurrence >= MAJORITY]
    agreed = agree(fits, kept)
    voxels, topographies = _on_grid(agreed.pos, agreed.topographies, lead)
    first, second = np.triu_indices(len(voxels), 1)
    shares = np.zeros((len(voxels),) * 2)
    shares[first, second] = recurrence(fits, agreed.pos[np.column_stack([first, second])])
    links: dict[tuple[int, int], float] = {}
    for (i, j), link in zip(np.sort(agreed.links).tolist(), kept, strict=True):
        shares[i, j] = links.setdefault((i, j), link.recurrence)
    # A pair that is no link must not borrow the votes of a link beside it.
    shares[(shares >= MAJORITY) & ~_mask(links, len(voxels))] = np.nan

    fitted = found.fit.topographies[0]
    replaced = linear_sum_assignment(np.abs(topographies @ fitted.T), maximize=True)[1]
    rest = [fits.pos[link.samples[:, None], link.ends].mean(axis=0) for link in voted]
    own = p_value(evidence(found.scores[0], found.strength[0]), null) <= alpha
    ends = grid[found.fit.voxels[0][np.argwhere(np.triu(own, 1))]]
    unseen = Samples(np.reshape(rest, (1, -1, 3)), fitted, np.eye(2 * len(rest), k=1)[None])
    unseen.significant[:, 1::2] = 0
    ends = ends[recurrence(unseen, ends) == 0]
    pos = np.concatenate([np.reshape(rest[len(kept) :], (-1, 2, 3)), ends])
    share = np.r_[[link.recurrence for link in voted[len(kept) :]], recurrence(fits, ends)]
    order = np.argsort(-share, kind="stable")
    nearest = np.linalg.norm(pos[..., None, :] - grid, axis=-1).argmin(axis=-1)
    return Selection(
        voxels,
        topographies,
        np.delete(fitted, replaced, axis=0),
        agreed.spread,
        shares + shares.T,
        list(links),
        Candidates(nearest[order], share[order]),
        density(grid, fits.pos, samples.strength.max(axis=2)),
    )


def _mask(links: dict[tuple[int, int], float], size: int) -> Array:
    mask = np.zeros((size, size), bool)
    mask[tuple(np.array(list(links), int).reshape(-1, 2).T)] = True
    return mask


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
