"""The filters of a set of links, and what is read through them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import check_memory
from ...adapters.epochs.independence import IndependentUnits
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.leadfield import LeadField
from ...core.filters.robust_filters import RobustFilters, link_filters
from ...core.linalg import Array
from ...core.spectral.direction import CLEAR_LEAD, pooled_slope
from ...core.spectral.spectra import group_rows
from ...core.stats import link_strength as core
from ...core.stats.link_contrast import compare_conditions
from ...core.stats.resampling import Flips
from .background import Controls, choose_controls
from .ends import Ends, RequestedLinks, place_ends
from .settings import LinkSettings


@dataclass(frozen=True)
class LinkFilters:
    """The filters, made once on all epochs, through which each condition is measured."""

    lead: LeadField
    ends: Ends
    weights: Array
    controls: Controls
    settings: LinkSettings

    def band_sums(self, spectra: Spectra) -> Array:
        """Return each epoch's (4, n_epochs, n_links) products in the band."""
        rows = core.pair_products(spectra.z[spectra.inside], self.weights).sum(axis=1)
        return core.sum_by(rows, spectra.epoch, 1)

    def drivers(self, units: IndependentUnits) -> Array:
        """Return the end that leads by the phase slope, or -1 within two errors of none."""
        spectra = units.spectra
        z, hann = core.read_ends(spectra.z, self.weights), spectra.options.mode == "fourier"
        band = tuple(spectra.freqs[spectra.inside][[0, -1]])
        drivers = np.full(len(self.weights), -1)
        for k in np.flatnonzero(self.ends.apart):
            slope, error = pooled_slope(
                z[..., k, :], spectra.freqs, units.numbers, band, hann=hann
            )
            if abs(slope[0, 1]) > CLEAR_LEAD * error[0, 1]:
                drivers[k] = slope[0, 1] < 0
        return drivers

    def compare(self, units: IndependentUnits) -> Array:
        """Return each link's p-value for a difference between a contrast's conditions."""
        spectra, apart = units.spectra, self.ends.apart
        p_values = np.full(len(apart), np.nan)
        if apart.any():
            p_values[apart] = compare_conditions(
                spectra.z[spectra.inside],
                units.numbers,
                spectra.signs,
                self.weights[apart],
                self._flips(units),
            ).p_values
        return p_values

    def measure(self, units: IndependentUnits) -> dict[str, Any]:
        """Return the fields of ``LinkMeasures`` that the spectra give."""
        spectra, settings = units.spectra, self.settings
        signs, per_row = self._flips(units), core.pair_products(spectra.z, self.weights)
        per_bin = core.sum_by(per_row, units.numbers, 2).swapaxes(1, 2)
        band = per_bin[:, :, spectra.inside].sum(axis=2)
        parts = core.shares(band)
        found = core.reversal_test(parts, signs, settings.alpha)
        spectrum = core.reversal_test(core.shares(per_bin), signs, settings.alpha)
        strength, total = core.to_strength(found.square), band.sum(axis=1)
        interval, phase_interval = core.intervals(band, settings.alpha)
        # The interval is around the biased value, and must hold the unbiased one too.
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
            "power": total[:2].T / spectra.inside.sum() / self._dipole_power(),
            "spectrum": core.to_strength(spectrum.square).T,
            "spectrum_floor": spectrum.floor.T,
            "spectrum_p_values": spectrum.p_values.T,
        }
        for value in values.values():
            value[~self.ends.apart] = np.nan
        drivers = np.where(values["p_values"] <= settings.alpha, self.drivers(units), -1)
        filters = RobustFilters.fit(spectra.mean_csd().real, settings.reg)
        return values | {
            "drivers": [None if end < 0 else int(end) for end in drivers],
            "freqs": spectra.freqs,
            "noise": filters.noise_level(self.lead.gain),
            "n_units": units.count,
        }

    def _flips(self, units: IndependentUnits) -> Array:
        count = self.settings.n_resamples
        check_memory(16.0 * count * units.count, "The null", "Lower n_resamples.")
        return units.resample(Flips, self.settings.seed).draw(range(count))

    def _dipole_power(self) -> Array:
        """Return the (n_links, 2) power that a dipole of 1 Am at each end would give."""
        fields = self.lead.dipoles(self.ends.voxels, self.ends.topographies)[1]
        return np.sum(fields**2, axis=1)[self.ends.pairs]


def make_link_filters(
    units: IndependentUnits,
    lead: LeadField,
    requested: RequestedLinks,
    settings: LinkSettings,
) -> LinkFilters:
    """Place the ends, and make their filters."""
    spectra = units.spectra
    filters = RobustFilters.fit(spectra.mean_csd().real, settings.reg, settings.mismatch)
    filters = filters.sparing_loud(lead.bases)
    ends = place_ends(requested, lead, filters)
    weights = link_filters(filters, ends.topographies, ends.pairs)
    weights[~ends.apart] = 0
    made = LinkFilters(lead, ends, weights, choose_controls(lead, ends, filters), settings)
    # A dipole's polarity is arbitrary, so a phase is known up to half a cycle. Take the
    # one that agrees with the driver, or else the shorter lag.
    (real, imag), drivers = made.band_sums(spectra)[2:].sum(axis=1), made.drivers(units)
    weights[np.where(drivers < 0, real, (1 - 2 * drivers) * imag) < 0, 1] *= -1
    return made
