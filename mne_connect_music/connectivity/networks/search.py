"""Fitting the data and their resamples, and describing the sources that they agree on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import check_count, check_option
from ...adapters.head.leadfield import LeadField
from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array, unit_rows
from ...core.localize.music import scan
from ...core.localize.network_fit import LEAST_RIDGE, Dictionary, share_out
from ...core.localize.networks import (
    Located,
    Search,
    choose_metric_reg,
    flat_metric,
    locate,
    measure_chance,
    soft_metric,
)
from ...core.localize.voxels import orthonormalize
from ...core.stats.resampling import Observed
from ..localizers.inputs import check_n_sources, most_sources
from .consensus import ReportedSources, consensus, single_fit
from .n_sources import Scree
from .pair_statistics import link_p_values
from .resampling import Resampler, SearchNulls

MOST_DIMS = 12  # the strongest six planes: weaker ones hardly come back in new data
# Sources beyond the significant dimensions: one plane can hold a star of seven. With 8,
# there were more wrong links and no more right ones.
_SPARE = 5
_MISSED = 0.5  # the cos² below which the dipoles miss more of a field than they explain


@dataclass(frozen=True)
class SearchOptions:
    """The options that only ``find_networks`` has."""

    freq: str
    n_sources: int | str
    subspace: str
    n_bootstraps: int
    test_scans: bool

    def __post_init__(self) -> None:
        check_option("freq", self.freq, ("auto", "peak", "band"))
        check_option("subspace", self.subspace, ("imcoh", "imag"))
        if isinstance(self.n_sources, str):
            check_option("n_sources, if not a number,", self.n_sources, ("auto",))
        else:
            check_count("n_sources", self.n_sources)
        check_count("n_bootstraps", self.n_bootstraps, 0, 10**5)

    def check_room(self, space: SensorSpace, n_ori: int) -> int:
        """Require the dimensions for the least number of sources, and return that."""
        count = 2 if self.n_sources == "auto" else self.n_sources
        if most_sources(space, n_ori, self.subspace, True) < 2:
            raise ValueError(
                f"Data of rank {space.rank} can separate at most 1 source, and a link has "
                "2. Use more channels, or project fewer directions out."
            )
        return check_n_sources(count, space, n_ori, self.subspace, recursive=True)


class SourceDetails(NamedTuple):
    """With a row for each reported source: how well it fits, and what chance gives.

    The fields are in the sensor space. ``null_partners`` is empty without ``test_scans``.
    """

    topographies: Array
    patterns: Array
    scores: Array
    maps: Array
    null_scores: Array
    null_partners: Array


class SearchOutcome(NamedTuple):
    """The reported sources, the null of their links, and the sizes of the fit.

    ``missed`` is a field of the interaction that no dipole explains, if there is one.
    """

    selection: ReportedSources
    details: SourceDetails
    nulls: SearchNulls
    sizes: dict[str, float]
    missed: Array | None


def count_dims(
    options: SearchOptions, n_significant: int, space: SensorSpace, lead: LeadField
) -> int:
    """Return the size of the signal subspace: 0 if there is nothing to fit."""
    if not isinstance(options.n_sources, str):
        return int(options.n_sources) // 2 * 2
    most = most_sources(space, len(lead.gain), options.subspace, True)
    return min(n_significant, MOST_DIMS, most, len(lead.grid.pos)) // 2 * 2


def search_networks(
    options: SearchOptions,
    n_dims: int,
    lead: LeadField,
    resampler: Resampler,
    scree: Scree,
    least_p: float,
) -> SearchOutcome:
    """Find the links. ``least_p`` is for any interaction: no link is surer than that."""
    resampler = _prepare(options, n_dims, lead, resampler, float(scree.singular_values[0]))
    plan, search, alpha = resampler.plan, resampler.plan.search, resampler.settings.alpha
    assert search is not None
    data = resampler.units.resample(Observed)
    found = locate(plan, data, [0], resampler.window[None], np.ones(1))
    nulls = resampler.locate()

    def test(topographies: Array) -> Array:
        fields = topographies @ search.metric.inverse
        return link_p_values(resampler, nulls.strength, least_p, fields)[1]

    # A volume grid is there for deep sources, and a fixed dipole cannot turn after a lift.
    lifting = lead.grid.kind == "surface" and len(lead.gain) > 1
    if options.n_bootstraps and least_p <= alpha:
        samples = resampler.bootstrap(options.n_bootstraps)
        selection = consensus(found, samples, nulls.strength, alpha, search, test, lifting)
    else:
        selection = single_fit(found, alpha, search.fill, test)
    sizes = {
        "n_sources": search.n_slots if search.fill else n_dims,
        "n_set": search.n_slots * search.fill,
        "metric_reg": search.metric.reg,
        "lifting": lifting,
        "least_gain": search.least_gain,
        "n_axes": search.n_axes,
        "n_slots": search.n_slots,
        "n_fitted": int(np.sum(found.fit.voxels >= 0)),
        "n_null_fits": len(nulls.strength),
    }
    details = _describe(search, found, nulls, selection)
    return SearchOutcome(selection, details, nulls, sizes, _find_missed(search, found))


def _prepare(
    options: SearchOptions,
    n_dims: int,
    lead: LeadField,
    resampler: Resampler,
    largest: float,
) -> Resampler:
    space, real = resampler.units.spectra.space, resampler.csd.real
    plan = replace(resampler.plan, whitened=options.subspace == "imcoh")
    chance = measure_chance(plan, resampler.null, resampler.window)
    reg = choose_metric_reg(largest, chance)
    metric = soft_metric(real, reg) if plan.whitened else flat_metric(real)
    bases = orthonormalize(lead.gain @ metric.matrix)
    # A source's rescan needs dimensions to spare, or every voxel would fit.
    room = min(len(real) - len(bases) - 1, len(lead.grid.pos))
    asked = 0 if isinstance(options.n_sources, str) else int(options.n_sources)
    # Only the vote can weed out spare sources. Without it, a wrong head gave two simulated
    # pairs a third link in half of the runs.
    spare = _SPARE if options.n_bootstraps else 0
    search = Search(
        Dictionary(bases, lead.grid.pos, space.matrix.T @ metric.matrix),
        metric,
        chance,
        # Two planes beyond the significant ones, which fade out if they are noise.
        n_axes=min(n_dims + _SPARE // 2 * 2, len(real) // 2 * 2),
        n_slots=asked or max(min(n_dims + spare, room), 2),
        fill=bool(asked),
        jump=bool(asked) or not spare,
        n_scanned=n_dims * bool(options.test_scans),
    )
    return replace(resampler, plan=replace(plan, search=search))


def _describe(
    search: Search, found: Located, nulls: SearchNulls, selection: ReportedSources
) -> SourceDetails:
    """Take each source's pattern from the data, and scan for it without the others."""
    count, bases = len(selection.voxels), search.dictionary.bases
    every = np.vstack([selection.topographies, selection.others])
    shares = share_out(found.targets[0], every, np.full(len(every), LEAST_RIDGE))
    maps = np.zeros((count, bases.shape[1]))
    for k, pattern in enumerate(unit_rows(shares.patterns[:count])):
        maps[k] = scan(bases, pattern[None], np.delete(every, k, axis=0))
    scores = maps[np.arange(count), selection.voxels]
    # The thesis sets the source with the k-th best score against the k-th best (4.6.2).
    place = np.argsort(np.argsort(-scores, kind="stable")).clip(max=search.n_slots - 1)
    fields = selection.topographies @ search.metric.inverse
    lengths = np.linalg.norm(fields, axis=1, keepdims=True)
    return SourceDetails(
        fields / lengths,
        shares.patterns[:count] @ search.metric.inverse / lengths,
        scores,
        maps,
        nulls.sources.T[place],
        nulls.partners.T[place] if search.n_scanned else np.zeros((count, 0)),
    )


def _find_missed(search: Search, found: Located) -> Array | None:
    """Return the field in the strongest plane that the dipoles explain least, if poorly."""
    span = np.linalg.qr(found.fit.topographies[found.fit.voxels >= 0].T)[0]
    plane = np.linalg.qr(found.targets[0, :2].T)[0].T
    # The cos² of the plane's two principal angles with the dipoles' span, least first.
    shares, turns = np.linalg.eigh(plane @ span @ span.T @ plane.T)
    return turns[:, 0] @ plane @ search.metric.inverse if shares[0] < _MISSED else None
