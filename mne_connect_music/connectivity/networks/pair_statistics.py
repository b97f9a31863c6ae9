"""What the data say about each pair of the reported sources."""

from typing import NamedTuple

import numpy as np

from ...adapters.epochs.independence import IndependentUnits
from ...adapters.epochs.transform import in_band
from ...core.filters.beamformer import nulling_weights
from ...core.linalg import Array
from ...core.localize.networks import Located, evidence, link_strength, pair_scores
from ...core.localize.subspace import roots
from ...core.spectral.coupling import corrected_imcoh, phase_slope
from ...core.spectral.spectra import cross_spectrum
from ...core.stats.p_values import p_value
from .resampling import Nulls, Resampler

_SLOPE_HZ = 2.0  # the phase slope is taken at least this far to either side


class Pairs(NamedTuple):
    """The fields of ``Networks`` that have a value for each two sources."""

    scores: Array
    p_values: Array
    strength: Array
    strength_p_values: Array
    psi: Array
    psi_std: Array
    stronger_in: Array
    coupling: Array | None

    @classmethod
    def empty(cls) -> "Pairs":
        """Return those of no sources."""
        return cls(*np.zeros((7, 0, 0)), None)  # type: ignore[call-arg]


def measure_pairs(
    resampler: Resampler, found: Located, nulls: Nulls, least_p: float, topographies: Array
) -> Pairs:
    """Score, test and describe the pairs of sources with these topographies.

    ``least_p`` is the p-value for any interaction at all: no pair can be surer than that.
    """
    if not len(topographies):
        return Pairs.empty()
    plan, csd, bins = (
        resampler.plan,
        resampler.cross_spectrum(),
        np.arange(*resampler.window),
    )
    filters = nulling_weights(roots(csd.real, plan.reg)[1], plan.unweighted(topographies))
    scores = pair_scores(found.planes, topographies[None])[0]
    strength = np.abs(link_strength(filters, csd.real, csd.imag))
    p_values = np.maximum(
        [
            p_value(evidence(scores, strength), nulls.pairs),
            p_value(strength, nulls.strength),
        ],
        least_p,
    )
    p_values[:, np.eye(len(scores), dtype=bool)] = 1
    return Pairs(
        scores,
        p_values[0],
        strength,
        p_values[1],
        *_describe(resampler.units, bins, filters),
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


def _describe(
    units: IndependentUnits, bins: Array, filters: Array
) -> tuple[Array, Array, Array, Array]:
    """Give each pair its direction, its stronger condition, and its coupling spectrum."""
    spectra = units.spectra
    signals = spectra.z @ filters.T
    low, high = spectra.freqs[spectra.inside][[0, -1]]
    center = spectra.freqs[bins].mean()
    if len(bins) > 1:  # a wide band around the rhythm would add noise only
        low, high = spectra.freqs[bins[[0, -1]]]
    band = in_band(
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
        slopes.append(phase_slope(z[band], numbers))
    # Im S, unlike coherency, does not change with the noise of a condition (4.8.1).
    stronger = np.argmax(lagged, axis=0)
    psi, psi_std = (np.choose(stronger, part) for part in zip(*slopes, strict=True))
    return psi, psi_std, stronger, np.array(coupling)
