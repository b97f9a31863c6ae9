"""The parts of an analysis, put together as its result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._parallel import map_tasks
from ...adapters.epochs.conditions import SEPARATE
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.leadfield import LeadField
from ...core.linalg import Array
from ...core.localize.network_fit import N_SWEEPS
from ...core.localize.networks import wedge_planes
from ...core.localize.scmusic import MusicFit
from ...core.localize.subspace import Planes
from ...core.localize.wedge import scan_scores
from ...core.spectral.bands import GIM_DIMS
from ...core.stats.p_values import p_value
from ..localizers.interaction_map import make_interaction_map
from ..localizers.sources import make_sources
from ..measures.gim import GIMSpectrum, measure_gim
from .cautions import mains_note, source_doubts, unexplained_note
from .n_sources import Scree
from .pair_statistics import PairStatistics, measure_pairs, stronger_condition
from .resampling import Resampler
from .result import Networks
from .search import SearchOptions, SearchOutcome

# For the GIM's bias, which is only drawn. It then errs by a third of the GIM's own scatter.
_N_REVERSALS = 8
_N_SCANS = 2  # tasks, each with several seeds, whose slowest voxels then share their steps


def assemble(
    lead: LeadField,
    scree: Scree,
    resampler: Resampler,
    options: SearchOptions,
    least_p: float,
    outcome: SearchOutcome | None,
) -> Networks:
    """Make the result. ``least_p`` is the p-value for any interaction, or difference."""
    units, settings = resampler.units, resampler.settings
    spectra, bins = units.spectra, np.arange(*resampler.window)
    everywhere = np.ones(len(spectra.freqs), bool)
    jobs: list[Callable[[], Any]] = [
        partial(measure_gim, spectra, GIM_DIMS, settings.seed, everywhere, _N_REVERSALS),
        partial(make_interaction_map, units, lead, settings.reg),
    ]
    if outcome:
        csd, size = resampler.csd, int(outcome.sizes["n_sources"]) // 2 * 2
        planes = wedge_planes(
            csd.real, csd.imag, size, settings.reg, options.subspace == "imcoh"
        )
        seeds = np.array_split(outcome.details.topographies, _N_SCANS)
        jobs = [partial(scan_scores, planes, lead.bases, part) for part in seeds] + jobs
    # None of these needs another, and together they take as long as the resamples.
    *scans, gim, interaction = map_tasks(
        _run, None, jobs, n_jobs=settings.n_jobs, message="Mapping"
    )
    low, high = (float(edge) for edge in spectra.freqs[bins[[0, -1]]])
    # Later calls take n_sources for the size of the subspace.
    used = {"method": "SC-MUSIC", "n_sources": 0, "fmin": low, "fmax": high}
    used = scree.parameters | {"subspace": options.subspace} | used
    # The result starts as that of no sources, and a search's outcome fills it in.
    none, n_voxels = np.zeros(0), len(lead.grid.pos)
    nothing = MusicFit.empty(n_voxels, len(spectra.space.matrix))
    net = Networks(
        freq=_main_frequency(gim, bins, options.freq),
        p_value=least_p,
        sources=make_sources(nothing, lead, spectra.space, used, spectra.notes),
        source_p_values=none,
        displacement=none,
        recurrence=np.zeros((0, 0)),
        partner_scores=np.hstack([nothing.maps, *scans]),
        partner_p_values=None,
        nulls={},
        gim=gim,
        scree=scree,
        n_units=units.count,
        interaction_map=interaction,
        quality=spectra.quality,
        parameters=scree.parameters | vars(options) | _as_asked(spectra),
        **PairStatistics.empty()._asdict(),
    )
    if spectra.quality and (delays := spectra.quality.delays) and not delays.detected:
        # A note on delays that were not corrected puts the finding in doubt.
        net.cautions = [note for note in spectra.notes if note == repr(delays)]
    if outcome:
        _add_sources(net, outcome, lead, resampler, planes)
        _add_cautions(net, outcome, spectra, bins)
    return net


def _run(_: None, job: Callable[[], Any]) -> Any:
    return job()


def _as_asked(spectra: Spectra) -> dict[str, Any]:
    """Give ``align`` and ``clean`` as plain values. The findings are in ``quality``."""
    quality = spectra.quality
    return {
        "align": "auto" if quality and quality.delays else False,
        "clean": "auto" if quality and quality.cleaned else False,
        "search": "networks",  # results without this were searched for isolated pairs
    }


def _main_frequency(gim: GIMSpectrum, bins: Array, rule: str) -> float:
    if rule == "band":
        return float(gim.freqs[bins].mean())
    return float(gim.freqs[bins[gim.prominence[bins].argmax()]])


def _add_sources(
    net: Networks,
    outcome: SearchOutcome,
    lead: LeadField,
    resampler: Resampler,
    planes: Planes,
) -> None:
    chosen, details, nulls, sizes, _ = outcome
    units, used = resampler.units, net.sources.parameters
    space, reg = units.spectra.space, resampler.settings.reg
    used |= sizes | {
        "n_bootstraps": net.parameters["n_bootstraps"] * bool(chosen.candidates)
    }
    fit = MusicFit(
        chosen.voxels, details.topographies, details.scores, details.maps.T, N_SWEEPS
    )
    net.sources = make_sources(fit, lead, space, used, net.sources.notes)

    pairs = measure_pairs(
        resampler, planes, nulls.strength, net.p_value, details.topographies, chosen.tested
    )
    vars(net).update(pairs._asdict())
    net.displacement, net.recurrence = chosen.spread, chosen.recurrence
    net.links, net.candidates = chosen.links, chosen.candidates
    assert net.interaction_map is not None
    values = net.interaction_map.values
    net.density = np.abs(values) if net.conditions else values.clip(0)
    if net.scree.n_sources or net.parameters["n_sources"] != "auto":
        bins = np.arange(*resampler.window)
        net.stronger_overall = stronger_condition(units, bins, planes.basis, reg)
    if len(chosen.voxels):
        # In the size and sign of the unit dipoles that ``sources`` has.
        fields = lead.dipoles(chosen.voxels, details.topographies)[1]
        measured = details.patterns.T * np.vecdot(fields, details.topographies)
        net.patterns = space.to_evoked(measured, "measured patterns")

    net.nulls = {"pairs": nulls.strength, "strength": nulls.strength}
    net.nulls["sources"] = details.null_scores.T
    net.source_p_values = p_value(details.scores, details.null_scores)
    if nulls.partners.size:
        net.nulls["partners"] = details.null_partners.T
        net.partner_p_values = p_value(
            net.partner_scores.max(axis=0), details.null_partners
        )


def _add_cautions(
    net: Networks, outcome: SearchOutcome, spectra: Spectra, bins: Array
) -> None:
    notes, step = net.sources.notes, np.diff(spectra.freqs).min(initial=2.0)
    cautions = mains_note(spectra.space.info, spectra.freqs[bins], step)
    cautions += unexplained_note(outcome.missed, spectra.space)
    notes += cautions
    if spectra.conditions and (separate := SEPARATE.format(*spectra.conditions)) in notes:
        cautions.append(separate)
    net.cautions += cautions
    near = [
        pair for pair, kind in zip(net.pairs, net.kinds, strict=True) if kind == "local"
    ]
    local = np.isin(np.arange(len(net.sources)), near)
    net.doubts = source_doubts(
        net.sources, net.displacement, outcome.selection.lifted, local
    )
