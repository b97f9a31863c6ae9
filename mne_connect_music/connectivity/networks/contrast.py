"""The second question of a contrast: whether the links of both conditions differ.

The search in the difference of the cross-spectra must find a change among all that could
change. The links of the pooled epochs were chosen blind to the labels, so testing just
those few has far more power where the change is in one of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...adapters.epochs.independence import IndependentUnits
from ...adapters.head.leadfield import LeadField
from ...core.filters.robust_filters import RobustFilters, link_filters
from ...core.linalg import Array
from ...core.localize.votes import RADIUS, are_same
from ...core.stats.link_contrast import (
    LinkDifferences,
    compare_conditions,
    measure_sides,
    sum_sides,
)
from ...core.stats.p_values import p_value
from ...core.stats.resampling import Flips
from ...quality.spectra import weigh_pooled
from .consensus import Candidates
from .n_sources import Scree
from .resampling import NullSettings, Resampler
from .result import Networks
from .search import SearchOutcome, SourceDetails

_ALIKE = 0.8  # the cos² of two nearby fields at which a filter can hardly part them


class Joined(NamedTuple):
    """The links of both searches. ``added`` gives each pooled one's place among its own."""

    outcome: SearchOutcome
    added: dict[tuple[int, int], int]


def pool_conditions(units: IndependentUnits) -> IndependentUnits:
    """Return the same units as one data set, without their labels."""
    pooled = units.spectra.without_conditions()
    return IndependentUnits(weigh_pooled(pooled), units.numbers, None)


def contrast_links(
    units: IndependentUnits,
    lead: LeadField,
    bins: Array,
    topographies: Array,
    pairs: list[tuple[int, int]],
    settings: NullSettings,
) -> LinkDifferences:
    """Compare links between the conditions as ``measure_links`` does."""
    filters = _filters(units, lead, topographies, pairs, settings.reg)
    flips = units.resample(Flips, settings.seed).draw(range(settings.n_resamples))
    spectra = units.spectra
    return compare_conditions(spectra.z[bins], units.numbers, spectra.signs, filters, flips)


def _filters(
    units: IndependentUnits,
    lead: LeadField,
    topographies: Array,
    pairs: list[tuple[int, int]],
    reg: float,
) -> Array:
    robust = RobustFilters.fit(units.spectra.mean_csd().real, reg)
    return link_filters(robust.sparing_loud(lead.bases), topographies, np.array(pairs))


def joint_p_value(scree: Scree, links: LinkDifferences) -> float:
    """Test for any difference, by whichever of the two questions shows it more clearly.

    Both were asked of the same permutations. Each statistic is put on the scale of its own
    null, and the larger one meets each permutation's larger one. A link needs both of its
    scores, so the larger of their two p-values counts.
    """
    overall = _scale_by_quartiles(scree.singular_values[0], scree.null)
    each = [np.maximum(overall, _scale_by_quartiles(links.evidence, x)) for x in links.null]
    return float(max(p_value(values[0], values[1:]) for values in each))


def join_searches(
    own: SearchOutcome | None,
    pooled: SearchOutcome,
    pairs: dict[int, tuple[int, int]],
    pos: Array,
) -> Joined:
    """Add pooled ``pairs`` to the links of the difference, unless it has them already."""
    # The difference's sources keep their numbers, and new ends follow. If it was not
    # searched, none of ``base``'s rows is kept, and it only lends their shapes.
    base = own or pooled
    n_own = len(own.selection.voxels) if own else 0
    links = list(own.selection.links) if own else []
    known = pos[base.selection.voxels[np.array(links, int).reshape(-1, 2)]]
    theirs = pooled.selection
    pairs = {
        k: pair
        for k, pair in pairs.items()
        if not are_same(pos[theirs.voxels[list(pair)]][None], known).any()
    }
    ends = np.unique(np.array(list(pairs.values()), int)).tolist()
    number = _shared_ends(own, pooled, ends, pos) if own else {}
    ends = [end for end in ends if end not in number]
    number |= {end: n_own + k for k, end in enumerate(ends)}

    def stack(first: Array, second: Array) -> Array:
        return np.concatenate([first[:n_own], second[ends]])

    votes, added = np.zeros((n_own + len(ends),) * 2), {}
    votes[:n_own, :n_own] = base.selection.recurrence[:n_own, :n_own]
    for k, pair in pairs.items():
        i, j = sorted(number[end] for end in pair)
        if (i, j) not in links:
            added[i, j] = k
            votes[i, j] = votes[j, i] = theirs.recurrence[pair]
    candidates = base.selection.candidates
    if candidates and not own:  # there was a vote, but its losers do not differ
        candidates = Candidates(candidates.voxels[:0], candidates.recurrence[:0])
    selection = base.selection._replace(
        voxels=stack(base.selection.voxels, theirs.voxels),
        spread=stack(base.selection.spread, theirs.spread),
        lifted=stack(base.selection.lifted, theirs.lifted),
        recurrence=votes,
        links=links + list(added),
        candidates=candidates,
        tested=stack(base.selection.tested, np.zeros_like(theirs.tested)),
    )
    details = SourceDetails(*map(stack, base.details, pooled.details))
    return Joined(base._replace(selection=selection, details=details), added)


def _shared_ends(
    own: SearchOutcome, pooled: SearchOutcome, ends: list[int], pos: Array
) -> dict[int, int]:
    """Match pooled ``ends`` with the sources that the difference has found too."""
    alike = (pooled.details.topographies[ends] @ own.details.topographies.T) ** 2
    alike *= cdist(pos[pooled.selection.voxels[ends]], pos[own.selection.voxels]) <= RADIUS
    matches = zip(*linear_sum_assignment(alike, maximize=True), strict=True)
    return {ends[k]: int(source) for k, source in matches if alike[k, source] > _ALIKE}


def add_differences(
    net: Networks,
    outcome: SearchOutcome,
    added: dict[tuple[int, int], int],
    lead: LeadField,
    resampler: Resampler,
    *,
    searched: bool,
) -> None:
    """Give each link its difference, and the pooled ones the p-values of their own test."""
    pooled = net.pooled
    if not searched:  # the pooled search's null says nothing about a difference
        net.p_values[:] = net.strength_p_values[:] = 1
        del net.nulls["pairs"], net.nulls["strength"]
    if not net.pairs or pooled is None:
        return
    units, fields = resampler.units, outcome.details.topographies
    filters = _filters(units, lead, fields, net.pairs, resampler.settings.reg)
    z = units.spectra.z[slice(*resampler.window)]
    sides = sum_sides(z, units.numbers, units.spectra.signs, filters)
    net.difference = np.subtract(*measure_sides(sides)[0])
    for (i, j), k in added.items():
        assert pooled.difference is not None and pooled.difference_p_values is not None
        net.difference[net.pairs.index((i, j))] = pooled.difference[k]
        net.p_values[i, j] = net.p_values[j, i] = pooled.difference_p_values[k]
        net.stronger_in[i, j] = net.stronger_in[j, i] = pooled.difference[k] < 0
    net.difference_p_values = np.array([net.p_values[pair] for pair in net.pairs])


def _scale_by_quartiles(value: float, null: Array) -> Array:
    """Scale a value and its null alike, by quartiles that the value is part of."""
    values = np.r_[value, null]
    low, middle, high = np.percentile(values, [25, 50, 75])
    return (values - middle) / max(high - low, 1e-12)
