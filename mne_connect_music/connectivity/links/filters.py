"""The filters of a set of links, and what is read through them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..._checks import (
    Seed,
    check_memory,
    check_range,
    check_resamples,
    make_seed,
)
from ...adapters.epochs.independence import MIN_UNITS, IndependentUnits
from ...adapters.epochs.samples import get_data
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.leadfield import LeadField
from ...core.filters.robust_filters import RobustFilters, link_filters
from ...core.linalg import Array
from ...core.spectral.coupling import phase_slope
from ...core.spectral.spectra import group_rows
from ...core.stats import link_strength as core
from ...core.stats.resampling import Flips
from ...quality.inspection import make_corrections
from .background import Controls, choose_controls
from .course import Course, Wavelets, follow_links
from .ends import Ends, RequestedLinks, place_ends


@dataclass(frozen=True)
class LinkSettings:
    """The options of the filters and of the tests."""

    n_resamples: int
    alpha: float
    reg: float
    mismatch: float
    seed: int

    @classmethod
    def check(
        cls, n_resamples: int, alpha: float, reg: float, mismatch: float, rng: Seed
    ) -> LinkSettings:
        """Check a call's arguments."""
        alpha = check_range("alpha", alpha, 1e-6, 0.5)
        return cls(
            check_resamples(n_resamples, alpha),
            alpha,
            check_range("reg", reg, 0, 1e6),
            check_range("mismatch, a share,", mismatch, 0, 0.5),
            make_seed(rng),
        )


@dataclass(frozen=True)
class LinkFilters:
    """The filters, made once on all epochs, through which each condition is measured."""

    lead: LeadField
    ends: Ends
    weights: Array
    controls: Controls
    test: LinkSettings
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

    def drivers(self, units: IndependentUnits) -> Array:
        """Return the end that leads by the phase slope, or -1 within two errors of none."""
        z = self.outputs(units.spectra.z[units.spectra.inside])
        drivers = np.full(len(self.weights), -1)
        for k in np.flatnonzero(self.ends.apart) if len(z) > 1 else ():
            index, error = phase_slope(z[..., k, :], units.numbers)
            if abs(index[0, 1]) > 2 * error[0, 1]:
                drivers[k] = index[0, 1] < 0
        return drivers

    def measure(self, units: IndependentUnits) -> dict[str, Any]:
        """Return the fields of ``LinkMeasures`` that the spectra give."""
        spectra, test = units.spectra, self.test
        check_memory(
            16.0 * test.n_resamples * units.count, "The null", "Lower n_resamples."
        )
        signs = units.resample(Flips, test.seed).draw(range(test.n_resamples))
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

    def follow(
        self, epochs: mne.BaseEpochs, events: Array, wavelets: Wavelets
    ) -> LinkFilters:
        """Add the ends' time courses. Epochs of one of ``events`` share a response."""
        space, names = self.spectra.space, self.spectra.space.ch_names
        assert self.spectra.quality is not None
        corrections = make_corrections(self.spectra.quality, epochs.info, names, 0.0)
        data = corrections.align(get_data(epochs, names), names, epochs.info["sfreq"])
        signals = (self.weights @ space.matrix).reshape(-1, len(names)) @ data
        signals = signals.reshape(len(data), len(self.weights), 2, data.shape[-1])
        return replace(self, wavelets=wavelets, signals=signals, events=events)

    def course(self, units: IndependentUnits, kept: Array) -> Course | None:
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


def make_link_filters(
    units: IndependentUnits,
    lead: LeadField,
    wanted: RequestedLinks,
    test: LinkSettings,
    epoch_weights: Array,
) -> LinkFilters:
    """Place the ends, and make their filters."""
    spectra = units.spectra
    filters = RobustFilters.fit(spectra.mean_csd().real, test.reg, test.mismatch)
    filters = filters.sparing_loud(lead.bases)
    ends = place_ends(wanted, lead, filters)
    weights = link_filters(filters, ends.topographies, ends.pairs)
    weights[~ends.apart] = 0
    meter = LinkFilters(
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
