"""The statistics of found links. Each function returns fields of ``Networks``."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._parallel import map_tasks
from ...adapters.independence import Units
from ...adapters.transform import in_band
from ...core.coupling import phase_slope
from ...core.linalg import Array
from ...core.networks import Located, Plan, detect, evidence, locate, match_sources
from ...core.resampling import Bootstrap, Resamples
from ...core.spectra import cross_spectrum
from ...core.statistics import p_value
from .n_sources import Scree, make_batches

_SLOPE_HZ = 2.0  # the phase slope is taken at least this far to either side


def no_links() -> dict[str, Any]:
    """Return the fields of a result with no sources."""
    matrices = (
        "scores p_values strength strength_p_values psi psi_std stronger_in recurrence"
    )
    vectors = "source_p_values displacement"
    fields: dict[str, Any] = {name: np.zeros((0, 0)) for name in matrices.split()}
    fields |= {name: np.zeros(0) for name in vectors.split()}
    return fields | {"partner_p_values": None, "nulls": {}}


def compare_with_null(
    plan: Plan,
    units: Units,
    null: Resamples,
    chosen: Array,
    found: Located,
    scree: Scree,
    n_jobs: int | None,
) -> dict[str, Any]:
    """Test pairs, strengths, sources and scans; resamples keep their ``chosen`` bins."""
    outputs = map_tasks(
        _null_batch,
        (plan, null, chosen),
        make_batches(len(chosen), units),
        n_jobs=n_jobs,
        message="Testing the pairs",
    )
    pairs, strength, sources, scans = map(np.concatenate, zip(*outputs, strict=True))
    # The thesis sets the source with the k-th best score against the k-th best (4.6.2).
    place = np.argsort(np.argsort(-found.fit.scores[0], kind="stable"))
    nulls = {"pairs": pairs, "strength": strength, "sources": sources[:, place]}
    partner_p_values = None
    if plan.scan:
        nulls["partners"] = scans[:, place]
        partner_p_values = p_value(found.scan_maxima[0], nulls["partners"].T)
    magnitude = np.abs(found.strength[0])
    fields = {"scores": found.scores[0], "strength": magnitude}
    for name, observed, key in (
        ("p_values", evidence(found.scores[0], magnitude), "pairs"),
        ("strength_p_values", magnitude, "strength"),
    ):
        # No pair can be surer than that there is any interaction at all.
        fields[name] = np.maximum(p_value(observed, nulls[key]), scree.p_values[0])
        np.fill_diagonal(fields[name], 1)
    return fields | {
        "source_p_values": p_value(found.fit.scores[0], nulls["sources"].T),
        "partner_p_values": partner_p_values,
        "nulls": nulls,
    }


def describe_links(units: Units, found: Located, bins: Array) -> dict[str, Any]:
    """Give each pair its direction and, for a contrast, its stronger condition."""
    spectra = units.spectra
    signals = spectra.z @ found.filters[0].T
    low, high = spectra.freqs[spectra.inside][[0, -1]]
    center = spectra.freqs[bins].mean()
    band = in_band(
        spectra.freqs, min(low, center - _SLOPE_HZ), max(high, center + _SLOPE_HZ)
    )
    lagged, psi, psi_std = [], [], []
    for sign in (1, -1)[: max(len(spectra.conditions), 1)]:
        rows = spectra.signs == sign
        z = signals[:, rows] if sign > 0 else signals[:, rows].conj()
        lagged.append(np.abs(cross_spectrum(z[bins]).imag))
        index, error = phase_slope(
            z[band], np.unique(units.numbers[rows], return_inverse=True)[1]
        )
        psi.append(index)
        psi_std.append(error)
    # Im S, unlike coherency, does not change with the noise of a condition (4.8.1).
    stronger = np.argmax(lagged, axis=0)
    return {
        "psi": np.choose(stronger, psi),
        "psi_std": np.choose(stronger, psi_std),
        "stronger_in": stronger,
    }


def measure_stability(
    plan: Plan,
    units: Units,
    pos: Array,
    grid: Array,
    null: Array,
    test: dict[str, Any],
    n_jobs: int | None,
) -> dict[str, Any]:
    """Bootstrap how far the sources move, and how often the links come back."""
    if not test["n_bootstraps"]:
        unknown = np.full((len(pos),) * 2, np.nan)
        return {"displacement": unknown[0].copy(), "recurrence": unknown}
    outputs = map_tasks(
        _bootstrap_batch,
        (replace(plan, scan=False), units.resample(Bootstrap, test["seed"])),
        make_batches(test["n_bootstraps"], units),
        n_jobs=n_jobs,
        message="Measuring stability",
    )
    voxels, scores = map(np.concatenate, zip(*outputs, strict=True))
    order = match_sources(pos, grid[voxels])
    moved = np.linalg.norm(grid[np.take_along_axis(voxels, order, axis=1)] - pos, axis=-1)
    scores = scores[np.arange(len(order))[:, None, None], order[..., None], order[:, None]]
    return {
        "displacement": np.sqrt(np.mean(moved**2, axis=0)),
        "recurrence": np.mean(p_value(scores, null) <= test["alpha"], axis=0),
    }


def _null_batch(shared: tuple[Plan, Resamples, Array], numbers: range) -> tuple[Array, ...]:
    plan, null, chosen = shared
    found = locate(plan, null, numbers, chosen[numbers])
    order = np.argsort(-found.fit.scores, axis=1, kind="stable")
    return (
        evidence(found.scores, found.strength).max(axis=(1, 2)),
        np.abs(found.strength).max(axis=(1, 2)),
        np.take_along_axis(found.fit.scores, order, axis=1),
        np.take_along_axis(found.scan_maxima, order, axis=1) if plan.scan else order[:, :0],
    )


def _bootstrap_batch(shared: tuple[Plan, Resamples], numbers: range) -> tuple[Array, Array]:
    found = locate(*shared, numbers, detect(*shared, numbers)[0])
    return found.fit.voxels, evidence(found.scores, found.strength)
