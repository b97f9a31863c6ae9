"""Measuring links that are known beforehand."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_range, list_names
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.epochs.independence import MIN_UNITS, make_units
from ...adapters.epochs.samples import load_epochs, select_epochs
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.anatomy import SubjectsDir, position_columns, to_mni
from ...adapters.head.grid import SourceGrid
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.head.places import places
from ...adapters.options import Options, SharedOptions
from ...core.filters.robust_filters import MISMATCH
from ...core.linalg import Array
from ...quality.spectra import corrected_spectra
from .course import N_CYCLES, Baseline, plan_wavelets
from .ends import LinksLike, RequestedLinks, read_links
from .filters import LinkFilters, LinkSettings, make_link_filters
from .result import LinkMeasures
from .tables import describe_epochs

_MARGIN_HZ = 6.0  # the spectra reach this far beyond the band


@mne.verbose
@fill_doc
def measure_links(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    links: LinksLike,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    conditions: Sequence[str] | None = None,
    baseline: Baseline | None = None,
    coord_frame: str = "head",
    subjects_dir: SubjectsDir = None,
    n_resamples: int = 1000,
    alpha: float = 0.05,
    reg: float = 0.05,
    mismatch: float = MISMATCH,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> LinkMeasures:
    """Measure given links in new data: how strong they are, how sure that is, and when.

    Each end is read through a beamformer that blocks the other ends. ``align`` and
    ``clean`` are ``'auto'``. The :ref:`manual <links>` gives the method and its limits.

    Parameters
    ----------
    {epochs}
    {forward}
    links : instance of Networks | instance of GroupNetworks | list | array
        The ``pairs`` of a result, or a group's ``significant`` clusters. Or a list of pairs
        of regions, as labels or atlas names such as ``'cuneus-lh'``. Or positions in
        metres, of shape (n_links, 2, 3). Choose them without these epochs.
    fmin, fmax : float | None
        The frequency band in Hz. ``None`` takes that of a result's links, at least 2 Hz
        wide, and otherwise 8-13 Hz.
    conditions : list of str | None
        Event names or metadata queries, to measure apart through the same filters.
        ``None`` takes the events, if there are several.
    baseline : tuple | None
        A window in seconds, such as ``(None, 0)``. With it, the links are followed over
        time and tested against that window. The wavelets have ``n_cycles=5`` by default.
    coord_frame : 'head' | 'mni'
        The frame of links that are given as positions.
    {subjects_dir}
    n_resamples : int
        The size of the null distributions.
    alpha : float
        The significance level, for all links together. Intervals cover 1 - alpha.
    {reg}
    mismatch : float
        The share of a source's power that the head model may miss. The filters are
        regularised beyond ``reg`` until they do not cancel such a source.
    {rng}
    {verbose}
    {options}

    Returns
    -------
    measures : instance of LinkMeasures
        One value of each kind for each link, in the order of ``links``.

    Examples
    --------
    >>> net = epochs[:100].find_networks(forward, n_resamples=99, n_bootstraps=20, rng=0)
    >>> later = epochs[100:].measure_links(forward, net, rng=0)
    >>> later.p_values < 0.05
    array([ True,  True])
    """
    check_forward(forward)
    test = LinkSettings.check(n_resamples, alpha, reg, mismatch, rng)
    wanted = read_links(links, SourceGrid.from_forward(forward), coord_frame, subjects_dir)
    low, high = wanted.band
    band = (low if fmin is None else fmin, high if fmax is None else fmax)
    shared = Options.from_keywords(options, {"align": "auto", "clean": "auto"})
    epochs = load_epochs(epochs)
    selections, skipped = _select(epochs, conditions)
    with one_blas_thread():
        spectra = corrected_spectra(
            epochs, *band, shared, forward=forward, margin=_MARGIN_HZ
        )
        units = make_units(spectra)
        lead, weights = make_lead_field(forward, spectra.space), _weights(spectra)
        meter = make_link_filters(units, lead, wanted, test, weights)
        table = describe_epochs(epochs, selections, weights)
        if baseline is not None:
            cycles = options.get("n_cycles", N_CYCLES)
            cycles = check_range("n_cycles, for a time course,", cycles, 1, 100)
            events = table.groupby(["condition", epochs.events[:, 2]]).ngroup().to_numpy()
            meter = meter.follow(
                epochs, events, plan_wavelets(epochs, band, baseline, cycles)
            )
        circular, cautions = _check_independence(wanted, epochs)
        sums = meter.sums(spectra, spectra.epoch)[:, spectra.inside].sum(axis=1)
        common: dict[str, Any] = _describe_links(meter, wanted, subjects_dir) | {
            "circular": circular,
            "quality": spectra.quality,
            "_direction": np.where(meter.cross.imag < 0, -1.0, 1.0),
        }
        used = (
            spectra.parameters()
            | vars(test)
            | {"links": wanted.origin, "baseline": baseline}
        )

        def assemble(part: Spectra, kept: Array, notes: list[str]) -> LinkMeasures:
            own = units if part is spectra else make_units(part)
            return LinkMeasures(
                **common,
                **meter.measure(own),
                parameters=used | {"n_epochs": len(kept)},
                course=meter.course(own, kept),
                notes=own.spectra.notes + notes,
                _epochs=table.iloc[kept].reset_index(drop=True),
                _epoch_sums=sums[:, kept] / weights[kept, None],
            )

        whole = assemble(spectra, np.arange(len(epochs)), cautions)
        for name, kept in selections.items():
            try:
                whole.conditions[name] = assemble(_subset(spectra, kept), kept, cautions)
            except ValueError as error:
                if conditions is not None:
                    raise ValueError(f"In the condition {name!r}: {error}") from error
                skipped.append(name)
    if skipped:
        whole.notes.append(
            f"The events {list_names(skipped)} have too few independent epochs to be "
            "measured apart."
        )
    return whole


def _select(
    epochs: mne.BaseEpochs, conditions: Sequence[str] | None
) -> tuple[dict[str, Array], list[str]]:
    """Return the epochs of each condition, and the events that are too rare to be one."""
    if conditions is None:
        codes = epochs.events[:, 2]
        found = {name: np.flatnonzero(codes == k) for name, k in epochs.event_id.items()}
        found = {name: kept for name, kept in found.items() if 0 < len(kept) < len(codes)}
        rare = [name for name, kept in found.items() if len(kept) < MIN_UNITS]
        return {name: found[name] for name in found if name not in rare}, rare
    keys = [conditions] if isinstance(conditions, str) else conditions
    if not isinstance(keys, Sequence) or not all(isinstance(key, str) for key in keys):
        raise TypeError(
            f"conditions must be event names or metadata queries, got {conditions!r}."
        )
    return {
        key: np.flatnonzero(np.isin(epochs.selection, select_epochs(epochs, key).selection))
        for key in keys
    }, []


def _weights(spectra: Spectra) -> Array:
    """Return the factor by which cleaning has scaled each epoch's power."""
    assert spectra.quality is not None
    weights = spectra.quality.weights
    return weights / weights.mean() if len(weights) else np.ones(spectra.epoch.max() + 1)


def _subset(spectra: Spectra, kept: Array) -> Spectra:
    """Keep some epochs, at their own level of power."""
    rows, weights = np.isin(spectra.epoch, kept), _weights(spectra)
    return replace(
        spectra,
        z=spectra.z[:, rows] / np.sqrt(rows.mean() * weights[kept].mean()),
        signs=spectra.signs[rows],
        epoch=np.searchsorted(kept, spectra.epoch[rows]),
        onsets=spectra.onsets[rows],
    )


def _check_independence(
    wanted: RequestedLinks, epochs: mne.BaseEpochs
) -> tuple[bool | None, list[str]]:
    """Tell whether the links were chosen on these samples, or None if that is unknown."""
    if wanted.fingerprints is None or not len(wanted.pairs):
        return None, []
    matches = [fingerprint.matches(epochs) for fingerprint in wanted.fingerprints]
    if any(matches):
        caution = (
            "The links were chosen on the same data, in whole or in part. That is "
            "circular: the strengths are biased upwards, and the p-values confirm "
            "nothing. Measure the links in other epochs than those that found them."
        )
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
        return True, [caution]
    if not matches or None in matches:
        return None, [
            "Whether the links were chosen on these epochs could not be checked. If they "
            "were, the strengths are biased upwards."
        ]
    return False, []


def _describe_links(
    meter: LinkFilters, wanted: RequestedLinks, subjects_dir: SubjectsDir
) -> dict[str, Any]:
    """Return the fields of ``LinkMeasures`` that say where the links are."""
    import pandas as pd

    ends, grid = meter.ends, meter.lead.grid
    nodes = [place.name for place in places(grid, ends.voxels, subjects_dir)]
    if wanted.regions:
        for own, given in zip(ends.pairs.ravel(), wanted.pairs.ravel(), strict=True):
            nodes[own] = wanted.regions[given]
    pos = grid.pos[ends.voxels[ends.pairs]]
    both = position_columns(grid, ends.voxels[ends.pairs].ravel(), subjects_dir, "_{}")
    columns = {
        name.format(end): np.asarray(values)[end::2]
        for end in (0, 1)
        for name, values in both.items()
    }
    return {
        "pairs": [(int(i), int(j)) for i, j in ends.pairs],
        "nodes": nodes,
        "pos": pos,
        "mni": to_mni(grid, pos, subjects_dir),
        "_places": pd.DataFrame(columns),
    }
