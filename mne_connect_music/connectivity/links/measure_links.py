"""Measuring links that are known beforehand."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_range, list_names
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.head.anatomy import SubjectsDir, position_columns, to_mni
from ...adapters.head.grid import SourceGrid
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.head.places import places
from ...adapters.options import Options, SharedOptions
from ...core.filters.robust_filters import MISMATCH
from ...wording.head import describe_head, describe_naming
from .conditions import ConditionSpectra, PooledEpochs, pool_epochs
from .ends import LinksLike, RequestedLinks, read_links
from .filters import LinkFilters, make_link_filters
from .result import LinkMeasures
from .settings import LinkSettings
from .signals import EndSignals, read_end_signals
from .wavelets import N_CYCLES, Baseline, plan_wavelets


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
    contrast: Any = None,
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
    """Measure given links in new data: their strength, in which condition, and when.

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
    contrast : tuple | instance of Epochs | None
        Test each link for a difference between two conditions: two event names or metadata
        queries such as ``('left', 'right')``, other epochs, or a baseline window in seconds
        such as ``(-1.0, 0.0)``. With ``baseline``, they are compared at each time too.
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
    settings = LinkSettings.check(n_resamples, alpha, reg, mismatch, rng)
    requested = read_links(
        links, SourceGrid.from_forward(forward), coord_frame, subjects_dir
    )
    low, high = requested.band
    band = (low if fmin is None else fmin, high if fmax is None else fmax)
    shared = Options.from_keywords(options, {"align": "auto", "clean": "auto"})
    cycles: Any = options.get("n_cycles", N_CYCLES)
    if baseline is not None:
        cycles = check_range("n_cycles, for a time course,", cycles, 1, 100)
    with one_blas_thread():
        # The filters are made once, on all epochs, so that conditions can be compared.
        pooled = pool_epochs(epochs, forward, band, conditions, contrast, shared)
        chosen = pooled.select()
        units = make_units(chosen.spectra)
        lead = make_lead_field(forward, chosen.spectra.space, subjects_dir)
        filters, signals = make_link_filters(units, lead, requested, settings), None
        if baseline is not None:
            wavelets = plan_wavelets(pooled.parts[0], band, baseline, cycles)
            signals = read_end_signals(pooled, filters, wavelets)
        circular, cautions = _check_independence(requested, pooled.parts)
        lagged = filters.band_sums(chosen.spectra)[3].sum(axis=0)
        common = _describe_links(filters, requested, subjects_dir)
        common |= {"circular": circular, "_direction": np.where(lagged < 0, -1.0, 1.0)}
        used = vars(settings) | {"links": requested.origin, "baseline": baseline}
        if baseline is not None:
            used["course_cycles"] = cycles

        def measure(
            own: ConditionSpectra, units: IndependentUnits, timed: bool
        ) -> LinkMeasures:
            table = pooled.table.iloc[own.kept].assign(weight=own.weights)
            assert own.spectra.quality is not None
            return LinkMeasures(
                **common,
                **filters.measure(units),
                parameters=own.spectra.parameters() | used,
                course=signals.follow(own, units) if signals and timed else None,
                quality=own.spectra.quality,
                notes=units.spectra.notes + cautions,
                _epochs=table.reset_index(drop=True),
                _epoch_sums=filters.band_sums(own.spectra) / own.weights[:, None],
            )

        # All epochs, each condition, and then the contrast. A condition that nobody asked
        # for may be too small, and is skipped.
        whole, sides, skipped = measure(chosen, units, True), [], list(pooled.rare)
        for name in pooled.rows:
            own = pooled.select(name)
            try:
                whole.conditions[name] = measure(
                    own, make_units(own.spectra), not pooled.paired
                )
            except ValueError as error:
                if conditions is not None or contrast is not None:
                    raise ValueError(f"In the condition {name!r}: {error}") from error
                skipped.append(name)
            if name in pooled.contrast:
                sides.append(own)
        if sides:
            _add_contrast(whole, pooled, sides, filters, signals)
    if skipped:
        whole.notes.append(
            f"The events {list_names(skipped)} have too few independent epochs to be "
            "measured apart."
        )
    return whole


def _add_contrast(
    whole: LinkMeasures,
    pooled: PooledEpochs,
    sides: list[ConditionSpectra],
    filters: LinkFilters,
    signals: EndSignals | None,
) -> None:
    units = make_units(pooled.oppose(*sides))
    first, second = (whole[name].strength for name in pooled.contrast)
    whole.difference, whole.difference_p_values = first - second, filters.compare(units)
    whole.parameters |= {
        "contrast": pooled.contrast,
        "paired": pooled.paired,
        "n_compared": units.count,
    }
    whole.notes += [note for note in units.spectra.notes if note.startswith("Equalised")]
    if signals and not pooled.paired:
        whole.difference_times = signals.compare(sides, units)


def _check_independence(
    requested: RequestedLinks, parts: list[mne.BaseEpochs]
) -> tuple[bool | None, list[str]]:
    """Tell whether the links were chosen on these samples, or None if that is unknown."""
    if requested.fingerprints is None or not len(requested.pairs):
        return None, []
    matches = [
        fingerprint and fingerprint.matches(epochs)
        for fingerprint in requested.fingerprints
        for epochs in parts
    ]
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
    filters: LinkFilters, requested: RequestedLinks, subjects_dir: SubjectsDir
) -> dict[str, Any]:
    """Return the fields of ``LinkMeasures`` that say where the links are."""
    import pandas as pd

    ends, grid = filters.ends, filters.lead.grid
    found = places(grid, ends.voxels, subjects_dir)
    nodes = [place.name for place in found]
    if requested.regions:
        for own, given in zip(ends.pairs.ravel(), requested.pairs.ravel(), strict=True):
            nodes[own] = requested.regions[given]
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
        "head_model": " ".join([describe_head(grid), *describe_naming(found)]),
        "_places": pd.DataFrame(columns),
    }
