"""A matrix between regions in words, and as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._references import cite, paragraphs
from ..._words import agree, count, in_band, plural, sentence_case
from ...adapters.region_pairs import ALPHA, RegionPairs
from ...core.stats.standouts import LEAST_PEERS
from ...template.atlas import in_words
from ...wording.data import describe_spectra
from ..measures.uncertainty import N_REVERSALS
from .region_coupling import MatrixSettings, RegionCoupling
from .region_filters import RegionFilters

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LINES = 5  # the print gives the leading bundles, and the table all
_MEASURES = {
    "mim": "multivariate interaction measure (MIM)",
    "mic": "maximised imaginary coherency (MIC)",
}
_STANDING_OUT = (
    "it lay over three interquartile ranges above the upper quartile of the pairs of most "
    f"similar length (a tenth of all pairs, and at least {LEAST_PEERS})"
)


def finding(found: RegionPairs, band: tuple[float, float], per_bin: bool) -> list[str]:
    """Give the headline, a line for each leading pair, and how many are significant."""
    where, total = in_band(*band), len(found.pairs)
    number, passed = len(found.leading), int(found.passed.sum())
    tested = found.p_values is not None
    pairs = f"{total} {plural('pair', total)} of regions"
    if not passed:
        return [f"No coupling beyond chance {where}, in {pairs}."]
    if not found.comparable:
        headline = (
            f"Coupling beyond chance {where} in {passed} of {pairs}."
            if tested
            else f"Coupling {where} in {pairs}, not tested against chance."
        )
        return [headline, *_lines(found, per_bin)]
    headline = (
        f"{sentence_case(count(number, 'pair'))} of regions {agree('stand', number or 1)} "
        f"out {where} from pairs as far apart"
    )
    if number > 1:
        headline += f", in {count(len(found.bundles), 'bundle')} of neighbours"
    closing = (
        f"In all, {passed} of the {total} pairs {agree('are', passed)} coupled "
        "beyond chance."
        if tested
        else "The pairs were not tested against chance."
    )
    return [headline + ".", *_lines(found, per_bin), closing]


def explain(found: RegionPairs) -> list[str]:
    """Say in a report how the figures are to be read."""
    lines = [
        "Filters leak, so the neighbours of a coupled pair seem coupled too. Read a bundle "
        "of pairs as one link between two areas."
    ]
    if found.comparable:
        lines.append(
            f"A pair stood out if {_STANDING_OUT}. That describes this matrix, and is no "
            "test: the p-values say only that a pair has some lag."
        )
    return lines


def tabulate(found: RegionPairs) -> DataFrame:
    """Give one row to each pair, the leading ones first and the rest by their values."""
    import pandas as pd

    names, rows = np.array(found.names)[found.pairs], np.arange(len(found.pairs))
    table = pd.DataFrame(
        {
            "region_0": names[:, 0],
            "region_1": names[:, 1],
            "distance_mm": 1e3 * found.lengths,
            "freq_hz": found.freqs,
            "value": found.values,
            "p_value": np.nan if found.p_values is None else found.p_values,
            "typical": found.peers.median,
            "excess": found.peers.excess(found.values),
            "stands_out": np.isin(rows, found.leading) & found.comparable,
        }
    )
    rest = np.argsort(-found.values, kind="stable")
    order = np.r_[found.leading, rest[~np.isin(rest, found.leading)]]
    return table.iloc[order].reset_index(drop=True)


def methods(
    found: RegionCoupling, filters: RegionFilters, settings: MatrixSettings
) -> tuple[str, int | None]:
    """Say what was done, and give the seed if anything was drawn."""
    spectra, uncertainty, size = found.spectra, settings.uncertainty, settings.n_signals
    band = in_band(*spectra.freqs[[0, -1]])
    analysis = [
        filters.making,
        f"Each of {len(filters.names)} regions was represented by "
        f"{'at most ' * (size > 1)}{count(size, 'principal component')}.",
    ]
    if settings.n_dims is not None and settings.n_dims < size:
        analysis.append(
            "For each pair, these were reduced to the "
            f"{count(settings.n_dims, 'direction')} of largest imaginary cross-spectrum."
        )
    analysis.append(
        f"The {_MEASURES[settings.method]} {cite('gim')} of each pair was computed "
        + (f"with {settings.n_components} components " if settings.n_components > 1 else "")
        + (f"from the mean cross-spectrum {band}." if settings.pooled else f"{band}")
        + ("" if settings.pooled else ", for each frequency.")
    )
    bias, drawn = _describe_bias(found, settings)
    statistics = [bias]
    if uncertainty.errors == "jackknife":
        statistics.append("Standard errors came from a jackknife over epochs.")
    elif uncertainty.errors == "bootstrap":
        statistics.append(
            f"Standard errors came from {uncertainty.n_resamples} bootstrap samples of "
            "epochs."
        )
    if settings.test:
        statistics.append(
            f"Each pair was tested at p ≤ {ALPHA:g} against the largest standardised value "
            f"of all pairs{'' if settings.pooled else ' and frequencies'} {cite('max_t')} "
            f"in {uncertainty.n_resamples} data sets, in which {found.n_units} independent "
            "epochs or blocks were reversed in time at random."
        )
    if len(filters.names) * (len(filters.names) - 1) >= 2 * LEAST_PEERS:
        which = "significant pair" if settings.test else "pair"
        statistics.append(f"A {which} was said to stand out if {_STANDING_OUT}.")
    data = describe_spectra(spectra.parameters(), spectra.quality)
    random = drawn or settings.test or uncertainty.errors == "bootstrap"
    return paragraphs(data, filters.head, analysis, statistics), (
        uncertainty.seed if random else None
    )


def _describe_bias(found: RegionCoupling, settings: MatrixSettings) -> tuple[str, bool]:
    """Say how the bias was had, and whether that took random draws."""
    if "bias" not in found.values:
        return "", False
    drawn = settings.method == "mic" or settings.n_dims is not None
    if drawn:
        how = f"its mean over {N_REVERSALS} random time reversals of the epochs"
    elif found.n_units is not None:
        how = "its exact mean over all time reversals of the epochs"
    else:
        how = f"its expected value for independent signals {cite('thesis')}"
    return f"The measure's bias, {how}, was subtracted.", drawn


def _lines(found: RegionPairs, per_bin: bool) -> list[str]:
    lines = []
    for k, size in list(found.bundles.items())[:_MOST_LINES]:
        names = " and ".join(in_words(found.names[end]) for end in found.pairs[k])
        line = f"  {names}: {found.label} {found.values[k]:#.2g}"
        if per_bin:
            line += f" at {found.freqs[k]:.4g} Hz"
        if found.comparable:
            line += (
                f", where {found.peers.median[k]:z.3f} is usual at "
                f"{100 * found.lengths[k]:.0f} cm"
            )
        lines.append(line + f" ({size} pairs)" * (size > 1))
    if (more := len(found.bundles) - _MOST_LINES) > 0:
        lines.append(f"  and {more} more")
    return lines
