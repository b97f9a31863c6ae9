"""The parts of an analysis, put together as its result."""

from typing import Any, NamedTuple

import mne
import numpy as np

from ...adapters.epochs.conditions import SEPARATE
from ...adapters.epochs.fingerprint import make_fingerprint
from ...adapters.epochs.independence import IndependentUnits
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.leadfield import LeadField
from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array
from ...core.localize.networks import Located, Plan
from ...core.localize.scmusic import Fit, sc_maps
from ...core.localize.subspace import Planes, leading_axes, roots
from ...core.localize.wedge import scan_scores
from ...core.spectral.bands import N_DIMS
from ...core.spectral.spectra import cross_spectrum
from ...core.stats.p_values import p_value
from ..localizers.sources import make_sources
from ..measures.gim import GIMSpectrum, measure_gim
from .cautions import mains_note, poor_plane_note, poor_source_note
from .consensus import Selection
from .n_sources import Scree
from .pair_statistics import Pairs, stronger_condition
from .resampling import Nulls, Resampler
from .result import Networks


class SearchOutcome(NamedTuple):
    """The data's own fit, the null distributions, and the sources to report.

    ``lead``, ``space`` and the topographies are in the plan's metric.
    """

    plan: Plan
    lead: LeadField
    space: SensorSpace
    found: Located
    nulls: Nulls
    selection: Selection
    pairs: Pairs


def assemble(
    epochs: mne.BaseEpochs,
    lead: LeadField,
    scree: Scree,
    resampler: Resampler,
    outcome: SearchOutcome | None,
    search: dict[str, Any],
) -> Networks:
    """Make the result. ``search`` holds the options that only ``find_networks`` has."""
    spectra, bins = resampler.units.spectra, np.arange(*resampler.window)
    everywhere = np.ones(len(spectra.freqs), bool)
    gim = measure_gim(spectra, N_DIMS, resampler.settings.seed, everywhere)
    freq = _main_frequency(gim, bins, search["freq"])
    count = outcome.found.fit.voxels.shape[1] if outcome else 0
    low, high = (float(edge) for edge in spectra.freqs[bins[[0, -1]]])
    used = {"method": "SC-MUSIC", "n_sources": count, "fmin": low, "fmax": high}
    used = scree.parameters | {"subspace": search["subspace"]} | used
    none, n_voxels = np.zeros(0), len(lead.grid.pos)
    nothing = Fit.empty(len(spectra.space.matrix)), np.zeros((n_voxels, 0))
    net = Networks(
        freq=freq,
        p_value=float(scree.p_values[0]),
        sources=make_sources(*nothing, lead, spectra.space, used, spectra.notes),
        source_p_values=none,
        displacement=none,
        recurrence=np.zeros((0, 0)),
        partner_scores=nothing[1],
        partner_p_values=None,
        nulls={},
        gim=gim,
        scree=scree,
        n_units=resampler.units.count,
        quality=spectra.quality,
        fingerprint=make_fingerprint(epochs, spectra.space.ch_names, freq),
        parameters=scree.parameters | search | _as_asked(spectra),
        **Pairs.empty()._asdict(),
    )
    if spectra.quality and (delays := spectra.quality.delays) and not delays.detected:
        net.cautions = [note for note in spectra.notes if note == repr(delays)]
    if outcome:
        _add_sources(net, outcome, resampler.units, bins)
        _add_cautions(net, outcome, spectra, bins, epochs.info)
    return net


def _as_asked(spectra: Spectra) -> dict[str, Any]:
    """Give ``align`` and ``clean`` as plain values. The findings are in ``quality``."""
    quality = spectra.quality
    return {
        "align": "auto" if quality and quality.delays else False,
        "clean": "auto" if quality and quality.cleaned else False,
    }


def _main_frequency(gim: GIMSpectrum, bins: Array, rule: str) -> float:
    if rule == "band":
        return float(gim.freqs[bins].mean())
    return float(gim.freqs[bins[gim.prominence[bins].argmax()]])


def _add_sources(
    net: Networks, outcome: SearchOutcome, units: IndependentUnits, bins: Array
) -> None:
    plan, lead, space, found, nulls, chosen, pairs = outcome
    net.sources.parameters["soft_metric"] = plan.metric is not None
    planes = Planes(*(part[0] for part in found.planes))
    every = np.vstack([chosen.topographies, chosen.others])
    cos2 = sc_maps(lead.bases, planes.basis, every, len(chosen.voxels))
    scores = cos2[chosen.voxels, np.arange(len(chosen.voxels))]
    fit = found.fit._replace(
        voxels=chosen.voxels[None],
        topographies=chosen.topographies[None],
        scores=scores[None],
    )
    net.sources = make_sources(
        fit, cos2, lead, space, net.sources.parameters, net.sources.notes
    )
    net.partner_scores = scan_scores(planes, lead.bases, chosen.topographies)
    vars(net).update(pairs._asdict())
    net.displacement, net.recurrence = chosen.spread, chosen.recurrence
    net.links, net.candidates, net.density = chosen.links, chosen.candidates, chosen.density
    net.stronger_overall = stronger_condition(
        units, bins, plan.unweighted(planes.basis), plan.reg
    )
    if len(scores):
        fields = lead.dipoles(chosen.voxels, chosen.topographies)[1]
        measured = planes.basis.T @ (planes.basis @ fields.T)
        net.patterns = space.to_evoked(measured, "measured patterns")

    # The thesis sets the source with the k-th best score against the k-th best (4.6.2).
    place = np.argsort(np.argsort(-scores, kind="stable")).clip(
        max=nulls.sources.shape[1] - 1
    )
    net.nulls = {"pairs": nulls.pairs, "strength": nulls.strength}
    net.nulls["sources"] = nulls.sources[:, place]
    net.source_p_values = p_value(scores, net.nulls["sources"].T)
    if nulls.partners.size:
        net.nulls["partners"] = nulls.partners[:, place]
        maxima = net.partner_scores.max(axis=0)
        net.partner_p_values = p_value(maxima, net.nulls["partners"].T)


def _add_cautions(
    net: Networks, outcome: SearchOutcome, spectra: Spectra, bins: Array, info: mne.Info
) -> None:
    notes, fitted = net.sources.notes, outcome.found.fit.scores[0]
    if net.parameters["n_sources"] == "auto" and len(fitted) < net.scree.n_sources:
        notes.append(
            f"{net.scree.n_sources} sources are significant. Only the strongest "
            f"{len(fitted)} were fitted, since more cannot be told apart."
        )
    step = np.diff(spectra.freqs).min(initial=2.0)
    doubts = mains_note(info, spectra.freqs[bins], step)
    doubts += poor_source_note(net.sources.scores)
    count = min(net.scree.n_sources, len(fitted)) // 2
    planes = _leading_planes(outcome.plan, cross_spectrum(spectra.z[bins]), count)
    doubts += poor_plane_note(planes, outcome.found.fit.topographies[0], outcome.space)
    notes += doubts
    if spectra.conditions and (separate := SEPARATE.format(*spectra.conditions)) in notes:
        doubts.append(separate)
    net.cautions += doubts


def _leading_planes(plan: Plan, csd: Array, count: int) -> Array:
    """Return the (count, 2, n_dims) patterns of W's strongest planes, in the metric."""
    root, whitener = roots(csd.real, plan.reg)
    whitened = whitener @ csd.imag @ whitener
    patterns = leading_axes(whitened @ whitened.T, 2 * max(count, 1))[: 2 * count] @ root
    patterns = patterns @ plan.metric.matrix if plan.metric else patterns
    return patterns.reshape(count, 2, len(root))
