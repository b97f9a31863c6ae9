"""Measuring links that are known beforehand."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_count, check_memory, check_range, list_names, make_seed
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.anatomy import SubjectsDir, position_columns, to_mni
from ...adapters.epochs import get_data, load_epochs, select_epochs
from ...adapters.grid import SourceGrid
from ...adapters.independence import MIN_UNITS, Units, make_units
from ...adapters.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.options import Options, SharedOptions
from ...adapters.places import places
from ...adapters.spectra import Spectra
from ...core import link_strength as core
from ...core.coupling import phase_slope
from ...core.linalg import Array
from ...core.robust_filters import MISMATCH, RobustFilters, link_filters
from ...core.spectra import group_rows
from ...quality.inspection import make_corrections
from ...quality.spectra import corrected_spectra
from .link_background import Controls, choose_controls
from .link_course import N_CYCLES, Baseline, Course, Wavelets, follow_links, plan_wavelets
from .link_ends import Ends, Links, Wanted, place_ends, read_links
from .link_measures import LinkMeasures
from .link_tables import describe_epochs

_MARGIN_HZ = 6.0  # the spectra reach this far beyond the band


@mne.verbose
@fill_doc
def measure_links(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    links: Links,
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
    test = _Test.check(n_resamples, alpha, reg, mismatch, rng)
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
        meter = _make_meter(units, lead, wanted, test, weights)
        if baseline is not None:
            cycles = options.get("n_cycles", N_CYCLES)
            cycles = check_range("n_cycles, for a time course,", cycles, 1, 100)
            meter = meter.follow(epochs, plan_wavelets(epochs, band, baseline, cycles))
        circular, cautions = _check_independence(wanted, epochs)
        table = describe_epochs(epochs, selections, weights)
        sums = meter.sums(spectra, spectra.epoch)[:, spectra.inside].sum(axis=1)
        common = _describe_links(meter, wanted, subjects_dir) | {
            "circular": circular,
            "quality": spectra.quality,
            "_direction": np.where(meter.cross.imag < 0, -1.0, 1.0),
            "parameters": spectra.parameters()
            | vars(test)
            | {"links": wanted.origin, "baseline": baseline},
        }

        def assemble(part: Spectra, kept: Array, notes: list[str]) -> LinkMeasures:
            own = units if part is spectra else make_units(part)
            return LinkMeasures(
                **common,
                **meter.measure(own),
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


@dataclass(frozen=True)
class _Test:
    n_resamples: int
    alpha: float
    reg: float
    mismatch: float
    seed: int

    @classmethod
    def check(
        cls, n_resamples: int, alpha: float, reg: float, mismatch: float, rng: Seed
    ) -> _Test:
        alpha = check_range("alpha", alpha, 1e-6, 0.5)
        fewest = int(np.ceil(1 / alpha)) - 1
        return cls(
            check_count(f"n_resamples, for alpha={alpha:g},", n_resamples, fewest),
            alpha,
            check_range("reg", reg, 0, 1e6),
            check_range("mismatch, a share,", mismatch, 0, 0.5),
            make_seed(rng),
        )


@dataclass(frozen=True)
class _Meter:
    """The filters, made once on all epochs, through which each condition is measured."""

    lead: LeadField
    ends: Ends
    weights: Array
    controls: Controls
    test: _Test
    spectra: Spectra
    epoch_weights: Array
    wavelets: Wavelets | None = None
    signals: Array | None = None
    events: Array | None = None

    @property
    def cross(self) -> Array:
        """Each link's cross-spectrum in the band, over all epochs."""
        z = self.outputs(self.spectra.z[self.spectra.inside])
        return np.sum(z[..., 0] * z[..., 1].conj(), axis=(0, 1, 2))

    def outputs(self, z: Array) -> Array:
        """Take (..., n_dims) coefficients to (..., n_links, 2)."""
        flat = z @ self.weights.reshape(-1, z.shape[-1]).T
        return flat.reshape(*z.shape[:-1], len(self.weights), 2)

    def sums(self, spectra: Spectra, numbers: Array) -> Array:
        """Return (4, n_freqs, n_numbers, n_links) products."""
        z = self.outputs(spectra.z)
        return core.sum_by(core.products(z[..., 0], z[..., 1]).sum(axis=3), numbers, 2)

    def drivers(self, units: Units) -> Array:
        """Return the end that leads by the phase slope, or -1 within two errors of none."""
        z = self.outputs(units.spectra.z[units.spectra.inside])
        drivers = np.full(len(self.weights), -1)
        for k in np.flatnonzero(self.ends.apart) if len(z) > 1 else ():
            index, error = phase_slope(z[..., k, :], units.numbers)
            if abs(index[0, 1]) > 2 * error[0, 1]:
                drivers[k] = index[0, 1] < 0
        return drivers

    def measure(self, units: Units) -> dict[str, Any]:
        """Return the fields of ``LinkMeasures`` that the spectra give."""
        spectra, test = units.spectra, self.test
        check_memory(
            16.0 * test.n_resamples * units.count, "The null", "Lower n_resamples."
        )
        rng = np.random.default_rng(test.seed)
        signs = rng.choice([-1.0, 1.0], (test.n_resamples, units.count))
        per_bin = self.sums(spectra, units.numbers).swapaxes(1, 2)
        band = per_bin[:, :, spectra.inside].sum(axis=2)
        parts = core.shares(band)
        found = core.reversal_test(parts, signs, test.alpha)
        spectrum = core.reversal_test(core.shares(per_bin), signs, test.alpha)
        strength, total = core.to_strength(found.square), band.sum(axis=1)
        interval, phase_interval = core.intervals(band, test.alpha)
        interval[:, 0] = np.minimum(interval[:, 0], strength)
        rows = np.concatenate(spectra.z[spectra.inside] @ self.controls.weights.T, axis=1)
        values = {
            "strength": strength,
            "interval": interval,
            "p_values": found.p_values,
            "floor": found.floor,
            "background": self.controls.background(group_rows(rows, units.numbers)),
            "phase_lag": np.arctan2(total[3], total[2]),
            "phase_interval": phase_interval,
            "lagged_coherence": found.square,
            "bias": parts.sum(axis=0) ** 2 * units.count / (units.count - 1) - found.square,
            "spectrum": core.to_strength(spectrum.square).T,
            "spectrum_floor": spectrum.floor.T,
            "spectrum_p_values": spectrum.p_values.T,
        }
        for value in values.values():
            value[~self.ends.apart] = np.nan
        drivers = np.where(values["p_values"] <= test.alpha, self.drivers(units), -1)
        filters = RobustFilters.fit(spectra.mean_csd().real, test.reg)
        return values | {
            "drivers": [None if end < 0 else int(end) for end in drivers],
            "freqs": spectra.freqs,
            "noise": filters.noise_level(self.lead.gain),
            "n_units": units.count,
        }

    def follow(self, epochs: mne.BaseEpochs, wavelets: Wavelets) -> _Meter:
        """Add the ends' time courses."""
        space, names = self.spectra.space, self.spectra.space.ch_names
        corrections = make_corrections(self.spectra.quality, epochs.info, names, 0.0)
        data = corrections.align(get_data(epochs, names), names, epochs.info["sfreq"])
        signals = (self.weights @ space.matrix).reshape(-1, len(names)) @ data
        signals = signals.reshape(len(data), len(self.weights), 2, data.shape[-1])
        return replace(self, wavelets=wavelets, signals=signals, events=epochs.events[:, 2])

    def course(self, units: Units, kept: Array) -> Course | None:
        """Follow the links over time in the epochs ``kept``, if that was asked for."""
        if self.wavelets is None or self.signals is None or self.events is None:
            return None
        used, first = np.unique(units.spectra.epoch, return_index=True)
        used, numbers = kept[used], units.numbers[first]
        if (count := len(set(numbers))) < MIN_UNITS:
            raise ValueError(
                f"There are too few epochs for a time course: {count} independent ones, "
                f"and at least {MIN_UNITS} are needed. Use more epochs."
            )
        return follow_links(
            self.signals[used],
            self.events[used],
            self.epoch_weights[used],
            numbers,
            self.wavelets,
            n_resamples=self.test.n_resamples,
            alpha=self.test.alpha,
            seed=self.test.seed,
        )


def _make_meter(
    units: Units, lead: LeadField, wanted: Wanted, test: _Test, epoch_weights: Array
) -> _Meter:
    spectra = units.spectra
    filters = RobustFilters.fit(spectra.mean_csd().real, test.reg, test.mismatch)
    ends = place_ends(wanted, lead, filters)
    weights = link_filters(filters, ends.topographies, ends.pairs)
    weights[~ends.apart] = 0
    meter = _Meter(
        lead,
        ends,
        weights,
        choose_controls(lead, ends, filters),
        test,
        spectra,
        epoch_weights,
    )
    # A dipole's polarity is arbitrary, so a phase is known up to half a cycle. Take the
    # one that agrees with the driver, or else the shorter lag.
    cross, drivers = meter.cross, meter.drivers(units)
    agreement = np.where(drivers < 0, cross.real, (1 - 2 * drivers) * cross.imag)
    weights[agreement < 0, 1] *= -1
    return meter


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
    wanted: Wanted, epochs: mne.BaseEpochs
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
    meter: _Meter, wanted: Wanted, subjects_dir: SubjectsDir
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
