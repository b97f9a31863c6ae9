"""What the data say about each pair of the reported sources."""

from typing import NamedTuple

import numpy as np

from ...adapters.epochs.independence import IndependentUnits
from ...adapters.epochs.transform import inside_band
from ...core.filters.beamformer import nulling_weights
from ...core.linalg import Array
from ...core.localize.networks import filtered_coupling
from ...core.localize.subspace import Planes, roots
from ...core.localize.wedge import scalar_scores
from ...core.spectral.coupling import corrected_imcoh, phase_slope
from ...core.spectral.direction import pooled_slope
from ...core.spectral.spectra import cross_spectrum
from ...core.stats.p_values import p_value
from .resampling import Resampler

_SLOPE_HZ = 2.0  # the least reach to either side: a window of one bin has no slope


class PairStatistics(NamedTuple):
    """The fields of ``Networks`` that have a value for each two sources."""

    scores: Array
    p_values: Array
    strength: Array
    strength_p_values: Array
    psi: Array
    psi_std: Array
    direction: Array
    stronger_in: Array
    coupling: Array | None

    @classmethod
    def empty(cls) -> "PairStatistics":
        """Return those of no sources."""
        return cls(*np.zeros((8, 0, 0)), None)  # type: ignore[call-arg]


def link_p_values(
    resampler: Resampler, null: Array, least_p: float, topographies: Array
) -> tuple[Array, Array]:
    """Return each pair's strength, and its p-value against each resample's strongest.

    ``least_p`` is the p-value for any interaction at all: no pair can be surer than that.
    """
    if not len(topographies):
        return np.zeros((0, 0)), np.zeros((0, 0))
    filters = nulling_weights(resampler.whitener, topographies)
    return _test(resampler.csd, filters, null, least_p)


def _test(csd: Array, filters: Array, null: Array, least_p: float) -> tuple[Array, Array]:
    strength = np.abs(filtered_coupling(filters, csd.real, csd.imag))
    p_values = np.maximum(p_value(strength, null), least_p)
    np.fill_diagonal(p_values, 1)
    return strength, p_values


def measure_pairs(
    resampler: Resampler,
    planes: Planes,
    null: Array,
    least_p: float,
    topographies: Array,
    tested: Array,
) -> PairStatistics:
    """Score, test and describe the pairs of sources with these topographies.

    The ``tested`` sources keep the filters of their test, which null each other alone. A
    further source may be nearly one of them, and nulling that would leave only noise.
    """
    if not len(topographies):
        return PairStatistics.empty()
    filters = nulling_weights(resampler.whitener, topographies)
    if tested.any() and not tested.all():
        filters[tested] = nulling_weights(resampler.whitener, topographies[tested])
    strength, p_values = _test(resampler.csd, filters, null, least_p)
    one = Planes(planes.basis[None], planes.sigma[None])
    return PairStatistics(
        scalar_scores(one, topographies[None])[0],
        p_values,
        strength,
        p_values.copy(),
        *_describe(resampler.units, np.arange(*resampler.window), filters),
    )


def stronger_condition(
    units: IndependentUnits, bins: Array, subspace: Array, reg: float
) -> int | None:
    """Say which condition of a contrast has more lag in the subspace of the difference."""
    if not (spectra := units.spectra).conditions:
        return None
    z = spectra.z[bins]
    whitener = roots(cross_spectrum(z).real, reg)[1]
    filters = np.linalg.qr(whitener @ subspace.T)[0].T @ whitener
    signals = (z @ filters.T).swapaxes(0, 1).reshape(z.shape[1], -1, len(filters))
    rows = (signals.mT @ signals.conj()).imag
    # Each row's own square is what noise alone would give, and the noise may differ.
    parts = (rows[spectra.signs == sign] for sign in (1, -1))
    return int(
        np.argmax([np.sum(part.sum(axis=0) ** 2) - np.sum(part**2) for part in parts])
    )


def _describe(units: IndependentUnits, bins: Array, filters: Array) -> tuple[Array, ...]:
    """Give each pair its direction, its stronger condition, and its coupling spectrum."""
    spectra = units.spectra
    signals = spectra.z @ filters.T
    low, high = spectra.freqs[spectra.inside][[0, -1]]
    center = spectra.freqs[bins].mean()
    if len(bins) > 1:  # a wide band around the rhythm would add noise only
        low, high = spectra.freqs[bins[[0, -1]]]
    band = inside_band(
        spectra.freqs, min(low, center - _SLOPE_HZ), max(high, center + _SLOPE_HZ)
    )
    lagged, slopes, coupling = [], [], []
    for sign in (1, -1)[: max(len(spectra.conditions), 1)]:
        rows = spectra.signs == sign
        z = signals[:, rows] if sign > 0 else signals[:, rows].conj()
        csd = np.array([cross_spectrum(part) for part in z])
        lagged.append(np.abs(csd[bins].imag.sum(axis=0)))
        coupling.append(corrected_imcoh(csd))
        numbers = np.unique(units.numbers[rows], return_inverse=True)[1]
        hann = spectra.options.mode == "fourier"
        value, error = pooled_slope(z, spectra.freqs, numbers, (low, high), hann=hann)
        direction = value / np.where(error > 0, error, np.inf)
        slopes.append((*phase_slope(z[band], numbers), direction))
    # Im S, unlike coherency, does not change with the noise of a condition (4.8.1).
    stronger = np.argmax(lagged, axis=0)
    chosen = (np.choose(stronger, part) for part in zip(*slopes, strict=True))
    return *chosen, stronger, np.array(coupling)
