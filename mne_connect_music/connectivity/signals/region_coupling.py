"""MIM or MIC between all pairs of regions, with its bias, errors and test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import check_count, check_option, check_resamples, check_type
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.epochs.spectra import Spectra
from ...adapters.region_pairs import ALPHA
from ...core.linalg import Array
from ...core.spectral.coupling import Groups
from ...core.stats.region_tests import against_reversals
from ...core.stats.resampling import Flips
from ..measures.coupling import group_measure
from ..measures.uncertainty import Measure, Uncertainty, estimate_coupling
from .region_filters import RegionFilters, region_signals, require_distinct


@dataclass(frozen=True)
class MatrixSettings:
    """What is to be computed, with every default settled.

    With ``pooled``, there is one matrix, of the band's mean cross-spectrum.
    """

    method: str
    n_signals: int
    n_dims: int | None
    n_components: int
    pooled: bool
    test: bool
    uncertainty: Uncertainty

    def __post_init__(self) -> None:
        check_option("method", self.method, ("mim", "mic"))
        check_count("n_signals", self.n_signals)
        for name, value in (("faverage", self.pooled), ("test", self.test)):
            check_type(name, value, bool, "True, False or None")
        if self.test:
            check_resamples(self.uncertainty.n_resamples, ALPHA)
            if not self.whole:
                raise ValueError(
                    "The test is for whole regions. Leave out n_dims and n_components."
                )

    @property
    def whole(self) -> bool:
        """Whether a pair has one value, from all signals of both regions."""
        return self.n_dims is None and self.n_components == 1


@dataclass(frozen=True)
class RegionCoupling:
    """The upper triangle of ``'data'`` and its companions, and what they came from.

    ``n_units`` is None unless the epochs were sorted into units for exact reversals.
    """

    values: dict[str, Array]
    measure: Measure
    spectra: Spectra
    n_units: int | None = None


def couple_regions(
    spectra: Spectra, filters: RegionFilters, settings: MatrixSettings, *, weighted: bool
) -> RegionCoupling:
    """Measure all pairs. ``weighted`` epochs may count unequally, as after cleaning."""
    if settings.test and spectra.transform is None:
        raise ValueError(
            "The test needs single epochs, which a cross-spectral density has averaged. "
            "Pass the epochs."
        )
    require_distinct(filters)
    size, count = int(settings.n_signals), len(filters.names)
    spectra.require_estimates(size + 1, settings.method, per_bin=not settings.pooled)
    groups = Groups(np.arange(count * size).reshape(count, size), *np.triu_indices(count))
    measure = group_measure(settings.method, groups, settings.n_dims, settings.n_components)
    # The formula for the bias knows neither weights nor averages over frequency.
    beyond_formula = settings.uncertainty.bias and (weighted or settings.pooled)
    if settings.whole and spectra.transform and (settings.test or beyond_formula):
        found = _with_reversals(make_units(spectra), filters, measure, settings)
    else:
        z = region_signals(spectra, filters, size, settings.pooled)
        values = estimate_coupling(measure, spectra, z, settings.uncertainty)
        found = RegionCoupling(values, measure, spectra)
    if "bias" in found.values:
        found.values["corrected"] = found.values["data"] - found.values["bias"]
    return found


def _with_reversals(
    units: IndependentUnits,
    filters: RegionFilters,
    measure: Measure,
    settings: MatrixSettings,
) -> RegionCoupling:
    """Add the p-values. The MIM's exact bias comes with them; the MIC's has to be drawn."""
    uncertainty, size, is_mim = (
        settings.uncertainty,
        settings.n_signals,
        measure.method == "mim",
    )
    z = region_signals(units.spectra, filters, size, settings.pooled)
    drawn = replace(uncertainty, bias=False) if is_mim else uncertainty
    values = estimate_coupling(measure, units.spectra, z, drawn)
    if is_mim or settings.test:
        signs = units.resample(Flips, uncertainty.seed).draw(
            range(uncertainty.n_resamples * settings.test)
        )
        bias, p_values = against_reversals(z, units.numbers, size, signs, measure.method)
        if is_mim:
            values["bias"] = bias
        if settings.test:  # the MIC has an axis for its one component
            values["p_values"] = p_values.reshape(values["data"].shape)
    return RegionCoupling(values, measure, units.spectra, units.count)
